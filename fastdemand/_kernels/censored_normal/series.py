"""A market's cells sorted into series, and reduced to what the estimators need.

The arrays are made once for a batch, at the size of its largest market. The limits of all of a
market's series lie end to end, so one long loop evaluates the hazard for every short series.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.censoring import (
    CONSTANT,
    FITTED,
    MIN_EXACT,
    THIN,
    UNOFFERED,
    is_censored,
    is_exact,
)
from fastdemand._kernels.grid import Market
from fastdemand._kernels.jit import Floats, Ints, step


class Series(NamedTuple):
    kind: Ints
    n_exact: Floats
    n_censored: Floats
    n_unobserved: Floats
    sales: Floats
    # The mean of the exact values, and their sum of squares about it.
    centre: Floats
    squares: Floats
    # The mean of the censored cells' distance above the centre, counting 0 for those below it.
    reach: Floats
    mean: Floats
    sd: Floats
    exact_offsets: Ints
    limit_offsets: Ints


class Limits(NamedTuple):
    """Sales of censored cells. Equal ones that follow each other in a series are held once."""

    series: Ints
    value: Floats
    count: Floats
    # Expected demand beyond the limit, for one cell.
    lost: Floats


class Workspace(NamedTuple):
    series: Series
    limits: Limits
    exact: Floats
    # A market's windows by period, and where each period's start.
    windows: Ints
    period_offsets: Ints
    # Scratch rows for the estimators.
    by_series: Floats
    by_limit: Floats


def make_workspace(n_series: int, n_cells: int) -> Workspace:
    def floats(count: int, size: int) -> list[Floats]:
        return [np.empty(size + 1) for _ in range(count)]

    # Unsigned indices spare the kernels a test for negative ones.
    def indices(size: int) -> Ints:
        return np.zeros(size + 2, np.uint32)

    per_series = [indices(n_series), *floats(9, n_series), indices(n_series), indices(n_series)]
    return Workspace(
        Series._make(per_series),
        Limits._make([indices(n_cells), *floats(3, n_cells)]),
        np.empty(n_cells + 1),
        indices(n_cells),
        indices(n_series),
        np.empty((8, n_series)),
        np.empty((3, n_cells)),
    )


@step
def _order_windows(market: Market, work: Workspace) -> None:
    starts = work.period_offsets
    for period in range(market.n_periods + 2):
        starts[period] = 0
    for period in market.window_period:
        starts[period + 2] += 1
    for period in range(market.n_periods):
        starts[period + 2] += starts[period + 1]
    for window in range(len(market.window_period)):
        place = market.window_period[window] + 1
        work.windows[starts[place]] = window
        starts[place] += 1


@step
def gather(market: Market, closed_zero_censored: bool, work: Workspace) -> int:
    """Fill the workspace from a market, and return the number of its series."""
    _order_windows(market, work)
    series, limits, exact = work.series, work.limits, work.exact
    index = 0
    exact_end = limit_end = np.uint32(0)
    for product in range(market.sales.shape[1]):
        for period in range(market.n_periods):
            exact_start, limit_start = exact_end, limit_end
            n_offered = 0
            sold = exact_total = 0.0
            # Every cell is written to both lists and kept by at most one: no branch to mispredict.
            for place in range(work.period_offsets[period], work.period_offsets[period + 1]):
                sales = market.sales[work.windows[place], product]
                availability = market.availability[work.windows[place], product]
                exact[exact_end] = limits.value[limit_end] = sales
                exact_end = np.uint32(exact_end + is_exact(availability))
                censored = is_censored(availability, sales, closed_zero_censored)
                limit_end = np.uint32(limit_end + censored)
                n_offered += availability >= 0.0
                sold += sales
                exact_total += sales * is_exact(availability)

            n_exact, n_censored = int(exact_end - exact_start), int(limit_end - limit_start)
            centre, first = exact_total / max(n_exact, 1), exact[exact_start]
            squares = 0.0
            varies = False
            for place in range(exact_start, exact_end):
                squares += (exact[place] - centre) ** 2
                varies |= exact[place] != first

            reach, count, previous = 0.0, 0.0, -1.0
            kept = limit_start
            for place in range(limit_start, limit_end):
                value = limits.value[place]
                kept = np.uint32(kept + (value != previous))
                count = 1.0 + count * (value == previous)
                last = np.uint32(kept - 1)
                limits.series[last], limits.value[last], limits.count[last] = index, value, count
                reach += max(value - centre, 0.0)
                varies |= value > first
                previous = value
            limit_end = kept

            kind = THIN if n_exact < MIN_EXACT else FITTED if varies else CONSTANT
            kind = kind if n_offered else UNOFFERED
            series.kind[index] = kind
            series.n_exact[index], series.n_censored[index] = n_exact, n_censored
            series.n_unobserved[index] = n_offered - n_exact - n_censored
            series.sales[index] = sold
            series.centre[index] = first if kind == CONSTANT else centre
            series.squares[index] = squares if kind == FITTED else math.nan
            series.reach[index] = reach / max(n_censored, 1)
            index += 1
            series.exact_offsets[index], series.limit_offsets[index] = exact_end, limit_end
    return index


@step
def settle_unfitted(series: Series, n_series: int) -> None:
    """What can be said of the series that no method fits."""
    for index in range(n_series):
        kind = series.kind[index]
        if kind != FITTED:
            series.mean[index] = math.nan if kind == THIN else series.centre[index]
            series.sd[index] = 0.0 if kind == UNOFFERED else math.nan
