"""Parquet's encoding of dictionary codes, and of the levels that say which rows are null.

A stream is a series of stretches. Each repeats one code, or packs groups of eight codes in bits.
"""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, inlined, kernel, step
from fastdemand._kernels.reading.parquet.bits import byte_at, varint_at, word_at

# The columns of a table of streams. Each lies from START to STOP and has codes of WIDTH bits.
START, STOP, WIDTH = range(3)
# After SKIP codes, TAKE are wanted. They must be below ENTRIES, and have FIRST added to them.
SKIP, TAKE, ENTRIES, FIRST = range(3, 7)
STREAM_COLUMNS = 7

# Codes are written in whole blocks, so their array has this much room to spare.
BLOCK = 32
# Runs are given up once there is more than one for every few rows, beyond a first allowance.
ROWS_A_RUN, SPARE_RUNS = 3, 4096


@inlined
def _next_stretch(data: Ints, place: int, stop: int, width: int) -> tuple[bool, int, int, int]:
    """Whether it is packed, its number of codes (0 if it is damaged), its start and its end."""
    header, start = varint_at(data, place)
    is_packed, count = (header & 1) == 1, min(header >> 1, 2**31)
    end = start + (count * width if is_packed else (width + 7) >> 3)
    if is_packed and start <= stop < end:
        # Some writers do not fill up a page's last groups.
        return True, (stop - start) * 8 // width, start, stop
    count *= 8 if is_packed else 1
    return is_packed, count if end <= stop else 0, start, end


@inlined
def _code_at(data: Ints, start: int, position: int, width: int) -> int:
    bit = position * width
    word = np.int64(word_at(data, start + (bit >> 3)) >> np.uint64(bit & 7))
    return int(word) & ((1 << width) - 1)


@inlined
def _repeated_code(data: Ints, start: int, width: int) -> int:
    return _code_at(data, start, 0, (width + 7) & ~7)


@inlined
def _ones_in(byte: int) -> int:
    pairs = byte - ((byte >> 1) & 0x55)
    nibbles = (pairs & 0x33) + ((pairs >> 2) & 0x33)
    return (nibbles + (nibbles >> 4)) & 15


@step
def count_ones(data: Ints, place: int, stop: int, width: int, left: int) -> tuple[int, int]:
    """The ones among the first `left` levels, or -1, and the end of the last stretch read."""
    ones = 0
    while left > 0:
        is_packed, count, start, place = _next_stretch(data, place, stop, width)
        if count == 0:
            return -1, place
        count = min(count, left)
        left -= count
        if not is_packed:
            level = _repeated_code(data, start, width)
            if level > 1:
                return -1, place
            ones += level * count
        elif width:
            for byte in range(start, start + (count >> 3)):
                ones += _ones_in(byte_at(data, byte))
            ones += _ones_in(byte_at(data, start + (count >> 3)) & ((1 << (count & 7)) - 1))
    return ones, place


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


@inlined
def _first_wanted(data: Ints, stream: Ints) -> tuple[int, int]:
    """The place of the stretch that has the first wanted code, and the codes before it there."""
    place, skip = stream[START], stream[SKIP]
    while skip:
        _, count, _, end = _next_stretch(data, place, stream[STOP], stream[WIDTH])
        if not 0 < count <= skip:
            break
        place, skip = end, skip - count
    return place, skip


@kernel
def expand_codes(data: Ints, streams: Ints, codes: Ints) -> bool:
    """The wanted codes of every stream, in turn. False unless all are there and in range."""
    row = 0
    for stream in streams:
        width, end = stream[WIDTH], stream[STOP]
        if width > 8 * codes.itemsize:
            return False
        place, skip = _first_wanted(data, stream)
        own, stop = codes[row : row + stream[TAKE]], row + stream[TAKE]
        while row < stop:
            is_packed, count, start, place = _next_stretch(data, place, end, width)
            if count == 0:
                return False
            count = min(count - skip, stop - row)
            if not is_packed:
                code = _repeated_code(data, start, width)
                for block in range(row, row + count, BLOCK):
                    for lane in range(BLOCK):
                        codes[np.uint64(block + lane)] = code
            elif skip:
                odd = min(-skip & 7, count)
                for position in range(odd):
                    codes[row + position] = _code_at(data, start, skip + position, width)
                _unpack(
                    data, start + ((skip + 7) >> 3) * width, count - odd, width, codes, row + odd
                )
            else:
                _unpack(data, start, count, width, codes, row)
            row, skip = row + count, 0
        largest, first = codes.dtype.type(0), codes.dtype.type(stream[FIRST])
        for position in range(len(own)):
            largest = max(largest, own[position])
            own[position] += first
        if len(own) and largest >= stream[ENTRIES]:
            return False
    return True


@kernel
def list_runs(data: Ints, streams: Ints, starts: Ints, codes: Ints) -> int:
    """Where each run of equal codes starts, and its code.

    Gives the number of runs, or -1 if they are too short or the streams are damaged.
    """
    row = n_runs = 0
    last = -1
    for stream in streams:
        width, end, entries, first = stream[WIDTH], stream[STOP], stream[ENTRIES], stream[FIRST]
        place, skip = _first_wanted(data, stream)
        stop = row + stream[TAKE]
        while row < stop:
            is_packed, count, start, place = _next_stretch(data, place, end, width)
            if count == 0:
                return -1
            count = min(count - skip, stop - row)
            most_runs = (row + count) // ROWS_A_RUN + SPARE_RUNS
            for position in range(count if is_packed else 1):
                if is_packed:
                    code = _code_at(data, start, skip + position, width)
                else:
                    code = _repeated_code(data, start, width)
                if code >= entries or n_runs >= most_runs:
                    return -1
                starts[np.uint64(n_runs)], codes[np.uint64(n_runs)] = row + position, first + code
                n_runs += first + code != last
                last = first + code
            row, skip = row + count, 0
    return n_runs


@kernel
def spread_among_nulls(values: Ints, present: Ints, null: int, spread: Ints) -> None:
    """`values` has one for each row that is `present`, and one to spare."""
    taken, blank = np.uint64(0), spread.dtype.type(null)
    for row in range(len(spread)):
        # No branch, since nulls follow no pattern that a processor could learn.
        keep = spread.dtype.type(-np.int64(present[row]))
        spread[row] = blank ^ ((values[taken] ^ blank) & keep)
        taken += np.uint64(present[row])
