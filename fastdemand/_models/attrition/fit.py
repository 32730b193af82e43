"""Rates of cancellation and no-show by product and time of booking, from departures that have left.

Those who are booked on some day board if they neither cancel later nor fail to show. The variance
of how many do is `dispersion` times a binomial's, since parties go together, plus `variation` times
the square of those expected to be lost, since whole departures differ.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import owners
from fastdemand._base.keys import key_hashes
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._batches.runs import Runs
from fastdemand._input.numbers import floats_of
from fastdemand._input.recorded import CANCELLED, NO_SHOWS, SALES_CANCELLED
from fastdemand._input.roles import Roles
from fastdemand._kernels.markets.attrition import Ends, OnHand, follow_bookings
from fastdemand._models.attrition.rates import Counts, RatePrior, learn_rates

CANCEL_RATE, NO_SHOW_RATE, BOARDING_RATE = "cancel_rate", "no_show_rate", "boarding_rate"
DISPERSION, VARIATION = "boarding_dispersion", "boarding_variation"
# The weight, in bookings, of a series that has none.
_SLIGHT = 1e-6
_ODD_NUMBER = np.uint64(0x9E3779B97F4A7C15)


class AttritionPrior(NamedTuple):
    cancel: RatePrior
    no_show: RatePrior
    # Of those booked at a period's end, the share who cancel later, over their class's cancel rate.
    cancel_later: RatePrior
    dispersion: float = 1.0
    variation: float = 0.0


class ObservedBookings(NamedTuple):
    """A batch's bookings."""

    # Pairs of events and trials for each cell, by the name of the rate's prior.
    cells: Mapping[str, tuple[np.ndarray, np.ndarray]]
    on_hand: OnHand
    window: np.ndarray
    # For each series: hashes of its class, its period and both; and its market, product and itself.
    shared: tuple[np.ndarray, ...]
    own: tuple[np.ndarray, ...]

    def counts(self, name: str) -> Counts:
        events, trials = self.cells[name]
        known, size = np.isfinite(events + trials), len(self.own[0])
        series, trials = self.on_hand.series[known], np.maximum(trials[known], 0.0)
        events = np.clip(events[known], 0.0, trials)
        return Counts(np.bincount(series, events, size), np.bincount(series, trials, size))


def has_outcomes(roles: Roles) -> bool:
    return SALES_CANCELLED in roles.numbers or NO_SHOWS in roles.numbers


def observe(batch: MarketBatch, runs: Runs, roles: Roles) -> ObservedBookings:
    """`runs` are the rows that the batch was packed from."""

    def by_cell(name: str) -> np.ndarray:
        if name not in roles.numbers:
            return np.zeros(batch.size("cell"))
        values = np.append(floats_of(runs.numbers(name)), 0.0)[batch.source_rows]
        return np.where(values >= 0, values, np.nan)

    ends = Ends(by_cell(CANCELLED), by_cell(SALES_CANCELLED), by_cell(NO_SHOWS))
    if CANCELLED not in roles.numbers and SALES_CANCELLED in roles.numbers:
        ends.cancellations.fill(np.nan)
    size, sales = batch.size("cell"), batch.grid.sales
    on_hand = OnHand(np.empty(size, np.int64), np.empty(size), np.empty(size), np.empty(size))
    follow_bookings(batch.grid, ends, on_hand)
    cells = {
        "cancel": (ends.cancelled, sales),
        "no_show": (ends.no_shows, sales - ends.cancelled),
        "cancel_later": (on_hand.will_cancel, on_hand.booked),
    }
    return ObservedBookings(cells, on_hand, owners(batch.window_cells()), *_groupings(batch, roles))


def learn_attrition(seen: ObservedBookings) -> AttritionPrior:
    """From a sample of the network."""
    cancel, no_show = (
        learn_rates(seen.counts(name), _dispersion(seen, name), seen.shared, seen.own)
        for name in ("cancel", "no_show")
    )
    later = learn_rates(
        seen.counts("cancel_later"),
        _dispersion(seen, "cancel"),
        # By period first, so that a class that is withdrawn early follows the others.
        seen.shared[1:],
        own=(),
        start=_class_rates(cancel, seen),
    )
    prior = AttritionPrior(cancel, no_show, later)
    dispersion, variation = _spread(seen, _rates(prior, seen)[BOARDING_RATE])
    return prior._replace(dispersion=dispersion, variation=variation)


def add_attrition(
    fit: Fit, batch: MarketBatch, runs: Runs, roles: Roles, prior: AttritionPrior | None
) -> None:
    """Without a prior, the history does not tell how its bookings ended."""
    if prior is None:
        fit.products |= dict.fromkeys((CANCEL_RATE, NO_SHOW_RATE), batch.blank("product"))
        return
    seen = observe(batch, runs, roles)
    rates, (market, product, _) = _rates(prior, seen), seen.own
    trials = {
        CANCEL_RATE: seen.counts("cancel").trials,
        NO_SHOW_RATE: seen.counts("no_show").trials,
    }
    for name, column in ((CANCEL_RATE, SALES_CANCELLED), (NO_SHOW_RATE, NO_SHOWS)):
        known, weights = rates[name] * (1 if column in roles.numbers else np.nan), trials[name]
        fit.periods[name] = known
        fit.products[name] = _mean_by(product, known, weights + _SLIGHT)
        fit.markets[name] = _mean_by(market, known, weights + _SLIGHT)
    fit.periods[BOARDING_RATE] = rates[BOARDING_RATE]
    # What is not known of a market's own rates moves all of its bookings together.
    lost = np.bincount(market, sum(trials[name] * rates[name] for name in trials), len(batch))
    strength = min(prior.cancel.strengths[0], prior.no_show.strengths[0])
    fit.markets[DISPERSION] = np.full(len(batch), prior.dispersion)
    fit.markets[VARIATION] = prior.variation + prior.dispersion / (lost + strength)


