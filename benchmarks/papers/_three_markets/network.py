"""The network and its travellers, with the figures of PassengerSim's "3MKT" example.

Two carriers fly the same schedule. A day is one departure of every leg, in one replica of the
network. Nothing here uses fastdemand.
"""

from typing import NamedTuple

import numpy as np

LEGS = ("BOS-ORD am", "BOS-ORD pm", "ORD-LAX am", "ORD-LAX pm")
SEATS = np.array([100, 100, 120, 120])
MILES = np.array([863, 863, 1739, 1739])
MARKETS = ("BOS-ORD", "ORD-LAX", "BOS-LAX")
# Each market has a morning and an afternoon path.
PATH_MARKET, PATH_FLIGHT = np.divmod(np.arange(6), 2)
PATH_USES_LEG = np.vstack([np.eye(4), [[1, 0, 1, 0], [0, 1, 0, 1]]]).astype(bool)
FARES = np.array(
    [
        [400.0, 300.0, 200.0, 150.0, 125.0, 100.0],
        [500.0, 400.0, 300.0, 225.0, 175.0, 150.0],
        [750.0, 625.0, 450.0, 325.0, 250.0, 200.0],
    ]
)
PERIOD_STARTS = np.array([63, 56, 49, 42, 35, 31, 28, 24, 21, 17, 14, 10, 7, 5, 3, 1])
N_PATHS, N_CLASSES, N_PERIODS = len(PATH_MARKET), FARES.shape[1], len(PERIOD_STARTS)

# Business travellers first, then leisure.
_MEAN_TRAVELLERS = np.array([[70, 90], [120, 150], [100, 140]])
_PERCENT_ARRIVED = np.array(
    [
        [0, 6, 11, 15, 20, 23, 25, 28, 31, 35, 40, 50, 62, 70, 78, 95, 100],
        [0, 17, 25, 34, 43, 49, 53, 61, 69, 75, 80, 85, 88, 90, 95, 98, 100],
    ]
)
_REFERENCE_MULTIPLE = np.array([2.5, 1.0])
_RESTRICTION_COSTS = np.array([[1.0, 0.35, 0.5], [0.7, 0.35, 0.35]])


class FareRules(NamedTuple):
    # By class and restriction.
    restrictions: np.ndarray
    advance_purchase: tuple[int, ...] = (0,) * N_CLASSES

    @property
    def offered(self):
        """By period and class."""
        return PERIOD_STARTS[:, None] > np.array(self.advance_purchase)


RESTRICTED = FareRules(
    np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1]]),
    advance_purchase=(0, 0, 3, 7, 14, 21),
)
FAMILIES = FareRules(np.repeat([[0, 0, 0], [1, 0, 0], [1, 1, 1]], 2, axis=0))
UNRESTRICTED = FareRules(np.zeros((N_CLASSES, 3)))


class Travellers(NamedTuple):
    """In order of day and arrival."""

    # Where those of each day and period start.
    offsets: np.ndarray
    # The share of its period that has passed when each arrives.
    moment: np.ndarray
    market: np.ndarray
    budget: np.ndarray
    # By class: the fare plus what its restrictions cost this traveller.
    cost: np.ndarray
    # By carrier and flight: the lowest wins among offers that cost the same.
    tie_break: np.ndarray


def draw_travellers(rules, days, seed):
    random = np.random.default_rng(seed)
    normal = random.standard_normal
    shocks = 0.10 * normal((days, 1, 1)) + 0.15 * normal((days, 3, 1)) + 0.20 * normal((days, 3, 2))
    mean = np.maximum(_MEAN_TRAVELLERS * (1.0 + shocks), 0.0)
    counts = np.rint(np.maximum(mean + np.sqrt(2.0 * mean) * normal(mean.shape), 0.0)).astype(int)
    day, market, segment = np.repeat(np.indices(counts.shape).reshape(3, -1), counts.ravel(), 1)

    percentile, periods = random.uniform(0.0, 100.0, len(day)), np.arange(N_PERIODS + 1)
    arrival = np.choose(
        segment, [np.interp(percentile, ends, periods) for ends in _PERCENT_ARRIVED]
    )
    clock = day * N_PERIODS + arrival
    order = np.argsort(clock)
    clock, market, segment = clock[order], market[order], segment[order]

    reference = FARES[market, -1] * _REFERENCE_MULTIPLE[segment]
    dislike = _RESTRICTION_COSTS[segment] * reference[:, None] * (1.0 + 0.3 * normal((len(day), 3)))
    return Travellers(
        offsets=np.searchsorted(clock, np.arange(days * N_PERIODS + 1)),
        moment=clock % 1.0,
        market=market,
        budget=reference * (1.0 + 0.6 * random.exponential(size=len(day)) / np.log(2.0)),
        cost=FARES[market] + np.einsum("tr,cr->tc", np.maximum(dislike, 0.0), rules.restrictions),
        tie_break=random.random((len(day), 2, 2)),
    )
