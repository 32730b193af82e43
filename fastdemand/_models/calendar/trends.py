"""Each market's weekdays, level, trend and season."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import offsets_from, owners
from fastdemand._kernels.calendar.bins import CLEAR_WEEKDAYS, FADING, Bins, Patterns, fill_bins
from fastdemand._kernels.calendar.kalman import HORIZON_DAYS, HORIZONS, LEVEL, SEASON
from fastdemand._kernels.calendar.projection import Trends, project
from fastdemand._kernels.calendar.smoothing import (
    MOST_BINS,
    SEASON_DAYS,
    TRIALS,
    Filters,
    Smoothed,
    smooth,
)
from fastdemand._kernels.calendar.spans import WEEK, YEAR, DepartureSeries, Spans, find_spans

# A filter is its variances in the order of `Variances`: level, slope, passing, season, its change.
Filter = tuple[float, ...]
_SEASONS = ((0.0, 0.0), (0.001, 0.00002), (0.02, 0.00005), (0.02, 0.002))
EVERY_FILTER: tuple[Filter, ...] = tuple(
    (level, slope, passing, *season)
    for season, level, slope, passing in product(
        _SEASONS, (0.0, 0.001, 0.01, 0.08), (0.0, 0.02), (0.0, 0.003, 0.05)
    )
)
# For a market that moves in a way that the network has no filter for, or that has no network.
_SPARE_FILTERS: tuple[Filter, ...] = (
    (0.01, 0.0, 0.02, 0.0, 0.0),
    (0.0, 0.0, 0.0, 0.02, 0.00005),
    (0.005, 0.02, 0.003, 0.02, 0.001),
)
MARKET_HARMONICS = 8
# In standard deviations: a move that is clear among many markets, and one that is likely in one.
_CLEAR, _LIKELY = 3.7, 2.2
# Bins in a run, for a test that sees seasons.
_RUN = 8
# A market's own errors count as much as the filters' account once it has this many.
_OWN_ERRORS = 1.5
# The variance of a level's change in a year is never taken to be less: 2% squared.
_LEAST_DRIFT = 0.0004
# Past this relative variance an interval says nothing more, and its low end is 0 already.
_MOST_DRIFT = 2.0


@dataclass(frozen=True)
class Smoothing:
    """What a market is assumed to be like before its own history counts."""

    # With none, a market that does not clearly move keeps its mean.
    filters: tuple[Filter, ...] = ()
    weights: tuple[float, ...] = ()
    # As in `Filters`. Halving or doubling either moves the error on real series by under 2%.
    sharpness: float = 15.0
    tempering: float = 2.0
    harmonics: int = MARKET_HARMONICS
    # How far a market's weekday factors lie from 1.
    weekday_variance: float = 0.01
    # The mean of the variance of departures' shocks, and how markets differ in it.
    shock: float = 0.05
    shock_spread: float = 0.25
    # By horizon: the errors of past forecasts, over what the filters expected of them.
    calibration: tuple[float, ...] = (1.0,) * HORIZONS
    # From Monday: what a weekday multiplies the variance of shocks by.
    weekday_shocks: tuple[float, ...] = (1.0,) * WEEK


LONE = Smoothing(filters=EVERY_FILTER, weights=(1.0,) * len(EVERY_FILTER))


class Binned(NamedTuple):
    spans: Spans
    bins: Bins
    patterns: Patterns
    # For each departure, its mean by its market's weekday and local level.
    fit: np.ndarray
    # For each market: its departures, and the variance of a count over its mean.
    departures: np.ndarray
    party: np.ndarray


@np.errstate(all="ignore")
def bin_series(
    series: DepartureSeries, smoothing: Smoothing, trust: np.ndarray | None = None
) -> Binned:
    size = len(series.party)
    spans = Spans(*np.full((3, size), np.nan))
    find_spans(series, spans)
    width = np.fmax(spans.spacing, WEEK)
    n_bins = (spans.last - spans.first) / width + np.where(width > WEEK, 1.5, 1.0)
    n_bins = np.minimum(np.nan_to_num(n_bins), MOST_BINS).astype(np.int64)
    oldest = spans.last - np.where(width > WEEK, (MOST_BINS - 0.5) * width, MOST_BINS * WEEK - 1)
    offsets = offsets_from(n_bins)
    bins = Bins(
        offsets, np.maximum(spans.first, oldest), spans.last, width, *np.zeros((4, offsets[-1]))
    )
    patterns = Patterns(np.ones((size, WEEK)), *np.zeros((2, size, WEEK)), *np.zeros((4, size)))
    fit, trust = np.zeros(len(series.day)), np.ones(len(series.day)) if trust is None else trust
    fill_bins(series, trust, smoothing.weekday_variance, bins, patterns, fit)
    # Older bins count for less.
    faded = FADING**n_bins
    patterns.freedom[:] *= np.nan_to_num(
        (1 + FADING) * (1 - faded) / ((1 - FADING) * (1 + faded) * n_bins)
    )
    # Demand may be steadier than the fit's parties suggest: it may have taken a season for them.
    most = patterns.scatter * patterns.mean * (1.0 + 3.0 * np.sqrt(2.0 / patterns.freedom))
    party = np.where(patterns.freedom >= 8.0, np.fmin(series.party, most), series.party)
    return Binned(spans, bins, patterns, fit, np.bincount(owners(offsets), bins.size, size), party)


@np.errstate(all="ignore")
def measured_shocks(binned: Binned, usual: float, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Each market's scatter beyond that of counting, and the variance of that estimate."""
    patterns = binned.patterns
    counting = binned.party / patterns.mean
    measured, relative = (
        np.nan_to_num(patterns.scatter - counting),
        (2.0 + counting) / patterns.freedom,
    )
    # Judged by its own scatter alone, a market that was calm by chance would seem precise.
    believed = spread / (spread + relative * (usual + counting) ** 2)
    likely = np.maximum(usual + believed * (measured - usual), 0.1 * usual)
    sampling_var = relative * (likely + counting) ** 2
    return measured, np.where(sampling_var > 0.0, sampling_var, np.inf)


