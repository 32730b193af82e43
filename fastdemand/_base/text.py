"""Working on columns of text: once for each distinct value, and without Python for each."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, raw_values, text_array, to_arrow

# How every column of text is held once it is read.
TEXT = pa.dictionary(pa.int32(), pa.string())
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.string_view())
# Hive and Impala write text without saying so.
_BYTES_TYPES = (pa.binary(), pa.large_binary(), pa.binary_view())

# In turn, these give one spelling to keys that a person would read as the same.
_TIDYING = (
    (r"[\x{ad}\x{200b}\x{2060}\x{feff}]", ""),
    (r"[\s\pZ\x00]+", " "),
    (r"^ | $", ""),
    (r"[\x{2010}-\x{2015}\x{2212}]", "-"),
    (r"^(-?\d+)\.0+$", r"\1"),
    (r"^0+(\d+)$", r"\1"),
    (r"^(\d{4}-\d\d-\d\d)[ T]00:00:00(?:\.0+)?Z?$", r"\1"),
)
# A quick test that most keys fail, and every key passes that tidying would change.
_UNTIDY = r"[^ -~]|^ | $|  |\.0+$|:00Z?$|^0\d+$"


def value_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def is_text(kind: pa.DataType) -> bool:
    return value_type(kind) in _TEXT_TYPES + _BYTES_TYPES


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which texts fit a regular expression from end to end. A null fits none."""
    found = pc.match_substring_regex(texts, f"^(?:{pattern})$")
    return raw_values(found).view(bool) & ~null_mask(found)


def tidied(texts: pa.Array) -> pa.Array:
    """With one kind of space and dash, no padding or time of midnight, and 7 for 007 and 7.0."""
    if not pc.match_substring_regex(texts, _UNTIDY).true_count:
        return texts
    for pattern, replacement in _TIDYING:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return pc.utf8_normalize(texts, "NFC")


def place_in(texts: pa.Array, words: Sequence[str]) -> np.ndarray:
    """For each text, its place among `words`, or -1."""
    found = pc.index_in(texts, text_array(words))
    return np.where(null_mask(found), -1, raw_values(found))


def first_where(texts: pa.Array, chosen: np.ndarray) -> str | None:
    return texts[int(chosen.argmax())].as_py() if chosen.any() else None


def null_unless(values: pa.Array, keep: np.ndarray) -> pa.Array:
    return values if keep.all() else values.take(to_arrow(np.arange(len(keep)), valid=keep))


def converted(column: pa.Array, convert: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """A column with `convert` applied to its distinct values. Text comes back as TEXT."""
    if not pa.types.is_dictionary(column.type):
        column = (column.cast(pa.string()) if is_text(column.type) else column).dictionary_encode()
    distinct = column.dictionary
    values = convert(distinct)
    if pa.types.is_string(values.type):
        values = values.dictionary_encode()
    return values.take(column.indices)


def converted_chunks(
    column: pa.ChunkedArray, convert: Callable[[pa.Array], pa.Array], kind: pa.DataType
) -> pa.ChunkedArray:
    return pa.chunked_array([converted(each, convert) for each in column.chunks if len(each)], kind)


def spread(column: pa.DictionaryArray, flags: np.ndarray, null: bool = False) -> np.ndarray:
    """For each row, the flag of its distinct value."""
    places = raw_values(column.indices)
    if column.null_count:
        places = np.where(null_mask(column.indices), -1, places)
    return np.append(flags, null)[places]
