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
    maximise,
    standard_errors,
)
from fastdemand._kernels.censored_normal.ranking import fit_probability_plot, fit_product_limit
from fastdemand._kernels.censored_normal.series import (
    FlatCells,
    Sizes,
    Workspace,
    gather,
    settle_unfitted,
)
from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel, step
from fastdemand._kernels.compiler.lanes import LANES, load_part, total, where
from fastdemand._kernels.markets.censoring import FITTED, THIN, Rules, Spread, record_spread
from fastdemand._kernels.markets.grid import Grid, Market, count_in, market_of, part_of
from fastdemand._kernels.markets.resampling import draw_departures, resample, standard_error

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


class CensoredEstimates(NamedTuple):
    # For each market. `kinds` counts its series of each kind.
    kinds: Ints
    open_ended: Ints
    iterations: Ints
    converged: Flags
    log_likelihood: Floats
    # For each product.
    lost: Floats
    # For each departure.
    departure_lost: Floats
    # For each series.
    mean: Floats
    sd: Floats
    mean_se: Floats
    sd_se: Floats


class _Outcome(NamedTuple):
    iterations: int
    converged: bool
    log_likelihood: float
    open_ended: int


@step
def _fit_one_by_one(
    market: Market, work: Workspace, sizes: Sizes, rules: Rules, other: Alternative
) -> _Outcome:
    iterations, converged, open_ended = 0, True, 0
    method, kind = other.method, work.series.kind
    for index in range(sizes.n_series):
        if kind[index] != FITTED or method == KAPLAN_MEIER:
            continue
        if method < NORMAL_SCORES:
            taken, settled = fill_and_refit(work, index, method, rules)
            iterations, converged = max(iterations, taken), converged and settled
        elif not fit_probability_plot(market, work, index, method == HAZARD, other.plotting_offset):
            kind[index] = THIN
    settle_unfitted(work.series, sizes.n_series)
    log_likelihood = impute(work, sizes)
    for index in range(sizes.n_series):
        if kind[index] == FITTED and method == KAPLAN_MEIER:
            open_ended += fit_product_limit(market, work, index)
    return _Outcome(iterations, converged, log_likelihood, open_ended)


@step
def _fit(
    market: Market, work: Workspace, sizes: Sizes, rules: Rules, other: Alternative | None
) -> _Outcome:
    if other is not None:
        return _fit_one_by_one(market, work, sizes, rules, other)
    iterations, converged = maximise(work, sizes, rules)
    settle_unfitted(work.series, sizes.n_series)
    return _Outcome(iterations, converged, impute(work, sizes), 0)


@step
def _unobserved_demand(mean: float) -> float:
    return mean if mean > 0.0 else 0.0


@step
def _lost_by_product(work: Workspace, sizes: Sizes, lost: Floats) -> None:
    series, limits, totals = work.series, work.limits, work.by_limit[0]
    for index in range(sizes.n_series):
        n_unobserved = series.n_offered[index] - series.n_exact[index] - series.n_censored[index]
        totals[index] = n_unobserved * _unobserved_demand(series.mean[index])
    for limit in range(sizes.n_limits):
        totals[limits.series[limit]] += limits.copies[limit] * limits.lost[limit]
    lost.fill(0.0)
    for first in range(0, sizes.n_series, len(lost)):
        for product in range(len(lost)):
            lost[product] += totals[first + product]


@step
def _lost_by_departure(market: Market, work: Workspace, rules: Rules, lost: Floats) -> None:
    n_windows, n_products = market.sales.shape
    place = 0
    lost.fill(0.0)
    for window in range(n_windows):
        sales, availability = market.sales[window], market.availability[window]
        means, missed = work.series.mean[market.window_period[window] * n_products :], 0.0
        for start in range(0, 0 if rules.closed_zero_censored else n_products, LANES):
            mean = load_part(means, start, 0.0)
            is_shut = (load_part(availability, start, 1.0) == 0.0) & (mean > 0.0)
            missed += total(where(is_shut & (load_part(sales, start, 1.0) == 0.0), mean, 0.0))
        while work.censored[0, place] < (window + 1) * n_products:
            missed += work.limits.lost[work.censored[1, place]]
            place += 1
        lost[market.window_departure[window]] += missed


