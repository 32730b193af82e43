"""A sort that allocates nothing. Numba's own takes seconds to compile."""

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
