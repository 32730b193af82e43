"""Sell-up for one market with no prior, in plain NumPy, as docs/models/sell-up.md states it.

Arrays are departures by periods by classes, dearest first. A class is open or closed for a whole
window, and any class may be closed.
"""

from typing import NamedTuple

import numpy as np


class Market(NamedTuple):
    sales: np.ndarray
    is_open: np.ndarray
    # By class, or by departure, period and class.
    fares: np.ndarray
    shock_shape: float
    lowest_fare: float


def wide_prior(n_periods, n_classes):
    """The mean and sd of: the level, periods, three terms for each class, three for log beta."""
    sds = [1e4, *[2.5] * n_periods, *np.repeat([2.5, 1.0, 0.7], n_classes), 1.5, 0.7, 0.5]
    means = np.zeros(len(sds))
    means[-3:-1] = np.log(np.log(2)), -0.3
    return means, np.array(sds)


def unpack(parameters, n_periods):
    """First-choice demand by period and class, and beta by period."""
    time = np.linspace(-1, 1, n_periods)
    basis = np.column_stack([np.ones(n_periods), time, time**2 - 1 / 3])
    level, periods = parameters[0], parameters[1 : 1 + n_periods]
    classes = parameters[1 + n_periods : -3].reshape(3, -1)
    return np.exp(level + periods[:, None] + basis @ classes), np.exp(basis @ parameters[-3:])


def expected_sales(demand, beta, is_open, fares, lowest_fare):
    """Walk up the ladder, carrying those who found every class so far closed."""
    fares = np.broadcast_to(fares, is_open.shape)
    sales, carried = np.zeros(is_open.shape), np.zeros(is_open.shape[:2])
    for place in reversed(range(is_open.shape[2])):
        wanting = carried + demand[:, place]
        sales[..., place] = wanting * is_open[..., place]
        rise = (fares[..., max(place - 1, 0)] - fares[..., place]) / lowest_fare
        carried = wanting * ~is_open[..., place] * np.exp(-beta * rise)
    return sales


def _rates(parameters, market):
    demand, beta = unpack(parameters, market.sales.shape[1])
    return expected_sales(demand, beta, market.is_open, market.fares, market.lowest_fare)


def log_posterior(parameters, market):
    """Each departure's Gamma shock is integrated out."""
    rates, shape = _rates(parameters, market), market.shock_shape
    means, sds = wide_prior(*market.sales.shape[1:])
    sold, expected = market.sales.sum(axis=(1, 2)), rates.sum(axis=(1, 2))
    value = (market.sales[market.is_open] * np.log(rates[market.is_open])).sum()
    value -= ((shape + sold) * np.log(shape + expected)).sum()
    return value - 0.5 * (((parameters - means) / sds) ** 2).sum()


def _shocks(rates, market):
    shape = market.shock_shape
    return (shape + market.sales.sum(axis=(1, 2))) / (shape + rates.sum(axis=(1, 2)))


def fit(market, iterations=3000):
    """EM for the shocks, with a scoring step on numerical derivatives for the rest."""
    means, sds = wide_prior(*market.sales.shape[1:])
    parameters, cells = means.copy(), market.is_open
    nudges = 1e-6 * np.eye(len(means))
    for _ in range(iterations):
        rates = _rates(parameters, market)
        expected = (rates * _shocks(rates, market)[:, None, None])[cells]
        nudged = np.array([_rates(parameters + each, market)[cells] for each in nudges])
        slopes = np.log(nudged / rates[cells]) / 1e-6
        score = slopes @ (market.sales[cells] - expected) - (parameters - means) / sds**2
        step = np.linalg.solve((slopes * expected) @ slopes.T + np.diag(sds**-2), score)
        parameters += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            return parameters
    raise AssertionError("The reference did not converge.")


def answers(parameters, market):
    """The market's demand, and FRAT5 by period."""
    demand, beta = unpack(parameters, market.sales.shape[1])
    rates = _rates(parameters, market)
    lost = _shocks(rates, market) @ (demand.sum() - rates.sum(axis=(1, 2)))
    return market.sales.sum() + lost, 1 + np.log(2) / beta
