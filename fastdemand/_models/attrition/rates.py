"""Shares that borrow strength: an overall rate times a factor for each of some nested groupings.

A group's factor is (events + k) / (expected + k), the posterior mean under a Gamma prior. Its
strength k is learned from how much more the groups differ than chance explains.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The strength of a prior under which groups do not differ.
_RIGID = 1e9
_MOST_RATE = 0.999
_SWEEPS = 12


class Counts(NamedTuple):
    """For each series."""

    events: np.ndarray
    trials: np.ndarray


class Factors(NamedTuple):
    """Of groups that are named by a hash. One that the sample lacked has the factor 1."""

    groups: np.ndarray
    values: np.ndarray

    def of(self, groups: np.ndarray) -> np.ndarray:
        place = np.minimum(np.searchsorted(self.groups, groups), len(self.groups) - 1)
        return np.where(self.groups[place] == groups, self.values[place], 1.0)


class RatePrior(NamedTuple):
    overall: float
    # For each grouping across the network, such as by class.
    factors: tuple[Factors, ...]
    # For each grouping within a market, such as by product.
    strengths: tuple[float, ...]

    def network_rates(self, shared: Sequence[np.ndarray]) -> np.ndarray:
        factors = [each.of(groups) for each, groups in zip(self.factors, shared, strict=True)]
        return np.minimum(self.overall * np.prod(factors, axis=0), _MOST_RATE)

    def own_rates(self, rates: np.ndarray, counts: Counts, own: Sequence[np.ndarray]) -> np.ndarray:
        """From the network's rates, moved towards each market's own counts."""
        for groups, strength in zip(own, self.strengths, strict=False):
            rates = rates * _factors(counts, rates, groups, strength)[groups]
        return np.minimum(rates, _MOST_RATE)


def learn_rates(
    counts: Counts,
    dispersion: float,
    shared: Sequence[np.ndarray],
    own: Sequence[np.ndarray],
    start: np.ndarray | float = 1.0,
) -> RatePrior:
    """`dispersion` is a count's variance over a binomial's. The rates are multiples of `start`.

    The last of the `shared` groupings takes up what the others leave.
    """
    trials = float(np.sum(counts.trials * start))
    overall = counts.events.sum() / trials if trials > 0 else np.nan
    rates = np.full(len(counts.trials), np.nan_to_num(overall)) * start
    coded = [np.unique(hashes, return_inverse=True) for hashes in shared]
    factors, strengths = [Factors(names, np.ones(len(names))) for names, _ in coded], []
    # Dear classes are booked late, so each grouping is fitted again given the others.
    for place in [*range(len(coded) - 1)] * _SWEEPS + [len(coded) - 1]:
        groups, values = coded[place][1], factors[place].values
        rates = rates / values[groups]
        values[:] = _factors(counts, rates, groups, _strength(counts, rates, groups, dispersion))
        rates = rates * values[groups]
    for groups in own:
        strengths.append(_strength(counts, rates, groups, dispersion))
        rates = rates * _factors(counts, rates, groups, strengths[-1])[groups]
    return RatePrior(float(overall), tuple(factors), tuple(strengths))


def _factors(counts: Counts, rates: np.ndarray, groups: np.ndarray, strength: float) -> np.ndarray:
    expected = np.bincount(groups, counts.trials * rates)
    return (np.bincount(groups, counts.events) + strength) / (expected + strength)


def _strength(counts: Counts, rates: np.ndarray, groups: np.ndarray, dispersion: float) -> float:
    """By the method of moments, with weights that keep one large group from deciding."""
    expected = np.bincount(groups, counts.trials * rates)
    chance = dispersion * np.bincount(groups, counts.trials * rates * np.maximum(1 - rates, 0.0))
    if not chance.any():
        return _RIGID
    weights = 1 / (expected + expected.mean())
    excess = weights @ ((np.bincount(groups, counts.events) - expected) ** 2 - chance)
    variance = excess / (weights @ expected**2)
    return float(chance.sum() / expected.sum() / variance) if variance > 0 else _RIGID
