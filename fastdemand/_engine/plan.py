"""Cutting the input into parts, and finding the markets whose rows lie in more than one.

A plan depends on the input alone, never on the workers, so a resumed run makes the same one.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import text_array
from fastdemand._base.keys import encode, key_hashes
from fastdemand._batches.runs import find_runs
from fastdemand._engine.staging import Piece
from fastdemand._input.history import History, Reader
from fastdemand._input.sources.base import PART_ROWS, Unit

# A small input is still cut into several parts, so that a slow model has every core.
_FEWEST_PARTS, _LEAST_PART_ROWS = 16, 100_000
# Each regrouping task writes a piece of every bucket, so larger tasks mean fewer, larger pieces.
_PARTS_PER_REGROUPING = 4
_FIRST_SCAN, _LATER_SCANS = 4, 128

Part = list[Unit]
Rows = TypeVar("Rows", Unit, Piece)
# Gives the sorted hashes of the markets in each of some parts.
Scan = Callable[[list[Part]], Iterable[np.ndarray]]


@dataclass(frozen=True)
class Plan:
    parts: list[Part]
    # Sorted hashes of the markets to regroup; None for all. The null market always is.
    shared: np.ndarray | None
    part_rows: int
    # Regrouped markets are hashed to this many buckets. With 0, nothing needs regrouping.
    buckets: int


def make_plan(history: History, scan: Scan) -> Plan:
    rows = sum(unit.rows for unit in history.units)
    part_rows = min(max(rows // _FEWEST_PARTS, _LEAST_PART_ROWS), PART_ROWS)
    parts = _cut(history.units, part_rows)
    streamed = any(
        unit.rows > 2 * PART_ROWS or unit.dependency is not None for unit in history.units
    )
    if len(parts) <= 1 and not streamed:
        return Plan(parts, np.empty(0, np.uint64), part_rows, 0)
    shared = None if streamed else _shared_markets(parts, history.reader, scan)
    if shared is None:
        parts = _cut(
            history.units, part_rows * min(1 + rows // (8 * part_rows), _PARTS_PER_REGROUPING)
        )
    return Plan(parts, shared, part_rows, max(-(-rows // part_rows), _FEWEST_PARTS))


def joined(part: Part) -> Part:
    """The same rows in as few units as may be."""
    units = part[:1]
    for unit in part[1:]:
        both = units[-1].joined(unit) if units[-1].rows + unit.rows <= PART_ROWS else None
        units[-1:] = [units[-1], unit] if both is None else [both]
    return units


def markets_in(reader: Reader, part: Part) -> np.ndarray:
    """What a scan runs for each part."""
    tables = reader.read(joined(part), list(reader.roles.keys["market"]))
    found = [np.empty(0, np.uint64)]
    for table in tables:
        markets = encode(find_runs(table)[0])
        found.append(key_hashes(markets.labels)[np.flatnonzero(np.bincount(markets.codes))])
    return np.unique(np.concatenate(found))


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


def _cut(units: list[Unit], part_rows: int) -> list[Part]:
    """A file that fits in a part is not split, since its markets often end where it does."""
    pieces: list[Part] = []
    for _, members in groupby(units, lambda unit: unit.origin):
        file = list(members)
        fits = sum(unit.rows for unit in file) <= 1.5 * part_rows
        pieces += [file] if fits else [[unit] for unit in file]
    return fill_tasks(pieces, part_rows)


def _shared_markets(parts: list[Part], reader: Reader, scan: Scan) -> np.ndarray | None:
    keys = reader.roles.keys
    if not keys["market"] or (ranges := _ranges(parts, keys["market"][0])) is None:
        # Without statistics, as in CSV, a scan would cost as much as reading everything twice.
        return None
    ends = [(before[1], after[0]) for before, after in pairwise(sorted(ranges))]
    if all(high <= low for high, low in ends):
        touching = [high for high, low in ends if high == low]
        if not touching or (len(keys["market"]) == 1 and isinstance(touching[0], str | int)):
            return np.unique(key_hashes(pa.table({"": text_array(list(map(str, touching)))})))
    elif any(_is_split_by(parts, name) for name in (*keys["departure"], *keys["period"])):
        return None
    return _scanned(parts, scan)


def _ranges(parts: list[Part], column: str) -> list[tuple[Any, Any]] | None:
    ranges = []
    for part in parts:
        bounds = [each for unit in part if (each := unit.bounds(column)) is not None]
        if len(bounds) < len(part):
            return None
        ranges.append((min(low for low, _ in bounds), max(high for _, high in bounds)))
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
