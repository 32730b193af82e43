"""Simulated departures half way through their 6 periods, with the demand that was still to come."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import fastdemand as fd
from fastdemand._simulation import correlated_normal
from tests.reference.correlated_normal import as_table

ON_SALE, PERIODS, ELAPSED, PRODUCTS = 50, 6, 3, 3


class Trial(NamedTuple):
    result: fd.Result
    bookings: pa.Table
    # By market, departure and product.
    to_come: np.ndarray


def _trial(model, sales, closed, demand):
    history = as_table(sales[:, :-ON_SALE], closed[:, :-ON_SALE])
    bookings = as_table(sales[:, -ON_SALE:, :ELAPSED], closed[:, -ON_SALE:, :ELAPSED])
    return Trial(fd.estimate(history, model), bookings, demand[:, -ON_SALE:, ELAPSED:].sum(axis=2))


def normal_trial(markets, departures):
    """The correlated-normal design, 30% censored."""
    shape = markets, departures + ON_SALE, PERIODS, PRODUCTS
    seen, whole = (
        correlated_normal.simulate(range(markets), 3, departures=shape[1], censored=share).history
        for share in (0.3, 0.0)
    )
    columns = seen["sales"], seen["closed"], whole["sales"]
    return _trial(fd.CorrelatedNormal(), *(np.reshape(each, shape) for each in columns))


def choice_trial(markets, departures, arrivals=270):
    """Arrivals with a Gamma shock of shape 8 choose among products closed 30% of the time."""
    rng, shape = np.random.default_rng(4), (markets, departures + ON_SALE, PERIODS, PRODUCTS)
    closed = rng.random(shape) < 0.3
    # With everything open, sales are demand.
    closed[:, -ON_SALE:, ELAPSED:] = False
    curve = np.linspace(1, 2, PERIODS)
    rates = rng.gamma(8.0, 1 / 8.0, (*shape[:2], 1)) * arrivals * curve / curve.sum()
    weights = np.concatenate([~closed * [0.2, 0.3, 0.5], np.ones((*shape[:3], 1))], axis=3)
    sales = rng.multinomial(rng.poisson(rates), weights / weights.sum(axis=3, keepdims=True))
    return _trial(fd.PrimaryDemand(market_share=0.5), sales[..., :-1], closed, sales[..., :-1])


def score(trial, by):
    """Squared error as a share of the unconditional mean's, and the coverage of 90% intervals."""
    result, bookings, to_come = trial
    usual = fd.forecast(result, by="period").filter(pc.field("period") >= ELAPSED)
    usual = np.reshape(usual["mean"], (len(to_come), 1, PRODUCTS, -1)).sum(axis=3)
    if by == "departure":
        to_come, usual = (each.sum(axis=2, keepdims=True) for each in (to_come, usual))
    table = fd.forecast(result, bookings, by=by)
    low, mean, high = (np.reshape(table[name], to_come.shape) for name in ("low", "mean", "high"))
    ratio = np.mean((mean - to_come) ** 2) / np.mean((usual - to_come) ** 2)
    return ratio, np.mean((low <= to_come) & (to_come <= high))
