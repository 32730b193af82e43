"""The contents of pages: joining them to be decompressed at once, and finding their values.

`pages` is a table as `list_pages` gives, whose pages all lie within `stored`. `bounds` says where
the content of each starts once they are decompressed one after another, and where the last ends.
"""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, inlined, kernel
from fastdemand._kernels.compiler.lanes import copy_bytes
from fastdemand._kernels.reading.parquet.bits import byte_at, length_at, varint_at
from fastdemand._kernels.reading.parquet.headers import (
    BODY,
    COUNT,
    DATA_PAGE,
    DATA_PAGE_V2,
    END,
    KIND,
    LEVELS,
    NULLS,
    VALUES,
)
from fastdemand._kernels.reading.parquet.stretches import (
    ENTRIES,
    SKIP,
    START,
    STOP,
    TAKE,
    WIDTH,
    count_ones,
)

_WIDEST_CODE = 32


@inlined
def _copy(source: Ints, target: Ints) -> None:
    # Bounds checks, where they are on, see this assignment and not the copying.
    if len(source):
        target[len(source) - 1] = 0
    copy_bytes(source, target)


@kernel
def join_pages(stored: Ints, pages: Ints, bounds: Ints, is_snappy: bool, joined: Ints) -> int:
    """The bytes put in `joined`, or -1.

    Zstandard frames may simply follow each other. So may Snappy streams, less their lengths,
    since they refer only to what lies a given distance back.
    """
    filled = 0
    for number in range(len(pages)):
        start, end = pages[number, VALUES], pages[number, END]
        if is_snappy and start < end:
            size, start = varint_at(stored, start)
            if size != bounds[number + 1] - bounds[number] or start > end:
                return -1
        _copy(stored[start:end], joined[filled:])
        filled += end - start
    return filled


@kernel
def levels_fit_headers(stored: Ints, pages: Ints, nullable: bool) -> bool:
    """A checksum does not cover the header, which in version 2 says where the values start."""
    for page in pages:
        if page[KIND] != DATA_PAGE_V2:
            continue
        for start, stop, width in (
            (page[BODY], page[LEVELS], 0),
            (page[LEVELS], page[VALUES], int(nullable)),
        ):
            ones, end = count_ones(stored, start, stop, width, page[COUNT])
            expected = page[COUNT] - page[NULLS] if width else 0
            if (width or start < stop) and (ones != expected or end != stop):
                return False
    return True


@kernel
def find_streams(
    stored: Ints, data: Ints, pages: Ints, nullable: bool, coded: bool, levels: Ints, values: Ints
) -> bool:
    """Complete the tables of streams, each with a row for each data page. False if damaged.

    On entry, `levels` says which rows are wanted, and `values` where the page lies in `data`.
    Levels lie in `data` too for pages of version 1, and in `stored` for those of version 2.
    """
    for number in range(len(pages)):
        page, level, value = pages[number], levels[number], values[number]
        value[SKIP], value[TAKE] = level[SKIP], level[TAKE]
        if nullable:
            level[WIDTH], level[ENTRIES] = 1, 2
            if page[KIND] == DATA_PAGE:
                holder, start = data, value[START] + 4
                stop = value[START] = start + length_at(data, value[START])
                if stop > value[STOP]:
                    return False
            else:
                holder, start, stop = stored, page[LEVELS], page[VALUES]
            level[START], level[STOP] = start, stop
            before, _ = count_ones(holder, start, stop, 1, level[SKIP])
            through, _ = count_ones(holder, start, stop, 1, level[SKIP] + level[TAKE])
            if before < 0 or through < 0:
                return False
            value[SKIP], value[TAKE] = before, through - before
        if coded and value[TAKE]:
            value[WIDTH] = byte_at(data, value[START])
            value[START] += 1
            if value[START] > value[STOP] or value[WIDTH] > _WIDEST_CODE:
                return False
    return True


@kernel
def copy_numbers(data: Ints, streams: Ints, width: int, numbers: Ints) -> bool:
    """The wanted values of pages that store them as they are, in `width` bytes each."""
    filled = 0
    for stream in streams:
        start = stream[START] + stream[SKIP] * width
        stop = start + stream[TAKE] * width
        if stop > stream[STOP]:
            return False
        _copy(data[start:stop], numbers[filled:])
        filled += stop - start
    return True


@kernel
def split_texts(data: Ints, streams: Ints, offsets: Ints, texts: Ints) -> bool:
    """Dictionary pages of texts, each after its length, as Arrow's offsets and bytes."""
    entry = filled = offsets[0] = 0
    for stream in streams:
        place = stream[START]
        for _ in range(stream[TAKE]):
            start, length = place + 4, length_at(data, place)
            place = start + length
            if place > stream[STOP]:
                return False
            _copy(data[start:place], texts[filled:])
            entry, filled = entry + 1, filled + length
            offsets[np.uint64(entry)] = filled
    return True
