"""A market's cells reduced to what the estimators need of each series.

The arrays are made once for a batch, at the size of its largest market. Series are numbered by
period and then product, as a departure's cells lie, so sums over departures are vector loops. The
limits of all series share one list, so one long loop evaluates the hazard for every short series.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, step
from fastdemand._kernels.markets.censoring import (
    CONSTANT,
    FITTED,
    MIN_EXACT,
    NO_DEMAND,
    THIN,
    is_censored,
    is_exact,
)
from fastdemand._kernels.markets.grid import Market

NO_LIMIT = -1


class SeriesSums(NamedTuple):
    kind: Ints
    last_limit: Ints
    n_offered: Floats
    n_exact: Floats
    n_censored: Floats
    # The mean of the exact values, and their sum of squares about it.
    centre: Floats
    squares: Floats
    # The sum of the censored cells' distances above the centre, counting 0 for those below it.
    reach: Floats
    mean: Floats
    sd: Floats


class Limits(NamedTuple):
    """Sales of censored cells. Equal ones that follow each other in a series are held once."""

    series: Ints
    # The limit before this one in the same series.
    previous: Ints
    value: Floats
    copies: Floats
    # Expected demand beyond the limit, for one cell.
    lost: Floats


class Workspace(NamedTuple):
    series: SeriesSums
    limits: Limits
    # For each censored cell: its place in the market, and its limit.
    censored: Ints
    # Scratch rows.
    by_series: Floats
    by_limit: Floats


class FlatCells(NamedTuple):
    """A market's cells as flat arrays."""

    sales: Floats
    availability: Floats


class Sizes(NamedTuple):
    n_series: int
    n_limits: int


def make_workspace(n_series: int, n_cells: int) -> Workspace:
    # Unsigned indices spare the kernels a test for negative ones.
    limit_indices = np.empty(n_cells, np.uint32), np.empty(n_cells, np.int64)
    return Workspace(
        SeriesSums._make([*np.empty((2, n_series), np.int64), *np.empty((8, n_series))]),
        Limits._make([*limit_indices, *np.empty((3, n_cells))]),
        np.empty((2, n_cells + 1), np.uint32),
        np.empty((7, n_series)),
        np.empty((3, n_cells)),
    )


@step
def _end_of_run(periods: Ints, window: int) -> int:
    """Windows of successive periods hold the cells of successive series."""
    window += 1
    while window < len(periods) and periods[window] == periods[window - 1] + 1:
        window += 1
    return window


@step
def _sum_exact(market: Market, cells: FlatCells, series: SeriesSums, pivot: Floats) -> None:
    """Count cells, and sum the exact ones about the largest, so a constant sums to exactly 0."""
    n_windows, n_products = market.sales.shape
    for summing in range(2):
        start = 0
        while start < n_windows:
            stop = _end_of_run(market.window_period, start)
            sales = cells.sales[start * n_products : stop * n_products]
            share = cells.availability[start * n_products :]
            first = market.window_period[start] * n_products
            largest = pivot[first:]
            if summing:
                total, squares = series.centre[first:], series.squares[first:]
                for cell in range(len(sales)):
                    distance = is_exact(share[cell]) * (sales[cell] - largest[cell])
                    total[cell] += distance
                    squares[cell] += distance * distance
            else:
                n_offered, n_exact = series.n_offered[first:], series.n_exact[first:]
                for cell in range(len(sales)):
                    exact = is_exact(share[cell])
                    n_offered[cell] += share[cell] >= 0.0
                    n_exact[cell] += exact
                    largest[cell] = max(largest[cell], exact * sales[cell])
            start = stop


@step
def _sum_only_series(cells: FlatCells, series: SeriesSums, pivot: Floats) -> None:
    """`_sum_exact` for a market that is one series, whose vectors run along the departures."""
    sales, share = cells
    n_offered = n_exact = largest = total = squares = 0.0
    for cell in range(len(sales)):
        largest = max(largest, is_exact(share[cell]) * sales[cell])
    for cell in range(len(sales)):
        distance = is_exact(share[cell]) * (sales[cell] - largest)
        n_offered += share[cell] >= 0.0
        n_exact += is_exact(share[cell])
        total += distance
        squares += distance * distance
    series.n_offered[0], series.n_exact[0], pivot[0] = n_offered, n_exact, largest
    series.centre[0], series.squares[0] = total, squares


@step
def _list_limits(
    market: Market, cells: FlatCells, closed_zero_censored: bool, work: Workspace
) -> int:
    series, limits, (n_windows, n_products) = work.series, work.limits, market.sales.shape
    sales, share = cells
    places, owners = work.censored[0], work.censored[1]
    # Every cell is written down, and only a censored one kept: no branch to mispredict.
    n_censored = start = np.uint64(0)
    for window in range(n_windows):
        first = market.window_period[window] * n_products
        for product in range(n_products):
            cell = start + np.uint64(product)
            places[n_censored], owners[n_censored] = cell, first + product
            n_censored += np.uint64(is_censored(share[cell], sales[cell], closed_zero_censored))
        start += np.uint64(n_products)
    n_limits = 0
    for entry in range(n_censored):
        index, value = owners[entry], sales[places[entry]]
        series.n_censored[index] += 1.0
        series.reach[index] += max(value - series.centre[index], 0.0)
        limit = series.last_limit[index]
        if (limit == NO_LIMIT) | (limits.value[max(limit, 0)] != value):
            limits.series[n_limits], limits.previous[n_limits] = index, limit
            limits.value[n_limits], limits.copies[n_limits] = value, 0.0
            series.last_limit[index] = limit = n_limits
            n_limits += 1
        limits.copies[limit] += 1.0
        owners[entry] = limit
    places[n_censored] = len(sales)
    return n_limits


@step
def gather(market: Market, cells: FlatCells, closed_zero_censored: bool, work: Workspace) -> Sizes:
    """Fill the workspace from a market."""
    series, pivot = work.series, work.by_series[0]
    n_series = market.n_periods * market.sales.shape[1]
    series.last_limit[:n_series] = NO_LIMIT
    for sums in (series.n_offered, series.n_exact, series.n_censored, series.centre, pivot):
        sums[:n_series] = 0.0
    series.squares[:n_series] = series.reach[:n_series] = 0.0
    if n_series == 1:
        _sum_only_series(cells, series, pivot)
    else:
        _sum_exact(market, cells, series, pivot)
    for index in range(n_series):
        offset = series.centre[index] / max(series.n_exact[index], 1.0)
        series.squares[index] -= offset * series.centre[index]
        series.centre[index] = pivot[index] + offset
    n_limits = _list_limits(market, cells, closed_zero_censored, work)
    for index in range(n_series):
        squares = series.squares[index]
        steady = CONSTANT if series.centre[index] > 0.0 else NO_DEMAND
        kind = FITTED if (squares > 0.0) | (series.reach[index] > 0.0) else steady
        kind = THIN if series.n_exact[index] < MIN_EXACT else kind
        series.kind[index] = kind if series.n_offered[index] > 0.0 else NO_DEMAND
        series.squares[index] = squares if kind == FITTED else math.nan
    return Sizes(n_series, n_limits)


@step
def settle_unfitted(series: SeriesSums, n_series: int) -> None:
    """What can be said of the series that no method fits."""
    for index in range(n_series):
        kind = series.kind[index]
        if kind != FITTED:
            series.mean[index] = math.nan if kind == THIN else series.centre[index]
            series.sd[index] = 0.0 if kind == NO_DEMAND else math.nan
