"""Totals by product that every model reports."""

import numpy as np

from fastdemand._kernels.grid import Grid, count_in
from fastdemand._kernels.jit import Floats, kernel


@kernel
def mean_when_offered(grid: Grid, values: Floats, means: Floats) -> None:
    """Each product's mean over its finite values on open rows, or on any rows if never open."""
    for market in range(len(grid.cell_offsets) - 1):
        n_products = count_in(grid.product_offsets, market)
        for product in range(n_products):
            open_sum = open_count = any_sum = any_count = 0.0
            first, stop = grid.cell_offsets[market] + product, grid.cell_offsets[market + 1]
            for cell in range(np.uint64(first), np.uint64(stop), np.uint64(n_products)):
                known = abs(values[cell]) < np.inf
                is_open = known & ((grid.availability[cell] > 0.0) | (grid.sales[cell] > 0.0))
                any_sum += values[cell] if known else 0.0
                any_count += known
                open_sum += values[cell] if is_open else 0.0
                open_count += is_open
            mean = open_sum / open_count if open_count else any_sum / any_count
            means[grid.product_offsets[market] + product] = mean


@kernel
def sum_by_product(grid: Grid, values: Floats, sums: Floats) -> None:
    for market in range(len(grid.cell_offsets) - 1):
        totals = sums[grid.product_offsets[market] : grid.product_offsets[market + 1]]
        totals.fill(0.0)
        for first in range(grid.cell_offsets[market], grid.cell_offsets[market + 1], len(totals)):
            window = values[first : first + len(totals)]
            for product in range(len(totals)):
                totals[product] += window[product]
