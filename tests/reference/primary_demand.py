"""The primary-demand methods in plain NumPy, one market at a time.

`sales`, `is_open` and `offered` have a row for each window and a column for each product.
Nothing is collapsed or accelerated, and no market is tested for whether it can be identified.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, xlogy, zeta

MIN_SHAPE, MAX_SHAPE = 0.5, 2000.0


class Estimate(NamedTuple):
    weights: np.ndarray
    # First-choice demand, by window and product.
    demand: np.ndarray
    # For each window: the arrivals expected before its sales are seen, and after.
    expected: np.ndarray
    arrivals: np.ndarray
    iterations: int
    # Of `pooled` alone.
    rates: np.ndarray | None = None
    shape: float | None = None


def em(sales, is_open, share, offered=True, tolerance=1e-8, max_iterations=5000):
    """Vulcano, van Ryzin and Ratliff, section 3.5.3."""
    is_open = np.asarray(is_open, float)
    closed, totals = offered - is_open, sales.sum(1)
    everywhere = np.all(offered)

    def update(weights):
        open_weight = is_open @ weights
        first_choice = (1 + open_weight) / (1 + open_weight + closed @ weights)
        per_weight = first_choice * _ratio(totals, open_weight)
        demand = first_choice @ sales + (per_weight @ closed) * weights
        return demand if everywhere else _ratio(demand, per_weight @ (is_open + closed))

    return _fit_free_rates(update, sales, is_open, share, offered, tolerance, max_iterations)


def mle(sales, is_open, share, offered=True, tolerance=1e-8, max_iterations=5000):
    """The conditional logit, by minorise-maximise steps."""
    is_open, totals, sold = np.asarray(is_open, float), sales.sum(1), sales.sum(0)

    def update(weights):
        return _ratio(sold, _ratio(totals, is_open @ weights) @ is_open)

    return _fit_free_rates(update, sales, is_open, share, offered, tolerance, max_iterations)


def pooled(
    sales,
    is_open,
    share,
    departure,
    period,
    offered=True,
    lengths=1.0,
    tolerance=1e-8,
    max_iterations=5000,
):
    """EM for period rates times Gamma shocks. `departure` and `period` number windows from 0."""
    is_open, totals, sold = np.asarray(is_open, float), sales.sum(1), sales.sum(0)
    period_sales, departure_sales = np.bincount(period, totals), np.bincount(departure, totals)
    total_weight = share / (1 - share)
    weights = total_weight * sold / sold.sum()
    shocks, rates, shape = np.ones(len(departure_sales)), np.zeros(len(period_sales)), 10.0
    iterations, settled = 0, False
    while not settled and iterations < max_iterations:
        leaving = 1 / (1 + is_open @ weights)
        buying = lengths * (1 - leaving)
        before = np.append(weights, rates)
        rates = _ratio(period_sales, np.bincount(period, shocks[departure] * buying))
        usual = np.bincount(departure, rates[period] * buying)
        shape = _best_shape(shape, departure_sales, usual)
        shocks = (shape + departure_sales) / (shape + usual)
        shocks, rates = shocks / shocks.mean(), rates * shocks.mean()
        expected = shocks[departure] * rates[period] * lengths
        exposure = ((totals + expected * leaving) * leaving) @ is_open
        weights = _weights_with_total(sold, exposure, total_weight, weights)
        iterations, settled = iterations + 1, _settled(np.append(weights, rates), before, tolerance)
    arrivals = totals + expected / (1 + is_open @ weights)
    demand = first_choices(sales, is_open, offered, weights, arrivals)
    return Estimate(weights, demand, expected, arrivals, iterations, rates, shape)


def first_choices(sales, is_open, offered, weights, arrivals):
    everything = 1 + (offered * np.ones_like(is_open)) @ weights
    kept = sales * (1 + is_open @ weights)[:, None]
    spilled = (offered - is_open) * np.outer(arrivals, weights)
    return (kept + spilled) / everything[:, None]


def mean_sales(is_open, weights, expected):
    """Equation 21."""
    return is_open * np.outer(expected / (1 + is_open @ weights), weights)


def log_likelihood(sales, is_open, weights, expected):
    """Equation 2: every open cell's sales are Poisson."""
    means = mean_sales(is_open, weights, expected)
    return (xlogy(sales, means) - means - gammaln(sales + 1)).sum()


