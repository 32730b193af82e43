"""The censored-normal model for every market of a batch.

An argument that is None removes its branch before compiling, so the default method compiles none of
the others, and no run compiles the bootstrap unless it uses it.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.censored_normal.filling import EM, NAIVE, PROJECTION, fill_and_refit
from fastdemand._kernels.censored_normal.likelihood import (
    guess,
    impute,
    log_likelihood,
    maximise,
    standard_errors,
)
from fastdemand._kernels.censored_normal.ranking import fit_probability_plot, fit_product_limit
from fastdemand._kernels.censored_normal.series import Workspace, gather, settle_unfitted
from fastdemand._kernels.censoring import FITTED, THIN, Rules, Spread, is_censored, lost_fraction
from fastdemand._kernels.grid import Grid, Market, cells_of, market_of, part_of
from fastdemand._kernels.jit import Flags, Floats, Ints, kernel, step
from fastdemand._kernels.resampling import (
    draw_departures,
    percentile_interval,
    resample,
    standard_error,
)

NORMAL_SCORES, HAZARD, KAPLAN_MEIER = range(3, 6)
METHOD_CODES = {
    "em": EM,
    "projection": PROJECTION,
    "naive": NAIVE,
    "normal-scores": NORMAL_SCORES,
    "hazard": HAZARD,
    "kaplan-meier": KAPLAN_MEIER,
}


class Alternative(NamedTuple):
    """Any method but Newton's."""

    method: int
    plotting_offset: float


class Estimates(NamedTuple):
    # For each market. `kinds` counts its series of each kind.
    kinds: Ints
    open_ended: Ints
    iterations: Ints
    converged: Flags
    log_likelihood: Floats
    # For each product.
    demand: Floats
    # For each series.
    mean: Floats
    sd: Floats
    mean_se: Floats
    sd_se: Floats


@step
def _fit_one_by_one(
    work: Workspace, n_series: int, rules: Rules, other: Alternative
) -> tuple[int, bool, int]:
    iterations, converged, open_ended = 0, True, 0
    for index in range(n_series):
        if work.series.kind[index] != FITTED or other.method == KAPLAN_MEIER:
            continue
        if other.method < NORMAL_SCORES:
            taken, settled = fill_and_refit(work, index, other.method, rules)
            iterations, converged = max(iterations, taken), converged and settled
        elif not fit_probability_plot(work, index, other.method == HAZARD, other.plotting_offset):
            work.series.kind[index] = THIN
    settle_unfitted(work.series, n_series)
    impute(work, n_series)
    if other.method == KAPLAN_MEIER:
        for index in range(n_series):
            if work.series.kind[index] == FITTED:
                open_ended += fit_product_limit(work, index)
    return iterations, converged, open_ended


@step
def _fit(
    work: Workspace, n_series: int, rules: Rules, other: Alternative | None
) -> tuple[int, bool, int]:
    """Returns the iterations, whether they converged, and the count of open-ended series."""
    if other is not None:
        return _fit_one_by_one(work, n_series, rules, other)
    iterations, converged = maximise(work, n_series, rules)
    settle_unfitted(work.series, n_series)
    impute(work, n_series)
    return iterations, converged, 0


@step
def _unobserved_demand(work: Workspace, index: int) -> float:
    return 0.0 if work.series.kind[index] == THIN else max(work.series.mean[index], 0.0)


@step
def _total_by_product(work: Workspace, n_periods: int, demand: Floats) -> None:
    series, limits = work.series, work.limits
    for product in range(len(demand)):
        first, last = product * n_periods, (product + 1) * n_periods
        total = 0.0
        for index in range(first, last):
            total += series.sales[index]
            total += series.n_unobserved[index] * _unobserved_demand(work, index)
        for limit in range(series.limit_offsets[first], series.limit_offsets[last]):
            total += limits.count[limit] * limits.lost[limit]
        demand[product] = total


