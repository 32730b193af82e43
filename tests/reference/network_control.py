"""Plain versions of network control: an exact programme, a linear one, and customers to sell to."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

# Topaloglu (2009): the mean revenue of the Lagrangian policy on four of his test problems.
PUBLISHED = {
    "rm_200_4_1.0_4.0": 20_018,
    "rm_200_5_1.6_8.0": 30_107,
    "rm_200_6_1.2_4.0": 19_156,
    "rm_200_8_1.6_4.0": 14_720,
}


class Problem(NamedTuple):
    """Each period has at most one request."""

    # Periods by products, products, legs by products, and legs.
    chances: np.ndarray
    fares: np.ndarray
    uses: np.ndarray
    seats: np.ndarray
    legs: list

    @classmethod
    def of(cls, demand, capacity, itineraries):
        chances = demand.pivot(index="period", columns=["market", "product"], values="mean")
        fares = demand.groupby(["market", "product"]).fare.first()[chances.columns]
        uses = pd.crosstab(itineraries.leg, itineraries.market).loc[capacity.leg]
        return cls(
            chances=chances.fillna(0).to_numpy(),
            fares=fares.to_numpy(float),
            uses=uses[chances.columns.get_level_values(0)].to_numpy(),
            seats=capacity.capacity.to_numpy(),
            legs=list(capacity.leg),
        )


def exact_bid_prices(chances, fares, seats):
    """For one leg, by period and by seats left from 1: what the seat is worth after the period."""
    values, bids = np.zeros(seats + 1), []
    for period in reversed(range(len(chances))):
        bids.append(np.diff(values))
        for left in range(1, seats + 1):
            values[left] += chances[period] @ np.maximum(fares - bids[-1][left - 1], 0)
    return np.array(bids[::-1])


def expected_revenue(chances, fares, bids):
    """Of one leg, exactly, under bid prices by period and by seats left from 1."""
    values = np.zeros(bids.shape[1] + 1)
    for own, bid in zip(chances[::-1], bids[::-1], strict=True):
        values[1:] += own @ ((fares[:, None] >= bid) * (fares[:, None] - np.diff(values)))
    return values[-1]


def linear_programme(problem):
    """An upper bound on the revenue of any policy, and its price for each leg."""
    bounds = np.column_stack([0 * problem.fares, problem.chances.sum(axis=0)])
    found = optimize.linprog(-problem.fares, problem.uses, problem.seats, bounds=bounds)
    return -found.fun, -found.ineqlin.marginals


def price_array(problem, table):
    """By leg, period and seats left from 0."""
    rows = table.to_pandas()
    prices = np.full((len(problem.legs), len(problem.chances), problem.seats.max() + 1), np.inf)
    period = rows.period.rank(method="dense").astype(int) - 1
    prices[pd.Index(problem.legs).get_indexer(rows.leg), period, rows.seats_left] = rows.bid_price
    return prices


def revenues(problem, prices, runs, seed=0):
    """Of each of some departures. The same seed brings the same requests."""
    random, legs = np.random.default_rng(seed), np.arange(len(problem.seats))
    left, earned = np.tile(problem.seats, (runs, 1)), np.zeros(runs)
    uses, fares = np.vstack([problem.uses.T, 0 * legs]), np.append(problem.fares, 0)
    for period, chances in enumerate(problem.chances):
        asked = np.searchsorted(np.cumsum(chances), random.random(runs))
        price = np.where(left > 0, prices[legs, period, left], np.inf)
        taken = fares[asked] >= np.where(uses[asked], price, 0).sum(axis=1)
        left -= uses[asked] * taken[:, None]
        earned += fares[asked] * taken
    return earned
