"""The equations that windows' total sales give for the response and for the shocks' prior.

Each says that the errors of forecasting a window from its departure's earlier ones are unrelated
to an *instrument*: something that was known when the window began. A window's own availability will
not do, since its own sales close its classes. Each instrument is taken less its mean over the
market's departures, so one market is never compared with another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing.totals import cross_sums
from fastdemand._models.borrowing.choices import window_sales
from fastdemand._models.borrowing.markets import (
    BEHAVIOUR,
    Estimate,
    Problem,
    forecast_errors,
)
from fastdemand._models.borrowing.observed import Observed

NUDGE = 1e-3
# Added to the share of customers foreseen to be kept, since a closed window may open again.
_LEAST_KEPT = 0.1


class Equations(NamedTuple):
    """For each market, in parties, with a row or column for each parameter."""

    score: np.ndarray
    # How fast the score falls as each parameter rises, and the score's covariance.
    slope: np.ndarray
    variance: np.ndarray
    # How fast lost sales rise with each parameter, in seats.
    loss_slope: np.ndarray

    def pooled(self, weights: np.ndarray) -> "Equations":
        """As those of one market."""
        return Equations(
            score=np.tensordot(weights, self.score, 1)[None],
            slope=np.tensordot(weights, self.slope, 1)[None],
            variance=np.tensordot(weights**2, self.variance, 1)[None],
            loss_slope=np.tensordot(weights, self.loss_slope, 1)[None],
        )

    def holding(self, is_held: np.ndarray, steps: np.ndarray) -> "Equations":
        """For the other parameters, once these have taken their `steps`."""
        is_free = ~is_held
        both = np.outer(is_free, is_free)
        score = (self.score - self.slope @ (steps * is_held)) * is_free
        return self._replace(score=score, slope=self.slope * both, variance=self.variance * both)

    def solve(self, strayed: np.ndarray, sds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step and the covariance, for parameters `strayed` from a normal prior."""
        identity = np.eye(self.score.shape[1])
        ridge = 1e-9 * (1.0 + self.variance) * identity
        weighted = np.linalg.solve(self.variance + ridge, self.slope).swapaxes(1, 2)
        covariance = np.linalg.inv(weighted @ self.slope + identity / sds[:, None] ** 2)
        pull = (weighted @ self.score[..., None])[..., 0] - strayed / sds**2
        return (covariance @ pull[..., None])[..., 0], covariance


def lost_sales(problem: Problem, found: Estimate) -> np.ndarray:
    """For each window."""
    seen, (_, departure, period) = problem.seen, problem.seen.windows
    lost = np.maximum(seen.demand_share(found.response, found.shares) - found.kept, 0.0)
    return np.asarray(
        found.levels.rate[period] * found.levels.shock[departure] * seen.length * lost
    )


def cross(seen: Observed, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    sums = np.empty((len(seen), len(left), len(right)))
    cross_sums(seen.grid.window_offsets, left, right, sums)
    return sums


def equations(problem: Problem, found: Estimate, names: Sequence[str]) -> Equations:
    seen, rate, parameters = problem.seen, found.levels.rate, found.parameters
    market, departure, period = seen.windows
    shock, shares = found.levels.shock[departure], found.shares
    is_lagged = seen.foreseen is not seen.offers
    kept = window_sales(seen.foreseen, found.response, shares) if is_lagged else found.kept
    first_signs = found.signs
    if problem.neighbours:
        first_signs = problem.signs(parameters, rate[period] * found.exposure, found.party)
    usual = rate[period] * problem.centre(parameters, first_signs)[departure]
    expected, foreseen = usual * found.exposure, usual * seen.length * kept
    errors = forecast_errors(
        seen, expected, foreseen, found.party * np.exp(-parameters["log_variance"])
    )
    exposed = seen.by_period(shock * found.exposure) + 1e-300
    whole = seen.by_period(shock * seen.length * seen.demand_share(found.response, shares))

    instruments, slopes = np.zeros((2, len(names), len(period)))
    loss_slope = np.zeros((len(seen), len(names)))
    for row, name in enumerate(names):
        nudged = parameters | {name: parameters[name] + NUDGE}
        moved, signs = rate[period] * found.exposure, first_signs
        if name in BEHAVIOUR:
            response = problem.response(nudged)
            now = window_sales(seen.offers, response, shares)
            ahead = window_sales(seen.foreseen, response, shares) if is_lagged else now
            instruments[row] = (ahead - kept) / (NUDGE * (kept + _LEAST_KEPT))
            # Each period's rate moves so that it still accounts for the period's sales.
            change = exposed / (seen.by_period(shock * seen.length * now) + 1e-300)
            moved = (rate * change)[period] * seen.length * now
            wanted = seen.by_period(shock * seen.length * seen.demand_share(response, shares))
            loss_slope[:, row] = seen.total("period", rate * (wanted * change - whole)) / NUDGE
        elif name == "log_variance":
            instruments[row] = errors.surprise - 1.0
        elif name in signs:
            instruments[row] = signs[name][departure] * errors.prior_share
        if problem.neighbours and name not in (*signs, "log_variance"):
            signs = problem.signs(nudged, moved, found.party)
        moved *= problem.centre(nudged, signs)[departure]
        weight = found.party * np.exp(-nudged["log_variance"])
        slopes[row] = (errors.error - forecast_errors(seen, moved, foreseen, weight).error) / NUDGE

    weights = usual * seen.length * (kept + _LEAST_KEPT) * errors.surprise
    per_weight, scale = 1.0 / (seen.by_period(weights) + 1e-300), 1.0 / errors.spread
    for instrument in instruments:
        instrument *= scale
        instrument -= (seen.by_period(instrument * weights) * per_weight)[period]
    instruments /= found.party[market]

    noise = found.party[market] * errors.surprise * expected * errors.spread
    return Equations(
        score=cross(seen, instruments, errors.error[None])[..., 0],
        slope=cross(seen, instruments, slopes),
        variance=cross(seen, instruments, instruments * noise),
        loss_slope=loss_slope,
    )
