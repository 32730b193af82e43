"""The prior's curves, how markets differ from them, and how noisy sales are, after a round."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln

from fastdemand._models.borrowing.equations import Equations
from fastdemand._models.borrowing.markets import Estimate, Problem, own_party_sizes
from fastdemand._models.borrowing.prior import FIXED_SD, WIDE_SD, GroupPrior, Prior

FIRST_SDS: dict[str, Any] = {"product_sd": 0.6, "slope_sd": 0.3, "bend_sd": 0.2, "period_sd": 0.6}
# Of the network's curve for a product. A cheap class is seldom open late, and a free bend would
# extrapolate wildly.
_CURVE_SDS = np.array([WIDE_SD, 1.0, 0.15])
# Markets' log beta differs by about this much, until their sales say otherwise.
USUAL_RESPONSE_SD = 0.25
# No market strays more sds than this.
_FURTHEST, _LEAST_SD, _LONGEST_STEP = 4.0, 0.03, 2.0
_PERSISTENCES = np.linspace(0.0, 1.0, 11)
_LATER_VARIANCES = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.4, 2.0, 3.0, 5.0)
# Shocks are taken to fade only if that adds this much to the log-likelihood, by Akaike's rule.
_LEAST_GAIN, _MOST_HALVES = 2.0, 10_000


def with_product_curves(
    prior: GroupPrior, problem: Problem, found: Estimate, weights: np.ndarray
) -> GroupPrior:
    """Newton's step for the means with markets' own curves integrated out, and MacKay's rule."""
    seen, priors = problem.seen, problem.priors
    known = seen.product_slot < len(prior.products)
    slot, weight = seen.product_slot[known], weights[seen.market_of["product"]][known]
    precision, identity = priors.product_sd[known] ** -2.0, np.eye(3)
    deviation = (found.mix.curves - priors.product_mean)[known]
    covariance = np.linalg.inv(found.mix.information[known] + precision[..., None] * identity)
    # The part of each deviation that the market's own sales settle.
    settled = identity - covariance * precision[:, None]
    score, information = (
        -prior.products / _CURVE_SDS**2,
        np.tile(identity / _CURVE_SDS**2, (len(prior.products), 1, 1)),
    )
    np.add.at(score, slot, weight[:, None] * precision * deviation)
    np.add.at(information, slot, (weight[:, None] * precision)[..., None] * settled)
    step = np.linalg.solve(information, score[..., None])[..., 0]
    step *= _LONGEST_STEP / np.maximum(np.abs(step).sum(axis=1, keepdims=True), _LONGEST_STEP)
    left = deviation - (settled @ step[slot][..., None])[..., 0]
    sds: dict[str, Any] = {
        name: _spread(getattr(prior.hyper, name), left[:, term], settled[:, term, term], weight)
        for term, name in enumerate(("product_sd", "slope_sd", "bend_sd"))
    }
    # The next round starts where this step will put each market.
    found.mix.curves[known] += step[slot] + left - deviation
    return replace(prior, products=prior.products + step, hyper=replace(prior.hyper, **sds))


def with_booking_curve(
    prior: GroupPrior, problem: Problem, found: Estimate, weights: np.ndarray
) -> GroupPrior:
    seen, sd, size = problem.seen, prior.hyper.period_sd, len(prior.periods)
    market, slot = seen.market_of["period"], seen.period_slot
    sales, predicted = (
        each / found.party[market] for each in (found.levels.sales, found.levels.predicted)
    )
    weight, inverse = weights[market] * (slot < size), 1.0 / (sd**-2 + predicted)
    above, below = (
        np.bincount(slot, weight * inverse * each, size + 1) + sd**2 for each in (sales, predicted)
    )
    ratio = above / below
    # The products' new curves change each period's total too, which is taken back out.
    means = Prior(groups={None: prior}).slot_means("products")[0]
    is_fixed = problem.priors.product_sd <= FIXED_SD
    means = np.where(is_fixed, problem.priors.product_mean, means[seen.product_slot])
    priors = problem.priors._replace(product_mean=means)
    rise = np.log(replace(problem, priors=priors).curve / problem.curve)
    rise = np.bincount(slot, rise, size + 1) / np.maximum(np.bincount(slot, minlength=size + 1), 1)
    periods = prior.periods + (np.log(ratio) - rise)[:size]
    deviation = (sales - predicted * ratio[slot]) * inverse
    free = 1.0 - 1.0 / np.diff(seen.grid.period_offsets)[market]
    hyper = replace(
        prior.hyper, period_sd=_spread(sd, deviation, predicted * inverse * free, weight)
    )
    return replace(prior, periods=periods - periods.sum() / max(size, 1), hyper=hyper)


