"""What the footer of a Parquet file says of each column chunk."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, kernel, step
from fastdemand._kernels.reading.parquet import thrift
from fastdemand._kernels.reading.parquet.bits import varint_at

# The columns of a table of chunks. Each is `thrift.ABSENT` where the footer leaves its field out.
TYPE, CODEC, TEXT_BYTES = range(3)
# The lengths of the two histograms of levels, and the bytes of the shortest bound.
REPETITIONS, DEFINITIONS, SHORTEST_BOUND = range(3, 6)
ENCRYPTION, COLUMNS = 6, 7

# A path is the ids of the fields that lead to a value, as the digits of one number.
_IDS, _DEPTH = 32, 12
_CHUNK = 4 * _IDS + 1
_DESCRIPTION = _CHUNK * _IDS + 3
_STATISTICS, _SIZES = _DESCRIPTION * _IDS + 12, _DESCRIPTION * _IDS + 16
_BOUNDS = (1, 2, 5, 6)
_LONG_LIST = 15


class _Open(NamedTuple):
    """The structs and lists that have begun and not ended, outermost first."""

    path: Ints
    # The type of a list's items, or STOP for a struct.
    item: Ints
    # The items that a list has left, or the id of a struct's last field.
    counter: Ints


@step
def _keep(chunk: Ints, path: int, kind: int, value: int) -> None:
    """`value` is a number, or the length of a list or of some bytes."""
    within, field = divmod(path, _IDS)
    if within == _DESCRIPTION and kind == thrift.INT32 and field in (1, 4):
        chunk[TYPE if field == 1 else CODEC] = value
    elif within == _CHUNK and field in (8, 9):
        chunk[ENCRYPTION] = field
    elif within == _SIZES and kind == thrift.INT64 and field == 1:
        chunk[TEXT_BYTES] = value
    elif within == _SIZES and kind == thrift.LIST and field in (2, 3):
        chunk[REPETITIONS if field == 2 else DEFINITIONS] = value
    elif within == _STATISTICS and kind == thrift.BINARY and field in _BOUNDS:
        shortest = chunk[SHORTEST_BOUND]
        chunk[SHORTEST_BOUND] = value if shortest == thrift.ABSENT else min(shortest, value)


@step
def _next_value(data: Ints, place: int, opened: _Open, depth: int) -> tuple[int, int, int]:
    """Its type, its path and its place. The type is STOP at the end of a struct or a list."""
    if opened.item[depth] != thrift.STOP:
        opened.counter[depth] -= 1
        kind = opened.item[depth] if opened.counter[depth] >= 0 else thrift.STOP
        return kind, opened.path[depth], place
    jump, kind = thrift.halves_at(data, place)
    field, place = opened.counter[depth] + jump, place + 1
    if jump == 0 and kind != thrift.STOP:
        field, place = varint_at(data, place)
        field = thrift.signed(field)
    opened.counter[depth] = field
    return kind, opened.path[depth] * _IDS + (field if 0 < field < _IDS else 0), place


@kernel
def list_chunks(footer: Ints, end: int, chunks: Ints) -> bool:
    """Fill in a row for each chunk. False unless the footer reads to its end and has that many."""
    opened = _Open(
        path=np.zeros(_DEPTH, np.int64),
        item=np.zeros(_DEPTH, np.int64),
        counter=np.zeros(_DEPTH, np.int64),
    )
    place, depth, found = 0, 0, 0
    while depth >= 0:
        if place >= end:
            return False
        kind, path, place = _next_value(footer, place, opened, depth)
        value, item = 0, thrift.STOP
        if kind == thrift.STOP:
            depth -= 1
        elif kind in (thrift.BYTE, thrift.DOUBLE):
            place += 1 if kind == thrift.BYTE else 8
        elif thrift.INT16 <= kind <= thrift.BINARY:
            value, place = varint_at(footer, place)
            place += min(value, end) if kind == thrift.BINARY else 0
            value = value if kind == thrift.BINARY else thrift.signed(value)
        elif kind in (thrift.LIST, thrift.SET):
            value, item = thrift.halves_at(footer, place)
            # Unlike a field, an item that is true or false takes a byte.
            item, place = max(item, thrift.BYTE), place + 1
            if value == _LONG_LIST:
                value, place = varint_at(footer, place)
        elif kind not in (thrift.TRUE, thrift.FALSE, thrift.STRUCT):
            return False
        if kind in (thrift.LIST, thrift.SET, thrift.STRUCT):
            depth, found = depth + 1, found + (path == _CHUNK and kind == thrift.STRUCT)
            # Parquet has no list of lists, and Arrow would read one as some other list.
            if depth == _DEPTH or found > len(chunks) or item in (thrift.LIST, thrift.SET):
                return False
            opened.path[depth], opened.item[depth], opened.counter[depth] = path, item, value
        if found:
            _keep(chunks[found - 1], path, kind, value)
    return found == len(chunks)
