"""The columns of a `Runs` body: a small code for each row wherever that can be.

A key, or a number that may be other text, is a dictionary column. Its codes are never null, but one
of its values may be. Any other number is `CODED_NUMBERS` or plain float64, with NaN for null.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    one_array,
    pooled_empty,
    raw_values,
    read_only,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import any_order, encode_compactly, range_codes
from fastdemand._base.text import is_text
from fastdemand._input.numbers import floats_of
from fastdemand._kernels.reading.codes import copy_stretches, recode

CODED_NUMBERS = pa.dictionary(pa.uint16(), pa.float64())
# A NaN of its own stands for null, so that a message can say which of the two a row held.
_NULL_BITS = np.uint64(0x7FF8_0000_0000_0001)


def coded_column(codes: np.ndarray, values: pa.Array) -> pa.ChunkedArray:
    return pa.chunked_array([pa.DictionaryArray.from_arrays(to_arrow(codes), values, safe=False)])


def coded_keys(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column if _has_small_codes(column) else _recoded(column)


def coded_numbers(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_text(column.type):
        return coded_keys(column)
    if column.type == pa.bool_():
        column = column.cast(pa.uint8())
    if pa.types.is_dictionary(column.type):
        coded = one_chunk(coded_keys(column))
        codes, values = raw_values(coded.indices), coded.dictionary
    elif (found := range_codes(column)) is not None:
        codes, values = found
    elif column.type == pa.float64() and not column.null_count:
        return column
    else:
        return pa.chunked_array([to_arrow(_floats(column))])
    if codes.dtype == np.uint16:
        return coded_column(codes, to_arrow(_floats(values)))
    return pa.chunked_array([to_arrow(_floats(values).take(codes))])


def join_columns(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    kinds = {column.type for column in columns}
    if pa.float64() in kinds and len(kinds) > 1:
        columns = [pa.chunked_array([to_arrow(floats_of(column))]) for column in columns]
    elif len(kinds) > 1:
        wide = pa.dictionary(pa.int32(), columns[0].type.value_type)
        columns = [column.cast(wide) for column in columns]
    return pa.chunked_array([chunk for each in columns for chunk in each.chunks], columns[0].type)


def one_chunk(column: pa.ChunkedArray) -> pa.Array:
    """Arrow's own way fails on dictionaries that hold a null, or that outgrow their codes."""
    is_split = column.num_chunks > 1 and pa.types.is_dictionary(column.type)
    return one_array(_recoded(column) if is_split else column)


def values_at(column: pa.ChunkedArray, rows: np.ndarray) -> pa.Array:
    return plain(one_chunk(column).take(to_arrow(rows)))


def plain(column: pa.Array) -> pa.Array:
    """Its values without codes, and with the nulls that the input had."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if column.type != pa.float64() or column.null_count:
        return column
    floats = raw_values(column)
    return to_arrow(floats, valid=floats.view(np.uint64) != _NULL_BITS)


def reordered(column: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    """Some rows of a column, which `rows` lists as int32."""
    whole = one_chunk(column)
    if not pa.types.is_dictionary(whole.type):
        return pa.chunked_array([pc.take(whole, to_arrow(rows), boundscheck=False)])
    codes = raw_values(whole.indices)
    moved = pooled_empty(len(rows), codes.dtype)
    recode(read_only(rows), codes, moved)
    return coded_column(moved, whole.dictionary)


def take_rows_between(body: pa.Table, firsts: np.ndarray, stops: np.ndarray) -> pa.Table:
    if len(firsts) == 1:
        return body.slice(firsts[0], stops[0] - firsts[0])

    def take(column: pa.Array) -> pa.Array | pa.ChunkedArray:
        if not pa.types.is_dictionary(column.type):
            return to_arrow(take_stretches(raw_values(column), firsts, stops))
        codes = take_stretches(raw_values(column.indices), firsts, stops)
        return coded_column(codes, column.dictionary)

    return pa.table([take(one_chunk(each)) for each in body.columns], body.column_names)


def stretches(firsts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same ranges of rows, with those that follow each other made one."""
    apart = np.ones(len(firsts) + 1, bool)
    np.not_equal(firsts[1:], stops[:-1], out=apart[1:-1])
    return firsts[apart[:-1]], stops[apart[1:]]


def take_stretches(values: np.ndarray, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    taken = pooled_empty(int((stops - firsts).sum()), values.dtype)
    places = firsts.astype(np.int64), stops.astype(np.int64)
    copy_stretches(read_only(values.view(np.uint8)), values.itemsize, *places, taken.view(np.uint8))
    return taken


def _floats(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    floats = to_floats(column)
    if column.null_count:
        nulls = raw_values(one_array(column.is_null())).view(bool)
        np.putmask(floats.view(np.uint64), nulls, _NULL_BITS)
    return floats


def _has_small_codes(column: pa.ChunkedArray) -> bool:
    kind = column.type
    if not pa.types.is_dictionary(kind) or kind.index_type != pa.uint16():
        return False
    return not any(chunk.indices.null_count for chunk in column.chunks)


def _recoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    codes, labels = encode_compactly(pa.table({"": column}), any_order)
    return coded_column(codes, one_array(labels.column(0)))
