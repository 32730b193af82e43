"""Selling seats to travellers one by one, under nested booking limits or bid prices by leg."""

from typing import NamedTuple

import numba
import numpy as np

from benchmarks.papers._three_markets.network import (
    FARES,
    N_CLASSES,
    N_PATHS,
    N_PERIODS,
    PATH_MARKET,
    PATH_USES_LEG,
    SEATS,
)


class Books(NamedTuple):
    """What one carrier records, by day, period, path and class."""

    sales: np.ndarray
    # The part of the sales made while no cheaper class of the path was open.
    lowest_sales: np.ndarray
    # The share of the period for which it was open.
    availability: np.ndarray

    @property
    def revenue(self):
        """By day."""
        return np.einsum("dtpc,pc->d", self.sales, FARES[PATH_MARKET])

    @property
    def seats_left(self):
        """By day and leg."""
        return SEATS - self.sales.sum(axis=(1, 3)) @ PATH_USES_LEG


class Prices(NamedTuple):
    """A class is open on a path only while its value covers the bid prices of the path's legs."""

    # By day, leg and seats left from 0; and by day, path and class.
    bids: np.ndarray
    values: np.ndarray

    @classmethod
    def none(cls, days):
        return cls(
            np.zeros((days, len(SEATS), SEATS.max() + 1)), np.zeros((days, N_PATHS, N_CLASSES))
        )


def sell(travellers, rules, controls):
    """Each carrier's books. Before every period its control sets limits, and may set `prices`."""
    days = (len(travellers.offsets) - 1) // N_PERIODS
    records = np.zeros((len(Books._fields), len(controls), days, N_PERIODS, N_PATHS, N_CLASSES))
    books = [Books(*records[:, carrier]) for carrier in range(len(controls))]
    for period, offered in enumerate(rules.offered):
        limits = np.array(
            [
                np.minimum(control.limits(own, period), own.seats_left[:, :, None])
                for control, own in zip(controls, books, strict=True)
            ]
        )
        prices = [getattr(control, "prices", Prices.none(days)) for control in controls]
        bids, values = map(np.array, zip(*prices, strict=True))
        _sell_period(travellers, period, offered, limits, bids, values, *records)
    return books


@numba.njit(cache=True)
def _lowest_open(limits, bids, values, offered, path):
    """-1 if none is. A class needs a seat under its own and every dearer limit, on every leg."""
    price = 0.0
    for leg in range(len(SEATS)):
        price += PATH_USES_LEG[path, leg] * bids[leg, max(int(limits[leg, 0]), 0)]
    for fare_class in range(N_CLASSES):
        if values[path, fare_class] < price:
            return fare_class - 1
        for leg in range(len(SEATS)):
            if not offered[fare_class] or (
                PATH_USES_LEG[path, leg] and limits[leg, fare_class] < 1
            ):
                return fare_class - 1
    return N_CLASSES - 1


@numba.njit(cache=True)
def _choose(travellers, who, lowest):
    """The carrier, path and class that a traveller buys. The class is -1 if there is none."""
    market, best, choice = travellers.market[who], (np.inf, 0.0), (0, 0, -1)
    for carrier in range(len(lowest)):
        for flight in range(2):
            path = 2 * market + flight
            for fare_class in range(lowest[carrier, path] + 1):
                rank = travellers.cost[who, fare_class], travellers.tie_break[who, carrier, flight]
                if FARES[market, fare_class] <= travellers.budget[who] and rank < best:
                    best, choice = rank, (carrier, path, fare_class)
    return choice


@numba.njit(cache=True)
def _sell_period(
    travellers, period, offered, limits, bids, values, sales, lowest_sales, availability
):
    lowest = np.empty((len(limits), N_PATHS), np.int64)
    for day in range(limits.shape[1]):
        for carrier, path in np.ndindex(lowest.shape):
            own = limits[carrier, day], bids[carrier, day], values[carrier, day]
            lowest[carrier, path] = _lowest_open(*own, offered, path)
            availability[carrier, day, period, path, : lowest[carrier, path] + 1] = 1.0
        window = day * N_PERIODS + period
        for who in range(travellers.offsets[window], travellers.offsets[window + 1]):
            carrier, path, bought = _choose(travellers, who, lowest)
            if bought < 0:
                continue
            sales[carrier, day, period, path, bought] += 1
            lowest_sales[carrier, day, period, path, bought] += bought == lowest[carrier, path]
            for leg in range(len(SEATS)):
                for fare_class in range(bought + 1):
                    limits[carrier, day, leg, fare_class] -= PATH_USES_LEG[path, leg]
            own = limits[carrier, day], bids[carrier, day], values[carrier, day]
            for each in range(N_PATHS):
                now = _lowest_open(*own, offered, each)
                for closed in range(now + 1, lowest[carrier, each] + 1):
                    availability[carrier, day, period, each, closed] = travellers.moment[who]
                lowest[carrier, each] = now
