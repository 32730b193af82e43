"""Moving arrays between NumPy and Arrow without copies.

`pyarrow.array` and `to_numpy` import pandas where it is installed, which would cost a small run a
third of its time. These helpers go through buffers instead.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike


def pooled_empty(size: int, dtype: DTypeLike) -> np.ndarray:
    """Like `np.empty`, from Arrow's pool: it reuses pages that malloc would fault in again."""
    return np.frombuffer(pa.allocate_buffer(size * np.dtype(dtype).itemsize), dtype)


def to_arrow(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """A numeric or boolean array, null where not `valid`."""
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    validity = None if valid is None or valid.all() else _bits(valid)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, data])


def estimates_to_arrow(values: np.ndarray | pa.Array) -> pa.Array:
    """An output column: an estimate that is not finite does not exist, and is null."""
    if not isinstance(values, np.ndarray):
        return values
    return to_arrow(values, np.isfinite(values) if values.dtype.kind == "f" else None)


def text_array(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def raw_values(array: pa.Array) -> np.ndarray:
    """A read-only view of a fixed-width array. What it holds under a null is undefined."""
    if pa.types.is_boolean(array.type):
        array = array.cast(pa.uint8())
    kind = "u" if pa.types.is_unsigned_integer(array.type) else "i"
    kind = "f" if pa.types.is_floating(array.type) else kind
    dtype = np.dtype(f"{kind}{array.type.byte_width}")
    values = np.frombuffer(
        array.buffers()[1] or b"", dtype, len(array), array.offset * dtype.itemsize * bool(array)
    )
    return read_only(values)


def read_only(values: np.ndarray) -> np.ndarray:
    """Numba compiles apart for writable arrays, so an argument that may be Arrow's never is."""
    values.flags.writeable = False
    return values


def one_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def null_mask(array: pa.Array) -> np.ndarray:
    return raw_values(array.is_null()).view(bool)


def to_floats(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """A numeric column as a new float64 array, with NaN for null."""
    floats = pooled_empty(len(column), np.float64)
    start = 0
    for chunk in chunks_of(column):
        part = floats[start : start + len(chunk)]
        if pa.types.is_dictionary(chunk.type):
            np.take(raw_values(chunk.dictionary), raw_values(chunk.indices), out=part, mode="clip")
        elif chunk.null_count < len(chunk):
            part[:] = raw_values(chunk)
        if chunk.null_count:
            part[null_mask(chunk)] = np.nan
        start += len(chunk)
    return floats


def chunks_of(column: pa.Array | pa.ChunkedArray) -> list[pa.Array]:
    return column.chunks if isinstance(column, pa.ChunkedArray) else [column]


def take_keys(keys: pa.Table, rows: np.ndarray) -> pa.Table:
    """Null where a row is -1. A table of no columns keeps the number of rows."""
    if not keys.num_columns:
        return no_columns(len(rows))
    return keys.take(to_arrow(rows, valid=rows >= 0))


def no_columns(size: int) -> pa.Table:
    return pa.table({"": pa.nulls(size)}).select([])


def concatenated(parts: Sequence[Any]) -> Any:
    """NumPy arrays, Arrow arrays or tables, end to end. Tables of no columns keep their rows."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    if isinstance(parts[0], pa.Array):
        return pa.concat_arrays(parts)
    return pa.concat_tables(parts) if parts[0].num_columns else no_columns(sum(map(len, parts)))


def serialized(table: pa.Table) -> pa.Buffer:
    """As an Arrow IPC stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def arrays_of(table: pa.Table) -> dict[str, pa.Array]:
    return {name: one_array(table[name]) for name in table.column_names}


def take_rows(table: pa.Table, rows: np.ndarray) -> dict[str, pa.Array]:
    indices = to_arrow(rows)
    return {name: one_array(table[name]).take(indices) for name in table.column_names}


def with_used_labels(indices: pa.Array, labels: pa.Array) -> pa.DictionaryArray:
    """A dictionary column that holds only the labels that `indices` name."""
    used = indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, labels.take(used.dictionary), safe=False)


def offsets_from(sizes: np.ndarray) -> np.ndarray:
    """Where each of some ranges starts, and where the last ends."""
    return np.cumsum(np.append(0, sizes))


def owners(offsets: np.ndarray) -> np.ndarray:
    """For each entry, the number of the range of `offsets` that holds it."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def ranges(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The whole numbers of several ranges, one range after another."""
    shifts = np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)
    return np.arange(len(shifts)) + shifts


def sums_between(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The sum over each range of `offsets`. No range may be empty."""
    return np.add.reduceat(values, offsets[:-1]) if len(offsets) > 1 else values[:0]


def decoded(table: pa.Table) -> pa.Table:
    """The table with dictionary columns as their plain values."""
    return table.cast(plain_schema(table.schema)) if table.num_columns else table


def plain_schema(schema: pa.Schema) -> pa.Schema:
    return pa.schema(
        (each.name, each.type.value_type if pa.types.is_dictionary(each.type) else each.type)
        for each in schema
    )


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
