"""Adding up the periods to come, for each product of each departure."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, kernel, step
from fastdemand._kernels.decisions.forecast.normal import NormalEvidence, normal_shocks
from fastdemand._kernels.decisions.forecast.usual import Multipliers, Usual, series_of
from fastdemand._kernels.markets.grid import count_in


class Request(NamedTuple):
    # For each market on sale: its place in the result or -1, and where its departures start.
    market: Ints
    departure_offsets: Ints
    # For each departure: the periods that are over, or -1 for no forecast, and its first row.
    elapsed: Ints
    row_offsets: Ints
    # For each departure, the share that has passed of its first period to come.
    passed: Floats
    # For each product of the result, the product of its market whose rows take its turn.
    order: Ints
    # Whether a row is one period of a product, or all those to come.
    by_period: bool


class Totals(NamedTuple):
    """For each row."""

    mean: Floats
    variance: Floats
    # Of the sum of this product and those before it. Not for rows by period.
    nested_variance: Floats
    # Periods without an estimate, which count as no demand.
    unknown: Ints


class _Shocks(NamedTuple):
    # The last axis is the departure. Only the lower triangle of the covariance is read.
    mean: Floats
    covariance: Floats
    # What the shock multiplies the noise's variance by.
    noise_scale: Floats


@helper
def _usual_shocks(usual: Usual, market: int, n_departures: int) -> _Shocks:
    size = count_in(usual.product_offsets, market)
    covariance, scale = np.zeros((size, size, n_departures)), np.zeros(n_departures)
    for row in range(size):
        for other in range(row + 1):
            pair = usual.pair_offsets[market] + row * size + other
            value = usual.covariance[pair] if len(usual.covariance) else usual.variation[market]
            covariance[row, other].fill(value)
    scale.fill(1.0)
    return _Shocks(np.zeros((size, n_departures)), covariance, scale)


@step
def _share_multiplier(mean: Floats, variance: Floats, shocks: _Shocks) -> None:
    for departure in range(len(mean)):
        shocks.noise_scale[departure] = mean[departure]
        for row in range(len(shocks.mean)):
            shocks.mean[row, departure] = mean[departure] - 1.0
            for other in range(row + 1):
                shocks.covariance[row, other, departure] = variance[departure]


@helper
def _add_up(usual: Usual, request: Request, number: int, shocks: _Shocks, out: Totals) -> None:
    market, first = request.market[number], request.departure_offsets[number]
    means, noises = series_of(usual.mean, usual, market), series_of(usual.noise, usual, market)
    loadings, (n_products, n_periods) = series_of(usual.loading, usual, market), means.shape
    order, exposure = request.order[usual.product_offsets[market] :], np.zeros(n_products)
    for departure in range(len(shocks.noise_scale)):
        elapsed, row = request.elapsed[first + departure], request.row_offsets[first + departure]
        covariance, nested = shocks.covariance[:, :, departure], 0.0
        for turn in range(n_products if elapsed >= 0 else 0):
            product = order[turn]
            for start in range(elapsed, n_periods if request.by_period else elapsed + 1):
                stop = start + 1 if request.by_period else n_periods
                mean = loading = noise = 0.0
                for period in range(start, stop):
                    if math.isnan(means[product, period]):
                        out.unknown[row] += 1
                    else:
                        left = 1.0 - request.passed[first + departure] * (period == elapsed)
                        mean += left * means[product, period]
                        loading += left * loadings[product, period]
                        noise += left * noises[product, period] * shocks.noise_scale[departure]
                variance = noise + loading * loading * covariance[product, product]
                exposure[turn], nested = loading, nested + variance
                for before in range(0 if request.by_period else turn):
                    link = covariance[max(product, order[before]), min(product, order[before])]
                    nested += 2.0 * loading * exposure[before] * link
                out.nested_variance[row] = max(nested, 0.0)
                if out.unknown[row] < max(stop - start, 1):
                    out.mean[row] = max(mean + loading * shocks.mean[product, departure], 0.0)
                    out.variance[row] = max(variance, 0.0)
                row += 1


@kernel
def total_to_come(
    usual: Usual,
    request: Request,
    normal: NormalEvidence | None,
    multipliers: Multipliers | None,
    out: Totals,
) -> None:
    """Rows without an estimate are left alone. Evidence that is None is not compiled."""
    for number in range(len(request.market)):
        market, size = request.market[number], count_in(request.departure_offsets, number)
        if market < 0:
            continue
        shocks = _usual_shocks(usual, market, size)
        if normal is not None:
            mean, covariance = normal_shocks(usual, market, normal, number, size)
            shocks = _Shocks(mean, covariance, shocks.noise_scale)
        if multipliers is not None:
            own = slice(request.departure_offsets[number], request.departure_offsets[number + 1])
            _share_multiplier(multipliers.mean[own], multipliers.variance[own], shocks)
        _add_up(usual, request, number, shocks, out)
