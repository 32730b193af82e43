"""Decoding the usual Parquet columns, without expanding their dictionaries.

Arrow gives a value for each row, which takes longer than all the rest of a job. Here a key that
repeats stays a list of runs, and a number stays a small code. A column that is neither all
dictionary codes nor all plain numbers, or whose pages do not decode, is left to Arrow.
"""

import json
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import offsets_from, pooled_empty, read_only
from fastdemand._base.text import is_text, value_type
from fastdemand._input.sources.coded import Coded, code_type
from fastdemand._input.sources.parquet.pages import StoredColumn
from fastdemand._kernels.reading.parquet import contents, headers, stretches
from fastdemand._kernels.reading.parquet.bits import PADDING

_CODECS = {
    "UNCOMPRESSED": None,
    "SNAPPY": "snappy",
    "ZSTD": "zstd",
    "GZIP": "gzip",
    "BROTLI": "brotli",
    "LZ4": "lz4_raw",
    "LZ4_RAW": "lz4_raw",
}
_NUMBERS = {"INT32": pa.int32(), "INT64": pa.int64(), "FLOAT": pa.float32(), "DOUBLE": pa.float64()}
_UNITS = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
# Values take 8 bytes at the widest, so pages that claim more for each row are not made of them.
_MOST_BYTES_A_ROW, _LARGEST_DICTIONARIES_BYTES = 16, 1 << 26


class _UnusualError(Exception):
    """Arrow will read the column, or say what is wrong with it."""


def decode_column(
    column: StoredColumn, kind: pa.DataType, rows: int, as_runs: bool
) -> Coded | pa.ChunkedArray | None:
    """`kind` is the type that Arrow gives the column. None where it is left to Arrow."""
    try:
        return _Decoder(column, value_type(kind), rows).decoded(as_runs)
    except _UnusualError:
        return None


def _expect(condition: object) -> None:
    if not condition:
        raise _UnusualError


