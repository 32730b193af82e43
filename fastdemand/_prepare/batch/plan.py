"""Which departure dates each task prepares, and where it finds their rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fastdemand._input.sources.base import Unit
from fastdemand._prepare.preparer import Preparer, Shard
from fastdemand._prepare.survey import Survey

# What a task holds at a time. A date of over twice this many rows is split by market.
TASK_ROWS = 750_000
# Reading a part this many times costs less than regrouping it through files.
_MOST_READINGS = 2


class Part(NamedTuple):
    """Some row groups or files of one raw table."""

    table: str
    unit: Unit
    survey: Survey


class Piece(NamedTuple):
    """The rows of one table for one group, in a file of regrouped rows."""

    table: str
    group: int
    shard: int
    file: str
    start: int
    end: int


@dataclass
class Group:
    """Departure dates that are prepared together."""

    days: list[int]
    shards: int = 1
    # Those that are read as they are, without regrouping.
    parts: list[tuple[str, Unit]] = field(default_factory=list)


class Order(NamedTuple):
    """What one task prepares."""

    days: list[int]
    shard: Shard
    parts: list[tuple[str, Unit]]
    pieces: list[Piece]


def group_days(sizes: Mapping[int, float]) -> list[Group]:
    groups: list[Group] = []
    room = 0.0
    for day, rows in sizes.items():
        if rows > room:
            shards = 1 if rows <= 2 * TASK_ROWS else int(-(-rows // TASK_ROWS))
            groups.append(Group([], shards))
            room = TASK_ROWS
        groups[-1].days.append(day)
        room -= rows
    return groups


def deal_parts(parts: Sequence[Part], groups: list[Group], preparer: Preparer) -> list[Part]:
    """Give each group the parts that few others need. The rest, returned, must be regrouped."""
    group_of = {day: number for number, group in enumerate(groups) for day in group.days}
    offsets = {table: preparer.offsets(table) for table in preparer.extracts}
    regrouped = []
    for part in parts:
        days = {day - offset for day in part.survey.rows for offset in offsets[part.table]}
        readers = [groups[number] for number in {group_of[day] for day in days & group_of.keys()}]
        if sum(group.shards for group in readers) > _MOST_READINGS:
            regrouped.append(part)
        else:
            for group in readers:
                group.parts.append((part.table, part.unit))
    return regrouped


def orders(groups: list[Group], pieces: Sequence[Piece], preparer: Preparer) -> Iterator[Order]:
    staged: dict[tuple[int, int | None], list[Piece]] = {}
    for piece in pieces:
        # Every shard of the markets needs all the legs.
        shard = None if preparer.is_by_leg(piece.table) else piece.shard
        staged.setdefault((piece.group, shard), []).append(piece)
    for number, group in enumerate(groups):
        for shard in range(group.shards):
            own = staged.get((number, shard), []) + staged.get((number, None), [])
            yield Order(group.days, Shard(shard, group.shards), group.parts, own)


def in_tasks(parts: Sequence[tuple[str, Unit]], rows: int) -> list[list[tuple[str, Unit]]]:
    """Parts of one table in turn, up to about this many rows for each task."""
    tasks: list[list[tuple[str, Unit]]] = []
    room = 0
    for table, unit in parts:
        if not tasks or unit.rows > room or table != tasks[-1][0][0]:
            tasks.append([])
            room = rows
        tasks[-1].append((table, unit))
        room -= unit.rows
    return tasks


def joined(units: Sequence[Unit]) -> list[Unit]:
    """Small row groups are read together, yet not so many that they span tasks needlessly."""
    parts = list(units[:1])
    for unit in units[1:]:
        both = parts[-1].joined(unit) if parts[-1].rows + unit.rows <= TASK_ROWS // 2 else None
        parts[-1:] = [parts[-1], unit] if both is None else [both]
    return parts
