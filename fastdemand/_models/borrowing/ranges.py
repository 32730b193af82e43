"""95% ranges for a market's lost sales and lost revenue.

Each has two errors. A market's *own* error comes from its few sales, and averages away over a
network. The *shared* error is that of the network's response and of the model, and does not.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._batches.fit import Fit
from fastdemand._models.borrowing.markets import Problem
from fastdemand._models.borrowing.own_response import Solved
from fastdemand._models.common.ranges import add_ranges

# Doubt about the model, as shares of lost sales and of what those who moved up paid extra. Given
# each window's true demand, the best curve still misses simulated lost sales by up to 5%.
_CURVE_DOUBT, _BUY_UP_DOUBT = 0.05, 0.25
# In a period that is hardly ever wholly open, sales show the response only at high fares, and the
# curve carries it down to the lowest. On large simulated hubs that misses by about this share.
_EXTRAPOLATION_DOUBT = 0.13


class Losses(NamedTuple):
    # For each window.
    lost: np.ndarray
    # For each market.
    spill: np.ndarray
    recapture: np.ndarray
    spill_value: np.ndarray
    recapture_value: np.ndarray


@np.errstate(all="ignore")
def add_loss_ranges(
    fit: Fit,
    problem: Problem,
    solved: Solved,
    losses: Losses,
    elasticity: np.ndarray,
    network_error: np.ndarray,
    snapshots: int,
) -> None:
    """`snapshots` is how many a departure has, or 0 if availability was logged."""
    seen, found = problem.seen, solved.found
    lost, party = seen.by_market(losses.lost), found.party
    slope = np.nan_to_num(solved.own.loss_slope)
    slope[:, 0] += np.isnan(solved.own.loss_slope[:, 0]) * elasticity * lost
    own = np.einsum("mi,mij,mj->m", slope, solved.own.covariance, slope)
    # The level, each period's own factor and each shock are known from so many parties. The lost
    # customers themselves are a count.
    period_parties = problem.priors.period_sd[seen.market_of["period"]] ** -2.0
    period_parties = period_parties + found.levels.sales / party[seen.market_of["period"]]
    market = seen.market_of["departure"]
    shock_parties = (
        np.exp(-found.parameters["log_variance"])[market]
        + seen.by_departure(seen.sold) / party[market]
    )
    own += lost**2 * party / seen.sales + party * lost
    own += seen.total("period", seen.by_period(losses.lost) ** 2 / np.maximum(period_parties, 1.0))
    own += seen.total(
        "departure", seen.by_departure(losses.lost) ** 2 / np.maximum(shock_parties, 1.0)
    )
    shared = lost * np.hypot(network_error, _CURVE_DOUBT)
    if seen.choices.fares is not None:
        unseen = seen.period_means(1.0 * (seen.closed > 0.0)) ** 2
        extrapolated = seen.total("period", seen.by_period(losses.lost) * unseen)
        shared = np.hypot(shared, _EXTRAPOLATION_DOUBT * extrapolated)
    if snapshots:
        unseen_time = np.minimum(np.diff(seen.grid.period_offsets) / max(snapshots - 1, 1), 1.0)
        shared = np.hypot(shared, unseen_time * _timing_error(problem, losses.lost))
    add_ranges(fit, "lost_sales", lost, own, shared)
    if "lost_revenue" not in fit.markets:
        return
    fare = np.where(losses.spill > 0.0, losses.spill_value / losses.spill, 0.0)
    extra = np.abs(losses.recapture_value - fare * losses.recapture)
    # Which of the sales at higher fares were to customers who moved up is a guess for each party.
    own = (
        fare**2 * own
        + (_BUY_UP_DOUBT * extra) ** 2
        + np.nan_to_num(2.0 * party * extra**2 / losses.recapture)
    )
    shared = np.hypot(fare * shared, _BUY_UP_DOUBT * extra)
    add_ranges(fit, "lost_revenue", fit.markets["lost_revenue"], own, shared)


def _timing_error(problem: Problem, lost: np.ndarray) -> np.ndarray:
    """For each market, what lost sales would move by if closures came a quarter of a window off."""
    seen = problem.seen
    is_next = seen.windows.follows()
    closure = seen.closed
    change = np.abs(closure - np.roll(closure, 1)) * is_next
    return np.asarray(seen.by_market(lost * np.minimum(change / (closure + 1e-9), 1.0)) / 4.0)
