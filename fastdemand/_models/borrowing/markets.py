"""Each market's mix, levels and shocks, given its response and a prior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing import totals
from fastdemand._kernels.borrowing.mix import TERMS, Mix, MixPrior, fit_mix
from fastdemand._kernels.borrowing.substitution import Response
from fastdemand._kernels.borrowing.totals import Errors, Levels, TotalsPrior
from fastdemand._models.borrowing.busy import Crowding, Neighbours, neighbours_sign
from fastdemand._models.borrowing.choices import Behaviour, window_sales
from fastdemand._models.borrowing.nesting import lowest_fare_shares
from fastdemand._models.borrowing.observed import Observed
from fastdemand._models.borrowing.prior import FIXED_SD, WIDE_SD, MarketPriors, Prior
from fastdemand._models.borrowing.willingness import CURVATURE_BOUNDS

# By name, a value for each market. The names are those of `Hyperparameters`, but the response is
# that of totals.
Parameters = dict[str, np.ndarray]
RESPONSE_TERMS = ("response", "response_slope", "response_bend")
CURVATURE_TERMS = ("response_curvature", "response_curvature_slope")
WILLINGNESS = (*RESPONSE_TERMS, *CURVATURE_TERMS)
BEHAVIOUR = (*WILLINGNESS, "switching")
# The variance of a party's squared size adds about this much to that of the party size's estimate.
_PARTY_KURTOSIS = 1.5
_LEAST_PARTY_RATIO = 0.25
# A rate's standard error is seldom under this share of it.
_RATE_ERROR = 0.02
# The log of a demand that is none.
_NO_DEMAND = -100.0


class Stopping(NamedTuple):
    # In standard errors.
    tolerance: float
    max_iterations: int


@dataclass(frozen=True, kw_only=True)
class Problem:
    seen: Observed
    priors: MarketPriors
    stopping: Stopping
    # By the name of its effect. Only the sample has neighbours.
    neighbours: dict[str, Neighbours]
    crowding: Crowding
    # For each market, how much it counts among its neighbours.
    weights: np.ndarray | float = 1.0

    def behaviour(self, parameters: Parameters) -> Behaviour:
        seen, market = self.seen, self.seen.market_of["period"]

        def curve(names: tuple[str, ...]) -> np.ndarray:
            terms = (parameters[name][market] * seen.basis[:, n] for n, name in enumerate(names))
            return np.asarray(sum(terms))

        return Behaviour(
            response=seen.given_response + curve(RESPONSE_TERMS),
            curvature=np.clip(curve(CURVATURE_TERMS), *CURVATURE_BOUNDS),
            switching=parameters["switching"],
        )

    def response(self, parameters: Parameters) -> Response:
        return self.seen.choices.response(self.behaviour(parameters))

    @cached_property
    def curve(self) -> np.ndarray:
        """For each period, the prior's demand for all of the market's products together."""
        seen = self.seen
        terms = self.priors.product_mean[seen.series_product] * seen.basis[seen.series_period]
        products = np.bincount(seen.series_period, np.exp(terms.sum(axis=1)), len(seen.time))
        return np.asarray(np.exp(self.priors.period_mean) * products + 1e-300)

    @cached_property
    def lowest_fare_shares(self) -> np.ndarray:
        return lowest_fare_shares(self.seen)

    def signs(self, parameters: Parameters, expected: np.ndarray, party: np.ndarray) -> Parameters:
        """By departure, under the name of its effect. `expected` is by window, with no shock."""
        seen, market = self.seen, self.seen.market_of["departure"]
        push = self.crowding.own_push(seen.sold - expected) / party[market]
        signs = {"crowding": self.crowding.sign(push, parameters["closure_per_party"])}
        for name, neighbours in self.neighbours.items():
            scale = (self.weights / party)[market]
            sold, usual = (seen.by_departure(each) * scale for each in (seen.sold, expected))
            signs[name] = neighbours_sign(seen, neighbours, sold, usual)
        return signs

    def centre(self, parameters: Parameters, signs: Parameters) -> np.ndarray:
        """For each departure, its shock's mean before its sales are seen."""
        market = self.seen.market_of["departure"]
        centre = np.exp(sum(parameters[name][market] * sign for name, sign in signs.items()))
        return np.asarray(centre / self.seen.mean("departure", centre)[market])


