"""Fitting a batch: each market's own response and shock variance, under the prior."""

from typing import NamedTuple

import numpy as np

from fastdemand._models.borrowing.equations import Equations, equations
from fastdemand._models.borrowing.markets import (
    RESPONSE_TERMS,
    Estimate,
    Problem,
    estimate,
    parameters_of,
    refit_mix,
)
from fastdemand._models.borrowing.prior import FIXED_SD, Prior

# The sd of the log of a market's shock variance about its group's, and with no group.
_VARIANCE_SD, _LONE_VARIANCE_SD = 0.3, 1.0
_LONGEST_STEP = 1.0


class Solved(NamedTuple):
    found: Estimate
    # The market's own parameters, their equations and their covariance.
    names: list[str]
    equations: Equations
    covariance: np.ndarray
    # For each market.
    steps: np.ndarray
    is_settled: np.ndarray


def solve(problem: Problem, prior: Prior, group: np.ndarray) -> Solved:
    """Under a network's curves the prior is close, and one Newton step is enough."""
    means, has_curves = parameters_of(prior, group), prior.by_group("has_curves")[group]
    sds = {name: prior.by_group(f"{name}_sd") for name in RESPONSE_TERMS}
    sds = {name: each[group] for name, each in sds.items() if (each > FIXED_SD).any()}
    sds["log_variance"] = np.where(has_curves, _VARIANCE_SD, _LONE_VARIANCE_SD)
    names, size = list(sds), len(group)
    spread, centre = (np.column_stack([each[name] for name in names]) for each in (sds, means))
    is_close = has_curves & (spread[:, 0] < 1.0)

    found, now, last = estimate(problem, means), centre.copy(), np.zeros_like(centre)
    steps, pace, moving = np.zeros(size, np.int64), np.ones(size), np.ones(size, bool)
    for number in range(problem.stopping.max_iterations):
        latest = equations(problem, found, names)
        step, latest_covariance = latest.solve(now - centre, spread)
        if number == 0:
            each, covariance = latest, latest_covariance
        for kept, new in zip((*each, covariance), (*latest, latest_covariance), strict=True):
            kept[moving] = new[moving]
        length = step / np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        # Instruments move with the parameters, so whole steps can swing to and fro.
        pace /= np.where((length * last).sum(axis=1) < -0.5 * (last**2).sum(axis=1), 2.0, 1.0)
        step *= (pace * _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1), _LONGEST_STEP))[
            :, None
        ]
        now, last, steps = now + step * moving[:, None], length, steps + moving
        found = estimate(
            problem, means | dict(zip(names, now.T.copy(), strict=True)), found, moving
        )
        moving &= ~is_close & (pace * np.abs(length).max(axis=1) >= problem.stopping.tolerance)
        if not moving.any():
            break
    further = (prior.by_group("response_gain")[group] - 1.0) * (
        found.parameters["response"] - means["response"]
    )
    found.parameters["response_gap"] = means["response_gap"] + further
    refit_mix(problem, found.parameters, found.party, problem.priors.is_nested, found.mix)
    is_settled = ~moving & (found.mix.moved < problem.stopping.tolerance)
    return Solved(found, names, each, covariance, steps, is_settled)
