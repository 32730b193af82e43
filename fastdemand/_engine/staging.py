"""Regrouping history: runs are staged by the hash of their market, and loaded as whole markets."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import arrays_of, to_arrow
from fastdemand._base.keys import has_null, key_hashes
from fastdemand._base.location import Location
from fastdemand._batches import limits
from fastdemand._batches.read_runs import RunsUnit, select_runs
from fastdemand._batches.runs import Runs, join_runs
from fastdemand._engine.regrouping.layers import (
    Selection,
)
from fastdemand._engine.regrouping.shuffle import SOURCE, read_staged
from fastdemand._input.history import Reader
from fastdemand._input.roles import Roles


def market_hashes(heads: pa.Table, roles: Roles) -> np.ndarray:
    """For each run, the hash of its market; 0 for the null market."""
    markets = heads.select(roles.keys["market"])
    return np.where(has_null(markets), np.uint64(0), key_hashes(markets))


def with_source(runs: Runs, identity: int) -> Runs:
    sources = to_arrow(np.full(len(runs), identity, np.int64))
    return replace(runs, heads=pa.table(arrays_of(runs.heads) | {SOURCE: sources}))


@dataclass(frozen=True)
class StagedMarkets(RunsUnit):
    """Whole markets: those with one range of hashes."""

    folder: Location
    selection: Selection
    rows: int

    @property
    def origin(self) -> str:  # type: ignore[override]
        return str(self.folder)

    @property
    def lowest_hash(self) -> int:
        hashes = self.selection.hashes
        return hashes.prefix << (64 - hashes.bits)

    def read_runs(self, reader: Reader) -> Iterator[Runs]:
        for runs in read_staged(self.folder, self.selection, limits.MAX_ROWS // 2):
            markets = replace(runs, heads=runs.heads.select(reader.roles.keys["market"]))
            # What was staged in this run has been through the date window already.
            cached = SOURCE in runs.heads.column_names
            yield from filter(len, [select_runs(markets, reader) if cached else markets])


def load(folder: Location, selection: Selection, reader: Reader) -> Runs | None:
    """The whole markets of a selection. One past the limit on rows is never held, but for a row."""
    roles, read = reader.roles, partial(StagedMarkets(folder, selection, 0).read_runs, reader)
    held: list[Runs] = []
    for runs in read():
        held.append(runs)
        if sum(each.body.num_rows for each in held) > limits.MAX_ROWS:
            held.clear()
            oversized = _oversized_markets(read(), roles)
            return _without(oversized, read(), roles)
    return join_runs(held) if held else None


def _oversized_markets(read: Iterator[Runs], roles: Roles) -> dict[int, int]:
    """Their rows, by hash."""
    rows: Counter[int] = Counter()
    for runs in read:
        hashes, places = np.unique(market_hashes(runs.heads, roles), return_inverse=True)
        counts = np.bincount(places, np.diff(runs.starts)).astype(np.int64)
        rows.update(dict(zip(hashes.tolist(), counts.tolist(), strict=True)))
    return {market: count for market, count in rows.items() if count > limits.MAX_ROWS}


def _without(oversized: dict[int, int], read: Iterator[Runs], roles: Roles) -> Runs:
    """The other markets, and of each of these one row, whose run says how many it stands for."""
    held, sizes, unseen = [], [], dict(oversized)
    for runs in read:
        hashes = market_hashes(runs.heads, roles)
        ordinary = ~np.isin(hashes, np.array(list(oversized), np.uint64))
        keep, size = np.repeat(ordinary, np.diff(runs.starts)), np.zeros(len(runs), np.int64)
        for market in list(unseen):
            if len(own := np.flatnonzero(hashes == np.uint64(market))):
                keep[runs.starts[own[0]]], size[own[0]] = True, unseen.pop(market)
        if keep.any():
            held.append(runs.filter(keep))
            sizes.append(size[ordinary | (size > 0)])
    return replace(join_runs(held), oversized=np.concatenate(sizes))