def _spread(sd: float, deviations: np.ndarray, settled: np.ndarray, weights: np.ndarray) -> float:
    """MacKay's rule: squared deviations over the number of parameters that the data settle."""
    squares = np.minimum(deviations**2, (_FURTHEST * sd) ** 2)
    # One made-up parameter keeps a spread that the data say nothing of where it is.
    moved = np.sqrt((weights @ squares + sd**2) / (weights @ settled + 1.0))
    return float(np.clip(moved, _LEAST_SD, WIDE_SD))


def with_party_size(prior: GroupPrior, problem: Problem, found: Estimate) -> GroupPrior:
    seen, hyper = problem.seen, prior.hyper
    expected = (
        found.levels.rate[seen.windows.period]
        * found.exposure
        * found.centre[seen.windows.departure]
    )
    own = own_party_sizes(seen, expected, found.party * np.exp(-found.parameters["log_variance"]))
    known = np.isfinite(own)
    if not known.any():
        return prior
    # A market's estimate is as good as it will get after some fifty parties.
    weights = (seen.sales / (seen.sales + 50.0 * found.party))[known]
    most = _FURTHEST * max(np.median(own[known]), hyper.party_size)
    party = float(np.average(own[known], weights=weights * (own[known] <= most)))
    party = max(party, 1.0 if hyper.whole_sales else 0.2 * hyper.party_size)
    return replace(prior, hyper=replace(hyper, party_size=party))


def response_sd(each: Equations, weights: np.ndarray) -> float:
    """How far markets' own equations for the response miss, beyond chance."""
    score, slope, variance = each.score[:, 0], each.slope[:, 0, 0], each.variance[:, 0, 0]
    usual = USUAL_RESPONSE_SD**2
    spread = variance + usual * slope**2 + 1e-12
    excess = np.minimum(score**2, _FURTHEST**2 * spread) - spread
    information = weights @ (slope**2 / spread) ** 2 / 2.0
    # With no data the variance is the usual one, give or take as much again.
    moved = usual + weights @ (excess * slope**2 / spread**2) / 2.0 / (information + usual**-2)
    return float(np.sqrt(max(moved, usual / 4.0)))


def with_lasting_shocks(prior: GroupPrior, problem: Problem, found: Estimate) -> GroupPrior:
    """The `persistence` and `later_variance` that best predict late sales from early ones."""
    seen, (market, _, period) = problem.seen, problem.seen.windows
    sold, expected = (
        seen.sold / found.party[market],
        found.levels.rate[period] * found.exposure / found.party[market],
    )
    time = seen.time[period]
    halves = np.hstack(
        [
            [
                seen.by_departure(values * side)
                for side in (time < cut, time >= cut)
                for values in (sold, expected)
            ]
            for cut in (-0.4, 0.0, 0.4)
        ]
    )
    halves = halves[:, (halves[1] > 0) & (halves[3] > 0)]
    early, early_expected, late, late_expected = halves[:, :: halves.shape[1] // _MOST_HALVES + 1]
    variance = prior.hyper.shock_variance + prior.hyper.crowding**2
    inverse = 1.0 / (1.0 / variance + early_expected)
    shock = (1.0 / variance + early) * inverse

    def score(persistence: float, later: float) -> float:
        spread = persistence**2 * shock * inverse + later * variance + 1e-6
        return float(
            gamma_mixture(late, late_expected, 1.0 + persistence * (shock - 1.0), spread).sum()
        )

    persistence, later = 1.0, 0.0
    for _ in range(2):
        later = max(_LATER_VARIANCES, key=lambda each: score(persistence, each))
        persistence = max(_PERSISTENCES, key=lambda each: score(each, later))
    if score(persistence, later) - score(1.0, 0.0) <= _LEAST_GAIN:
        return prior
    return replace(
        prior, hyper=replace(prior.hyper, persistence=float(persistence), later_variance=later)
    )


def gamma_mixture(
    parties: np.ndarray, expected: np.ndarray, mean: np.ndarray | float, variance: np.ndarray
) -> np.ndarray:
    """The part of Poisson counts' log-likelihood that a Gamma factor on their rate moves."""
    rate = mean / variance
    shape = mean * rate
    return np.asarray(
        gammaln(shape + parties)
        - gammaln(shape)
        + shape * np.log(rate)
        - (shape + parties) * np.log(rate + expected)
    )
