"""Totals by product that every model reports."""

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, kernel, step
from fastdemand._kernels.markets.grid import Grid, count_in

# Several windows are added side by side, since a loop over one window's products is too short to
# vectorise.
_SIDE_BY_SIDE = 128


@helper
def new_sums(grid: Grid) -> Floats:
    """Scratch for `offered_means`."""
    most_products = _SIDE_BY_SIDE
    for market in range(len(grid.product_offsets) - 1):
        most_products = max(most_products, count_in(grid.product_offsets, market))
    return np.empty((2, most_products))


@step
def _stride(n_products: int) -> int:
    windows = _SIDE_BY_SIDE // n_products
    # Four windows make a whole number of vectors.
    return n_products * max(windows & ~3 if windows >= 4 else windows, 1)


@step
def _folded(sums: Floats, product: int, n_products: int) -> float:
    total = 0.0
    for place in range(product, _stride(n_products), n_products):
        total += sums[np.uint64(place)]
    return total


@step
def offered_means(
    sales: Floats, availability: Floats, values: Floats, scratch: Floats, means: Floats
) -> None:
    """One market's `mean_when_offered`."""
    stride = _stride(len(means))
    sums, counts = scratch[0, :stride], scratch[1, :stride]
    sums.fill(0.0)
    counts.fill(0.0)
    for first in range(0, len(sales), stride):
        for place in range(np.uint64(min(stride, len(sales) - first))):
            cell = np.uint64(first) + place
            is_open = (availability[cell] > 0.0) | (sales[cell] > 0.0)
            counted = is_open & (abs(values[cell]) < np.inf)
            sums[place] += values[cell] if counted else 0.0
            counts[place] += 1.0 if counted else 0.0
    for product in range(len(means)):
        total, count = _folded(sums, product, len(means)), _folded(counts, product, len(means))
        if count == 0.0:
            for own in range(product, len(sales), len(means)):
                if abs(values[own]) < np.inf:
                    total, count = total + values[own], count + 1.0
        means[product] = total / count if count else np.nan


@kernel
def mean_when_offered(grid: Grid, values: Floats, means: Floats) -> None:
    """Each product's mean over its finite values on open rows, or on any rows if never open."""
    scratch = new_sums(grid)
    for market in range(len(grid.cell_offsets) - 1):
        cells = slice(grid.cell_offsets[market], grid.cell_offsets[market + 1])
        own = means[grid.product_offsets[market] : grid.product_offsets[market + 1]]
        offered_means(grid.sales[cells], grid.availability[cells], values[cells], scratch, own)


@kernel
def sum_by_product(grid: Grid, values: Floats, totals: Floats) -> None:
    sums = new_sums(grid)[0]
    for market in range(len(grid.cell_offsets) - 1):
        n_products = count_in(grid.product_offsets, market)
        stride, stop = _stride(n_products), grid.cell_offsets[market + 1]
        sums[:stride].fill(0.0)
        for first in range(grid.cell_offsets[market], stop, stride):
            for place in range(np.uint64(min(stride, stop - first))):
                sums[place] += values[np.uint64(first) + place]
        for product in range(n_products):
            totals[grid.product_offsets[market] + product] = _folded(sums, product, n_products)
