"""Learning one group's prior from a sample of its markets.

Each round fits every market under the prior, and then moves the prior: its means by Newton's step
on the likelihood with the markets' own parameters integrated out, and its spreads by MacKay's rule.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdemand._base.arrays import sums_between
from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.borrowing.market import Estimated
from fastdemand._kernels.borrowing.records import FINE, RESPONSES, Pool, Settings
from fastdemand._kernels.borrowing.shocks import LEAST_VARIANCE, MOST_VARIANCE
from fastdemand._models.borrowing import calendar
from fastdemand._models.borrowing.crowding import Seen, crowding
from fastdemand._models.borrowing.expectation import by_window, cell_sales, windows_of
from fastdemand._models.borrowing.kernel import Lesson, Offering, run_kernel, task_of
from fastdemand._models.borrowing.prior import (
    FIXED_SD,
    WIDE_SD,
    GroupPrior,
    Prior,
    Traits,
    term_places,
    time_basis,
)
from fastdemand._models.borrowing.slots import time_of
from fastdemand._models.borrowing.spreads import Round, excess_variance, with_noise, with_spreads

LEAST_MARKETS = 5
INTERVAL = 1.959964
_MOST_ROUNDS, _LEAST_ROUNDS, _CALENDAR_ROUNDS = 14, 6, (1, 3)
_CROWDING_ROUNDS = (2, 4, 6)
# The log of the shocks' variance: its sd with no data, and the nudge that probes its effect.
_VARIANCE_SD, _VARIANCE_NUDGE = 0.7, 0.4
# With fewer parties than this to a departure, its sales say little of its shock.
_THIN_DEPARTURE = 4.0
_ROUND = Settings(tolerance=1.0, max_iterations=40, learning=True)
_LONGEST_STEP, _SETTLED_STEP, _SETTLED_SPREAD = 1.0, 0.5, 0.1
# No market counts for more than one at this quantile of sales.
_HEAVIEST = 0.9
# Of a class's bend. A cheap class is never open late, and a free bend would extrapolate wildly.
_BEND_SD = 0.15
_SWITCHING_BOUNDS, _SWITCHING_SD = (0.02, 0.98), 0.5
# A response is the network's only if it is known to within this.
_KNOWN_RESPONSE = 0.5
_MOST_HALVES = 30_000
# Far beyond chance, since the fit's own approximations raise the test's chi-square. Curvature has
# no bend: few early windows are closed, and a bend would run wild there.
_CLEAR_CURVATURE, _CURVATURE_SDS, _FIRST_CURVED_ROUND = 30.0, (0.5, 0.3), 3
_MOSTLY_OWN = 0.75


@dataclass(frozen=True, kw_only=True)
class Syllabus:
    """What a model lets the network teach it, besides curves, noise and the calendar."""

    # What it believes with no network. The response's sds are then its wide bounds.
    alone: Traits
    # The network's response lies in `bounds`, with these sds about `alone`'s. 0 is not learned.
    response_sds: tuple[float, float, float] = (0.0, 0.0, 0.0)
    bounds: tuple[float, float] = (-np.inf, np.inf)
    learns_switching: bool = False
    learns_curvature: bool = False

    @property
    def markets_differ(self) -> bool:
        """Whether each market has a response of its own."""
        return self.alone.response_sd > FIXED_SD


def learn(
    batch: MarketBatch, offering: Offering, syllabus: Syllabus, slots: Prior, date_order: str | None
) -> GroupPrior:
    """`slots` names the prior's products and periods."""
    return _Learner(batch, offering, syllabus, slots, date_order).learn()


