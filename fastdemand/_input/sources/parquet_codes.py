"""Parquet columns in the dictionary codes that they are stored as.

Arrow expands every column to a value for each row, which takes longer than all the rest of a job.
Here a key that repeats stays a list of runs, and a number stays a small code. Only the usual case
is handled: a flat column with a dictionary and no nulls. Anything else, or any sign of damage,
gives None, and is left to Arrow.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import pooled_empty
from fastdemand._base.text import is_text
from fastdemand._kernels.reading.parquet import pages as paging
from fastdemand._kernels.reading.parquet.bits import PADDING
from fastdemand._kernels.reading.parquet.indices import BLOCK, expand_codes, list_runs

_CODECS = {"UNCOMPRESSED": paging.UNCOMPRESSED, "SNAPPY": paging.SNAPPY, "ZSTD": paging.ZSTD}
_NUMBERS = {"INT32": pa.int32(), "INT64": pa.int64(), "FLOAT": pa.float32(), "DOUBLE": pa.float64()}
_UNITS = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
_SMALLEST_PAGE_BYTES = 8
# Codes take 4 bytes at the widest, so a chunk that claims more for each row is not made of them.
_MOST_BYTES_A_ROW, _LARGEST_DICTIONARY_BYTES = 16, 1 << 26


class _Chunk(NamedTuple):
    dictionary: pa.Array
    data: np.ndarray
    pages: np.ndarray
    rows: int


class CodedColumn:
    """One column of some row groups. Their dictionaries are joined, so values may repeat."""

    def __init__(self, chunks: list[_Chunk], nullable: bool) -> None:
        self._chunks, self._nullable = chunks, nullable
        self._rows = sum(chunk.rows for chunk in chunks)
        self.dictionary = pa.concat_arrays([chunk.dictionary for chunk in chunks])

    def codes(self, dtype: type[np.uint16 | np.uint32]) -> np.ndarray | None:
        """A code for each row."""
        if len(self.dictionary) > np.iinfo(dtype).max:
            return None
        codes, row, first = pooled_empty(self._rows + BLOCK, dtype), 0, 0
        for dictionary, data, pages, rows in self._chunks:
            if not expand_codes(data, pages, self._nullable, first, len(dictionary), codes[row:]):
                return None
            row, first = row + rows, first + len(dictionary)
        return codes[:row]

    def runs(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The code of each run of equal values, and their starts, which end in the row count."""
        starts, codes = (pooled_empty(self._rows + 1, np.int32) for _ in range(2))
        count = row = first = 0
        for dictionary, data, pages, rows in self._chunks:
            found = list_runs(
                data, pages, self._nullable, len(dictionary), starts[count:], codes[count:]
            )
            if found < 0:
                return None
            starts[count : count + found] += row
            codes[count : count + found] += first
            count, row, first = count + found, row + rows, first + len(dictionary)
        starts[count] = row
        return codes[:count], starts[: count + 1]


class CodedFile:
    def __init__(self, stream: pa.NativeFile, groups: Sequence[int]) -> None:
        file = pq.ParquetFile(stream)
        self._stream, self._types, self._leaves = stream, file.schema_arrow, file.schema
        self._groups = [file.metadata.row_group(number) for number in groups]
        paths = [self._leaves.column(place).path for place in range(len(self._leaves))]
        self._places = {path: place for place, path in enumerate(paths) if paths.count(path) == 1}

    def column(self, name: str) -> CodedColumn | None:
        if name not in self._places or self._types.get_field_index(name) < 0:
            return None
        leaf, kind = self._leaves.column(self._places[name]), self._types.field(name).type
        if leaf.max_repetition_level or leaf.max_definition_level > 1 or not _is_plain(leaf, kind):
            return None
        chunks = []
        for group in self._groups:
            chunk = self._chunk(group.column(self._places[name]), group.num_rows, kind)
            if chunk is None:
                return None
            chunks.append(chunk)
        return CodedColumn(chunks, leaf.max_definition_level == 1)

    def _chunk(self, meta: pq.ColumnChunkMetaData, rows: int, kind: pa.DataType) -> _Chunk | None:
        has_dictionary = any("DICTIONARY" in encoding for encoding in meta.encodings)
        if meta.compression not in _CODECS or not has_dictionary or meta.file_path:
            return None
        if meta.is_stats_set and meta.statistics.has_null_count and meta.statistics.null_count:
            return None
        start = min(meta.dictionary_page_offset or meta.data_page_offset, meta.data_page_offset)
        if not 0 <= start < start + meta.total_compressed_size <= self._stream.size():
            return None
        self._stream.seek(start)
        stored = _padded(self._stream.read_buffer(meta.total_compressed_size))
        if (found := _decompressed(stored, meta.compression, rows)) is None:
            return None
        data, pages = found
        dictionary = _dictionary(data, pages[0], meta.physical_type, kind)
        return None if dictionary is None else _Chunk(dictionary, data, pages[1:], rows)


