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
from fastdemand._errors import InputError
from fastdemand._kernels.reading.codes import hash_texts, recode

# The indices that sort some distinct labels, with null last.
Order = Callable[[pa.Array], np.ndarray]
_MOST_SMALL_CODES = np.iinfo(np.uint16).max


class Keys(NamedTuple):
    codes: np.ndarray
    # One row for each code, in the input's own columns. Not every label need be in use.
    labels: pa.Table


def plain_order(labels: pa.Array) -> np.ndarray:
    return raw_values(pc.sort_indices(labels))


def any_order(labels: pa.Array) -> np.ndarray:
    """For callers that only tell keys apart, and need not pay for sorting them."""
    return np.arange(len(labels))


def encode(columns: pa.Table, order: Order = plain_order) -> Keys:
    """Code the rows of a table of key columns. With no column, every row has the same key."""
    codes, labels = encode_compactly(columns, order)
    return Keys(codes.astype(np.int32), labels)


def encode_compactly(columns: pa.Table, order: Order = plain_order) -> Keys:
    """As `encode`, but the codes are read-only, and of `code_type`."""
    if not columns.num_columns:
        return Keys(read_only(np.zeros(columns.num_rows, code_type(1))), no_columns(1))
    first, *others = columns.column_names
    codes, values = _encode_column(columns[first], order)
    labels = {first: values}
    for name in others:
        inner_codes, inner_values = _encode_column(columns[name], order)
        codes, pairs = _encode_pairs(codes, len(values), inner_codes, len(inner_values), order)
        outer, inner = np.divmod(pairs, max(len(inner_values), 1))
        labels = {known: column.take(to_arrow(outer)) for known, column in labels.items()}
        labels[name] = values = inner_values.take(to_arrow(inner))
    return Keys(read_only(codes), pa.table(labels))


def code_type(labels: int) -> type[np.uint16 | np.int32]:
    return np.uint16 if labels <= _MOST_SMALL_CODES else np.int32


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


def range_codes(column: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array] | None:
    """Codes by subtraction, and their labels, for whole numbers that lie close together."""
    kind = column.type
    is_whole = pa.types.is_integer(kind) or pa.types.is_date32(kind)
    if not is_whole or column.null_count or not len(column):
        return None
    chunks = [raw_values(chunk) for chunk in column.chunks if len(chunk)]
    low = min(chunk.min() for chunk in chunks)
    size = int(max(chunk.max() for chunk in chunks)) - int(low) + 1
    if not _is_dense(size, len(column)):
        return None
    codes, row = pooled_empty(len(column), code_type(size)), 0
    for chunk in chunks:
        own = codes[row : row + len(chunk)]
        # Both wrap around alike in the narrow type, so their difference is right.
        np.copyto(own, chunk, casting="unsafe")
        own -= low.astype(codes.dtype)
        row += len(chunk)
    return codes, to_arrow(np.arange(size).astype(low.dtype) + low).view(kind)


def recode_dictionaries(
    chunks: list[pa.DictionaryArray], order: Order
) -> tuple[np.ndarray, pa.Array]:
    """Give chunks that each have their own dictionary one set of codes, and list its labels."""
    merged = pc.dictionary_encode(pa.concat_arrays([each.dictionary for each in chunks]), "encode")
    sorting = order(merged.dictionary)
    rank = np.empty(len(sorting), code_type(len(sorting)))
    rank[sorting] = np.arange(len(sorting))
    mapping, labels = rank[raw_values(merged.indices)], merged.dictionary.take(to_arrow(sorting))
    stored = [checked_codes(chunk) for chunk in chunks]
    unchanged = len(chunks) == 1 and np.array_equal(mapping, np.arange(len(mapping)))
    if unchanged and stored[0].dtype == mapping.dtype:
        return stored[0], labels
    codes, row, entry = pooled_empty(sum(map(len, chunks)), mapping.dtype), 0, 0
    for chunk, own in zip(chunks, stored, strict=True):
        recode(own, read_only(mapping[entry:]), codes[row:])
        row, entry = row + len(chunk), entry + len(chunk.dictionary)
    return codes, labels


def checked_codes(chunk: pa.DictionaryArray) -> np.ndarray:
    """Its codes as uint16 or int32. Kernels index by them, so none may pass the dictionary."""
    codes = raw_values(chunk.indices)
    if len(codes) and int(codes.view(f"u{codes.itemsize}").max()) >= len(chunk.dictionary):
        raise InputError(
            "A dictionary-encoded column of the input is damaged: it points to values that it "
            "does not have. Write the input again."
        )
    if codes.dtype == np.uint16:
        return codes
    return codes.view(np.int32) if codes.itemsize == 4 else read_only(codes.astype(np.int32))


def _is_dense(labels: int, rows: int) -> bool:
    """Whether listing every possible label costs less than finding those in use."""
    return labels <= max(64, rows // 8)


def _encode_column(column: pa.ChunkedArray, order: Order) -> tuple[np.ndarray, pa.Array]:
    if pa.types.is_dictionary(column.type):
        if len(column) and not any(chunk.indices.null_count for chunk in column.chunks):
            return recode_dictionaries(column.chunks, order)
        column = column.cast(column.type.value_type)
    if _is_one_float(column):
        return np.zeros(len(column), code_type(1)), one_array(column[:1])
    if (found := range_codes(column)) is None:
        coded = pc.dictionary_encode(one_array(column), "encode")
    elif order in (plain_order, any_order):
        return found
    else:
        coded = pa.DictionaryArray.from_arrays(to_arrow(found[0]), found[1], safe=False)
    return recode_dictionaries([coded], order)


def _is_one_float(column: pa.ChunkedArray) -> bool:
    """As the departures of one date are while they are prepared."""
    if column.type != pa.float64() or column.null_count or not len(column):
        return False
    chunks = [raw_values(chunk).view(np.int64) for chunk in column.chunks if len(chunk)]
    first = chunks[0][0]
    return all(own[-1] == first and own.min() == first == own.max() for own in chunks)


def _encode_pairs(
    outer: np.ndarray, n_outer: int, inner: np.ndarray, n_inner: int, order: Order
) -> tuple[np.ndarray, np.ndarray]:
    """A code for each pair of codes, and for each new code `outer * n_inner + inner`."""
    size = n_outer * n_inner
    dense = _is_dense(size, len(outer))
    pairs: np.ndarray = outer.astype(code_type(size) if dense else np.int64)
    pairs *= n_inner
    pairs += inner
    if dense:
        return pairs, np.arange(size)
    codes, distinct = _encode_column(
        pa.chunked_array([to_arrow(pairs)]), any_order if order is any_order else plain_order
    )
    return codes, raw_values(distinct)