@step
def _fill_cells(market: Market, work: Workspace, demand: Floats) -> None:
    n_windows, n_products = market.sales.shape
    place = 0
    for window in range(n_windows):
        for product in range(n_products):
            cell = window * n_products + product
            demand[cell] = market.sales[window, product]
            if cell == work.censored[0, place]:
                demand[cell] += work.limits.lost[work.censored[1, place]]
                place += 1
            elif market.availability[window, product] == 0.0:
                index = market.window_period[window] * n_products + product
                demand[cell] = _unobserved_demand(work.series.mean[index])


@kernel
def fit_markets(
    grid: Grid,
    rules: Rules,
    other: Alternative | None,
    work: Workspace,
    out: CensoredEstimates,
    cell_demand: Floats,
) -> None:
    """`cell_demand` is empty unless it is wanted."""
    series = work.series
    for number in range(len(out.converged)):
        market = market_of(grid, number)
        n_products = market.sales.shape[1]
        cells = FlatCells(market.sales.ravel(), market.availability.ravel())
        sizes = gather(market, cells, rules.closed_zero_censored, work)
        guess(work, sizes.n_series)
        outcome = _fit(market, work, sizes, rules, other)
        out.iterations[number], out.converged[number] = outcome.iterations, outcome.converged
        out.log_likelihood[number] = outcome.log_likelihood
        out.open_ended[number] = outcome.open_ended
        place = grid.series_offsets[number]
        for product in range(n_products):
            for period in range(market.n_periods):
                index = period * n_products + product
                out.kinds[number, series.kind[index]] += 1
                out.mean[place], out.sd[place] = series.mean[index], series.sd[index]
                if other is None:
                    out.mean_se[place], out.sd_se[place] = standard_errors(work, index)
                place += 1
        _lost_by_product(work, sizes, part_of(out.lost, grid.product_offsets, number))
        by_departure = part_of(out.departure_lost, grid.departure_offsets, number)
        _lost_by_departure(market, work, rules, by_departure)
        if len(cell_demand):
            _fill_cells(market, work, part_of(cell_demand, grid.cell_offsets, number))


@kernel
def bootstrap_markets(
    grid: Grid,
    rules: Rules,
    other: Alternative | None,
    work: Workspace,
    seeds: Ints,
    n_replicates: int,
    out: CensoredEstimates,
    spread: Spread,
) -> None:
    """Refit resampled departures. Replaces the standard errors in `out`, and fills `spread`."""
    series = work.series
    for number in range(len(seeds)):
        market = market_of(grid, number)
        n_products, n_series = market.sales.shape[1], count_in(grid.series_offsets, number)
        places = np.empty(n_series, np.int64)
        for index in range(n_series):
            period, product = divmod(index, n_products)
            places[index] = grid.series_offsets[number] + product * market.n_periods + period
        means, sds = np.empty((n_series, n_replicates)), np.empty((n_series, n_replicates))
        demands, fractions = np.empty(n_replicates), np.empty(n_replicates)
        by_product = np.empty(n_products)
        for replicate in range(n_replicates):
            copies = draw_departures(market.n_departures, seeds[number], replicate)
            drawn = resample(market, copies)[0]
            cells = FlatCells(drawn.sales.ravel(), drawn.availability.ravel())
            sizes = gather(drawn, cells, rules.closed_zero_censored, work)
            guess(work, n_series)
            for index, place in enumerate(places):
                # Start from the full sample's estimates, unless the guess is already exact.
                if series.kind[index] == FITTED and series.n_censored[index] and out.sd[place] > 0:
                    series.mean[index], series.sd[index] = out.mean[place], out.sd[place]
            _fit(drawn, work, sizes, rules, other)
            for index in range(n_series):
                means[index, replicate] = series.mean[index]
                sds[index, replicate] = series.sd[index]
            _lost_by_product(work, sizes, by_product)
            lost = by_product.sum()
            demands[replicate] = cells.sales.sum() + lost
            fractions[replicate] = lost / demands[replicate]
        for index, place in enumerate(places):
            fitted = out.sd[place] > 0.0
            out.mean_se[place] = standard_error(means[index]) if fitted else math.nan
            out.sd_se[place] = standard_error(sds[index]) if fitted else math.nan
        record_spread(demands, fractions, spread, number)