def _is_plain(leaf: pq.ColumnSchema, kind: pa.DataType) -> bool:
    """Whether Arrow would give the stored values unchanged."""
    if leaf.physical_type == "BYTE_ARRAY":
        return is_text(kind)
    if leaf.physical_type not in _NUMBERS:
        return False
    if pa.types.is_timestamp(kind):
        return bool(
            _UNITS.get(json.loads(leaf.logical_type.to_json()).get("timeUnit")) == kind.unit
        )
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    return bool(is_number or kind == pa.date32())


def _padded(content: pa.Buffer | np.ndarray) -> np.ndarray:
    padded = pooled_empty(len(content) + PADDING, np.uint8)
    padded[: len(content)], padded[len(content) :] = np.frombuffer(content, np.uint8), 0
    return padded


def _decompressed(
    stored: np.ndarray, codec: str, rows: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The contents of a chunk's pages, and the table of them."""
    most_pages = min(len(stored) // _SMALLEST_PAGE_BYTES, rows + 1, 1 << 14)
    pages = pooled_empty(4 * most_pages, np.int64).reshape(-1, 4)
    joined = pooled_empty(len(stored) + paging.PREFIX, np.uint8)
    n_pages, end = paging.join_pages(stored, _CODECS[codec], pages, joined)
    if n_pages < 2 or pages[1:n_pages, paging.COUNT].sum() != rows:
        return None
    size = int(pages[n_pages - 1, paging.STOP])
    if size > _MOST_BYTES_A_ROW * rows + _LARGEST_DICTIONARY_BYTES:
        return None
    if codec == "SNAPPY":
        length = [size >> shift & 127 | 128 * (size >> shift > 127) for shift in range(0, 35, 7)]
        length = length[: max(size.bit_length() + 6, 7) // 7]
        joined[paging.PREFIX - len(length) : paging.PREFIX] = length
        content = joined[paging.PREFIX - len(length) : end]
    else:
        content = joined[paging.PREFIX : end]
    try:
        data = content if codec == "UNCOMPRESSED" else pa.decompress(content, size, codec.lower())
    except (OSError, pa.ArrowException):
        return None
    return _padded(data), pages[:n_pages]


def _dictionary(
    data: np.ndarray, page: np.ndarray, physical: str, kind: pa.DataType
) -> pa.Array | None:
    count, size = int(page[paging.COUNT]), int(page[paging.STOP])
    if not 0 < count * (_NUMBERS[physical].byte_width if physical in _NUMBERS else 4) <= size:
        return None
    if physical not in _NUMBERS:
        offsets, texts = np.empty(count + 1, np.int32), np.empty(size, np.uint8)
        if not paging.split_texts(data, size, offsets, texts):
            return None
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(texts)]
        return pa.Array.from_buffers(pa.string(), count, buffers)
    values = pa.Array.from_buffers(_NUMBERS[physical], count, [None, pa.py_buffer(data)])
    same_width = kind.byte_width == values.type.byte_width
    return values.view(kind) if same_width else values.cast(kind, safe=False)
