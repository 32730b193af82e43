"""The primary-demand kernel: `pooled`, `em` and `mle` over a batch of markets."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.grid import Grid, Market, count_in, market_of, part_of
from fastdemand._kernels.jit import Floats, helper, kernel, step
from fastdemand._kernels.primary_demand import outputs as why
from fastdemand._kernels.primary_demand.coverage import blind_share, count_never_open
from fastdemand._kernels.primary_demand.demand import estimate_demand
from fastdemand._kernels.primary_demand.free_rates import (
    accept,
    fit_free_rates,
    rate_log_likelihood,
)
from fastdemand._kernels.primary_demand.graph import (
    connected_within_periods,
    one_product_sells_at_a_time,
    strongly_connected,
)
from fastdemand._kernels.primary_demand.likelihood import (
    choice_log_likelihood,
    constant_log_likelihood,
)
from fastdemand._kernels.primary_demand.open_sets import (
    Collapsed,
    collapse,
    most_segments,
    product_stamps,
    total_of,
    weigh_sets,
)
from fastdemand._kernels.primary_demand.outputs import Outputs
from fastdemand._kernels.primary_demand.pooled import fit_pooled
from fastdemand._kernels.primary_demand.uncertainty import (
    relative_error_of_arrivals,
    weight_covariance_root,
    weight_errors,
)

POOLED, EM, MLE = range(3)
MAX_SEGMENT_CELLS = 40_000_000
# Demand this many times sales is given only if its relative standard error is below the next.
FAR_MULTIPLE, FAR_ERROR = 5.0, 0.3
MAX_BLIND_SHARE = 0.75
_MAX_TOTAL_WEIGHT = 1e4


class Settings(NamedTuple):
    method: int
    tolerance: float
    max_iterations: int
    # The share is the one seen under actual availability, not with everything open.
    observed_share: bool


class Solution(NamedTuple):
    cause: int
    iterations: int
    # NaN unless arrivals were pooled.
    shape: float
    rate_log_likelihood: float


@step
def _start_weights(data: Collapsed, warm: Floats, weights: Floats) -> None:
    """An earlier fit's weights where there are any, else sales (equation 19)."""
    for product in range(len(weights)):
        weights[product] = sales = data.product_sales[product]
        if product < len(warm) and sales > 0.0 and warm[product] > 0.0:
            weights[product] = warm[product]


@helper
def _solve(
    data: Collapsed,
    pooled: bool,
    share: float,
    settings: Settings,
    weights: Floats,
    expected: Floats,
) -> Solution:
    """Fit the weights; for an observed share, also search for their scale (section 6.1)."""
    tolerance, limit = settings.tolerance, settings.max_iterations
    sales, total_weight = total_of(data.product_sales), share / (1.0 - share)
    iterations, shape, log_likelihood = 0, math.nan, math.nan
    move = previous_miss = 0.0
    for _ in range(50):
        accept(weights, total_weight, tolerance, weights)
        if pooled:
            count, converged, shape, log_likelihood = fit_pooled(
                data, total_weight, tolerance, limit, weights, expected
            )
        else:
            count, converged = fit_free_rates(
                data, settings.method == EM, total_weight, tolerance, limit, weights, expected
            )
        iterations += count
        # The log of how many times too many customers leave.
        miss = math.log((total_of(expected) / sales - 1.0) * share / (1.0 - share))
        if not settings.observed_share or not converged or abs(miss) <= 10.0 * tolerance:
            return Solution(why.FINE if converged else why.SLOW, iterations, shape, log_likelihood)
        slope = (previous_miss - miss) / move if move else 1.0
        move, previous_miss = min(max(miss / max(slope, 0.01), -2.0), 2.0), miss
        total_weight *= math.exp(move)
        if not total_weight < _MAX_TOTAL_WEIGHT:
            break
    return Solution(why.SHARE_UNREACHABLE, iterations, shape, log_likelihood)