@step
def _fill_cells(market: Market, rules: Rules, work: Workspace, demand: Floats) -> None:
    """Visit the cells as `gather` did, so that each censored one meets its limit again."""
    for product in range(market.sales.shape[1]):
        for period in range(market.n_periods):
            index = product * market.n_periods + period
            limit = np.int64(work.series.limit_offsets[index])
            for place in range(work.period_offsets[period], work.period_offsets[period + 1]):
                cell = work.windows[place], product
                sales, availability = market.sales[cell], market.availability[cell]
                demand[cell] = sales
                if is_censored(availability, sales, rules.closed_zero_censored):
                    limit += work.limits.value[limit] != sales
                    demand[cell] += work.limits.lost[limit]
                elif availability == 0.0:
                    demand[cell] = _unobserved_demand(work, index)


@kernel
def fit_markets(
    grid: Grid,
    rules: Rules,
    other: Alternative | None,
    work: Workspace,
    out: Estimates,
    cell_demand: Floats,
) -> None:
    """`cell_demand` is empty unless it is wanted."""
    for number in range(len(out.converged)):
        market = market_of(grid, number)
        n_series = gather(market, rules.closed_zero_censored, work)
        guess(work, n_series)
        iterations, converged, open_ended = _fit(work, n_series, rules, other)
        out.iterations[number], out.converged[number] = iterations, converged
        out.open_ended[number] = open_ended
        first = grid.series_offsets[number]
        for index in range(n_series):
            out.kinds[number, work.series.kind[index]] += 1
            out.mean[first + index] = work.series.mean[index]
            out.sd[first + index] = work.series.sd[index]
        if other is None:
            last = first + n_series
            standard_errors(work, out.mean_se[first:last], out.sd_se[first:last])
        out.log_likelihood[number] = log_likelihood(work, n_series)
        _total_by_product(work, market.n_periods, part_of(out.demand, grid.product_offsets, number))
        if len(cell_demand):
            _fill_cells(market, rules, work, cells_of(cell_demand, grid, number))


@step
def _start_from(work: Workspace, mean: Floats, sd: Floats) -> None:
    """Start a resample at the full sample's estimates, where it has something to iterate on."""
    series = work.series
    for index in range(len(mean)):
        if series.kind[index] == FITTED and series.n_censored[index] > 0 and sd[index] > 0.0:
            series.mean[index], series.sd[index] = mean[index], sd[index]


@kernel
def bootstrap_markets(
    grid: Grid,
    rules: Rules,
    other: Alternative | None,
    work: Workspace,
    seeds: Ints,
    n_replicates: int,
    out: Estimates,
    spread: Spread,
) -> None:
    """Refit resampled departures. Replaces the standard errors in `out`, and fills `spread`."""
    for number in range(len(seeds)):
        market = market_of(grid, number)
        mean = part_of(out.mean, grid.series_offsets, number)
        sd = part_of(out.sd, grid.series_offsets, number)
        means, sds = np.empty((len(mean), n_replicates)), np.empty((len(mean), n_replicates))
        demands, fractions = np.empty(n_replicates), np.empty(n_replicates)
        by_product = np.empty(market.sales.shape[1])
        for replicate in range(n_replicates):
            copies = draw_departures(market.n_departures, seeds[number], replicate)
            n_series = gather(resample(market, copies)[0], rules.closed_zero_censored, work)
            guess(work, n_series)
            _start_from(work, mean, sd)
            _fit(work, n_series, rules, other)
            _total_by_product(work, market.n_periods, by_product)
            sales = demand = 0.0
            for index in range(n_series):
                means[index, replicate] = work.series.mean[index]
                sds[index, replicate] = work.series.sd[index]
                sales += work.series.sales[index]
            for product_demand in by_product:
                demand += product_demand
            demands[replicate] = demand
            fractions[replicate] = lost_fraction(sales, demand)
        for index in range(len(mean)):
            place, fitted = grid.series_offsets[number] + index, sd[index] > 0.0
            out.mean_se[place] = standard_error(means[index]) if fitted else math.nan
            out.sd_se[place] = standard_error(sds[index]) if fitted else math.nan
        spread.demand_se[number] = standard_error(demands)
        spread.fraction_low[number], spread.fraction_high[number] = percentile_interval(fractions)