def shocks(binned: Binned, smoothing: Smoothing) -> np.ndarray:
    """The variance of each market's shocks about its calendar."""
    measured, sampling_var = measured_shocks(binned, smoothing.shock, smoothing.shock_spread)
    believed = smoothing.shock_spread / (smoothing.shock_spread + sampling_var)
    return np.maximum(smoothing.shock + believed * (measured - smoothing.shock), 0.0)


@np.errstate(all="ignore")
def smoothed(
    binned: Binned, smoothing: Smoothing, wanted: np.ndarray, errors: bool = False
) -> Smoothed:
    """Some markets by the filters, and the others at their mean."""
    size, patterns, bins = len(binned.party), binned.patterns, binned.bins
    # Shocks that neighbouring days share do not average out over a week. They are no part of a
    # departure's own shock, so they count as the calendar's error.
    shared = np.maximum(patterns.bin_scatter - 1.5 * patterns.scatter, 0.0)
    shock = shocks(binned, smoothing) + shared
    has_seasons = any(each[3] for each in smoothing.filters)
    state = np.zeros((size, SEASON + 2 * smoothing.harmonics * has_seasons))
    variance, excess, noise, evidence = np.zeros((4, size, HORIZONS))
    record = np.zeros((len(wanted) * errors, len(smoothing.filters), TRIALS))
    demand, expected = (_totals(bins, each) for each in (bins.demand, bins.expected))
    state[:, LEVEL] = np.log(demand / expected)
    variance += (shock / binned.departures + binned.party / demand)[:, None]
    out = Smoothed(state, variance, excess, noise, evidence, record)
    if len(wanted) and smoothing.filters:
        weights, powers = np.array(smoothing.weights), (smoothing.sharpness, smoothing.tempering)
        filters = Filters(np.array(smoothing.filters), weights, *powers)
        smooth(bins, np.ascontiguousarray(wanted), shock, binned.party, filters, out)
    shared = np.nan_to_num(shared * np.diff(bins.offsets) / binned.departures)[:, None]
    state = np.pad(state, ((0, 0), (0, 2 * smoothing.harmonics * (not has_seasons))))
    return out._replace(state=state, excess=excess + shared, variance=variance + shared)


def _totals(bins: Bins, values: np.ndarray) -> np.ndarray:
    return np.bincount(owners(bins.offsets), values, len(bins.last))


@np.errstate(all="ignore")
def fit_trends(binned: Binned, smoothing: Smoothing) -> Trends:
    """A market that clearly moves also gets the spare filters, which cost too much for all."""
    is_dated = np.diff(binned.bins.offsets) > 0
    has_years = np.diff(binned.bins.offsets) * binned.bins.width >= SEASON_DAYS
    is_covered = has_years & any(each[3] for each in smoothing.filters)
    if smoothing.filters == EVERY_FILTER:
        # Among so many filters, some fit a steady market's noise.
        is_dated &= moves(binned, _LIKELY) | np.isnan(_known_scatter(binned.patterns))
        is_covered[:] = True
    moving = moves(binned) & ~is_covered
    out = smoothed(binned, smoothing, np.flatnonzero(is_dated & ~moving))
    state, drift = out.state, _drift(out, smoothing.calibration)
    if moving.any():
        wider = replace(
            Smoothing(filters=(*smoothing.filters, *_SPARE_FILTERS)),
            weights=(*smoothing.weights, *(1.0,) * len(_SPARE_FILTERS)),
            shock=smoothing.shock,
            shock_spread=smoothing.shock_spread,
        )
        out = smoothed(binned, wider, np.flatnonzero(moving))
        state[moving], drift[moving] = out.state[moving], _drift(out, wider.calibration)[moving]
    patterns = binned.patterns
    weekday_freedom = np.maximum((patterns.weekday_expected > 0.0).sum(axis=1) - 1, 0)
    weekday_error = np.fmin(
        patterns.scatter * weekday_freedom / binned.departures, smoothing.weekday_variance
    )
    drift += weekday_error[:, None] + _LEAST_DRIFT * np.array(HORIZON_DAYS) / YEAR
    return Trends(binned.spans.last, binned.spans.spacing, state, patterns.weekdays, drift)


