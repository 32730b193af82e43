"""The mean sales of each series, which every model reports."""

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, kernel, step
from fastdemand._kernels.compiler.lanes import LANES, keep_loops_short, load_part, where
from fastdemand._kernels.compiler.scratch import Scratch, cleared, new_scratch, zeros
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, Market, market_of, part_of
from fastdemand._kernels.maths.lane_vectors import add_to, padded


@step
def _fill_means(market: Market, means: Floats, scratch: Scratch) -> None:
    keep_loops_short()
    n_windows, n_products = market.sales.shape
    sums = zeros(scratch, market.n_periods, padded(n_products))
    counts = zeros(scratch, market.n_periods, padded(n_products))
    for start in range(0, n_products, LANES):
        for window in range(np.uint64(n_windows)):
            period = np.uint32(market.window_period[window])
            share = load_part(market.availability[window], start, NOT_OFFERED)
            add_to(sums[period], start, load_part(market.sales[window], start, 0.0))
            add_to(counts[period], start, where(share > NOT_OFFERED, 1.0, 0.0))
    for product in range(n_products):
        series = means[product * market.n_periods :]
        for place in range(market.n_periods):
            series[place] = sums[place, product] / counts[place, product]


@kernel
def mean_sales(grid: Grid, means: Floats) -> None:
    """Over the departures that offered the series, or NaN if none did."""
    scratch = new_scratch()
    for number in range(len(grid.cell_offsets) - 1):
        market = market_of(grid, number)
        scratch = cleared(scratch, 2 * market.n_periods * padded(market.sales.shape[1]))
        _fill_means(market, part_of(means, grid.series_offsets, number), scratch)