def parameters_of(prior: Prior, group: np.ndarray) -> Parameters:
    """`group` is each market's row of the prior."""
    named = {
        name: prior.by_group(name)[group] for name in (*BEHAVIOUR, "crowding", "closure_per_party")
    }
    for name in BEHAVIOUR:
        named[f"{name}_gap"] = prior.by_group(f"{name}_gap")[group]
        named[name] -= named[f"{name}_gap"]
    return named | {"log_variance": np.log(prior.by_group("shock_variance"))[group]}


def for_mix(parameters: Parameters) -> Parameters:
    """With the response of customers who each want their own class."""
    return parameters | {name: parameters[name] + parameters[f"{name}_gap"] for name in BEHAVIOUR}


def priors_of(seen: Observed, prior: Prior, group: np.ndarray) -> MarketPriors:
    of_product, of_period = (group[seen.market_of[kind]] for kind in ("product", "period"))
    mean = prior.slot_means("products")[of_product, seen.product_slot]
    sd = np.column_stack([prior.by_group(f"{name}_sd") for name in ("product", "slope", "bend")])[
        of_product
    ]
    sd[seen.product_slot == len(prior.product_slots), 0] = WIDE_SD
    # Without the network's curves, nothing says that a product that was never open is wanted.
    unknown = (seen.by_product(seen.described.open) == 0.0) & ~prior.by_group("has_curves")[
        of_product
    ]
    unknown |= seen.by_product(seen.described.offered) == 0.0
    mean[unknown, 0], sd[unknown] = _NO_DEMAND, FIXED_SD
    has_own_periods = seen.total("period", seen.period_slot == len(prior.period_slots)) > 0
    return MarketPriors(
        product_mean=mean,
        product_sd=sd,
        period_mean=prior.slot_means("periods")[of_period, seen.period_slot],
        period_sd=np.where(has_own_periods, WIDE_SD, prior.by_group("period_sd")[group]),
        party=prior.by_group("party_size")[group],
        party_variance=prior.party_variance()[group],
        is_nested=prior.by_group("is_nested")[group],
    )


@dataclass(frozen=True, kw_only=True)
class Estimate:
    parameters: Parameters
    party: np.ndarray
    mix: Mix
    # What totals are fitted with: the response, and each series' share of its period's demand.
    response: Response
    shares: np.ndarray
    # For each window: the share of customers that its offer keeps, and its length times that.
    kept: np.ndarray
    exposure: np.ndarray
    levels: Levels
    signs: Parameters
    centre: np.ndarray


