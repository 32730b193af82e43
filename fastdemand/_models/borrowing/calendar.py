"""Learning the calendar from a sample: weekdays, dates, drifting levels, and how shocks last.

Everything is in parties. A departure is weighed by its precision, which falls as its shock grows
beside the noise of its count.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import offsets_from
from fastdemand._kernels.borrowing.calendar import WEEK, Calendar, all_own_factors
from fastdemand._models.borrowing.expectation import gamma_mixture
from fastdemand._models.borrowing.prior import GroupPrior, weekday_of

_NO_EFFECT = 1e9
_WEEKDAY_SHAPES = (2.0, 5.0, 12.0, 30.0, 80.0, 200.0)
_LEVEL_SHAPES, _DECAYS = (1.0, 3.0, 10.0, 30.0, 100.0), (0.5, 0.75, 0.88, 0.95, 0.98)
# An effect is used only if it adds this much to the log-likelihood.
_LEAST_GAIN = 2.0
_PERSISTENCES = np.linspace(0.0, 1.0, 11)
_LATER_VARIANCES = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.4, 2.0, 3.0, 5.0)


class Departures(NamedTuple):
    """The dated departures of a sample, market by market and in order of time."""

    market: np.ndarray
    day: np.ndarray
    sold: np.ndarray
    # Without any factor of the calendar.
    expected: np.ndarray
    variance: np.ndarray

    def weighed(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        precision = 1.0 / (1.0 + self.variance * centre * self.expected)
        return precision * self.sold, precision * centre * self.expected

    def log_likelihood(self, centre: np.ndarray) -> float:
        """Up to terms that the centre does not move."""
        shape = 1.0 / self.variance
        spread = (shape + self.sold) @ np.log1p(self.variance * centre * self.expected)
        return float(self.sold @ np.log(centre) - spread)


def with_network_calendar(prior: GroupPrior, seen: Departures) -> GroupPrior:
    """Add the group's factor for each weekday and date."""
    days, date = np.unique(seen.day, return_inverse=True)
    weekday, factors = weekday_of(days), prior.calendar(days)[0]
    for _ in range(2):
        # A market's own factors are left out, or they would keep what the whole network shares.
        sold, expected = (np.bincount(date, each) for each in seen.weighed(factors[date]))
        expected = expected / factors
        weekdays = _shrunk(*(np.bincount(weekday, each, WEEK) for each in (sold, expected)))[0]
        dates, variance = _shrunk(sold, expected * weekdays[weekday])
        factors = weekdays[weekday] * dates
    scale = factors.mean()
    level, decay = _latest_level(days, dates)
    traits = replace(prior.traits, date_level=level, date_decay=decay, date_variance=variance)
    return replace(
        prior, traits=traits, weekdays=weekdays / scale, days=days, factors=factors / scale
    )


def _shrunk(sold: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, float]:
    """Factors with a Gamma prior about their mean, and its variance by the method of moments."""
    mean = sold.sum() / expected.sum()
    expected = expected * mean
    variance = max(float(((sold - expected) ** 2 - expected).sum() / (expected**2).sum()), 0.0)
    return (1.0 + variance * sold) / (1.0 + variance * expected), variance


def _latest_level(days: np.ndarray, dates: np.ndarray) -> tuple[float, float]:
    """The network's level after its last date, and the decay with which such a level predicts."""
    gaps, swings = np.diff(days, prepend=days[0]), dates - 1.0
    best, least_error = (1.0, 0.0), float(swings @ swings) * (1.0 - 2.0 * _LEAST_GAIN / len(days))
    decay, gain = np.array(list(product((*_DECAYS, 0.99), (0.1, 0.2, 0.4, 0.7)))).T
    level, error = np.zeros((2, len(decay)))
    for gap, swing in zip(gaps, swings, strict=True):
        level *= decay**gap
        error += (swing - level) ** 2
        level += gain * (swing - level)
    if error.min() < least_error:
        best = 1.0 + float(level[error.argmin()]), float(decay[error.argmin()])
    return best


def with_own_calendars(prior: GroupPrior, seen: Departures) -> GroupPrior:
    """Choose how far a market's own weekdays and local level are believed.

    Each departure's factors come from the market's other departures, so the likelihood is that of
    a prediction.
    """
    network = prior.calendar(seen.day)[0]
    offsets = offsets_from(np.unique(seen.market, return_counts=True)[1])
    sold, expected = seen.weighed(network)

    def score(weekday_shape: float, level_shape: float, level_decay: float) -> float:
        calendar = Calendar(seen.day, sold, expected, weekday_shape, level_shape, level_decay)
        own = np.empty(len(sold))
        all_own_factors(offsets, calendar, own)
        effects = (weekday_shape < _NO_EFFECT) + (level_decay > 0.0)
        return seen.log_likelihood(network * own) - _LEAST_GAIN * effects

    no_level = (_NO_EFFECT, 0.0)
    weekday_shape = max((_NO_EFFECT, *_WEEKDAY_SHAPES), key=lambda shape: score(shape, *no_level))
    levels = (no_level, *product(_LEVEL_SHAPES, _DECAYS))
    level_shape, level_decay = max(levels, key=lambda level: score(weekday_shape, *level))
    traits = replace(
        prior.traits, weekday_shape=weekday_shape, level_shape=level_shape, level_decay=level_decay
    )
    return replace(prior, traits=traits)


class Halves(NamedTuple):
    """Departures cut in two at some period: what each part sold, and was expected to."""

    early: np.ndarray
    early_expected: np.ndarray
    late: np.ndarray
    late_expected: np.ndarray
    variance: np.ndarray


def lasting_shocks(halves: Halves) -> tuple[float, float]:
    """The `persistence` and `later_variance` that best predict late sales from early ones."""
    inverse = 1.0 / (1.0 / halves.variance + halves.early_expected)
    shock = (1.0 / halves.variance + halves.early) * inverse

    def score(persistence: float, later: float) -> float:
        variance = persistence**2 * shock * inverse + later * halves.variance + 1e-6
        mean = 1.0 + persistence * (shock - 1.0)
        return float(gamma_mixture(halves.late, halves.late_expected, mean, variance).sum())

    persistence, later = 1.0, 0.0
    for _ in range(2):
        later = max(_LATER_VARIANCES, key=lambda each: score(persistence, each))
        persistence = max(_PERSISTENCES, key=lambda each: score(each, later))
    gain = score(persistence, later) - score(1.0, 0.0)
    return (float(persistence), later) if gain > _LEAST_GAIN else (1.0, 0.0)
