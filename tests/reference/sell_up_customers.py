"""Customers who behave as sell-up assumes, drawn one at a time in plain NumPy."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tests.support.tables import long_table

FARES = np.array([400.0, 310, 240, 180, 135, 100])
MIX = np.array([0.06, 0.05, 0.07, 0.09, 0.13, 0.6])


class Drawn(NamedTuple):
    history: pa.Table
    # By market, and by market and period.
    demand: np.ndarray
    sales: np.ndarray
    frat5: np.ndarray


def draw(
    markets=1,
    departures=52,
    periods=6,
    *,
    mean=20.0,
    mix=MIX,
    load=1.1,
    shock_sd=0.3,
    frat5_sd=0.0,
    party=1.0,
    closes="as seats sell",
    seed=0,
):
    """`mean` is a departure's demand. Classes close `as seats sell`, `between periods` by the
    same limits, or `at random`.
    """
    rng, shape = np.random.default_rng(seed), (markets, departures)
    time = np.linspace(-1, 1, periods)
    beta = 0.9 * np.exp(-0.5 * time + frat5_sd * rng.standard_normal((markets, 1)))
    rate = mean / periods / party * rng.gamma(shock_sd**-2, shock_sd**2, shape)
    limits = np.ceil(mean / load * np.linspace(1.0, 0.3, len(FARES)))
    sales, availability = np.zeros((2, *shape, periods, len(FARES)))
    demand, sold = np.zeros(markets), np.zeros(shape)
    for period in range(periods):
        now, chosen = np.zeros(shape), rng.integers(1, len(FARES) + 1, shape)
        if closes == "between periods":
            chosen = (sold[..., None] < limits).sum(axis=2)
        while (now < 1).any():
            n_open = (sold[..., None] < limits).sum(axis=2) if closes == "as seats sell" else chosen
            later = np.minimum(now + rng.exponential(1 / rate), 1.0)
            is_open = np.arange(len(FARES)) < n_open[..., None]
            availability[:, :, period] += is_open * (later - now)[..., None]
            now, seats = later, (1 + rng.poisson(party - 1, shape)) * (later < 1)
            wanted = rng.choice(len(FARES), shape, p=mix)
            offered = np.minimum(wanted, n_open - 1)
            most = FARES[wanted] + FARES[-1] * rng.exponential(1 / beta[:, [period]], shape)
            bought = seats * ((n_open > 0) & (FARES[offered] <= most))
            sales[:, :, period] += bought[..., None] * (np.arange(len(FARES)) == offered[..., None])
            sold += bought
            demand += seats.sum(axis=1)
    history = long_table(sales=sales, availability=availability.round(12), price=FARES)
    return Drawn(history, demand, sold.sum(axis=1), 1 + np.log(2) / beta)
