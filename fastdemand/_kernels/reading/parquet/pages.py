"""Finding the pages of a column chunk, and joining their contents to be decompressed at once."""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, kernel, step
from fastdemand._kernels.compiler.lanes import copy_bytes
from fastdemand._kernels.reading.parquet.bits import PADDING, byte_at, length_at, varint_at

# For each page: its kind, its number of values, and where it lies once decompressed.
KIND, COUNT, START, STOP = range(4)
DATA_PAGE, DICTIONARY_PAGE, DATA_PAGE_V2 = 0, 2, 3
UNCOMPRESSED, SNAPPY, ZSTD = range(3)
# Room before the joined contents, for the length that a Snappy stream starts with.
PREFIX = 5

# Thrift's compact types, then Parquet's encodings, then the fields of a PageHeader.
_TRUE, _FALSE, _INT32, _INT64, _BINARY, _STRUCT = 1, 2, 5, 6, 8, 12
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY = 0, 2, 3, 8
_TYPE, _SIZE, _STORED_SIZE, _DATA, _DICTIONARY, _DATA_V2 = 1, 2, 3, 5, 7, 8
_FIELDS, _DEPTH = 16, 4


@step
def _read_header(data: Ints, place: int, end: int, fields: Ints, path: Ints) -> int:
    """The place after a page header, or -1.

    `fields[0]` gets its numbers by field id, and `fields[id]` those of each struct within it.
    """
    fields.fill(-1)
    depth = path[0] = 0
    while place < end:
        jump, kind = byte_at(data, place) >> 4, byte_at(data, place) & 15
        place += 1
        if kind == 0:
            if depth == 0:
                return place
            depth -= 1
            continue
        path[depth] += jump
        if jump == 0 or path[depth] >= _FIELDS:
            return -1
        value = _FALSE - kind
        if kind in (_INT32, _INT64, _BINARY):
            value, place = varint_at(data, place)
            place += min(value, end) if kind == _BINARY else 0
            value = (value >> 1) ^ -(value & 1)
        elif kind == _STRUCT and depth + 1 < _DEPTH:
            depth += 1
            path[depth] = 0
            continue
        elif kind not in (_TRUE, _FALSE):
            return -1
        if depth < 2:
            fields[path[0] if depth else 0, path[depth]] = value
    return -1


@step
def _describe(fields: Ints, is_first: bool, codec: int) -> tuple[int, int]:
    """A page's number of values, or -1 if it is not of a kind read here; and its levels' bytes."""
    kind = fields[0, _TYPE]
    if is_first:
        count, encoding = fields[_DICTIONARY, 1], fields[_DICTIONARY, 2]
        usable = kind == DICTIONARY_PAGE and encoding in (_PLAIN, _PLAIN_DICTIONARY)
        return count if usable else -1, 0
    if kind == DATA_PAGE:
        count, encoding, level_encoding = fields[_DATA, 1], fields[_DATA, 2], fields[_DATA, 3]
        usable = encoding in (_PLAIN_DICTIONARY, _RLE_DICTIONARY) and level_encoding == _RLE
        return count if usable else -1, 0
    header = fields[_DATA_V2]
    count, nulls, encoding, levels = header[1], header[2], header[4], header[5]
    usable = kind == DATA_PAGE_V2 and encoding in (_PLAIN_DICTIONARY, _RLE_DICTIONARY)
    usable &= nulls == 0 and levels >= 0 and header[6] == 0
    is_compressed = header[7] != 0
    return count if usable and (is_compressed or codec == UNCOMPRESSED) else -1, levels


@kernel
def join_pages(chunk: Ints, codec: int, pages: Ints, joined: Ints) -> tuple[int, int]:
    """The number of pages, or -1, and where their contents end in `joined`.

    Zstandard frames may simply follow each other. So may Snappy streams, less their lengths,
    since they refer only to what lies a given distance back.
    """
    fields, path = np.empty((_FIELDS, _FIELDS), np.int64), np.empty(_DEPTH, np.int64)
    place, end = 0, len(chunk) - PADDING
    n_pages, filled, total = 0, PREFIX, 0
    while place < end:
        place = _read_header(chunk, place, end, fields, path)
        count, levels = _describe(fields, n_pages == 0, codec)
        size, stored = fields[0, _SIZE], fields[0, _STORED_SIZE]
        if place < 0 or n_pages == len(pages) or not 0 <= count < 2**31:
            return -1, 0
        if not (levels <= stored <= end - place and levels <= size < 2**31):
            return -1, 0
        start, place, size = place + levels, place + stored, size - levels
        stated = place - start if codec == UNCOMPRESSED else size
        if codec == SNAPPY:
            stated, start = varint_at(chunk, start)
        if stated != size or start > place:
            return -1, 0
        copy_bytes(chunk[start:place], joined[filled:])
        page = pages[n_pages]
        page[KIND], page[COUNT], page[START], page[STOP] = (
            fields[0, _TYPE],
            count,
            total,
            total + size,
        )
        n_pages, filled, total = n_pages + 1, filled + place - start, total + size
    return n_pages, filled


@kernel
def split_texts(page: Ints, size: int, offsets: Ints, texts: Ints) -> bool:
    """A dictionary page of texts, each after its length, as Arrow's offsets and bytes."""
    place = offsets[0] = 0
    for entry in range(len(offsets) - 1):
        length = length_at(page, place)
        if place + 4 + length > size:
            return False
        copy_bytes(page[place + 4 : place + 4 + length], texts[offsets[entry] :])
        offsets[entry + 1] = offsets[entry] + length
        place += 4 + length
    return True
