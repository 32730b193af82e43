"""Quick proofs that a column keeps a rule, so that its faults need not be looked for."""

import math

from fastdemand._kernels.compiler.jit import Floats, kernel
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, count_in


@kernel
def is_positive_where_open(grid: Grid, values: Floats) -> bool:
    wrong = 0
    for cell in range(len(values)):
        is_open = (grid.availability[cell] > 0.0) | (grid.sales[cell] > 0.0)
        wrong += is_open & ~((values[cell] > 0.0) & (values[cell] < math.inf))
    return wrong == 0


@kernel
def is_one_duration_a_window(grid: Grid, values: Floats) -> bool:
    for number in range(len(grid.cell_offsets) - 1):
        size = count_in(grid.product_offsets, number)
        for first in range(grid.cell_offsets[number], grid.cell_offsets[number + 1], size):
            seen = math.nan
            for cell in range(first, first + size):
                if grid.availability[cell] != NOT_OFFERED and values[cell] != seen:
                    if not (math.isnan(seen) and 0.0 < values[cell] < math.inf):
                        return False
                    seen = values[cell]
    return True
