"""One bootstrap replicate of a whole batch, as a grid that any of the methods can fit."""

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel
from fastdemand._kernels.markets.grid import Grid, count_in, market_of
from fastdemand._kernels.markets.resampling import (
    draw_departures,
    percentile_interval,
    resample,
    standard_error,
)


@kernel
def count_drawn_windows(grid: Grid, seeds: Ints, replicate: int, counts: Ints) -> None:
    for market in range(len(seeds)):
        copies = draw_departures(count_in(grid.departure_offsets, market), seeds[market], replicate)
        counts[market] = 0
        for window in range(grid.window_offsets[market], grid.window_offsets[market + 1]):
            counts[market] += copies[grid.window_departure[window]]


@kernel
def draw_grid(grid: Grid, seeds: Ints, replicate: int, drawn: Grid, sources: Ints) -> None:
    """Fill `drawn`, whose offsets follow `count_drawn_windows`, and each window's source."""
    for number in range(len(seeds)):
        market, target = market_of(grid, number), market_of(drawn, number)
        copies = draw_departures(market.n_departures, seeds[number], replicate)
        sample, windows = resample(market, copies)
        for window in range(len(windows)):
            sources[drawn.window_offsets[number] + window] = (
                grid.window_offsets[number] + windows[window]
            )
            target.window_departure[window] = sample.window_departure[window]
            target.window_period[window] = sample.window_period[window]
            for product in range(market.sales.shape[1]):
                target.sales[window, product] = sample.sales[window, product]
                target.availability[window, product] = sample.availability[window, product]


@kernel
def summarise_replicates(replicates: Floats) -> Floats:
    """For each row: the standard error, and the ends of the central 95%."""
    summary = np.empty((3, len(replicates)))
    for row in range(len(replicates)):
        summary[0, row] = standard_error(replicates[row])
        summary[1, row], summary[2, row] = percentile_interval(replicates[row])
    return summary
