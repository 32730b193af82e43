"""Codes of staged pieces, each of which has its own list of values."""

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, kernel, step


@kernel
def renumber_by_piece(
    codes: Ints, first_rows: Ints, n_codes: int, renumbered: Ints, used: Ints, first_used: Ints
) -> None:
    """List in `used` the codes of each piece, and give each row its code's place in that list."""
    # A place from before the piece's first belongs to an earlier piece.
    place_of = np.empty(n_codes, np.int32)
    place_of.fill(-1)
    total = first_used[0] = 0
    for piece in range(len(first_rows) - 1):
        before = total
        for row in range(np.uint64(first_rows[piece]), np.uint64(first_rows[piece + 1])):
            code = np.uint32(codes[row])
            if place_of[code] < before:
                place_of[code], used[total] = total, code
                total += 1
            renumbered[row] = place_of[code] - before
        first_used[piece + 1] = total


@step
def _look_up(codes: Ints, values: Floats | Ints, joined: Floats | Ints) -> bool:
    largest = np.uint16(0)
    for row in range(len(codes)):
        largest = max(largest, np.uint16(codes[row]))
    if largest >= len(values):
        return False
    for row in range(len(codes)):
        joined[row] = values[codes[row]]
    return True


@helper
def _expand(data: Ints, values: Floats | Ints, joined: Floats | Ints) -> bool:
    if len(data) == len(joined):
        return _look_up(data, values, joined)
    if len(data) == 2 * len(joined):
        return _look_up(data.view(np.uint16), values, joined)
    if len(values) == 1:
        joined.fill(values[0])
    elif len(values) == len(joined):
        for row in range(len(joined)):
            joined[row] = values[row]
    return len(values) == 1 or len(values) == len(joined)


@kernel
def join_codes(
    data: Ints,
    first_bytes: Ints,
    values: Floats | Ints,
    first_values: Ints,
    first_rows: Ints,
    joined: Floats | Ints,
) -> bool:
    """Give each row the entry of `values` that its code names. False if one names none."""
    for piece in range(len(first_rows) - 1):
        own = values[first_values[piece] : first_values[piece + 1]]
        codes = data[first_bytes[piece] : first_bytes[piece + 1]]
        if not _expand(codes, own, joined[first_rows[piece] : first_rows[piece + 1]]):
            return False
    return True
