"""Cutting the input into parts, and finding the markets whose rows lie in more than one.

A plan depends on the input alone, never on the workers, so a resumed run makes the same one.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import text_array
from fastdemand._base.keys import key_hashes
from fastdemand._batches.read_runs import read_markets
from fastdemand._engine.regrouping.layers import bits_for
from fastdemand._engine.staging import market_hashes
from fastdemand._input.history import History, Reader
from fastdemand._input.sources.base import PART_ROWS, Unit

# A small input is still cut into several parts, so that a slow model has every core.
_FEWEST_PARTS, _LEAST_PART_ROWS = 16, 100_000
# Each regrouping task writes a piece for many later tasks, so larger ones make larger pieces.
PARTS_PER_REGROUPING = 2
_FIRST_SCAN, _LATER_SCANS = 4, 128


class HasRows(Protocol):
    @property
    def rows(self) -> int: ...


Part = list[Unit]
Rows = TypeVar("Rows", bound=HasRows)
# Gives the sorted hashes of the markets in each of some parts.
Scan = Callable[[list[Part]], Iterable[np.ndarray]]


class Bounds(NamedTuple):
    low: Any
    high: Any

    def hold(self, values: pa.ChunkedArray) -> bool:
        low, high = (each.as_py() for each in pc.min_max(values).values())
        return low is None or (self.low <= low and high <= self.high)


@dataclass(frozen=True)
class Plan:
    parts: list[Part]
    # Sorted hashes of the markets to regroup; None for all. The null market always is.
    shared: np.ndarray | None
    # The rows that a task should fit, and that one should regroup.
    part_rows: int
    regrouping_rows: int
    # Were every market regrouped, 2 ** bits tasks would fit them. None if there is just one part.
    bits: int | None
    # Where the plan rests on the files' statistics: each part's bounds on the first market column.
    trusted: Sequence[Bounds] = ()


def make_plan(history: History, scan: Scan, trust_statistics: bool = True) -> Plan:
    rows = sum(unit.rows for unit in history.units)
    part_rows = min(max(rows // _FEWEST_PARTS, _LEAST_PART_ROWS), PART_ROWS)
    regrouping_rows = part_rows * min(1 + rows // (8 * part_rows), PARTS_PER_REGROUPING)
    parts = cut(history.units, part_rows)
    streamed = any(
        unit.rows > 2 * PART_ROWS or unit.dependency is not None for unit in history.units
    )
    shared: np.ndarray | None = None
    trusted: Sequence[Bounds] = ()
    alone, keys = len(parts) <= 1 and not streamed, history.reader.roles.keys
    if alone:
        shared = np.empty(0, np.uint64)
    # Without statistics, as in CSV, a scan would cost as much as reading everything twice.
    elif not streamed and keys["market"] and (ranges := _ranges(parts, keys["market"][0])):
        if trust_statistics and (shared := _touching(ranges, len(keys["market"]))) is not None:
            trusted = ranges
        elif _are_apart(ranges) or not any(
            _is_split_by(parts, name) for name in (*keys["departure"], *keys["period"])
        ):
            shared = _scanned(parts, scan)
    return Plan(
        parts=cut(history.units, regrouping_rows) if shared is None else parts,
        shared=shared,
        part_rows=part_rows,
        regrouping_rows=regrouping_rows,
        bits=None if alone else bits_for(rows, part_rows),
        trusted=trusted,
    )


def joined(part: Part) -> Part:
    """The same rows in as few units as may be."""
    units = part[:1]
    for unit in part[1:]:
        both = units[-1].joined(unit) if units[-1].rows + unit.rows <= PART_ROWS else None
        units[-1:] = [units[-1], unit] if both is None else [both]
    return units


def dependencies_of(part: Part) -> list[Any]:
    """The Dask collections that must be computed before a part is read."""
    return [unit.dependency for unit in part if unit.dependency is not None]


def with_computed(part: Part, values: Iterable[Any]) -> Part:
    """The part to read, given the computed values of its dependencies."""
    given = iter(values)
    return [unit if unit.dependency is None else unit.bound(next(given)) for unit in part]


def markets_in(reader: Reader, part: Part) -> np.ndarray:
    """What a scan runs for each part."""
    found = [market_hashes(heads, reader.roles) for heads in read_markets(reader, joined(part))]
    hashes = np.unique(np.concatenate([np.empty(0, np.uint64), *found]))
    return hashes[hashes != 0]


def fill_tasks(groups: Iterable[list[Rows]], task_rows: int) -> list[list[Rows]]:
    """Whole groups, joined in turn into tasks of about `task_rows` rows."""
    tasks: list[list[Rows]] = []
    room = 0
    for group in groups:
        rows = sum(each.rows for each in group)
        if not tasks or rows > 2 * room:
            tasks.append([])
            room = task_rows
        tasks[-1] += group
        room -= rows
    return tasks


def cut(units: list[Unit], part_rows: int) -> list[Part]:
    """A file that fits in a part is not split, since its markets often end where it does."""
    pieces: list[Part] = []
    for _, members in groupby(units, lambda unit: unit.origin):
        file = list(members)
        fits = sum(unit.rows for unit in file) <= 1.5 * part_rows
        pieces += [file] if fits else [[unit] for unit in file]
    return fill_tasks(pieces, part_rows)


def _are_apart(ranges: list[Bounds]) -> bool:
    return all(before.high <= after.low for before, after in pairwise(sorted(ranges)))


def _touching(ranges: list[Bounds], key_columns: int) -> np.ndarray | None:
    """The markets in which two ranges meet, if the ranges show that no others are shared."""
    if not _are_apart(ranges):
        return None
    met = [before.high for before, after in pairwise(sorted(ranges)) if before.high == after.low]
    if met and (key_columns > 1 or not isinstance(met[0], str | int)):
        return None
    return np.unique(key_hashes(pa.table({"": text_array(list(map(str, met)))})))


def _ranges(parts: list[Part], column: str) -> list[Bounds] | None:
    ranges = []
    for part in parts:
        bounds = [each for unit in part if (each := unit.bounds(column)) is not None]
        if len(bounds) < len(part):
            return None
        ranges.append(Bounds(min(low for low, _ in bounds), max(high for _, high in bounds)))
    return ranges


def _is_split_by(parts: list[Part], column: str) -> bool:
    """Whether most parts miss the middle value of a column, as where history lands by date."""
    if (ranges := _ranges(parts, column)) is None:
        return False
    middle = sorted(low for low, _ in ranges)[len(ranges) // 2]
    return sum(low <= middle <= high for low, high in ranges) <= len(ranges) / 2


def _scanned(parts: list[Part], scan: Scan) -> np.ndarray | None:
    """Read the market columns, and give up as soon as most markets are seen to be shared."""
    seen = shared = np.empty(0, np.uint64)
    for start, stop in pairwise([0, *range(_FIRST_SCAN, len(parts), _LATER_SCANS), len(parts)]):
        found = np.concatenate([seen, *scan(parts[start:stop])])
        seen, counts = np.unique(found, return_counts=True)
        shared = np.union1d(shared, seen[counts > 1])
        if len(shared) > len(seen) / 2:
            return None
    return shared