def pooled_log_likelihood(sales, is_open, departure, period, weights, rates, shape, lengths=1.0):
    """With each departure's shock integrated out."""
    means = mean_sales(is_open, weights, rates[period] * lengths)
    sold, usual = np.bincount(departure, sales.sum(1)), np.bincount(departure, means.sum(1))
    mixing = gammaln(shape + sold) - gammaln(shape) + shape * np.log(shape)
    mixing -= (shape + sold) * np.log(shape + usual)
    return (xlogy(sales, means) - gammaln(sales + 1)).sum() + mixing.sum()


def split_windows(sales, availability):
    """Section 6.1. For each segment: its window, its share of that, its sales and what is open."""
    rows = []
    for window, (sold, shares) in enumerate(zip(sales, availability, strict=True)):
        edges = np.unique(np.append(shares, [0.0, 1.0]))
        for start, fraction in zip(edges, np.diff(edges), strict=False):
            is_open = shares > start
            rows.append((window, fraction, is_open * fraction * _ratio(sold, shares), is_open))
    return tuple(np.array(column) for column in zip(*rows, strict=True))


def _fit_free_rates(update, sales, is_open, share, offered, tolerance, max_iterations):
    total_weight, totals = share / (1 - share), sales.sum(1)
    weights = total_weight * sales.sum(0) / sales.sum()
    iterations, settled = 0, False
    while not settled and iterations < max_iterations:
        before, weights = weights, update(weights)
        weights *= total_weight / weights.sum()
        iterations, settled = iterations + 1, _settled(weights, before, tolerance)
    arrivals = totals + _ratio(totals, is_open @ weights)
    demand = first_choices(sales, is_open, offered, weights, arrivals)
    return Estimate(weights, demand, arrivals, arrivals, iterations)


def _best_shape(shape, sold, usual):
    """Newton's method on the log of the shape, from the last iteration's."""
    for _ in range(50):
        surplus = (usual - sold) / (shape + usual)
        slope = (digamma(shape + sold) - digamma(shape) - np.log1p(usual / shape) + surplus).sum()
        bend = zeta(2, shape + sold) - zeta(2, shape) + 1 / shape - (1 + surplus) / (shape + usual)
        curvature = slope + shape * bend.sum()
        change = min(max(-slope / curvature if curvature < 0 else np.sign(slope), -0.5), 0.5)
        before, shape = shape, min(max(shape * np.exp(change), MIN_SHAPE), MAX_SHAPE)
        if abs(shape - before) < 0.01 * shape:
            break
    return shape


def _weights_with_total(sold, exposure, total_weight, start):
    """`sold / (multiplier + exposure)`, with the multiplier that gives the total."""
    exposure = np.where(sold > 0, exposure, np.inf)
    least = (sold / total_weight - exposure).max()
    multiplier = max(least, (sold.sum() - exposure[sold > 0] @ start[sold > 0]) / total_weight)
    for _ in range(100):
        weights = sold / (multiplier + exposure)
        excess = weights.sum() - total_weight
        if abs(excess) < 1e-12 * total_weight:
            break
        multiplier = max(least, multiplier + excess / (weights / (multiplier + exposure)).sum())
    return weights


def _settled(values, before, tolerance):
    return (np.abs(values - before) <= tolerance * values).all()


def _ratio(top, bottom):
    """0 where there is nothing to divide."""
    return top / np.where(top > 0, bottom, 1.0)
