"""The two-step model in plain NumPy and SciPy, straight from the paper's equations."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special


class Market(NamedTuple):
    # Windows by products.
    sales: np.ndarray
    availability: np.ndarray
    # Windows by products by parameters. The first product has no constant.
    design: np.ndarray
    # For each window.
    duration: np.ndarray
    group: np.ndarray


def hotel_market(history, first_days=(0, 1, 14), by_period=False):
    """One simulated hotel, with a price term from each of `first_days` on."""
    n_rooms = len(set(history["product"].to_pylist()))

    def cells(name):
        return history[name].to_numpy().reshape(-1, n_rooms).astype(float)

    day = cells("period")
    constants = np.broadcast_to(np.eye(n_rooms)[:, 1:], (*day.shape, n_rooms - 1))
    design = np.dstack([constants, *(cells("price") * (day >= first) for first in first_days)])
    duration = cells("duration")[:, 0] if "duration" in history.column_names else np.ones(len(day))
    group = day[:, 0].astype(int) * by_period
    return Market(cells("sales"), cells("availability"), design, duration, group)


def stretches(market):
    """The length of each stretch of each window, and which products are open in it."""
    ends = np.sort(np.c_[market.availability, np.ones(len(market.sales))], axis=1)
    is_open = market.availability[:, None, :] >= ends[:, :, None]
    return np.diff(ends, axis=1, prepend=0.0), is_open


def stretch_chances(market, coefficients, utility):
    """Equation 1 in each stretch: windows by stretches by products."""
    weights = np.exp(market.design @ coefficients - utility)[:, None, :] * stretches(market)[1]
    return weights / (1 + weights.sum(axis=2, keepdims=True))


def chances(market, coefficients, utility):
    return np.einsum(
        "ws,wsp->wp", stretches(market)[0], stretch_chances(market, coefficients, utility)
    )


def arrivals(market, coefficients, utility):
    """Equation 16, as the customers expected in each window."""
    buying = chances(market, coefficients, utility).sum(axis=1) * market.duration
    rates = np.bincount(market.group, market.sales.sum(axis=1)) / np.bincount(market.group, buying)
    return rates[market.group] * market.duration


def expected_sales(market, coefficients, utility):
    return arrivals(market, coefficients, utility)[:, None] * chances(market, coefficients, utility)


def log_likelihood(market, coefficients, utility):
    """Equation 11 at the best rates."""
    mean = expected_sales(market, coefficients, utility)
    return np.sum(special.xlogy(market.sales, mean) - mean - special.gammaln(market.sales + 1))


def conditional_log_likelihood(market, coefficients):
    """Equation 12, for products that are open or closed for a whole window."""
    weights = np.exp(market.design @ coefficients) * market.availability
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return special.xlogy(market.sales, weights / total).sum()


def gradient(function, point, steps):
    moves = np.diag(steps)
    return np.array([function(point + move) - function(point - move) for move in moves]) / (
        2 * steps
    )


def hessian(function, point, steps):
    return np.array(
        [
            (gradient(function, point + move, steps) - gradient(function, point - move, steps))
            / (2 * move.sum())
            for move in np.diag(steps)
        ]
    )


def step_two(market, coefficients):
    found = optimize.minimize_scalar(
        lambda utility: -log_likelihood(market, coefficients, utility),
        bounds=(-12, 0),
        options={"xatol": 1e-9},
    )
    return found.x


def spill_and_recapture(market, coefficients, utility):
    """For each cell, given its window's sales."""
    length, is_open = stretches(market)
    weights = np.exp(market.design @ coefficients - utility)
    first_choice = weights / (1 + weights.sum(axis=1, keepdims=True))
    choice = stretch_chances(market, coefficients, utility)
    parts = length[:, :, None] * choice
    sales = market.sales[:, None, :] * parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
    leaving = arrivals(market, coefficients, utility)[:, None] * length * (1 - choice.sum(axis=2))
    customers = sales.sum(axis=2) + leaving
    turned_away = first_choice[:, None, :] * ~is_open
    spill = (customers[:, :, None] * turned_away).sum(axis=1)
    return spill, (sales * turned_away.sum(axis=2, keepdims=True)).sum(axis=1)


def slice_counts(market, slice_length):
    """For each window its slices, and for each cell the slices expected to record its sale."""
    count, total = market.duration / slice_length, market.sales.sum(axis=1)
    selling = count * (1 - (1 - 1 / count) ** total)
    return count, market.sales * (selling / np.maximum(total, 1e-300))[:, None]


def slice_log_likelihood(market, slice_length, coefficients, utility, rate):
    """Equation 5."""
    count, sold = slice_counts(market, slice_length)
    selling = rate * slice_length * chances(market, coefficients, utility)
    quiet = count - sold.sum(axis=1)
    return special.xlogy(sold, selling).sum() + quiet @ np.log1p(-selling.sum(axis=1))