class _Learner:
    def __init__(
        self,
        batch: MarketBatch,
        offering: Offering,
        syllabus: Syllabus,
        slots: Prior,
        date_order: str | None,
    ) -> None:
        self.batch, self.offering, self.syllabus = batch, offering, syllabus
        self.slots, self.date_order = slots, date_order
        self.sales = sums_between(batch.grid.sales, batch.offsets("cell"))
        self.n_products, self.n_periods = len(slots.product_slots), len(slots.period_slots)
        places = term_places(self.n_products + 1, self.n_periods + 1)
        self.product_places, self.response_places = places[: self.n_products], places[-RESPONSES]
        self.curvature_places, self.switching_place = places[-2, :2], places[-1, 0]
        self.is_curved = False
        self.period_places = len(places) + np.arange(self.n_periods)

    def learn(self) -> GroupPrior:
        prior, last = self._start(), None
        for number in range(_MOST_ROUNDS):
            last = self._fit(prior, last)
            if not last.usable.any():
                return self._start()
            if number >= _FIRST_CURVED_ROUND and not self.is_curved:
                self.is_curved = self._shows_curvature(prior, last)
            moved, covariance, distance = self._with_means(prior, last)
            moved = with_spreads(moved, last, self.batch, self.syllabus.markets_differ)
            moved = with_noise(moved, last)
            if number in _CALENDAR_ROUNDS:
                moved = self._with_calendar(moved, last)
            if number in _CROWDING_ROUNDS:
                moved = self._with_crowding(moved, last)
            spreads = np.log(moved.parameters()[1] / prior.parameters()[1])
            prior, steady = moved, np.abs(spreads).max() < _SETTLED_SPREAD
            least = max(_CROWDING_ROUNDS) + 2 if prior.traits.crowding else _LEAST_ROUNDS
            if number + 1 >= least and distance < _SETTLED_STEP and steady:
                break
        last = self._fit(prior, last)
        parties = last.out.departure_sales / prior.traits.party_size
        if covariance.any() and np.nanmean(np.minimum(parties, 50.0)) < _THIN_DEPARTURE:
            prior, last, covariance = self._along_ridge(prior, last, covariance)
        return self._with_lasting(self._with_errors(prior, last, covariance), last)

    def _start(self) -> GroupPrior:
        sold, alone = self.batch.grid.sales, self.syllabus.alone
        is_whole, n_markets = bool((sold == np.rint(sold)).all()), int((self.sales > 0).sum())
        traits = replace(
            alone,
            markets=n_markets,
            sales=float(self.sales.sum()),
            whole_sales=is_whole,
            party_size=1.0 if is_whole else float(np.median(sold[sold > 0])),
        )
        if n_markets >= LEAST_MARKETS:
            traits = replace(
                traits, has_curves=True, product_sd=0.6, period_sd=0.6, slope_sd=0.3, bend_sd=0.2
            )
            if self.syllabus.markets_differ:
                traits = replace(
                    traits, response_sd=0.3, response_slope_sd=0.15, response_bend_sd=0.1
                )
        return GroupPrior(
            traits=traits,
            products=np.zeros((self.n_products, 3)),
            periods=np.zeros(self.n_periods),
            response_se=np.zeros(self.n_periods),
        )

    def _fit(self, prior: GroupPrior, last: Round | None) -> Round:
        whole = replace(self.slots, groups={None: prior})
        if last is None:
            task = task_of(self.batch, self.offering, Lesson(whole, date_order=self.date_order))
            parties = self.sales
        else:
            places = last.task.places._replace(day_factor=prior.calendar(last.task.places.day)[0])
            task = last.task._replace(places=places)
            parties = np.nan_to_num(self.sales / last.out.markets.party)
        if self.syllabus.learns_curvature:
            curvature = whole.curvature(np.zeros(len(task.places.time), int), task.places.time)
            task = task._replace(selling=task.selling._replace(curvature=curvature))
        heaviest = np.quantile(parties[parties > 0], _HEAVIEST, method="lower")
        priors = whole.for_kernel()
        size = priors.mean.shape[1]
        pool = Pool(
            weights=heaviest / np.maximum(parties, heaviest),
            score=np.zeros(size),
            information=np.zeros((size, size)),
        )
        start = None if last is None else last.out.deviations
        out = run_kernel(task, priors, _ROUND, pool=pool, start=start)
        return Round(task=task, out=out, pool=pool, usable=out.markets.cause == FINE)

    def _bounds(self, traits: Traits, size: int, is_curved: bool) -> tuple[np.ndarray, np.ndarray]:
        """The wide normal bounds on the network's means. An sd of 0 is not learned."""
        syllabus, alone = self.syllabus, self.syllabus.alone
        centre, sds = np.zeros((2, size))
        if traits.has_curves:
            sds[self.product_places] = WIDE_SD, alone.slope_sd, _BEND_SD
            sds[self.period_places] = WIDE_SD
        if traits.has_curves or not syllabus.markets_differ:
            sds[self.response_places] = syllabus.response_sds
        centre[self.response_places] = alone.response, alone.response_slope, alone.response_bend
        centre[self.switching_place] = alone.switching
        sds[self.switching_place] = _SWITCHING_SD * syllabus.learns_switching
        sds[self.curvature_places] = np.multiply(_CURVATURE_SDS, is_curved)
        return centre, sds

    def _newton(
        self, prior: GroupPrior, last: Round, is_curved: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The step for the means, and their covariance. Both are 0 for what is not learned."""
        mean = prior.parameters()[0]
        centre, sds = self._bounds(prior.traits, len(mean), is_curved)
        free = np.flatnonzero(sds)
        covariance, pairs = np.zeros((len(mean), len(mean))), np.ix_(free, free)
        covariance[pairs] = np.linalg.inv(last.pool.information[pairs] + np.diag(sds[free] ** -2))
        score = last.pool.score[free] - (mean - centre)[free] / sds[free] ** 2
        return covariance[:, free] @ score, covariance

    def _shows_curvature(self, prior: GroupPrior, last: Round) -> bool:
        """A score test. Willingness to pay stays exponential unless the sales deny it."""
        if not (self.syllabus.learns_curvature and prior.traits.has_curves):
            return False
        # Matching sales to the closures that they caused is approximate, and its error is curved.
        if np.median(last.out.markets.own_closures[last.usable]) > _MOSTLY_OWN:
            return False
        step, covariance = self._newton(prior, last, is_curved=True)
        own, places = step[self.curvature_places], self.curvature_places
        chi = own @ np.linalg.solve(covariance[np.ix_(places, places)], own)
        return bool(chi > _CLEAR_CURVATURE)

    def _with_means(self, prior: GroupPrior, last: Round) -> tuple[GroupPrior, np.ndarray, float]:
        """Also gives the means' covariance, and the longest part of the step in standard errors."""
        mean, (step, covariance) = prior.parameters()[0], self._newton(prior, last, self.is_curved)
        free = np.flatnonzero(covariance.diagonal())
        for place, (low, high) in (
            (self.response_places[0], self.syllabus.bounds),
            (self.switching_place, _SWITCHING_BOUNDS),
        ):
            if place in free:
                reached = mean[place] + step[place]
                step += _along(covariance, place) * (np.clip(reached, low, high) - reached)
        distance = np.max(np.abs(step[free]) / np.sqrt(np.abs(covariance[free, free])), initial=0.0)
        step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        return self._at(prior, mean + step), covariance, float(distance)

    def _at(self, prior: GroupPrior, mean: np.ndarray) -> GroupPrior:
        response, slope, bend = mean[self.response_places].tolist()
        curvature, curvature_slope = mean[self.curvature_places].tolist()
        traits = replace(
            prior.traits,
            response_curvature=curvature,
            response_curvature_slope=curvature_slope,
            response=response,
            response_slope=slope,
            response_bend=bend,
            switching=float(mean[self.switching_place]),
        )
        return replace(
            prior,
            traits=traits,
            products=mean[self.product_places],
            periods=mean[self.period_places],
        )

    def _along_ridge(
        self, prior: GroupPrior, last: Round, covariance: np.ndarray
    ) -> tuple[GroupPrior, Round, np.ndarray]:
        """A joint Newton step for the shocks' variance and the means, and their wider covariance.

        In thin markets, good sales behind closures may come from busy departures or from customers
        who stay. Rounds that move one at a time barely travel along that ridge.
        """

        def with_variance(prior: GroupPrior, factor: float) -> GroupPrior:
            variance = prior.traits.shock_variance * factor
            variance = float(np.clip(variance, LEAST_VARIANCE, MOST_VARIANCE))
            return replace(prior, traits=replace(prior.traits, shock_variance=variance))

        def settled(prior: GroupPrior, fit: Round) -> tuple[GroupPrior, Round, float]:
            """With the score of the log of the variance."""
            prior = self._with_means(prior, fit)[0]
            fit, variance = self._fit(prior, fit), prior.traits.shock_variance
            return prior, fit, excess_variance(variance, fit) / (2.0 * variance)

        prior, last, score = settled(prior, last)
        nudged = with_variance(prior, np.exp(_VARIANCE_NUDGE))
        nudged, _, nudged_score = settled(nudged, self._fit(nudged, last))
        information = max((score - nudged_score) / _VARIANCE_NUDGE, 0.0) + _VARIANCE_SD**-2
        strayed = np.log(prior.traits.shock_variance / self.syllabus.alone.shock_variance)
        # Half of it: posterior modes of thin markets overstate the score.
        step = 0.5 * np.clip((score - strayed / _VARIANCE_SD**2) / information, -1.0, 1.0)
        mean = prior.parameters()[0]
        ridge = (nudged.parameters()[0] - mean) / _VARIANCE_NUDGE
        prior = with_variance(self._at(prior, mean + step * ridge), np.exp(step))
        prior, last, _ = settled(prior, self._fit(prior, last))
        return prior, last, covariance + np.outer(ridge, ridge) / information

    def _with_calendar(self, prior: GroupPrior, last: Round) -> GroupPrior:
        market, out, day = self.batch.market_of("departure"), last.out, last.task.places.day
        kept = last.usable[market] & ~np.isnan(day) & (out.departure_expected > 0)
        if not kept.any():
            return prior
        party, expected = out.markets.party[market], out.departure_expected
        # The local level takes up some of the market's own, which is put back.
        level = (out.markets.centre_mean[market] * expected)[kept] / party[kept]
        seen = calendar.Departures(
            market=market[kept],
            day=day[kept],
            sold=(out.departure_sales / party)[kept],
            expected=level,
            variance=out.markets.variance[market][kept],
        )
        if prior.traits.has_curves:
            prior = calendar.with_network_calendar(prior, seen)
        return calendar.with_own_calendars(prior, seen)

    def _with_errors(self, prior: GroupPrior, last: Round, covariance: np.ndarray) -> GroupPrior:
        syllabus, constant = self.syllabus, self.response_places[0]
        if not covariance[constant, constant]:
            return prior
        time = time_of(np.arange(self.n_periods), self.n_periods)
        basis = time_basis(time)
        own = covariance[np.ix_(self.response_places, self.response_places)]
        by_period, error = np.sqrt(((basis @ own) * basis).sum(axis=1)), float(np.sqrt(own[0, 0]))
        traits = replace(prior.traits, response_se=error, has_response=error < _KNOWN_RESPONSE)
        if not syllabus.markets_differ:
            traits = replace(traits, **self._lost_ratios(prior, last, covariance))
        elif not (traits.has_response and last.out.markets.fares_move.any()):
            wide = {n: v for n, v in vars(syllabus.alone).items() if n.startswith("response")}
            return replace(prior, traits=replace(traits, has_response=False, **wide))
        return replace(prior, traits=traits, response_se=by_period)

    def _lost_ratios(
        self, prior: GroupPrior, last: Round, covariance: np.ndarray
    ) -> dict[str, Any]:
        """Fit the sample again at each end of the response's interval."""
        place, mean = self.response_places[0], prior.parameters()[0]
        reach = INTERVAL * np.sqrt(covariance[place, place])

        def lost(fit: Round) -> float:
            by_market = sums_between(fit.out.departure_lost, self.batch.offsets("departure"))
            return float(np.nansum(by_market * last.pool.weights / last.out.markets.party))

        ratios = {}
        for name, change in (("lost_sales_ratio_low", reach), ("lost_sales_ratio_high", -reach)):
            change = np.clip(mean[place] + change, *self.syllabus.bounds) - mean[place]
            moved = self._at(prior, mean + _along(covariance, place) * change)
            ratios[name] = lost(self._fit(moved, last)) / lost(last) if lost(last) else 1.0
        return ratios

    def _seen(self, last: Round) -> Seen:
        batch, out, windows = self.batch, last.out, windows_of(self.batch)
        usual = Estimated(out.usual, out.response, out.markets.switching)
        centre = out.departure_centre / out.markets.centre_mean[batch.market_of("departure")]
        expected = by_window(batch, cell_sales(batch, last.task.selling, usual))
        return Seen(
            sold=by_window(batch, batch.grid.sales),
            expected=expected * centre[windows.departure],
            calendar=centre[windows.departure],
            slot=last.task.places.period_slot[windows.period],
        )

    def _with_crowding(self, prior: GroupPrior, last: Round) -> GroupPrior:
        effect = crowding(self.batch, self._seen(last), last.usable)
        return replace(prior, traits=replace(prior.traits, crowding=effect))

    def _with_lasting(self, prior: GroupPrior, last: Round) -> GroupPrior:
        batch, out, windows, seen = self.batch, last.out, windows_of(self.batch), self._seen(last)
        party = out.markets.party[windows.market]
        sold, expected = seen.sold / party, seen.expected / party
        time, parts = last.task.places.time[windows.period], []
        variance = out.markets.variance[batch.market_of("departure")]
        for cut in (-0.4, 0.0, 0.4):
            sides = (time < cut, time >= cut)
            sums = [
                np.bincount(windows.departure, values * side, len(variance))
                for side in sides
                for values in (sold, expected)
            ]
            parts.append(np.array([*sums, variance]))
        halves = np.concatenate(parts, axis=1)
        halves = halves[:, (halves[1] > 0) & (halves[3] > 0)]
        halves = halves[:, :: halves.shape[1] // _MOST_HALVES + 1]
        persistence, later = calendar.lasting_shocks(calendar.Halves(*halves))
        traits = replace(prior.traits, persistence=persistence, later_variance=later)
        return replace(prior, traits=traits)


def _along(covariance: np.ndarray, place: int) -> np.ndarray:
    """How every mean moves when one is moved by 1."""
    return covariance[place] / covariance[place, place]