class _Decoder:
    def __init__(self, column: StoredColumn, kind: pa.DataType, rows: int) -> None:
        leaf, codecs = column.wanted.leaf, {chunk.compression for chunk in column.wanted.chunks}
        _expect(len(codecs) == 1 and codecs <= _CODECS.keys() and _is_stored_as(leaf, kind))
        if column.pages is None:
            raise _UnusualError
        self._kind, self._rows = kind, rows
        self._number_type = _NUMBERS.get(leaf.physical_type)
        is_data = column.pages[:, headers.KIND] != headers.DICTIONARY_PAGE
        data_pages, dictionary_pages = column.pages[is_data], column.pages[~is_data]
        self._is_coded = _is_coded(data_pages, dictionary_pages, len(column.spans))
        _expect(self._is_coded or self._number_type)
        nullable = leaf.max_definition_level > 0
        _expect(not nullable or data_pages[:, headers.HAS_USUAL_LEVELS].all())
        self._data, bounds = _decompressed(column.stored, column.pages, _CODECS[codecs.pop()])
        in_version_1 = data_pages[:, headers.KIND] == headers.DATA_PAGE
        _expect(in_version_1.all() or not in_version_1.any())
        self._level_data = self._data if in_version_1[0] else column.stored

        streams = np.zeros((len(column.pages), stretches.STREAM_COLUMNS), np.int64)
        streams[:, stretches.START], streams[:, stretches.STOP] = bounds[:-1], bounds[1:]
        streams[:, stretches.TAKE] = column.pages[:, headers.COUNT]
        self._dictionaries, self._values = streams[~is_data], streams[is_data]
        self._levels = _wanted_rows(data_pages[:, headers.COUNT], column.skip, rows)
        if self._is_coded:
            entries, chunks = dictionary_pages[:, headers.COUNT], data_pages[:, headers.CHUNK]
            self._values[:, stretches.ENTRIES] = entries[chunks]
            self._values[:, stretches.FIRST] = (np.cumsum(entries) - entries)[chunks]
        tables = self._levels, self._values
        how = nullable, self._is_coded
        _expect(contents.find_streams(column.stored, self._data, data_pages, *how, *tables))
        self._present = int(self._values[:, stretches.TAKE].sum())

    def decoded(self, as_runs: bool) -> Coded | pa.ChunkedArray:
        if not self._is_coded:
            return pa.chunked_array([self._plain_numbers()])
        values = self._dictionary()
        if self._present < self._rows:
            values = pa.concat_arrays([values, pa.nulls(1, values.type)])
        elif as_runs and (runs := self._runs(values)):
            return runs
        codes = pooled_empty(self._present + stretches.BLOCK, code_type(len(values)))
        _expect(stretches.expand_codes(self._data, self._values, codes))
        if self._present < self._rows:
            codes, _ = self._among_nulls(codes, null=len(values) - 1)
        return Coded(values, codes[: self._rows])

    def _runs(self, values: pa.Array) -> Coded | None:
        room = self._rows // stretches.ROWS_A_RUN + stretches.SPARE_RUNS + 1
        starts, codes = pooled_empty(room, np.int32), pooled_empty(room, code_type(len(values)))
        if (count := stretches.list_runs(self._data, self._values, starts, codes)) < 0:
            return None
        starts[count] = self._rows
        return Coded(values, codes[:count], starts[: count + 1])

    def _among_nulls(self, values: np.ndarray, null: int) -> tuple[np.ndarray, np.ndarray]:
        """A value for each row, and which rows are not null."""
        present = pooled_empty(self._rows + stretches.BLOCK, np.uint8)
        _expect(stretches.expand_codes(self._level_data, self._levels, present))
        spread = pooled_empty(self._rows, values.dtype)
        stretches.spread_among_nulls(values, present, null, spread)
        return spread, present[: self._rows]

    def _plain_numbers(self) -> pa.Array:
        numbers, validity = self._numbers(self._values), None
        if self._present < self._rows:
            numbers, present = self._among_nulls(numbers, null=0)
            validity = pa.py_buffer(np.packbits(present, bitorder="little"))
        return self._typed(numbers, self._rows, validity)

    def _dictionary(self) -> pa.Array:
        count = int(self._dictionaries[:, stretches.TAKE].sum())
        size = int(np.diff(self._dictionaries[:, [stretches.START, stretches.STOP]]).sum())
        # Every entry takes four bytes or more.
        _expect(4 * count <= size < 2**31)
        if self._number_type:
            return self._typed(self._numbers(self._dictionaries), count)
        offsets, texts = np.empty(count + 1, np.int32), np.empty(size, np.uint8)
        _expect(contents.split_texts(self._data, self._dictionaries, offsets, texts))
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(texts)]
        try:
            return pa.Array.from_buffers(pa.binary(), count, buffers).cast(pa.string())
        except pa.ArrowInvalid:
            raise _UnusualError from None

    def _numbers(self, streams: np.ndarray) -> np.ndarray:
        """As unsigned integers of the same bits, with one to spare."""
        assert self._number_type is not None
        width = self._number_type.byte_width
        numbers = pooled_empty(int(streams[:, stretches.TAKE].sum()) + 1, f"u{width}")
        _expect(contents.copy_numbers(self._data, streams, width, numbers.view(np.uint8)))
        return numbers

    def _typed(self, numbers: np.ndarray, count: int, validity: pa.Buffer = None) -> pa.Array:
        same_width = self._kind.byte_width == numbers.itemsize
        stored_type = self._kind if same_width else self._number_type
        values = pa.Array.from_buffers(stored_type, count, [validity, pa.py_buffer(numbers)])
        return values if same_width else values.cast(self._kind, safe=False)


def _is_stored_as(leaf: pq.ColumnSchema, kind: pa.DataType) -> bool:
    """Whether Arrow would give the stored values unchanged."""
    if leaf.physical_type == "BYTE_ARRAY":
        return is_text(kind)
    if leaf.physical_type not in _NUMBERS:
        return False
    if pa.types.is_timestamp(kind):
        unit = json.loads(leaf.logical_type.to_json()).get("timeUnit")
        return bool(_UNITS.get(unit) == kind.unit)
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    return bool(is_number or kind == pa.date32())


