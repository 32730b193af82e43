"""Fitting one group's prior to a sample of its markets.

Each round fits every market under the prior. It then moves the curves and their spreads, and takes
a Newton step on the markets' equations, pooled.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastdemand._models.borrowing import spreads
from fastdemand._models.borrowing.busy import Crowding, Neighbours
from fastdemand._models.borrowing.equations import Equations, equations, lost_sales
from fastdemand._models.borrowing.markets import (
    CURVATURE_TERMS,
    RESPONSE_TERMS,
    WILLINGNESS,
    Estimate,
    Parameters,
    Problem,
    Stopping,
    estimate,
    parameters_of,
    priors_of,
    refit_mix,
    with_party_sizes,
)
from fastdemand._models.borrowing.matching import loss_equations, switching_step
from fastdemand._models.borrowing.nesting import is_nested
from fastdemand._models.borrowing.observed import Observed
from fastdemand._models.borrowing.prior import (
    FIXED_SD,
    GroupPrior,
    Hyperparameters,
    Prior,
    time_basis,
)
from fastdemand._models.borrowing.slots import time_of
from fastdemand._models.borrowing.willingness import frat5_of, height

LEAST_MARKETS = 5
# Rounds that settle the curves before the first Newton step, and the most steps.
_CURVE_ROUNDS, _MOST_STEPS = 5, 12
_ROUND = Stopping(tolerance=1.0, max_iterations=4)
# In standard errors.
_SETTLED_STEP = 0.3
_LONGEST_STEP, _DAMPED_PACE = 0.5, 0.6
# Crowding is used if the sales in sight account for less of the closures' spread than this. That
# is 1 less `_TIMING_DOUBT`. It is decided in the first few steps.
_ALL_IN_SIGHT, _TRAFFIC_STEPS = 0.85, 4
_MIX_ROUNDS, _MIX_PACE, _SETTLED_GAP = 2, 0.7, 0.01
# At 0 or 1, a sale that no move explains would have no chance at all.
_SWITCHING_BOUNDS = (0.02, 0.98)
# No market counts for more than one at this quantile of sales.
_HEAVIEST = 0.9
# A response is the network's only if it is known to within this.
_KNOWN_RESPONSE = 0.5
# The mean and sd of what every model learns. A neighbour's effect is a regression of one shock on
# another, so it lies near 0 to 1. Crowding's cannot exceed the sd of the log of a shock.
_SHOCKS = {
    "log_variance": (np.log(0.07), 1.5),
    "crowding": (0.0, 0.3),
    "date": (0.5, 0.5),
    "legs": (0.5, 0.5),
}
_SHOCK_BOUNDS = {"log_variance": (np.log(5e-4), np.log(2.0)), "crowding": (0.0, 0.5)}
# Doubt about the closure that a party causes, as a share of it: half the range given in `busy`.
_TIMING_DOUBT = 0.15
# What crowding misses lost sales by where no traffic is in sight, from simulated hidden traffic.
_UNSEEN_DOUBT = 0.17
# Under this, closures say next to nothing of demand, whatever causes them.
_LEAST_CROWDING = 0.02


@dataclass(frozen=True, kw_only=True)
class PriorSpec:
    """What a model learns from the network, besides curves and shocks."""

    # What it believes with no network. The response's sds are then its wide bounds.
    alone: Hyperparameters
    # By parameter: the sd of the network's about `alone`'s, and its bounds if it has any.
    sds: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def markets_differ(self) -> bool:
        """Whether each market has a response of its own."""
        return self.alone.response_sd > FIXED_SD


def fit_prior(
    seen: Observed, spec: PriorSpec, slots: Prior, neighbours: dict[str, Neighbours]
) -> GroupPrior:
    """`slots` names the prior's products and periods."""
    fitting = _Fitting(seen, spec, slots)
    for _ in range(_CURVE_ROUNDS):
        fitting.fit_curves(with_mix=False)
    hyper = fitting.prior.hyper
    learned = [name for name in spec.sds if name != "switching" or seen.choices.has_flights.any()]
    if spec.markets_differ and not hyper.has_curves:
        learned = [name for name in learned if name == "switching"]
    # Neighbours serve only to find the response, and with one offer throughout nothing can.
    has_neighbours = hyper.has_curves and bool(learned) and seen.closure.any()
    fitting.solve(learned, neighbours if has_neighbours else {})
    errors = fitting.errors()
    if has_neighbours:
        # A market outside the sample is fitted without them.
        fitting.solve([], {})
    if hyper.is_nested:
        fitting.match_mix()
    fitting.add_errors(*errors)
    return spreads.with_lasting_shocks(fitting.prior, fitting.problem, fitting.found)