def _drift(out: Smoothed, calibration: tuple[float, ...]) -> np.ndarray:
    """By horizon, the filters' own variance, scaled towards the errors of past forecasts.

    A long horizon has few of those, so it starts from the scale of the horizon before.
    """
    drift, scale = out.variance * calibration, np.ones(len(out.variance))
    for horizon in range(HORIZONS):
        own, excess, noise, evidence = (
            each[:, horizon] for each in (drift, out.excess, out.noise, out.evidence)
        )
        expected, seen = own * scale + noise, np.maximum(excess, 0.0) + noise
        # Errors that are mostly noise say little about the rest.
        evidence = evidence * (1.0 - noise / np.maximum(expected, seen)) ** 2
        moved = expected * (seen / expected) ** (evidence / (evidence + _OWN_ERRORS)) - noise
        scale = np.where((evidence > 0.0) & (own > 0.0), moved / own, scale)
        drift[:, horizon] = own * scale
    return np.maximum.accumulate(np.clip(drift, 0.0, _MOST_DRIFT), axis=1)


def projected(trends: Trends, markets: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, ...]:
    """The factor on each departure's usual demand, and its relative variance. NaN if undated."""
    factor, variance = np.full((2, len(days)), np.nan)
    project(trends, markets.astype(np.int64), days, factor, variance)
    return factor, variance


@np.errstate(all="ignore")
def moves(binned: Binned, score: float = _CLEAR) -> np.ndarray:
    """Whether a market's bins differ by more than its noise: singly, in runs, or first from last.

    Each test raises false alarms about as often as a standard normal passes `score`.
    """
    bins, patterns, market = binned.bins, binned.patterns, owners(binned.bins.offsets)
    mean = bins.expected * (_totals(bins, bins.demand) / _totals(bins, bins.expected))[market]
    errors = np.nan_to_num(np.sqrt(bins.size) * (bins.demand / mean - 1.0))
    freedom, noise = _totals(bins, bins.size > 0.0) - 1.0, _known_scatter(patterns)
    # Noise that is judged from the same bins errs with their spread, so their ratio errs less.
    sampling_var = np.where(
        binned.departures > 1.5 * freedom, 2.0 / freedom + 2.0 / patterns.freedom, 1.0 / freedom
    )
    singly = np.log(_totals(bins, errors**2) / freedom / noise) / np.sqrt(sampling_var)
    running, first = np.append(0.0, np.cumsum(errors)), bins.offsets[:-1][market]
    sums = running[1:] - running[np.maximum(np.arange(1 - _RUN, len(errors) + 1 - _RUN), first)]
    # Overlapping runs have about 1.5 degrees of freedom each. The cube root is nearly normal.
    ratio = np.cbrt(_totals(bins, sums**2) / (_RUN * freedom * noise))
    in_runs = (ratio - 1.0) / np.sqrt((_RUN / 1.5 / freedom + 1.0 / patterns.freedom) * 2.0 / 9.0)
    # The mean square of a Brownian bridge has a tail like that of a squared normal over π².
    bridge = _totals(bins, (running[1:] - running[first]) ** 2) / (freedom**2 * noise)
    first_from_last = np.pi * np.sqrt(bridge / (1.0 + WEEK / patterns.freedom)) - 0.35
    return np.asarray(np.fmax(np.fmax(singly, in_runs), first_from_last) > score)


@np.errstate(all="ignore")
def has_weekdays(binned: Binned) -> np.ndarray:
    patterns = binned.patterns
    chi_square = weekday_squares(patterns) / _known_scatter(patterns)
    return np.asarray(chi_square > CLEAR_WEEKDAYS * (1.0 + 3.0 * WEEK / patterns.freedom))


def _known_scatter(patterns: Patterns) -> np.ndarray:
    return np.where(patterns.freedom >= WEEK, patterns.scatter + 1e-9, np.nan)


def weekday_squares(patterns: Patterns) -> np.ndarray:
    squares = (patterns.weekday_demand - patterns.weekday_expected) ** 2
    return np.nansum(squares / patterns.weekday_expected, axis=1)


@np.errstate(all="ignore")
def weekday_variance(binned: Binned, unknown: float) -> float:
    """By the method of moments, with each market weighed by its precision; or next to 0 if that is
    within two standard errors of it.
    """
    patterns = binned.patterns
    freedom = (patterns.weekday_expected > 0.0).sum(axis=1) - 1.0
    size = patterns.weekday_expected.sum(axis=1) * freedom / (freedom + 1.0)
    noise = _known_scatter(patterns) * freedom / size
    usable, variance = (freedom > 0.0) & (noise > 0.0), 0.0
    if not usable.any():
        return unknown
    measured = (weekday_squares(patterns) / size - noise)[usable]
    noise, freedom = noise[usable], freedom[usable]
    for _ in range(3):
        variance = max(np.average(measured, weights=freedom / (variance + 0.001 + noise) ** 2), 0.0)
    return float(variance) if variance**2 * (freedom / noise**2).sum() > 8.0 else 1e-6
