"""Sorts that allocate nothing. Numba's own takes seconds to compile."""

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, step


@step
def sort_in_place(values: Floats | Ints) -> None:
    """Shell's sort, for short lists."""
    gap = 1
    while gap < len(values) // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for start in range(gap, len(values)):
            value, place = values[start], start
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
        gap //= 3


@step
def sort_by_code(items: Ints, code_of: Ints, ends: Ints, ordered: Ints) -> None:
    """Stable counting sort of `items`. Afterwards code `c` fills `ordered` up to `ends[c]`."""
    ends.fill(0)
    for item in items:
        ends[np.uint32(code_of[np.uint32(item)])] += 1
    total = 0
    for code in range(len(ends)):
        total, ends[code] = total + ends[code], total
    for item in items:
        own = np.uint32(code_of[np.uint32(item)])
        ordered[np.uint32(ends[own])] = item
        ends[own] += 1