def _groupings(batch: MarketBatch, roles: Roles) -> tuple[tuple[np.ndarray, ...], ...]:
    market = owners(batch.offsets("series"))
    place = np.arange(len(market)) - batch.offsets("series")[market]
    product, period = np.divmod(place, np.diff(batch.offsets("period"))[market])
    product, period = (
        product + batch.offsets("product")[market],
        period + batch.offsets("period")[market],
    )

    def hashes(role: str, names: tuple[str, ...]) -> np.ndarray:
        codes, labels = batch.coded_keys[role]
        return key_hashes(labels.select(names))[codes] if names else np.zeros(len(codes), np.uint64)

    # The class is the product's last key. The others name flights, which markets do not share.
    cabin = hashes("market", (roles.cabin,) if roles.cabin else ())[market]
    classes = hashes("product", roles.keys["product"][-1:])[product] + cabin * _ODD_NUMBER
    periods = hashes("period", roles.keys["period"])[period]
    shared = classes, periods, classes * _ODD_NUMBER + periods
    return shared, (market, product, np.arange(len(market)))


def _class_rates(cancel: RatePrior, seen: ObservedBookings) -> np.ndarray:
    """For each series, its product's cancel rate at a usual time of booking."""
    counts, product = seen.counts("cancel"), seen.own[1]
    by_class = cancel.overall * cancel.factors[0].of(seen.shared[0])
    usual = cancel.network_rates(seen.shared)
    own = cancel.own_rates(usual, counts, seen.own[:2])
    ratio = np.divide(own, usual, np.ones(len(own)), where=usual > 0)
    return np.nan_to_num(by_class * _mean_by(product, ratio, counts.trials + _SLIGHT)[product])


def _rates(prior: AttritionPrior, seen: ObservedBookings) -> dict[str, np.ndarray]:
    """For each series."""
    cancel, no_show = (
        each.own_rates(each.network_rates(seen.shared), seen.counts(name), seen.own)
        for name, each in (("cancel", prior.cancel), ("no_show", prior.no_show))
    )
    later = prior.cancel_later
    factors = [each.of(groups) for each, groups in zip(later.factors, seen.shared[1:], strict=True)]
    start = _class_rates(prior.cancel, seen)
    will_cancel = np.where(cancel > 0, later.overall * np.prod(factors, axis=0) * start, cancel)
    # Those on hand at a period's end were booked in it or before it.
    weights, product = seen.counts("no_show").trials + _SLIGHT, seen.own[1]
    will_not_show = _sums_so_far(weights * no_show, product) / _sums_so_far(weights, product)
    boarding = (1 - np.minimum(will_cancel, 1.0)) * (1 - will_not_show)
    return {CANCEL_RATE: cancel, NO_SHOW_RATE: no_show, BOARDING_RATE: boarding}


def _dispersion(seen: ObservedBookings, name: str) -> float:
    """The variance of a window's count about its series' own share, over a binomial's."""
    (events, trials), counts = seen.cells[name], seen.counts(name)
    known = np.isfinite(events + trials) & (trials > 0)
    series, events, trials = seen.on_hand.series[known], events[known], trials[known]
    all_trials = counts.trials[series]
    share = counts.events[series] / all_trials
    binomial = (trials * share * (1 - share) * (1 - trials / all_trials)).sum()
    return max(float(((events - trials * share) ** 2).sum() / binomial), 1.0) if binomial else 1.0


def _spread(seen: ObservedBookings, boarding: np.ndarray) -> tuple[float, float]:
    """By moments. Only what differs between departures makes their products err together."""
    on_hand = seen.on_hand
    lost, miss = on_hand.will_cancel + on_hand.will_not_show, 1 - boarding[on_hand.series]
    known = np.isfinite(lost + miss + on_hand.booked) & (on_hand.booked > 0)
    window = seen.window[known]
    expected = (on_hand.booked * miss)[known]
    error, binomial = lost[known] - expected, expected * (1 - miss[known])
    if not binomial.any():
        return 1.0, 0.0
    weights = 1 / (1 + np.bincount(window, expected))
    pairs, expected_pairs = (
        weights @ (np.bincount(window, each) ** 2 - np.bincount(window, each**2))
        for each in (error, expected)
    )
    variation = max(float(pairs / expected_pairs), 0.0) if expected_pairs > _SLIGHT else 0.0
    noise = weights[window] @ (error**2 - variation * expected**2)
    return max(float(noise / (weights[window] @ binomial)), 1.0), variation


def _mean_by(groups: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values * weights) / np.bincount(groups, weights)


def _sums_so_far(values: np.ndarray, product: np.ndarray) -> np.ndarray:
    """Over each product's periods. A matrix keeps one market from rounding another's sums."""
    period = np.arange(len(product)) - np.searchsorted(product, product)
    matrix = np.zeros((product.max(initial=0) + 1, period.max(initial=0) + 1))
    matrix[product, period] = values
    return matrix.cumsum(axis=1)[product, period]
