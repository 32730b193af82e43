"""The sample: the markets whose keys have the lowest hashes, until there are enough.

So it depends on the markets alone, never on the order of rows or on the files.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fastdemand._batches.read_runs import join_runs, read_runs
from fastdemand._batches.runs import Runs
from fastdemand._engine.learning.map_parts import MapParts
from fastdemand._engine.plan import Part
from fastdemand._engine.staging import StagedMarkets, market_hashes
from fastdemand._input.history import History, Reader


class Size(NamedTuple):
    rows: int
    most_markets: int
    # Where markets are large, a sample takes more rows to reach this many.
    least_markets: int

    @property
    def most_rows(self) -> int:
        return 4 * self.rows


NETWORK = Size(rows=1_500_000, most_markets=1_000, least_markets=40)
# A larger market is left out, unless there is no other.
_LARGEST_MARKET = 3_000_000
_ALL_HASHES = 2**64 - 1
# The first pass is for this many times the rows needed, and each later one for that many more.
_MARGIN, _WIDENING = 2, 8


class SampledRuns(NamedTuple):
    runs: Runs | None
    # The hashes of markets that are too large.
    giants: np.ndarray


def read_sample(history: History, map_parts: MapParts) -> Runs | None:
    rows = max(sum(unit.rows for unit in history.units), 1)
    highest = min(_ALL_HASHES * _MARGIN * NETWORK.rows // rows, _ALL_HASHES)
    while True:
        units = [
            unit
            for unit in history.units
            if not isinstance(unit, StagedMarkets) or unit.lowest_hash <= highest
        ]
        found = gather(replace(history, units=units), map_parts, partial(_lowest, highest))
        chosen, is_full = first_markets(found.runs, history.reader, NETWORK)
        if is_full or highest == _ALL_HASHES:
            break
        highest = min(highest * _WIDENING, _ALL_HASHES)
    if chosen or not len(found.giants):
        return chosen
    parts = map_parts(history, partial(_rows_of, found.giants[0]))
    return join_runs([runs for part in parts for runs in part])


def read_chosen(history: History, map_parts: MapParts, hashes: np.ndarray) -> Runs | None:
    return gather(history, map_parts, partial(_among, hashes)).runs


def gather(history: History, map_parts: MapParts, wanted: "partial[np.ndarray]") -> SampledRuns:
    """Every row of the markets whose hashes are `wanted`, but for those that are too large."""
    held, giants = [], np.empty(0, np.uint64)
    for found in map_parts(history, partial(_find, wanted)):
        held += [found.runs] if found.runs else []
        giants = np.union1d(giants, found.giants)
    return _without_giants(held, history.reader, giants)


def first_markets(runs: Runs | None, reader: Reader, size: Size) -> tuple[Runs | None, bool]:
    """The sample from markets with low hashes, and whether more markets would leave it as it is."""
    if not runs:
        return None, False
    _, market = np.unique(market_hashes(runs.heads, reader.roles), return_inverse=True)
    rows = np.cumsum(np.bincount(market, np.diff(runs.starts)))
    counts = np.arange(1, len(rows) + 1)
    enough = (rows >= size.rows) & (counts >= size.least_markets)
    enough |= (counts >= size.most_markets) | (rows >= size.most_rows)
    if not enough.any():
        return runs, False
    return runs.take(np.flatnonzero(market <= enough.argmax())), True


def _lowest(highest: int, hashes: np.ndarray) -> np.ndarray:
    return (hashes <= np.uint64(highest)) & (hashes != 0)


def _among(chosen: np.ndarray, hashes: np.ndarray) -> np.ndarray:
    return np.isin(hashes, chosen)


def _find(wanted: "partial[np.ndarray]", reader: Reader, part: Part) -> SampledRuns:
    held, giants = [], np.empty(0, np.uint64)
    for runs in read_runs(reader, part):
        hashes = market_hashes(runs.heads, reader.roles)
        if len(chosen := np.flatnonzero(wanted(hashes) & ~np.isin(hashes, giants))):
            held.append(runs.take(chosen))
        # One unit may stream far more rows than a part holds.
        if sum(each.body.num_rows for each in held) > NETWORK.most_rows:
            kept, giants = _without_giants(held, reader, giants)
            held = [kept] if kept else []
    return _without_giants(held, reader, giants)


def _rows_of(market: np.uint64, reader: Reader, part: Part) -> list[Runs]:
    taken = (
        runs.take(np.flatnonzero(market_hashes(runs.heads, reader.roles) == market))
        for runs in read_runs(reader, part)
    )
    return [runs for runs in taken if runs]


def _without_giants(held: list[Runs], reader: Reader, giants: np.ndarray) -> SampledRuns:
    if not held:
        return SampledRuns(runs=None, giants=giants)
    runs = join_runs(held)
    hashes, market = np.unique(market_hashes(runs.heads, reader.roles), return_inverse=True)
    is_giant = (np.bincount(market, np.diff(runs.starts)) > _LARGEST_MARKET) | np.isin(
        hashes, giants
    )
    if is_giant.any():
        runs = runs.take(np.flatnonzero(~is_giant[market]))
    return SampledRuns(runs=runs or None, giants=np.union1d(giants, hashes[is_giant]))