def _is_coded(data_pages: np.ndarray, dictionary_pages: np.ndarray, chunks: int) -> bool:
    """True if every page has dictionary codes, and false if every one has plain values."""
    encodings = set(data_pages[:, headers.ENCODING].tolist())
    if encodings == {headers.PLAIN}:
        return False
    _expect(encodings <= {headers.PLAIN_DICTIONARY, headers.RLE_DICTIONARY})
    _expect(dictionary_pages[:, headers.CHUNK].tolist() == list(range(chunks)))
    encodings = set(dictionary_pages[:, headers.ENCODING].tolist())
    _expect(encodings <= {headers.PLAIN, headers.PLAIN_DICTIONARY})
    return True


def _wanted_rows(counts: np.ndarray, skip: int, rows: int) -> np.ndarray:
    """A table of streams for pages of these numbers of rows."""
    streams = np.zeros((len(counts), stretches.STREAM_COLUMNS), np.int64)
    streams[:, stretches.TAKE] = counts
    streams[0, stretches.SKIP] = skip
    streams[0, stretches.TAKE] -= skip
    streams[-1, stretches.TAKE] -= counts.sum() - skip - rows
    _expect(streams[:, stretches.TAKE].min() >= 0)
    return streams


def _decompressed(
    stored: np.ndarray, pages: np.ndarray, codec: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The pages' contents, which end in PADDING, and where each starts and the last ends."""
    stored_sizes = pages[:, headers.END] - pages[:, headers.VALUES]
    sizes = pages[:, headers.SIZE] - (pages[:, headers.VALUES] - pages[:, headers.BODY])
    is_raw = (pages[:, headers.IS_COMPRESSED] == 0) | (codec is None) | (sizes == 0)
    bounds = offsets_from(sizes)
    most_bytes = _MOST_BYTES_A_ROW * pages[:, headers.COUNT].sum() + _LARGEST_DICTIONARIES_BYTES
    _expect(bounds[-1] <= min(most_bytes, 2**31) and (sizes <= stored_sizes)[is_raw].all())
    try:
        if codec in ("snappy", "zstd") and not is_raw.any():
            data = _decompressed_at_once(stored, pages, bounds, codec)
        else:
            data = pooled_empty(bounds[-1] + PADDING, np.uint8)
            places = pages[:, [headers.VALUES, headers.END]].tolist()
            for (start, end), raw, at, size in zip(places, is_raw, bounds, sizes, strict=False):
                page = stored[start:end] if raw else pa.decompress(stored[start:end], size, codec)
                data[at : at + size] = np.frombuffer(page, np.uint8, size)
    except (OSError, ValueError, pa.ArrowException):
        raise _UnusualError from None
    return read_only(data), bounds


def _decompressed_at_once(
    stored: np.ndarray, pages: np.ndarray, bounds: np.ndarray, codec: str
) -> np.ndarray:
    size, is_snappy = int(bounds[-1]) + PADDING, codec == "snappy"
    head, tail = _varint(size) if is_snappy else [], _compressed_padding(codec)
    room = (pages[:, headers.END] - pages[:, headers.VALUES]).sum()
    joined = pooled_empty(len(head) + room + len(tail), np.uint8)
    filled = contents.join_pages(stored, pages, bounds, is_snappy, joined[len(head) :])
    _expect(filled >= 0)
    end = len(head) + filled + len(tail)
    joined[: len(head)], joined[end - len(tail) : end] = head, tail
    return np.frombuffer(pa.decompress(joined[:end], size, codec), np.uint8)


@cache
def _compressed_padding(codec: str) -> np.ndarray:
    """As one more page to join, which saves copying the contents to a longer array."""
    packed = np.frombuffer(pa.compress(bytes(PADDING), codec), np.uint8)
    return packed[len(_varint(PADDING)) :] if codec == "snappy" else packed


def _varint(number: int) -> list[int]:
    return [number] if number < 128 else [number & 127 | 128, *_varint(number >> 7)]
