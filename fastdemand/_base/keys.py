"""Keys as dense integer codes whose order is the order of the keys."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    no_columns,
    null_mask,
    one_array,
    pooled_empty,
    raw_values,
    read_only,
    text_array,
    to_arrow,
)
from fastdemand._base.messages import sentence
from fastdemand._kernels.reading.codes import hash_texts, recode

# The indices that sort some distinct labels, with null last.
Order = Callable[[pa.Array], np.ndarray]


class Keys(NamedTuple):
    codes: np.ndarray
    # One row for each code, in the input's own columns. Not every label need be in use.
    labels: pa.Table


def plain_order(labels: pa.Array) -> np.ndarray:
    return raw_values(pc.sort_indices(labels))


def encode(columns: pa.Table, order: Order = plain_order) -> Keys:
    """Code the rows of a table of key columns. With no column, every row has the same key."""
    if not columns.num_columns:
        return Keys(np.zeros(columns.num_rows, np.int32), no_columns(1))
    first, *others = columns.column_names
    codes, values = _encode_column(columns[first], order)
    labels = {first: values}
    for name in others:
        inner_codes, values = _encode_column(columns[name], order)
        pairs = codes.astype(np.int64) * len(values) + inner_codes
        codes, distinct = _encode_column(pa.chunked_array([to_arrow(pairs)]), plain_order)
        outer, inner = np.divmod(raw_values(distinct), max(len(values), 1))
        labels = {known: column.take(to_arrow(outer)) for known, column in labels.items()}
        labels[name] = values.take(to_arrow(inner))
    return Keys(codes, pa.table(labels))


def key_text(labels: pa.Table, separator: str = "/") -> pa.Array:
    parts = [part for column in labels.columns for part in (separator, one_array(column))]
    return sentence(labels.num_rows, *parts[1:]) if parts else text_array([""] * labels.num_rows)


def key_hashes(labels: pa.Table, seed: int = 0) -> np.ndarray:
    """A uint64 for each key, from its text, so that it does not depend on how a file typed it."""
    texts = key_text(labels, "\x1f")
    hashes = np.empty(len(texts), np.uint64)
    if len(texts):
        offsets = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, texts.offset * 4)
        data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
        hash_texts(read_only(offsets), read_only(data), np.uint64(seed), hashes)
    return hashes


def has_null(labels: pa.Table) -> np.ndarray:
    found = np.zeros(labels.num_rows, bool)
    for column in labels.columns:
        if column.null_count:
            found |= null_mask(one_array(column))
    return found


def _encode_column(column: pa.ChunkedArray, order: Order) -> tuple[np.ndarray, pa.Array]:
    kind = column.type
    if pa.types.is_dictionary(kind):
        if column.null_count == 0 and len(column):
            return _recode_dictionaries(column.chunks, order)
        column = column.cast(kind.value_type)
    elif (pa.types.is_integer(kind) or pa.types.is_date32(kind)) and not column.null_count:
        values = raw_values(one_array(column))
        low, high = (int(values.min()), int(values.max())) if len(values) else (0, 2**62)
        if high - low <= max(64, len(values) // 8):
            codes = (values - values.dtype.type(low)).astype(f"u{values.itemsize}", copy=False)
            labels = np.arange(high - low + 1).astype(values.dtype) + values.dtype.type(low)
            return codes.astype(np.int32), to_arrow(labels).view(kind)
    return _recode_dictionaries([pc.dictionary_encode(one_array(column), "encode")], order)


def _recode_dictionaries(
    chunks: list[pa.DictionaryArray], order: Order
) -> tuple[np.ndarray, pa.Array]:
    """Give chunks that each have their own dictionary one set of codes."""
    merged = pc.dictionary_encode(pa.concat_arrays([each.dictionary for each in chunks]), "encode")
    sorting = order(merged.dictionary)
    rank = np.empty(len(sorting), np.int32)
    rank[sorting] = np.arange(len(sorting))
    codes = joined_codes(chunks, rank[raw_values(merged.indices)])
    return codes, merged.dictionary.take(to_arrow(sorting))


def joined_codes(chunks: list[pa.DictionaryArray], mapping: np.ndarray) -> np.ndarray:
    """`mapping` holds the new code of each entry of each chunk's dictionary, in turn."""
    codes = pooled_empty(sum(map(len, chunks)), mapping.dtype)
    row = entry = 0
    for chunk in chunks:
        indices = chunk.indices.cast(pa.from_numpy_dtype(mapping.dtype))
        recode(raw_values(indices), mapping[entry:], codes[row:])
        row, entry = row + len(chunk), entry + len(chunk.dictionary)
    return codes
