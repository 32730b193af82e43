"""History as runs: stretches of consecutive rows that share a market, departure and period.

Those three keys are then handled once a run rather than once a row, and rows are never sorted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    no_columns,
    null_mask,
    one_array,
    pooled_empty,
    ranges,
    raw_values,
    read_only,
    take_keys,
    to_arrow,
)
from fastdemand._base.keys import has_null
from fastdemand._input.roles import Roles
from fastdemand._kernels.reading.codes import copy_stretches


@dataclass(frozen=True)
class Runs:
    # One row a run: the market, departure and period columns.
    heads: pa.Table
    # Run `r` is the rows of `body` from `starts[r]` up to `starts[r + 1]`.
    starts: np.ndarray
    # The product columns under their own names, and the numeric columns under `number_column`.
    body: pa.Table
    # For each run that stands for a market too large to hold, the market's rows; else 0.
    oversized: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.starts) - 1

    def numbers(self, name: str) -> pa.ChunkedArray:
        return self.body[number_column(name)]

    def run_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, rows, side="right") - 1

    def take(self, runs: np.ndarray) -> Runs:
        runs = runs.astype(np.int32, copy=False)
        # Runs that follow each other are copied as one stretch.
        apart = np.ones(len(runs) + 1, bool)
        np.not_equal(runs[1:], runs[:-1] + 1, out=apart[1:-1])
        breaks = np.flatnonzero(apart)
        firsts, stops = self.starts[runs[breaks[:-1]]], self.starts[runs[breaks[1:] - 1] + 1]
        body = [_take_rows(one_array(column), firsts, stops) for column in self.body.columns]
        return Runs(
            take_keys(self.heads, runs),
            starts_from(np.diff(self.starts).take(runs)),
            pa.table(body, names=self.body.column_names),
        )


def _take_rows(column: pa.Array, firsts: np.ndarray, stops: np.ndarray) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        indices = _take_rows(column.indices, firsts, stops)
        return pa.DictionaryArray.from_arrays(indices, column.dictionary, safe=False)
    if column.null_count or not _has_raw_values(column.type) or column.type == pa.bool_():
        return column.take(to_arrow(ranges(firsts, stops - firsts)))
    return to_arrow(take_stretches(raw_values(column), firsts, stops)).view(column.type)


def take_stretches(values: np.ndarray, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    taken = pooled_empty(int((stops - firsts).sum()), values.dtype)
    places = firsts.astype(np.int64, copy=False), stops.astype(np.int64, copy=False)
    copy_stretches(read_only(values.view(np.uint8)), values.itemsize, *places, taken.view(np.uint8))
    return taken


def number_column(name: str) -> str:
    """Set apart from the keys' names, since one input column may be both a key and a number."""
    return f"\x00{name}"


def starts_from(lengths: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=starts[1:])
    return starts


def find_runs(keys: pa.Table) -> tuple[pa.Table, np.ndarray]:
    """The keys of each run of equal keys, and where the runs start."""
    changed = pooled_empty(keys.num_rows + 1, bool)
    changed[:] = False
    changed[[0, -1]] = True
    columns = [c if _has_raw_values(c.type) else c.dictionary_encode() for c in keys.columns]
    for column in columns:
        _mark_changes(column, changed)
    starts = np.flatnonzero(changed).astype(np.int32)
    if not columns:
        return no_columns(len(starts) - 1), starts
    heads = [_take_in_order(column, starts[:-1]) for column in columns]
    return pa.table(heads, names=keys.column_names), starts


def to_runs(table: pa.Table, roles: Roles) -> Runs:
    heads, starts = find_runs(table.select(roles.key_columns("market", "departure", "period")))
    return runs_from(heads, starts, table, roles)


def runs_from(heads: pa.Table, starts: np.ndarray, table: pa.Table, roles: Roles) -> Runs:
    """`table` has the product and numeric columns, under the input's names."""
    body = {name: table[name] for name in roles.keys["product"]}
    body |= {number_column(name): table[column] for name, column in roles.numbers.items()}
    return Runs(merge_null_markets(heads, roles), starts, pa.table(body))


def merge_null_markets(heads: pa.Table, roles: Roles) -> pa.Table:
    """Rows with any part of their market missing form one market, whose key is all null."""
    missing = has_null(heads.select(roles.keys["market"]))
    if missing.any():
        rows = to_arrow(np.arange(len(missing)), valid=~missing)
        for name in roles.keys["market"]:
            heads = heads.set_column(heads.column_names.index(name), name, heads[name].take(rows))
    return heads


def _has_raw_values(kind: pa.DataType) -> bool:
    return pa.types.is_dictionary(kind) or pa.types.is_primitive(kind)


def _mark_changes(column: pa.ChunkedArray, changed: np.ndarray) -> None:
    start = 0
    for chunk in column.chunks:
        codes = chunk.indices if pa.types.is_dictionary(chunk.type) else chunk
        changed[start] = True
        within = changed[start + 1 : start + len(chunk)]
        for values in (raw_values(codes), *([null_mask(codes)] if codes.null_count else [])):
            within |= values[1:] != values[:-1]
        start += len(chunk)


def _take_in_order(column: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    """Take chunk by chunk: Arrow would first join the chunks and their dictionaries."""
    taken, start = [], 0
    for chunk in column.chunks:
        first, stop = np.searchsorted(rows, np.array([start, start + len(chunk)], rows.dtype))
        taken.append(pc.take(chunk, to_arrow(rows[first:stop] - start), boundscheck=False))
        start += len(chunk)
    return pa.chunked_array(taken, column.type)
