"""Totals by departure, and by date over a batch's markets."""

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel, step
from fastdemand._kernels.markets.grid import Grid, count_in

_COARSE, _FINE = 2.0**10, 2.0**41


@kernel
def sum_by_departure(grid: Grid, values: Floats, totals: Floats) -> None:
    """From a value for each cell. A departure's cells lie together."""
    for market in range(len(grid.cell_offsets) - 1):
        n_products, start = count_in(grid.product_offsets, market), grid.cell_offsets[market]
        window, end = grid.window_offsets[market], grid.window_offsets[market + 1]
        for departure in range(count_in(grid.departure_offsets, market)):
            stop, total = start, 0.0
            while window < end and grid.window_departure[window] == departure:
                window, stop = window + 1, stop + n_products
            for cell in range(np.uint64(start), np.uint64(stop)):
                total += values[cell]
            totals[grid.departure_offsets[market] + departure], start = total, stop


@step
def _add_exactly(totals: Floats, place: int, value: float) -> None:
    """As a coarse and a fine part, whose sums never round, so their order cannot change them."""
    coarse = np.rint(value * _COARSE) / _COARSE
    totals[place] += coarse
    totals[place + 1] += np.rint((value - coarse) * _FINE) / _FINE


@kernel
def add_by_date(
    offsets: Ints, has_demand: Flags, dates: Ints, sales: Floats, lost: Floats, totals: Floats
) -> None:
    """A row of `totals` is a count of departures, then sales and lost sales in two parts each."""
    for market in range(len(has_demand)):
        if has_demand[market]:
            for departure in range(offsets[market], offsets[market + 1]):
                row = totals[dates[departure]]
                row[0] += 1.0
                _add_exactly(row, 1, sales[departure])
                _add_exactly(row, 3, lost[departure])
