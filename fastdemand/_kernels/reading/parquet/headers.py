"""Finding the pages of column chunks, and what their headers say."""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, kernel, step
from fastdemand._kernels.reading.parquet import thrift
from fastdemand._kernels.reading.parquet.bits import varint_at

# The columns of a table of pages. A page lies from HEADER to END, and its content starts at BODY.
CHUNK, KIND, HEADER, BODY, END = range(5)
# SIZE is the bytes of its content once decompressed. CHECKSUM is -1 where it has none.
COUNT, ENCODING, SIZE, CHECKSUM = range(5, 9)
# Levels say which rows are null. A page of version 2 keeps them uncompressed before its VALUES.
LEVELS, VALUES, NULLS, IS_COMPRESSED, HAS_USUAL_LEVELS = range(9, 14)
_COLUMNS = 14

DATA_PAGE, DICTIONARY_PAGE, DATA_PAGE_V2 = 0, 2, 3
PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY = 0, 2, 3, 8

# The fields of a PageHeader.
_TYPE, _SIZE, _STORED_SIZE, _CRC, _DATA, _DICTIONARY, _DATA_V2 = 1, 2, 3, 4, 5, 7, 8
_FIELDS, _DEPTH = 16, 4
_LIMIT = 2**31


@step
def _read_header(data: Ints, place: int, end: int, fields: Ints, path: Ints) -> int:
    """The place after a page header, or -1.

    `fields[0]` gets its numbers by field id, and `fields[id]` those of each struct within it.
    """
    fields.fill(thrift.ABSENT)
    depth = path[0] = 0
    while place < end:
        jump, kind = thrift.halves_at(data, place)
        place += 1
        if kind == thrift.STOP:
            if depth == 0:
                return place
            depth -= 1
            continue
        path[depth] += jump
        if jump == 0 or path[depth] >= _FIELDS:
            return -1
        value = thrift.FALSE - kind
        if kind in (thrift.INT32, thrift.INT64, thrift.BINARY):
            value, place = varint_at(data, place)
            place += min(value, end) if kind == thrift.BINARY else 0
            value = thrift.signed(value)
        elif kind == thrift.STRUCT and depth + 1 < _DEPTH:
            depth += 1
            path[depth] = 0
            continue
        elif kind not in (thrift.TRUE, thrift.FALSE):
            return -1
        if depth < 2:
            fields[path[0] if depth else 0, path[depth]] = value
    return -1


@step
def _describe(fields: Ints, body: int, page: Ints) -> bool:
    """Fill in a row of the table. False unless the header makes sense."""
    kind, size, stored = fields[0, _TYPE], fields[0, _SIZE], fields[0, _STORED_SIZE]
    if not (0 <= size < _LIMIT and 0 <= stored < _LIMIT):
        return False
    page[KIND], page[SIZE], page[BODY], page[END] = kind, size, body, body + stored
    page[CHECKSUM] = -1 if fields[0, _CRC] == thrift.ABSENT else fields[0, _CRC] & 0xFFFFFFFF
    page[LEVELS], page[VALUES], page[NULLS] = body, body, 0
    page[IS_COMPRESSED], page[HAS_USUAL_LEVELS] = True, True
    if kind == DICTIONARY_PAGE:
        page[COUNT], page[ENCODING] = fields[_DICTIONARY, 1], fields[_DICTIONARY, 2]
    elif kind == DATA_PAGE:
        page[COUNT], page[ENCODING] = fields[_DATA, 1], fields[_DATA, 2]
        page[HAS_USUAL_LEVELS] = fields[_DATA, 3] == RLE
    elif kind == DATA_PAGE_V2:
        header = fields[_DATA_V2]
        page[COUNT], page[NULLS], page[ENCODING] = header[1], header[2], header[4]
        levels, repetitions = header[5], header[6]
        if not (0 <= levels < _LIMIT and 0 <= repetitions <= min(size, stored) - levels):
            return False
        page[LEVELS], page[VALUES] = body + repetitions, body + repetitions + levels
        page[IS_COMPRESSED] = header[7] != 0
    else:
        return False
    return bool(0 <= page[COUNT] < _LIMIT)


@kernel
def list_pages(stored: Ints, chunks: Ints) -> tuple[Ints, bool]:
    """A row for each page, and whether the pages fill the chunks exactly.

    Each row of `chunks` is a start and an end in `stored`. Where they are not filled, the table
    stops at the last header that could be read, whose page may run past the end.
    """
    fields, path = np.empty((_FIELDS, _FIELDS), np.int64), np.empty(_DEPTH, np.int64)
    pages, count = np.empty((64, _COLUMNS), np.int64), 0
    for chunk in range(len(chunks)):
        place, end = chunks[chunk, 0], chunks[chunk, 1]
        while place < end:
            if count == len(pages):
                earlier, pages = pages, np.empty((4 * count, _COLUMNS), np.int64)
                for row in range(count):
                    for column in range(_COLUMNS):
                        pages[row, column] = earlier[row, column]
            body = _read_header(stored, place, end, fields, path)
            if body < 0 or not _describe(fields, body, pages[count]):
                return pages[:count], False
            pages[count, CHUNK], pages[count, HEADER] = chunk, place
            place, count = pages[count, END], count + 1
        if place != end:
            return pages[:count], False
    return pages[:count], True