def estimate(
    problem: Problem,
    parameters: Parameters,
    last: Estimate | None = None,
    moving: np.ndarray | None = None,
) -> Estimate:
    """From the prior, or from an earlier estimate, which it uses up. Only `moving` markets change.

    The mix of a nested market is left for `refit_mix`.
    """
    seen, priors, period = problem.seen, problem.priors, problem.seen.windows.period
    response, party = problem.response(parameters), last.party if last else priors.party
    mix = last.mix if last else _first_mix(seen, priors)
    moving = np.ones(len(seen), bool) if moving is None else moving
    refit_mix(problem, parameters, party, moving & ~priors.is_nested, mix)
    shares = mix.shares
    if priors.is_nested.any():
        is_nested = np.repeat(priors.is_nested, np.diff(seen.grid.series_offsets))
        shares = np.where(is_nested, problem.lowest_fare_shares, shares)
    kept = window_sales(seen.offers, response, shares)
    exposure = seen.length * kept

    def fit_levels(centre: np.ndarray, party: np.ndarray) -> None:
        prior = TotalsPrior(
            curve=problem.curve,
            centre=centre,
            period_weight=party * priors.period_sd**-2.0,
            shock_weight=party * np.exp(-parameters["log_variance"]),
        )
        tolerance = problem.stopping.tolerance * _RATE_ERROR
        totals.fit_levels(seen.grid, seen.sold, exposure, prior, tolerance, moving, levels)

    if last is None:
        flat = np.ones(seen.batch.size("departure"))
        levels = Levels(np.zeros(len(seen.time)), flat.copy(), *np.empty((2, len(seen.time))))
        fit_levels(flat, party)
        party = _party_sizes(problem, parameters, levels.rate[period] * exposure)
    else:
        levels = last.levels
        fit_levels(last.centre, party)
    signs = problem.signs(parameters, levels.rate[period] * exposure, party)
    if last is not None and not moving.all():
        is_moving = moving[seen.market_of["departure"]]
        signs = {name: np.where(is_moving, signs[name], last.signs[name]) for name in signs}
    centre = problem.centre(parameters, signs)
    fit_levels(centre, party)
    return Estimate(
        parameters=parameters,
        party=party,
        response=response,
        mix=mix,
        shares=shares,
        kept=kept,
        exposure=exposure,
        levels=levels,
        signs=signs,
        centre=centre,
    )


def refit_mix(
    problem: Problem, parameters: Parameters, party: np.ndarray, markets: np.ndarray, mix: Mix
) -> None:
    seen, priors, (tolerance, most_rounds) = problem.seen, problem.priors, problem.stopping
    if markets.any():
        response = problem.response(for_mix(parameters))
        prior = MixPrior(priors.product_mean, priors.product_sd**-2.0, seen.basis)
        fit_mix(
            seen.offers, response, prior, seen.sold, party, tolerance, markets * most_rounds, mix
        )


def forecast_errors(
    seen: Observed, expected: np.ndarray, foreseen: np.ndarray, weight: np.ndarray
) -> Errors:
    errors = Errors(*np.empty((len(Errors._fields), len(expected))))
    totals.forecast_errors(seen.grid, seen.sold, expected, foreseen, weight, errors)
    return errors


@np.errstate(all="ignore")
def own_party_sizes(seen: Observed, expected: np.ndarray, shock_weight: np.ndarray) -> np.ndarray:
    """For each market, the variance of its windows' sales over their mean, or NaN."""
    errors = forecast_errors(seen, expected, expected, shock_weight)
    # Each period's rate was fitted to its windows, which hides one window's worth of error.
    free = 1.0 - np.diff(seen.grid.period_offsets) / np.diff(seen.grid.window_offsets)
    return np.asarray(seen.by_market(errors.error**2 / errors.spread) / (seen.sales * free))


def with_party_sizes(problem: Problem, found: Estimate) -> Estimate:
    expected = found.levels.rate[problem.seen.windows.period] * found.exposure
    return replace(found, party=_party_sizes(problem, found.parameters, expected))


def _party_sizes(problem: Problem, parameters: Parameters, expected: np.ndarray) -> np.ndarray:
    seen, usual, spread = problem.seen, problem.priors.party, problem.priors.party_variance
    own = own_party_sizes(seen, expected, usual * np.exp(-parameters["log_variance"]))
    doubt = 2.0 / np.diff(seen.grid.window_offsets) + _PARTY_KURTOSIS * usual / (
        seen.sales + 1e-300
    )
    moved = (np.where(np.isfinite(own), own, usual) - usual) * spread / (spread + doubt)
    return np.asarray(np.maximum(usual + moved, _LEAST_PARTY_RATIO * usual))


def _first_mix(seen: Observed, priors: MarketPriors) -> Mix:
    return Mix(
        curves=priors.product_mean.copy(),
        information=np.zeros((len(priors.product_mean), TERMS, TERMS)),
        shares=np.zeros(seen.batch.size("series")),
        rounds=np.zeros(len(seen), np.int64),
        moved=np.zeros(len(seen)),
    )
