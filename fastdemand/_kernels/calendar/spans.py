"""When each market ran: its launch, its last departure, and the days from one to the next."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, kernel
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, count_in

WEEK, YEAR = 7, 365.25
MONTH = YEAR / 12
# The first of a month, or its last day, is never further than this from an even spacing.
_MONTH_SLACK = 3.5
# Fewer dates than this show no spacing.
_LEAST_DATES = 4
# Opening zeros are a launch if this many parties would have booked in them: a chance of 1 in 3,000.
_LAUNCH_PARTIES = 8.0


class DepartureSeries(NamedTuple):
    """The departures of some markets, in any order. One that expects nothing does not count."""

    offsets: Ints
    # Days since 1970, or NaN.
    day: Floats
    sales: Floats
    demand: Floats
    # Its demand were the market at its usual level.
    expected: Floats
    # For each market, the variance of a count over its mean.
    party: Floats


class Spans(NamedTuple):
    """For each market. NaN where it has no dated sales."""

    first: Floats
    last: Floats
    spacing: Floats


@inlined
def weekday_of(day: float) -> int:
    """From 0 for Monday. 1 January 1970 was a Thursday."""
    return (int(day) + 3) % WEEK


@kernel
def expected_by_departure(grid: Grid, usual: Floats, expected: Floats, reached: Floats) -> None:
    """Add up the usual demand of the series that each departure offered, and give the share of its
    market's periods that it has reached.
    """
    by_period = np.empty(len(usual))
    for market in range(len(grid.cell_offsets) - 1):
        n_products = count_in(grid.product_offsets, market)
        n_periods = count_in(grid.period_offsets, market)
        own = usual[grid.series_offsets[market] :]
        shares = grid.availability[grid.cell_offsets[market] : grid.cell_offsets[market + 1]]
        absent = 0
        for cell in range(len(shares)):
            absent += shares[cell] == NOT_OFFERED
        for period in range(n_periods):
            by_period[period] = 0.0
            for product in range(n_products):
                by_period[period] += own[product * n_periods + period]
        first = grid.window_offsets[market]
        for window in range(count_in(grid.window_offsets, market)):
            period = grid.window_period[first + window]
            total = 0.0 if absent else by_period[period]
            for product in range(n_products if absent else 0):
                is_offered = shares[window * n_products + product] != NOT_OFFERED
                total += own[product * n_periods + period] * is_offered
            departure = grid.departure_offsets[market] + grid.window_departure[first + window]
            expected[departure] += total
            reached[departure] = (period + 1) / n_periods


@kernel
def find_spans(series: DepartureSeries, out: Spans) -> None:
    for market in range(len(series.party)):
        start, stop = series.offsets[market], series.offsets[market + 1]
        first, launch, last, sold, expected = math.inf, math.inf, -math.inf, 0.0, 0.0
        for k in range(start, stop):
            if series.expected[k] > 0.0:
                first, last = min(first, series.day[k]), max(last, series.day[k])
                sold, expected = sold + series.sales[k], expected + series.expected[k]
                if series.sales[k] > 0.0:
                    launch = min(launch, series.day[k])
        if not sold > 0.0:
            continue
        before, days, months, furthest = 0.0, 0, 0, 0.0
        for k in range(start, stop):
            if series.expected[k] > 0.0:
                before += series.expected[k] * (series.day[k] < launch)
                if days != 1 or furthest <= _MONTH_SLACK:
                    ago = last - series.day[k]
                    whole_months = int(ago / MONTH + 0.5)
                    days, months = math.gcd(days, int(ago)), math.gcd(months, whole_months)
                    furthest = max(furthest, abs(ago - whole_months * MONTH))
        missed = sold * before / (expected - before) / max(series.party[market], 1e-9)
        out.first[market], out.last[market] = launch if missed > _LAUNCH_PARTIES else first, last
        spacing = months * MONTH if furthest <= _MONTH_SLACK and months else float(days)
        is_shown = stop - start >= _LEAST_DATES and last - first >= (_LEAST_DATES - 1.5) * spacing
        out.spacing[market] = max(spacing, 1.0) if is_shown else 1.0