def has_unseen_traffic(hyper: Hyperparameters) -> bool:
    return hyper.visible_traffic < _ALL_IN_SIGHT and hyper.crowding > _LEAST_CROWDING


class _Fitting:
    def __init__(self, seen: Observed, spec: PriorSpec, slots: Prior) -> None:
        self.seen, self.spec, self.slots, self.crowding = seen, spec, slots, Crowding(seen)
        self.prior, self.weights = _first_prior(seen, spec, slots), np.ones(len(seen))
        self.neighbours: dict[str, Neighbours] = {}
        self.effects = {name: _SHOCKS[name][0] for name in ("date", "legs")}
        self.visible = self.enough_in_sight = 1.0
        self._fit_markets(None)

    def _parameters(self) -> Parameters:
        size = len(self.seen)
        own = parameters_of(Prior(groups={None: self.prior}), np.zeros(size, np.intp))
        return own | {name: np.full(size, effect) for name, effect in self.effects.items()}

    def _fit_markets(self, last: Estimate | None) -> None:
        whole = replace(self.slots, groups={None: self.prior})
        self.problem = Problem(
            seen=self.seen,
            priors=priors_of(self.seen, whole, np.zeros(len(self.seen), np.intp)),
            stopping=_ROUND,
            neighbours=self.neighbours,
            crowding=self.crowding,
            weights=self.weights,
        )
        self.found: Estimate = with_party_sizes(
            self.problem, estimate(self.problem, self._parameters(), last)
        )
        parties = self.seen.sales / self.found.party
        heaviest = np.quantile(parties[parties > 0], _HEAVIEST, method="lower")
        self.weights = (parties > 0) * heaviest / np.maximum(parties, heaviest)

    def fit_curves(self, with_mix: bool) -> None:
        """A mix that totals depend on is always fitted."""
        prior, problem, found = self.prior, self.problem, self.found
        prior = spreads.with_party_size(prior, problem, found)
        if prior.hyper.has_curves:
            if with_mix or not prior.hyper.is_nested:
                refit_mix(
                    problem, found.parameters, found.party, problem.priors.is_nested, found.mix
                )
                prior = spreads.with_product_curves(prior, problem, found, self.weights)
            prior = spreads.with_booking_curve(prior, problem, found, self.weights)
        self.prior = prior
        self._fit_markets(found)

    def match_mix(self) -> None:
        """Fit the mix, with the response under which it loses as many customers as totals do."""
        sds = np.array([self.spec.sds[name] for name in WILLINGNESS])
        for number in range(_MOST_STEPS):
            self.fit_curves(with_mix=True)
            if number < _MIX_ROUNDS:
                continue
            hyper = self.prior.hyper
            gaps = np.array([getattr(hyper, f"{name}_gap") for name in WILLINGNESS])
            each, rise = loss_equations(self.problem, self.found)
            pooled = each.pooled(self.weights)
            step = pooled.solve(gaps[None], sds[None])[0][0]
            # A larger beta also moves the mix towards cheap classes, so a whole step goes too far.
            step *= _MIX_PACE * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            changes = dict(zip(WILLINGNESS, step.tolist(), strict=True))
            if self.seen.choices.has_flights.any():
                switching = hyper.switching + switching_step(self.problem, self.found, self.weights)
                changes["switching"] = (
                    float(np.clip(switching, *_SWITCHING_BOUNDS)) - hyper.switching
                )
            moved: dict[str, Any] = {
                key: getattr(hyper, key) + change
                for name, change in changes.items()
                for key in (name, f"{name}_gap")
            }
            moved["response_gain"] = float(
                (self.weights @ rise + 1.0) / (pooled.slope[0, 0, 0] + 1.0)
            )
            self.prior = replace(self.prior, hyper=replace(self.prior.hyper, **moved))
            self.found = replace(self.found, parameters=self._parameters())
            if max(map(abs, changes.values())) < _SETTLED_GAP:
                break

    def _set(self, **values: Any) -> None:
        self.effects |= {name: values.pop(name) for name in self.effects if name in values}
        if "log_variance" in values:
            values["shock_variance"] = np.exp(values.pop("log_variance"))
        self.prior = replace(self.prior, hyper=replace(self.prior.hyper, **values))

    def solve(self, learned: list[str], neighbours: dict[str, Neighbours]) -> None:
        """For those parameters of the response, and for the shocks' prior."""
        self.neighbours, bounds = neighbours, _SHOCK_BOUNDS | dict(self.spec.bounds)
        last: dict[str, float] = {}
        pace = 1.0
        for number in range(_MOST_STEPS):
            if self.prior.hyper.has_curves and number < _TRAFFIC_STEPS:
                self._measure_traffic(
                    with_timing=bool(learned) or not self.prior.hyper.closure_per_party
                )
            crowding = ["crowding"] if self.visible < self.enough_in_sight else []
            self.names = names = [*learned, "log_variance", *neighbours, *crowding]
            if not crowding:
                self._set(crowding=0.0)
            self.fit_curves(with_mix=False)
            pooled = equations(self.problem, self.found, names).pooled(self.weights)
            now = np.array([self.found.parameters[name][0] for name in names])
            low, high = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names]).T
            step, covariance = self._newton(pooled, names)
            # A parameter that stops at a bound cannot meet its equation, which is then set aside.
            if (is_held := (now + step < low) | (now + step > high)).any():
                held = np.clip(now + step, low, high) - now
                step = self._newton(pooled.holding(is_held, held), names)[0]
                step[is_held] = held[is_held]
            length = dict(zip(names, step / np.sqrt(covariance.diagonal()), strict=True))
            # Instruments move with the parameters, so whole steps can swing to and fro.
            if sum(last[name] * (length.get(name, 0.0) + last[name] / 2.0) for name in last) < 0.0:
                pace = _DAMPED_PACE
            step *= pace * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            self._set(**dict(zip(names, (now + step).tolist(), strict=True)))
            if max(map(abs, (last := length).values())) < _SETTLED_STEP:
                break
        self._fit_markets(self.found)

    def _newton(self, pooled: Equations, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        hyper, spec = self.prior.hyper, self.spec
        bounds = {name: (getattr(spec.alone, name), sd) for name, sd in spec.sds.items()} | _SHOCKS
        bounds["closure_per_party"] = (
            hyper.closure_per_party,
            _TIMING_DOUBT * hyper.closure_per_party + FIXED_SD,
        )
        means, sds = np.array([bounds[name] for name in names]).T
        now = np.array([self.found.parameters[name][0] for name in names])
        step, covariance = pooled.solve((now - means)[None], sds[None])
        return step[0], covariance[0]

    def _measure_traffic(self, with_timing: bool) -> None:
        """What one party does to closures, and how much of them the parties in sight explain."""
        seen, found, crowding = self.seen, self.found, self.crowding
        party = found.party[seen.windows.market]
        expected = found.levels.rate[seen.windows.period] * found.exposure / party
        surplus = seen.sold / party - expected
        if with_timing:
            closure, caused = (self.weights @ each for each in crowding.timing(surplus, expected))
            self._set(closure_per_party=max(closure / caused, 0.0) if caused > 0.0 else 0.0)
        load = crowding.own_push(surplus)
        others = self.neighbours["legs"].others(load) if "legs" in self.neighbours else 0.0 * load
        # Only other markets on its legs earn the history the benefit of the doubt.
        self.enough_in_sight = _ALL_IN_SIGHT if np.abs(others).max() > 1e-6 else 1.0
        load = load + others
        explained, together = (
            self.weights @ seen.total("departure", load * each) for each in (load, crowding.index)
        )
        # Timing gives the closure that a party causes. A regression on the load in sight gives
        # more than that, as far as unseen traffic moves with it.
        per_party = self.prior.hyper.closure_per_party
        self.visible = min(per_party * explained / together, 1.0) if together > 0.0 else 1.0

    def errors(self) -> tuple[list[str], Equations, np.ndarray, float]:
        """The parameters just solved for, their equations and covariance, and lost sales' error."""
        names = [*self.names, "closure_per_party"]
        each = equations(self.problem, self.found, names)
        covariance, weights = (
            self._newton(each.pooled(self.weights), names)[1],
            self.weights / self.found.party,
        )
        slope = weights @ each.loss_slope
        lost = weights @ self.seen.by_market(lost_sales(self.problem, self.found))
        self._set(visible_traffic=float(self.visible))
        return (
            names,
            each,
            covariance,
            float(np.sqrt(slope @ covariance @ slope) / lost) if lost > 0.0 else 0.0,
        )

    def add_errors(
        self, names: list[str], each: Equations, covariance: np.ndarray, error: float
    ) -> None:
        if has_unseen_traffic(hyper := self.prior.hyper):
            error = float(np.hypot(error, _UNSEEN_DOUBT * np.sqrt(1.0 - hyper.visible_traffic**2)))
        self._set(lost_sales_error=error)
        if "response" not in names:
            return
        response_se = float(np.sqrt(covariance[0, 0]))
        self._set(
            response_se=response_se,
            has_response=response_se < _KNOWN_RESPONSE * min(self.spec.sds["response"], 1.0),
        )
        if self.spec.markets_differ:
            weights, pooled = self.weights / self.found.party, each.pooled(self.weights)
            lost = weights @ self.seen.by_market(lost_sales(self.problem, self.found))
            information = pooled.slope[0, 0, 0] ** 2 / (
                self.weights @ each.variance[:, 0, 0] + 1e-9
            )
            self._set(
                response_sd=spreads.response_sd(each, self.weights),
                response_information=float(information / (weights @ self.seen.sales)),
                response_elasticity=float(weights @ each.loss_slope[:, 0] / (lost + 1e-9)),
            )
        slopes = self._response_slopes(names) * self.prior.hyper.response_gain
        errors = np.sqrt(np.einsum("ti,ij,tj->t", slopes, covariance, slopes))
        self.prior = replace(self.prior, response_se=errors)

    def _response_slopes(self, names: list[str]) -> np.ndarray:
        """Slots of periods by parameters: the change in log beta that does as much to FRAT5."""
        size, hyper = len(self.slots.period_slots), self.prior.hyper
        basis = time_basis(time_of(np.arange(size), size))
        slopes = dict(zip(RESPONSE_TERMS, basis.T, strict=True))
        if CURVATURE_TERMS[0] in names:
            curvature = basis[:, :2] @ [getattr(hyper, name) for name in CURVATURE_TERMS]
            frat5 = frat5_of(basis @ [getattr(hyper, name) for name in RESPONSE_TERMS], curvature)[
                0
            ]
            bent = np.log(height(frat5, curvature + 1e-4) / height(frat5, curvature)) / 1e-4
            slopes |= dict(zip(CURVATURE_TERMS, bent * basis.T, strict=False))
        return np.column_stack([slopes.get(name, np.zeros(size)) for name in names])


def _first_prior(seen: Observed, spec: PriorSpec, slots: Prior) -> GroupPrior:
    sold = seen.grid.sales
    is_whole, n_markets = bool((sold == np.rint(sold)).all()), int((seen.sales > 0).sum())
    hyper = replace(
        spec.alone,
        markets=n_markets,
        sales=float(seen.sales.sum()),
        whole_sales=is_whole,
        is_reset=bool(seen.is_reset),
        party_size=1.0 if is_whole else float(np.median(sold[sold > 0])),
    )
    if n_markets >= LEAST_MARKETS:
        hyper = replace(hyper, has_curves=True, **spreads.FIRST_SDS)
        if spec.markets_differ:
            hyper = replace(
                hyper,
                is_nested=is_nested(seen),
                response_sd=spreads.USUAL_RESPONSE_SD,
                response_slope_sd=FIXED_SD,
                response_bend_sd=FIXED_SD,
            )
    n_periods = len(slots.period_slots)
    return GroupPrior(
        hyper=hyper,
        products=np.zeros((len(slots.product_slots), 3)),
        periods=np.zeros(n_periods),
        response_se=np.zeros(n_periods),
    )
