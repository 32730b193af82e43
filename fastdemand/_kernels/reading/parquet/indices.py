"""The dictionary codes of data pages.

A page is a series of stretches. Each repeats one code, or packs groups of eight codes in bits.
"""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, inlined, kernel, step
from fastdemand._kernels.reading.parquet.bits import byte_at, length_at, varint_at, word_at
from fastdemand._kernels.reading.parquet.pages import COUNT, DATA_PAGE, KIND, START, STOP

# Codes are written in whole blocks, so their array has this much room to spare.
BLOCK = 16
_WIDEST = 24


@inlined
def _next_stretch(data: Ints, place: int, stop: int, width: int) -> tuple[bool, int, int, int]:
    """Whether it is packed, its number of codes (0 if it is damaged), its start and its end."""
    header, start = varint_at(data, place)
    is_packed, count = (header & 1) == 1, min(header >> 1, 2**31)
    end = start + (count * width if is_packed else (width + 7) >> 3)
    if is_packed and max(start, end - width) <= stop < end:
        # Some writers do not fill up a page's last group.
        return True, (stop - start) * 8 // width, start, stop
    count *= 8 if is_packed else 1
    return is_packed, count if end <= stop else 0, start, end


@inlined
def _code_at(data: Ints, start: int, position: int, width: int) -> int:
    bit = position * width
    word = np.int64(word_at(data, start + (bit >> 3)) >> np.uint64(bit & 7))
    return int(word) & ((1 << width) - 1)


@inlined
def _whole_bytes(width: int) -> int:
    """The width of a repeated code."""
    return (width + 7) & ~7


@step
def _first_code(data: Ints, page: Ints, nullable: bool) -> tuple[int, int]:
    """Where a page's codes start and their width in bits; a width of -1 if any row is null."""
    place, stop = page[START], page[STOP]
    if nullable and page[KIND] == DATA_PAGE:
        levels_end = place + 4 + length_at(data, place)
        place, left = place + 4, page[COUNT]
        if levels_end >= stop:
            return 0, -1
        while left > 0:
            is_packed, count, start, place = _next_stretch(data, place, levels_end, 1)
            count = min(count, left)
            present = count > 0
            for position in range(count if is_packed else min(count, 1)):
                present &= _code_at(data, start, position, 1 if is_packed else 8) == 1
            if not present:
                return 0, -1
            left -= count
        place = levels_end
    width = byte_at(data, place)
    return place + 1, width if place < stop and width <= _WIDEST else -1


@inlined
def _unpack(data: Ints, start: int, count: int, width: int, codes: Ints, row: int) -> None:
    mask = np.uint64((1 << width) - 1)
    for group in range((count + 7) >> 3):
        place, target = start + group * width, np.uint64(row + 8 * group)
        if width <= 14:
            low = word_at(data, place)
            high = word_at(data, place + (width >> 1)) >> np.uint64(4 * (width & 1))
            for lane in range(4):
                shift = np.uint64(lane * width)
                codes[target + np.uint64(lane)] = np.int64((low >> shift) & mask)
                codes[target + np.uint64(lane + 4)] = np.int64((high >> shift) & mask)
        else:
            for lane in range(8):
                codes[target + np.uint64(lane)] = _code_at(data, place, lane, width)


@kernel
def expand_codes(
    data: Ints, pages: Ints, nullable: bool, first: int, size: int, codes: Ints
) -> bool:
    """Each row's code plus `first`. False unless every row has a code below `size`."""
    row = 0
    for page in pages:
        place, width = _first_code(data, page, nullable)
        if width < 0 or width > 8 * codes.itemsize:
            return False
        own, stop = codes[row : row + page[COUNT]], row + page[COUNT]
        while row < stop:
            is_packed, count, start, place = _next_stretch(data, place, page[STOP], width)
            if count == 0:
                return False
            count = min(count, stop - row)
            if is_packed:
                _unpack(data, start, count, width, codes, row)
            else:
                code = _code_at(data, start, 0, _whole_bytes(width))
                for block in range(row, row + count, BLOCK):
                    for lane in range(BLOCK):
                        codes[np.uint64(block + lane)] = code
            row += count
        largest = codes.dtype.type(0)
        for position in range(len(own)):
            largest = max(largest, own[position])
            own[position] += first
        if largest >= size or place != page[STOP]:
            return False
    return True


@kernel
def list_runs(data: Ints, pages: Ints, nullable: bool, size: int, starts: Ints, codes: Ints) -> int:
    """Where each run of equal codes starts, and its code. Gives the number of runs, or -1."""
    row = n_runs = 0
    last = -1
    for page in pages:
        place, width = _first_code(data, page, nullable)
        if width < 0:
            return -1
        stop = row + page[COUNT]
        while row < stop:
            is_packed, count, start, place = _next_stretch(data, place, page[STOP], width)
            if count == 0:
                return -1
            count = min(count, stop - row)
            for position in range(count if is_packed else 1):
                code = _code_at(data, start, position, width if is_packed else _whole_bytes(width))
                if code >= size:
                    return -1
                starts[np.uint64(n_runs)], codes[np.uint64(n_runs)] = row + position, code
                n_runs += code != last
                last = code
            row += count
        if place != page[STOP]:
            return -1
    return n_runs
