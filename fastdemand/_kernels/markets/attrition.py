"""Following each departure's bookings through its windows, to see how many were given up."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, count_in


class Ends(NamedTuple):
    """For each cell. NaN where it is not known."""

    # The cancellations that were made in the window.
    cancellations: Floats
    # Of the window's own sales: those cancelled at any time, and those that did not board.
    cancelled: Floats
    no_shows: Floats


class OnHand(NamedTuple):
    """For each cell, as at the end of its window."""

    series: Ints
    booked: Floats
    # Of those booked.
    will_cancel: Floats
    will_not_show: Floats


@kernel
def follow_bookings(grid: Grid, ends: Ends, on_hand: OnHand) -> None:
    for market in range(len(grid.cell_offsets) - 1):
        n_products = count_in(grid.product_offsets, market)
        n_periods = count_in(grid.period_offsets, market)
        first, stop = grid.window_offsets[market], grid.window_offsets[market + 1]
        for product in range(n_products):
            first_series = grid.series_offsets[market] + product * n_periods
            booked = will_cancel = will_not_show = 0.0
            for window in range(first, stop):
                cell = grid.cell_offsets[market] + (window - first) * n_products + product
                departure = grid.window_departure[window]
                is_offered = grid.availability[cell] != NOT_OFFERED
                if is_offered:
                    booked += grid.sales[cell] - ends.cancellations[cell]
                    will_cancel += ends.cancelled[cell] - ends.cancellations[cell]
                    will_not_show += ends.no_shows[cell]
                is_last = window + 1 == stop or grid.window_departure[window + 1] != departure
                # A withdrawn product's last row also holds its later cancellations.
                is_timed = is_offered and (
                    is_last or grid.availability[cell + n_products] != NOT_OFFERED
                )
                on_hand.series[cell] = first_series + grid.window_period[window]
                on_hand.booked[cell] = booked
                on_hand.will_cancel[cell] = will_cancel if is_timed else np.nan
                on_hand.will_not_show[cell] = will_not_show
                if is_last:
                    booked = will_cancel = will_not_show = 0.0
