"""Fitting a batch under a prior, with each market's own response where its sales can show one."""

from typing import NamedTuple

import numpy as np

from fastdemand._batches.batch import MarketBatch
from fastdemand._models.borrowing.busy import Crowding
from fastdemand._models.borrowing.equations import equations
from fastdemand._models.borrowing.markets import (
    RESPONSE_TERMS,
    Estimate,
    Parameters,
    Problem,
    Stopping,
    estimate,
    parameters_of,
    priors_of,
    refit_mix,
)
from fastdemand._models.borrowing.observed import Observed, Selling
from fastdemand._models.borrowing.prior import FIXED_SD, Prior

# The sd of the log of a market's shock variance about its group's, and with no group.
_VARIANCE_SD, _LONE_VARIANCE_SD = 0.3, 1.0
_LONGEST_STEP = 1.0
# A market keeps the network's response unless its sales would carry this much weight beside the
# prior's. Under that, its own would cut the error of its lost sales by less than a tenth.
_LEAST_WEIGHT = 0.5
_OWN = (*RESPONSE_TERMS, "log_variance")


class Own(NamedTuple):
    """For each market, of its own parameters: the response's terms, and the log of the variance."""

    values: np.ndarray
    covariance: np.ndarray
    # How fast its lost sales rise with each, or NaN where it keeps the network's.
    loss_slope: np.ndarray
    # Whether its lowest open fare never changes.
    is_still: np.ndarray
    steps: np.ndarray
    is_settled: np.ndarray


class Solved(NamedTuple):
    found: Estimate
    own: Own


def solve(
    batch: MarketBatch, selling: Selling, prior: Prior, group: np.ndarray, stopping: Stopping
) -> tuple[Problem, Solved]:
    problem, means = _problem(batch, selling, prior, group, stopping), parameters_of(prior, group)
    seen, has_curves = problem.seen, prior.by_group("has_curves")[group]
    terms = [prior.by_group(f"{name}_sd")[group] for name in RESPONSE_TERMS]
    sds = np.column_stack([*terms, np.where(has_curves, _VARIANCE_SD, _LONE_VARIANCE_SD)])
    own = Own(
        values=np.column_stack([means[name] for name in _OWN]),
        covariance=sds[..., None] ** 2 * np.eye(len(_OWN)),
        loss_slope=np.full(sds.shape, np.nan),
        is_still=np.zeros(len(group), bool),
        steps=np.zeros(len(group), np.int64),
        is_settled=np.ones(len(group), bool),
    )
    weight = prior.by_group("response_information")[group] * seen.sales / problem.priors.party
    is_unknown = (sds[:, 0] > FIXED_SD) & ~prior.by_group("has_response")[group]
    has_own = ~has_curves | is_unknown | (weight * sds[:, 0] ** 2 > _LEAST_WEIGHT)
    if has_own.any():
        part = problem
        if not has_own.all():
            part = _problem(
                batch.select(has_own),
                selling.select(batch, has_own),
                prior,
                group[has_own],
                stopping,
            )
        is_close = (has_curves & (sds[:, 0] < 1.0))[has_own]
        stepped = _newton(part, parameters_of(prior, group[has_own]), sds[has_own], is_close)
        for whole, some in zip(own, stepped, strict=True):
            whole[has_own] = some

    parameters = means | dict(zip(_OWN, own.values.T.copy(), strict=True))
    further = (prior.by_group("response_gain")[group] - 1.0) * (
        parameters["response"] - means["response"]
    )
    parameters["response_gap"] = means["response_gap"] + further
    found = estimate(problem, parameters)
    refit_mix(problem, parameters, found.party, problem.priors.is_nested, found.mix)
    own.is_settled[:] &= found.mix.moved < stopping.tolerance
    own.is_still[:] |= seen.by_market(seen.centred(found.kept) ** 2) < 1e-18
    return problem, Solved(found, own)


def _problem(
    batch: MarketBatch, selling: Selling, prior: Prior, group: np.ndarray, stopping: Stopping
) -> Problem:
    seen = Observed(batch, selling, prior, prior.by_group("is_reset")[group])
    priors = priors_of(seen, prior, group)
    return Problem(
        seen=seen, priors=priors, stopping=stopping, neighbours={}, crowding=Crowding(seen)
    )


def _newton(problem: Problem, means: Parameters, sds: np.ndarray, is_close: np.ndarray) -> Own:
    """One step is enough for a market whose prior `is_close`. Others go on until they settle."""
    size, centre = len(sds), np.column_stack([means[name] for name in _OWN])
    is_free = (sds > FIXED_SD).any(axis=0)
    names, pairs = np.compress(is_free, _OWN).tolist(), np.outer(is_free, is_free)
    own = Own(
        values=centre.copy(),
        covariance=np.zeros((size, len(_OWN), len(_OWN))),
        loss_slope=np.zeros_like(centre),
        is_still=np.zeros(size, bool),
        steps=np.zeros(size, np.int64),
        is_settled=np.zeros(size, bool),
    )
    found, last, pace = None, np.zeros((size, len(names))), np.ones(size)
    for _ in range(problem.stopping.max_iterations):
        moving = ~own.is_settled
        found = estimate(
            problem, means | dict(zip(_OWN, own.values.T.copy(), strict=True)), found, moving
        )
        each = equations(problem, found, names)
        step, covariance = each.solve((own.values - centre)[:, is_free], sds[:, is_free])
        own.covariance[moving[:, None, None] & pairs] = covariance[moving].ravel()
        own.loss_slope[np.outer(moving, is_free)] = each.loss_slope[moving].ravel()
        own.is_still[moving] = (each.variance[:, 0, 0] < 1e-9 * problem.seen.sales / found.party)[
            moving
        ]
        length = step / np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        # Instruments move with the parameters, so whole steps can swing to and fro.
        pace /= np.where((length * last).sum(axis=1) < -0.5 * (last**2).sum(axis=1), 2.0, 1.0)
        scale = moving * pace * _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1), _LONGEST_STEP)
        own.values[:, is_free] += step * scale[:, None]
        own.steps[moving], last = own.steps[moving] + 1, length
        own.is_settled[:] |= is_close | (
            pace * np.abs(length).max(axis=1) < problem.stopping.tolerance
        )
        if own.is_settled.all():
            break
    return own
