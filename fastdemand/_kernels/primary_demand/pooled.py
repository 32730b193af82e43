"""Pooled arrivals: a rate for each period times a Gamma shock for each departure, by EM."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.jit import Floats, helper, step
from fastdemand._kernels.lanes import add_scaled, dot
from fastdemand._kernels.primary_demand.free_rates import accept
from fastdemand._kernels.primary_demand.open_sets import Collapsed, total_of
from fastdemand._kernels.primary_demand.shock import (
    improve_shape,
    shock_log_likelihood,
    starting_shape,
)


class Pool(NamedTuple):
    period_sales: Floats
    rates: Floats
    period_exposure: Floats
    departure_sales: Floats
    shocks: Floats
    # A departure's expected sales without its shock.
    departure_expected: Floats
    # For each open set: the chance that an arrival leaves, and the arrivals expected.
    no_purchase: Floats
    set_expected: Floats


@helper
def _new_pool(data: Collapsed) -> Pool:
    period, departure = np.zeros((3, data.n_periods)), np.zeros((3, data.n_departures))
    sets = np.empty((2, len(data.sets.sales)))
    segments = data.segments
    for segment in range(len(segments.sales)):
        period[0, segments.period[segment]] += segments.sales[segment]
        departure[0, segments.departure[segment]] += segments.sales[segment]
    departure[1].fill(1.0)
    return Pool(
        period[0], period[1], period[2], departure[0], departure[1], departure[2], sets[0], sets[1]
    )


@step
def _set_no_purchase(data: Collapsed, weights: Floats, pool: Pool) -> None:
    for row in range(len(pool.no_purchase)):
        pool.no_purchase[row] = 1.0 / (1.0 + dot(data.sets.is_open[row], weights))


@step
def _update_rates(data: Collapsed, pool: Pool, tolerance: float) -> bool:
    segments, exposure = data.segments, pool.period_exposure
    exposure.fill(0.0)
    for segment in range(len(segments.sales)):
        buying = segments.length[segment] * (1.0 - pool.no_purchase[segments.open_set[segment]])
        exposure[segments.period[segment]] += pool.shocks[segments.departure[segment]] * buying
    moved = 0
    for period in range(len(exposure)):
        sales = pool.period_sales[period]
        rate = sales / exposure[period] if sales > 0.0 else 0.0
        moved += not abs(rate - pool.rates[period]) <= tolerance * rate
        pool.rates[period] = rate
    return moved == 0


@step
def _expect_departure_sales(data: Collapsed, pool: Pool) -> None:
    segments, total, previous = data.segments, 0.0, -1
    for segment in range(len(segments.sales)):
        buying = segments.length[segment] * (1.0 - pool.no_purchase[segments.open_set[segment]])
        departure = segments.departure[segment]
        total = (total if departure == previous else 0.0) + buying * pool.rates[
            segments.period[segment]
        ]
        pool.departure_expected[departure], previous = total, departure


@step
def _update_shocks(pool: Pool, shape: float) -> None:
    for departure in range(len(pool.shocks)):
        posterior = shape + pool.departure_sales[departure]
        pool.shocks[departure] = posterior / (shape + pool.departure_expected[departure])


@step
def _centre_shocks(pool: Pool) -> None:
    """Moving the mean shock into the rates is parameter-expanded EM: as safe, and much faster."""
    mean = total_of(pool.shocks) / len(pool.shocks)
    for departure in range(len(pool.shocks)):
        pool.shocks[departure] /= mean
    for period in range(len(pool.rates)):
        pool.rates[period] *= mean


@step
def _expect_arrivals(data: Collapsed, pool: Pool, expected: Floats) -> None:
    segments = data.segments
    pool.set_expected.fill(0.0)
    for segment in range(len(expected)):
        rate = pool.shocks[segments.departure[segment]] * pool.rates[segments.period[segment]]
        expected[segment] = rate * segments.length[segment]
        pool.set_expected[segments.open_set[segment]] += expected[segment]


@step
def _propose_weights(
    data: Collapsed, pool: Pool, weights: Floats, total_weight: float, proposal: Floats
) -> None:
    """Sales over (multiplier + exposure), with the one multiplier that gives the total weight."""
    sets, sales, exposure = data.sets, data.product_sales, proposal
    exposure.fill(0.0)
    for row in range(len(sets.sales)):
        arrivals = sets.sales[row] + pool.set_expected[row] * pool.no_purchase[row]
        add_scaled(exposure, arrivals * pool.no_purchase[row], sets.is_open[row])
    # At `least` one weight alone reaches the total. The start is exact at the fixed point.
    least = -math.inf
    for product in range(len(sales)):
        if sales[product] > 0.0:
            least = max(least, sales[product] / total_weight - exposure[product])
    multiplier = max(least, (total_of(sales) - dot(exposure, weights)) / total_weight)
    for _ in range(100):
        total = slope = 0.0
        for product in range(len(sales)):
            inverse = 1.0 / (multiplier + exposure[product]) if sales[product] > 0.0 else 0.0
            total += sales[product] * inverse
            slope += sales[product] * inverse * inverse
        # Newton on the reciprocal of the total, which is nearly a straight line.
        multiplier = max(
            least, multiplier + (total - total_weight) * total / (total_weight * slope)
        )
        if abs(total - total_weight) < 1e-5 * total_weight:
            break
    for product in range(len(sales)):
        sold = sales[product]
        proposal[product] = sold / (multiplier + exposure[product]) if sold > 0.0 else 0.0


@step
def _rate_log_likelihood(pool: Pool, shape: float) -> float:
    total = shock_log_likelihood(shape, pool.departure_sales, pool.departure_expected)
    for period in range(len(pool.rates)):
        if pool.period_sales[period] > 0.0:
            total += pool.period_sales[period] * math.log(pool.rates[period])
    return total


@helper
def fit_pooled(
    data: Collapsed,
    total_weight: float,
    tolerance: float,
    max_iterations: int,
    weights: Floats,
    expected: Floats,
) -> tuple[int, bool, float, float]:
    """Improve `weights` in place, and fill in each segment's `expected` arrivals.

    Returns iterations, convergence, the shock's shape and the rates' part of the log-likelihood.
    """
    pool, proposal = _new_pool(data), np.empty(len(weights))
    iterations, converged, shape = 0, False, 0.0
    _set_no_purchase(data, weights, pool)
    while iterations < max_iterations and not converged:
        rates_settled = _update_rates(data, pool, tolerance)
        _expect_departure_sales(data, pool)
        shape = shape or starting_shape(pool.departure_sales, pool.departure_expected)
        shape = improve_shape(shape, pool.departure_sales, pool.departure_expected)
        _update_shocks(pool, shape)
        _centre_shocks(pool)
        _expect_arrivals(data, pool, expected)
        _propose_weights(data, pool, weights, total_weight, proposal)
        converged = accept(proposal, total_weight, tolerance, weights) and rates_settled
        _set_no_purchase(data, weights, pool)
        iterations += 1
    _expect_departure_sales(data, pool)
    return iterations, converged, shape, _rate_log_likelihood(pool, shape)
