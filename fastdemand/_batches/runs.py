"""History as runs: stretches of consecutive rows that share a market.

The market's key is then handled once a run. Within a run the rows may be in any order, and each
of their keys and numbers is a small code into a list of values wherever it can be.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    decoded,
    no_columns,
    null_mask,
    pooled_empty,
    raw_values,
    take_keys,
    to_arrow,
)
from fastdemand._base.keys import encode, has_null
from fastdemand._batches.columns import (
    coded_keys,
    coded_numbers,
    join_columns,
    reordered,
    stretches,
    take_rows_between,
)
from fastdemand._batches.columns import take_stretches as take_stretches
from fastdemand._input.roles import Roles
from fastdemand._kernels.reading.codes import group_by_code

# Runs shorter than this on average cost more to keep track of than their rows do to move.
_SHORT_RUN = 8


@dataclass(frozen=True)
class Runs:
    # One row a run: the market columns.
    heads: pa.Table
    # Run `r` is the rows of `body` from `starts[r]` up to `starts[r + 1]`.
    starts: np.ndarray
    # The other key columns under their own names, and the numeric ones under `number_column`.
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
        firsts, stops = stretches(self.starts[runs], self.starts[runs + 1])
        return Runs(
            take_keys(self.heads, runs),
            starts_from(np.diff(self.starts)[runs]),
            take_rows_between(self.body, firsts, stops),
            None if self.oversized is None else self.oversized[runs],
        )

    def filter(self, keep: np.ndarray) -> Runs:
        """The rows where `keep` is true."""
        lengths = np.add.reduceat(keep, self.starts[:-1], dtype=np.int32)
        edges = np.flatnonzero(np.diff(keep, prepend=False, append=False))
        left = np.flatnonzero(lengths)
        return Runs(
            take_keys(self.heads, left),
            starts_from(lengths[left]),
            take_rows_between(self.body, edges[::2], edges[1::2]),
            None if self.oversized is None else self.oversized[left],
        )


def number_column(name: str) -> str:
    """Set apart from the keys' names, since one input column may be both a key and a number."""
    return f"\x00{name}"


def inner_columns(roles: Roles) -> list[str]:
    """The key columns of a body."""
    return roles.key_columns("departure", "period", "product")


def starts_from(lengths: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=starts[1:])
    return starts


def to_runs(table: pa.Table, roles: Roles) -> Runs:
    """The rows keep their order."""
    heads, starts = find_runs(table.select(roles.keys["market"]))
    return runs_from(heads, starts, table, roles)


def to_long_runs(table: pa.Table, roles: Roles) -> Runs:
    """Where the market changes every few rows, each market's rows are first brought together."""
    keys = table.select(roles.keys["market"])
    if (np.count_nonzero(_changes(keys)) - 2) * _SHORT_RUN <= table.num_rows:
        return to_runs(table, roles)
    markets = encode(keys)
    order, offsets = group_by_code(markets.codes, markets.labels.num_rows)
    used, body = np.flatnonzero(np.diff(offsets)), _body(table, roles)
    return Runs(
        _as_heads(take_keys(markets.labels, used)),
        starts_from(np.diff(offsets)[used]),
        pa.table([reordered(each, order) for each in body.columns], body.column_names),
    )


def runs_from(heads: pa.Table, starts: np.ndarray, columns: pa.Table, roles: Roles) -> Runs:
    """`columns` has the other keys and the numbers, under the input's names."""
    return Runs(_as_heads(heads), starts, _body(columns, roles))


def join_runs(pieces: Sequence[Runs]) -> Runs:
    if len(pieces) == 1:
        return pieces[0]
    starts = starts_from(np.concatenate([np.diff(each.starts) for each in pieces]))
    heads = pa.concat_tables(each.heads for each in pieces)
    names = pieces[0].body.column_names
    body = {name: join_columns([each.body[name] for each in pieces]) for name in names}
    return Runs(heads if heads.num_columns else no_columns(len(starts) - 1), starts, pa.table(body))


def joined_up_to(read: Iterable[Runs], most_rows: float) -> Iterator[Runs]:
    """Joined in turn, until each has at least that many rows."""
    held: list[Runs] = []
    for runs in read:
        held.append(runs)
        if sum(each.body.num_rows for each in held) >= most_rows:
            yield join_runs(held)
            held.clear()
    if held:
        yield join_runs(held)


def find_runs(keys: pa.Table) -> tuple[pa.Table, np.ndarray]:
    """The keys of each run of equal keys, and where the runs start."""
    starts = np.flatnonzero(_changes(keys)).astype(np.int32)
    if not keys.num_columns:
        return no_columns(len(starts) - 1), starts
    heads = [_take_in_order(column, starts[:-1]) for column in keys.columns]
    return pa.table(heads, names=keys.column_names), starts


def _as_heads(markets: pa.Table) -> pa.Table:
    """Rows with any part of their market missing form one market, whose key is all null."""
    markets = decoded(markets)
    missing = has_null(markets)
    return (
        take_keys(markets, np.where(missing, -1, np.arange(len(missing))))
        if missing.any()
        else markets
    )


def _body(columns: pa.Table, roles: Roles) -> pa.Table:
    body = {name: coded_keys(columns[name]) for name in inner_columns(roles)}
    for name, column in roles.numbers.items():
        body[number_column(name)] = coded_numbers(columns[column])
    return pa.table(body)


def _changes(keys: pa.Table) -> np.ndarray:
    """True at each row that starts a run, and one past the last row."""
    changed = pooled_empty(keys.num_rows + 1, bool)
    changed[:] = False
    changed[[0, -1]] = True
    for column in keys.columns:
        start = 0
        has_raw_values = pa.types.is_dictionary(column.type) or pa.types.is_primitive(column.type)
        for chunk in (column if has_raw_values else column.dictionary_encode()).chunks:
            codes = chunk.indices if pa.types.is_dictionary(chunk.type) else chunk
            changed[start] = True
            within = changed[start + 1 : start + len(chunk)]
            for values in (raw_values(codes), *([null_mask(codes)] if codes.null_count else [])):
                within |= values[1:] != values[:-1]
            start += len(chunk)
    return changed


def _take_in_order(column: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    """Take chunk by chunk: Arrow would first join the chunks and their dictionaries."""
    taken, start = [], 0
    for chunk in column.chunks:
        first, stop = np.searchsorted(rows, np.array([start, start + len(chunk)], rows.dtype))
        taken.append(pc.take(chunk, to_arrow(rows[first:stop] - start), boundscheck=False))
        start += len(chunk)
    return pa.chunked_array(taken, column.type)