@helper
def _obstacle(market: Market, data: Collapsed, pooled: bool) -> int:
    if total_of(data.product_sales) == 0.0:
        n_products = market.sales.shape[1]
        return why.ALL_CLOSED if count_never_open(data, n_products) == n_products else why.NO_SALES
    if strongly_connected(data.sets.product_sales, data.sets.is_open, data.product_sales):
        return why.FINE
    if one_product_sells_at_a_time(data):
        return why.LOWEST_FARE
    if pooled and connected_within_periods(market, data.product_sales):
        return why.FINE
    return why.DISCONNECTED


@kernel
def fit_markets(
    grid: Grid, durations: Floats, shares: Floats, warm: Floats, settings: Settings, out: Outputs
) -> None:
    """`warm` holds a starting weight for each product, or nothing."""
    most_products = 0
    for number in range(len(shares)):
        most_products = max(most_products, count_in(grid.product_offsets, number))
    stamps, markets, products = product_stamps(most_products), out.markets, out.products

    for number in range(len(shares)):
        market = market_of(grid, number)
        lengths = part_of(durations, grid.window_offsets, number)
        first, n_products = grid.product_offsets[number], market.sales.shape[1]
        capacity = most_segments(market)
        if capacity * n_products > MAX_SEGMENT_CELLS:
            markets.cause[number] = why.TOO_MANY_SEGMENTS
            continue
        data = collapse(market, lengths, stamps, capacity)
        pooled = settings.method == POOLED and market.n_departures > 1
        markets.cause[number] = _obstacle(market, data, pooled)
        if markets.cause[number] != why.FINE:
            continue

        weights, expected = np.empty(len(data.product_sales)), np.empty(len(data.segments.sales))
        _start_weights(data, part_of(warm, grid.product_offsets, number), weights)
        solution = _solve(data, pooled, shares[number], settings, weights, expected)
        markets.cause[number], markets.iterations[number] = solution.cause, solution.iterations
        if solution.cause == why.SHARE_UNREACHABLE:
            continue
        open_weights = np.empty(len(data.sets.sales))
        weigh_sets(data.sets.is_open, weights, open_weights)
        markets.log_likelihood[number] = (
            (
                solution.rate_log_likelihood
                if pooled
                else rate_log_likelihood(data, open_weights, expected)
            )
            + choice_log_likelihood(data, weights, open_weights)
            + constant_log_likelihood(market, lengths, data)
        )
        markets.total_weight[number], markets.shock_shape[number] = (
            total_of(weights),
            solution.shape,
        )
        markets.blind_share[number] = blind_share(data, open_weights, pooled)
        markets.never_open[number] = count_never_open(data, n_products)
        root = weight_covariance_root(
            data, weights, open_weights, expected, solution.shape, n_products
        )
        weight_errors(root, weights, part_of(products.weight_se, grid.product_offsets, number))

        totals, arrivals = estimate_demand(
            market,
            data,
            weights,
            open_weights,
            expected,
            solution.shape,
            part_of(out.mean, grid.series_offsets, number),
            part_of(out.sd, grid.series_offsets, number),
            part_of(out.demand, grid.cell_offsets, number),
        )
        markets.arrivals[number] = arrivals
        for product in range(n_products):
            products.weight[first + product] = weights[product]
            products.spill[first + product] = totals[0, product]
            products.recapture[first + product] = totals[1, product]
            products.predicted_sales[first + product] = totals[2, product]

        lost = total_of(totals[0]) - total_of(totals[1])
        if markets.blind_share[number] > MAX_BLIND_SHARE:
            markets.cause[number] = why.MOSTLY_CLOSED
        elif not lost < (FAR_MULTIPLE - 1.0) * total_of(data.product_sales):
            error = relative_error_of_arrivals(data, open_weights, expected, pooled, root)
            if not error < FAR_ERROR:
                markets.cause[number] = why.EXTRAPOLATED
