"""Demand that is a count: a Gamma shock given bookings so far, and quantiles."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, kernel, step
from fastdemand._kernels.decisions.forecast.usual import Bookings, Multipliers, Usual
from fastdemand._kernels.markets.grid import market_of, open_share
from fastdemand._kernels.markets.segments import segment_end

# Past this mean, the chance of no demand may underflow, and a Gamma's quantiles are as good.
_LARGE_COUNT = 500.0


class CountEvidence(NamedTuple):
    bookings: Bookings
    # For each product of the result, its weight; for each period, the arrivals expected.
    weights: Floats
    arrivals: Floats


@helper
def _revise_market(usual: Usual, market: int, evidence: CountEvidence, number: int) -> Multipliers:
    """`number` is the market in the bookings."""
    grid, products, periods = evidence.bookings
    booked, shape = market_of(grid, number), 1.0 / usual.variation[market]
    weights = np.zeros(booked.sales.shape[1])
    for column in range(len(weights)):
        product = products[grid.product_offsets[number] + column]
        if product >= 0:
            weights[column] = evidence.weights[usual.product_offsets[market] + product]
    sold, expected = np.zeros(booked.n_departures), np.zeros(booked.n_departures)
    for window in range(len(booked.sales)):
        period = periods[grid.period_offsets[number] + booked.window_period[window]]
        arrivals = evidence.arrivals[usual.period_offsets[market] + period] if period >= 0 else 0.0
        sales, shares = booked.sales[window], booked.availability[window]
        departure, start = booked.window_departure[window], 0.0
        while start < 1.0 and arrivals > 0.0:
            end, open_weight = segment_end(shares, sales, start), 0.0
            for column in range(len(weights)):
                open_weight += weights[column] * (open_share(shares[column], sales[column]) > start)
                # Sales that the model thinks impossible say nothing of the shock.
                sold[departure] += sales[column] * (start == 0.0 and weights[column] > 0.0)
            expected[departure] += arrivals * (end - start) * open_weight / (1.0 + open_weight)
            start = end
    mean, variance = np.zeros(booked.n_departures), np.zeros(booked.n_departures)
    for departure in range(booked.n_departures):
        mean[departure] = (shape + sold[departure]) / (shape + expected[departure])
        variance[departure] = mean[departure] / (shape + expected[departure])
    return Multipliers(mean, variance)


@kernel
def gamma_shocks(usual: Usual, markets: Ints, evidence: CountEvidence, out: Multipliers) -> None:
    """Each departure's multiplier is Gamma(shape + sold, shape + expected)."""
    for number in range(len(markets)):
        if markets[number] >= 0:
            own = _revise_market(usual, markets[number], evidence, number)
            first = evidence.bookings.grid.departure_offsets[number]
            for departure in range(len(own.mean)):
                out.mean[first + departure] = own.mean[departure]
                out.variance[first + departure] = own.variance[departure]


@step
def _quantile(mean: float, variance: float, probability: float, score: float) -> float:
    if not 0.0 < mean <= _LARGE_COUNT:
        # Wilson and Hilferty's cube root.
        spread = variance / (9.0 * mean * mean) if mean > 0.0 else 0.0
        return np.floor(mean * max(1.0 - spread + score * math.sqrt(spread), 0.0) ** 3 + 0.5)
    failure = 1.0 - mean / max(variance, mean)
    rate = mean * (1.0 - failure)
    mass = total = math.exp(rate * (math.log1p(-failure) / failure if failure > 0.0 else -1.0))
    count = 0.0
    while total < probability and mass > 1e-300:
        mass *= (rate + count * failure) / (count + 1.0)
        total, count = total + mass, count + 1.0
    return count


@kernel
def count_quantiles(
    mean: Floats, variance: Floats, probability: float, score: float, out: Floats
) -> None:
    """Of the negative binomial with these moments. `score` is the standard normal's quantile."""
    for row in range(len(mean)):
        out[row] = _quantile(mean[row], variance[row], probability, score)


@step
def _nearest_interval(mean: float, variance: float, tail: float) -> tuple[float, float]:
    failure = 1.0 - mean / max(variance, mean)
    rate = mean * (1.0 - failure)
    mass = math.exp(rate * (math.log1p(-failure) / failure if failure > 0.0 else -1.0))
    count = below = 0.0
    while below + 0.5 * mass < tail:
        below, mass = below + mass, mass * (rate + count * failure) / (count + 1.0)
        count += 1.0
    low, held, wanted = count, mass, min(1.0 - 2.0 * tail, 1.0 - below - 0.25 * tail)
    while mass > 1e-300:
        mass *= (rate + count * failure) / (count + 1.0)
        if held + 0.5 * mass > wanted:
            break
        held, count = held + mass, count + 1.0
    return low, count


@kernel
def count_intervals(
    mean: Floats, variance: Floats, tail: float, score: float, ends: Floats
) -> None:
    """The whole numbers between which the negative binomial lies with the chance nearest to
    1 - 2 × `tail`. Quantiles would hold far more than that where counts are small.
    """
    for row in range(len(mean)):
        if 0.0 < mean[row] <= _LARGE_COUNT:
            ends[0, row], ends[1, row] = _nearest_interval(mean[row], variance[row], tail)
        else:
            ends[0, row] = _quantile(mean[row], variance[row], tail, score)
            ends[1, row] = _quantile(mean[row], variance[row], 1.0 - tail, -score)
