"""Which departure dates each task prepares, and where it finds their rows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastdemand._base.keys import any_order, encode
from fastdemand._engine.regrouping.layers import Selection
from fastdemand._input.sources.base import Unit
from fastdemand._prepare.batch.routing import Group
from fastdemand._prepare.options import Options
from fastdemand._prepare.preparer import Preparer
from fastdemand._prepare.raw.columns import AVAILABILITY, SNAPSHOTS
from fastdemand._prepare.raw.times import NO_DAY
from fastdemand._prepare.survey import Survey, Surveys

# What a task holds at a time. A date of over twice this many rows is split by market.
TASK_ROWS = 1_500_000
# Reading a part this many times costs less than regrouping it through files.
_MOST_READINGS = 2
# A date of this share of a task has one to itself, which saves sorting its rows out again.
_OWN_TASK = 1 / 8
# Rows of history that a row of a log usually becomes, and the classes that a path usually has.
_WINDOWS_A_STATUS, _CLASSES = 4, 12
# A snapshot takes about twice the memory of any other row.
_SNAPSHOT_WEIGHT = 2.0

Parts = Sequence[tuple[str, Unit]]


class Part(NamedTuple):
    """Some row groups or files of one raw table."""

    table: str
    unit: Unit
    survey: Survey
    # As `content_by_day` gives it.
    content: dict[int, int]


class PrepareTask(NamedTuple):
    """What one task prepares."""

    group: Group
    shard: int
    # What it reads as it is, and by table what was regrouped for it.
    parts: Parts
    staged: dict[str, Selection]


def day_sizes(preparer: Preparer, surveys: Surveys, options: Options) -> dict[int, float]:
    """The departure days to prepare, each with about the most rows that it will hold."""
    sizes: dict[int, float] = {}
    for table, survey in surveys.items():
        offsets, weight = preparer.offsets(table), _SNAPSHOT_WEIGHT if table == SNAPSHOTS else 1.0
        windows, most = _windows_of_log(preparer) if table == AVAILABILITY else (0.0, 0.0)
        for day, rows in survey.rows.items():
            size = (rows * weight + min(rows * windows, most)) / len(offsets)
            for own in [day] if day == NO_DAY else [day - offset for offset in offsets]:
                sizes[own] = sizes.get(own, 0.0) + size
    first, last = preparer.wanted_days(options)
    return {day: sizes[day] for day in sorted(sizes) if first <= day <= last or day == NO_DAY}


def _windows_of_log(preparer: Preparer) -> tuple[float, float]:
    """The rows of history that each of its rows may become, and the most that a day may have."""
    if (paths := preparer.itineraries) is None:
        return _WINDOWS_A_STATUS, np.inf
    classes = preparer.extracts[AVAILABILITY].keys("product")
    listed = [name for name in classes if name in paths.keys.column_names]
    n_listed = len(encode(paths.keys.select(listed), any_order).labels)
    n_paths, n_legs = (len(np.unique(each)) for each in (paths.path, paths.leg))
    series = n_paths * (1 if listed == classes else _CLASSES)
    return _WINDOWS_A_STATUS * n_paths / n_listed / n_legs, series * len(preparer.schedule)


def group_days(sizes: Mapping[int, float]) -> list[Group]:
    groups: list[Group] = []
    room = 0.0
    for day, rows in sizes.items():
        is_large = rows > _OWN_TASK * TASK_ROWS
        if rows > room or is_large:
            groups.append(Group([], 1 if rows <= 2 * TASK_ROWS else int(-(-rows // TASK_ROWS))))
            room = 0.0 if is_large else TASK_ROWS
        groups[-1].days.append(day)
        room -= rows
    return groups


def deal_parts(
    parts: Sequence[Part], groups: list[Group], preparer: Preparer
) -> tuple[list[Parts], Parts]:
    """For each group the parts that few others need, and then the rest, to be regrouped."""
    group_of = {day: number for number, group in enumerate(groups) for day in group.days}
    offsets = {table: preparer.offsets(table) for table in preparer.extracts}
    dealt: list[list[tuple[str, Unit]]] = [[] for _ in groups]
    regrouped = []
    for part in parts:
        readers, wanted = set[int](), 0
        for day, rows in part.survey.rows.items():
            own = {group_of[day - each] for each in offsets[part.table] if day - each in group_of}
            readers |= own
            wanted += rows * bool(own)
        # A task holds all of a part that it reads, so it must need most of it.
        is_needed = 2 * wanted >= part.survey.rows.total()
        if sum(groups[n].shards for n in readers) > _MOST_READINGS * is_needed:
            regrouped.append((part.table, part.unit))
        else:
            for number in readers:
                dealt[number].append((part.table, part.unit))
    return list(dealt), regrouped


def in_tasks(parts: Parts, rows: int) -> list[list[tuple[str, Unit]]]:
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
        both = parts[-1].joined(unit) if parts[-1].rows + unit.rows <= TASK_ROWS // 4 else None
        parts[-1:] = [parts[-1], unit] if both is None else [both]
    return parts
