"""Runs as a table with one row for each piece, so that no Python runs for each column of a piece.

A row has a list for each column of the heads, and one of the runs' lengths. For each column of the
body it has a list of values, and a code of one or two bytes for each row. There are no codes
where there is one value, or a value for each row.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    no_columns,
    one_array,
    pooled_empty,
    raw_values,
    read_only,
    to_arrow,
)
from fastdemand._base.keys import any_order, code_type, plain_order
from fastdemand._batches.columns import coded_column, one_chunk
from fastdemand._batches.runs import Runs, number_column, starts_from
from fastdemand._kernels.reading.pieces import join_codes, renumber_by_piece

# Each field's name is one of these, followed by the name of its column.
_HEAD, _LENGTHS, _VALUES, _CODES = "h", "l", "v", "c"
# With this many rows of a piece for each value, copying every value costs less than picking.
_ROWS_A_VALUE = 16


def to_pieces(runs: Runs, first_runs: np.ndarray) -> pa.RecordBatch:
    """Piece `p` is the runs from `first_runs[p]` up to `first_runs[p + 1]`."""
    first_rows = runs.starts[first_runs]
    fields = {_LENGTHS: _lists(first_runs, to_arrow(np.diff(runs.starts)))}
    for name in runs.heads.column_names:
        fields[_HEAD + name] = _lists(first_runs, one_array(runs.heads[name]))
    for name in runs.body.column_names:
        fields[_VALUES + name], fields[_CODES + name] = _cut(one_chunk(runs.body[name]), first_rows)
    return pa.record_batch(fields)


def from_pieces(pieces: pa.Table) -> Runs:
    fields = {name: one_array(pieces[name]) for name in pieces.column_names}
    starts = starts_from(raw_values(fields[_LENGTHS].values))
    first_rows = starts[raw_values(fields[_LENGTHS].offsets)]
    heads = {name[1:]: each.values for name, each in fields.items() if name[0] == _HEAD}
    body = {
        name[1:]: _joined(name[1:], values, fields[_CODES + name[1:]], first_rows)
        for name, values in fields.items()
        if name[0] == _VALUES
    }
    return Runs(pa.table(heads) if heads else no_columns(len(starts) - 1), starts, pa.table(body))


def _lists(offsets: np.ndarray, values: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays(to_arrow(offsets.astype(np.int32)), values)


def _cut(column: pa.Array, first_rows: np.ndarray) -> tuple[pa.Array, pa.Array]:
    """Each piece's values, and its codes."""
    no_codes = _lists(np.zeros_like(first_rows), to_arrow(np.empty(0, np.uint8)))
    if not pa.types.is_dictionary(column.type):
        return _lists(first_rows, column), no_codes
    codes, n_values, n_pieces = (
        raw_values(column.indices),
        len(column.dictionary),
        len(first_rows) - 1,
    )
    if n_values * n_pieces * _ROWS_A_VALUE <= len(codes):
        used = np.tile(np.arange(n_values), n_pieces)
        first_values = np.arange(n_pieces + 1) * n_values
    else:
        given, codes = codes, pooled_empty(len(codes), codes.dtype)
        used = pooled_empty(min(len(codes), n_values * n_pieces), np.int32)
        first_values = np.empty(n_pieces + 1, np.int64)
        renumber_by_piece(given, first_rows, n_values, codes, used, first_values)
    most = int(np.diff(first_values).max())
    if code_type(most) != np.uint16:
        return _lists(first_rows, column.dictionary_decode()), no_codes
    values = _lists(first_values, column.dictionary.take(to_arrow(used[: first_values[-1]])))
    if most <= 1:
        return values, no_codes
    narrow = pooled_empty(len(codes), np.min_scalar_type(most - 1))
    np.copyto(narrow, codes, casting="unsafe")
    return values, _lists(first_rows * narrow.itemsize, to_arrow(narrow.view(np.uint8)))


def _joined(
    name: str, values: pa.Array, codes: pa.Array, first_rows: np.ndarray
) -> pa.ChunkedArray:
    def expanded(mapping: np.ndarray) -> np.ndarray:
        joined = pooled_empty(first_rows[-1], mapping.dtype)
        data, first_bytes, first_values = map(
            raw_values, (codes.values, codes.offsets, values.offsets)
        )
        if not join_codes(data, first_bytes, read_only(mapping), first_values, first_rows, joined):
            raise pa.ArrowInvalid("its codes do not match its rows")
        return joined

    is_number = name.startswith(number_column("")) and values.type.value_type == pa.float64()
    # Where most rows have a value of their own, finding the repeats would not pay.
    if not is_number or 2 * len(values.values) <= first_rows[-1]:
        distinct = pc.dictionary_encode(values.values, "encode")
        kind = code_type(len(distinct.dictionary))
        if not is_number or kind == np.uint16:
            # Keys usually have this order in the end, and then packing need not number them again.
            order = (any_order if is_number else plain_order)(distinct.dictionary)
            rank = np.empty(len(order), kind)
            rank[order] = np.arange(len(order))
            labels = distinct.dictionary.take(to_arrow(order))
            return coded_column(expanded(rank[raw_values(distinct.indices)]), labels)
    return pa.chunked_array([to_arrow(expanded(raw_values(values.values)))])
