"""Each market's weekdays, level, trend and season, and the smoothing that suits a network."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import offsets_from, owners
from fastdemand._kernels.calendar.bins import CLEAR_WEEKDAYS, Bins, Patterns, fill_bins
from fastdemand._kernels.calendar.projection import Trends, project
from fastdemand._kernels.calendar.smoothing import (
    HORIZON_DAYS,
    HORIZONS,
    MOST_BINS,
    ORIGINS,
    SEASON,
    SEASON_DAYS,
    Smoothed,
    Smoothers,
    smooth,
)
from fastdemand._kernels.calendar.spans import WEEK, YEAR, Series, Spans, find_spans
from fastdemand._models.calendar.dates import weekdays_of

# A filter is its variances in the order of `Smoothers`: level, slope, passing, season, its change.
Filter = tuple[float, ...]
_SEASONS = ((0.0, 0.0), (0.001, 0.00002), (0.02, 0.00005), (0.02, 0.002))
EVERY_FILTER: tuple[Filter, ...] = tuple(
    (level, slope, passing, *season)
    for season, level, slope, passing in product(
        _SEASONS, (0.0, 0.001, 0.01, 0.08), (0.0, 0.02), (0.0, 0.003, 0.05)
    )
)
# For a market that has no network to learn from.
_USUAL_FILTERS: tuple[Filter, ...] = (
    (0.0, 0.0, 0.0, 0.0, 0.0),
    (0.015, 0.0, 0.02, 0.0, 0.0),
    (0.0, 0.0, 0.0, 0.03, 0.0002),
    (0.005, 0.01, 0.003, 0.03, 0.001),
)
MARKET_HARMONICS = 8
# Fewer markets cannot choose filters for all, so each weighs every filter.
_LEAST_MARKETS = 10
# The choice looks at no more bins than this, and mixes at most so many filters.
_TRIAL_BINS, _ROUNDS = 10_000, 6
_SHARPNESS, _LONE_SHARPNESS = 4.0, 15.0
_MARKET_TEMPERING, _TEMPERING = 0.0, 2.0
# A market's own errors count as much as the filters' account once it has this many.
_OWN_ERRORS = 1.5
# The variance of a level's change in a year is never taken to be less: 2% squared.
_LEAST_DRIFT = 0.0004


@dataclass(frozen=True)
class Smoothing:
    """What a market is assumed to be like before its own history counts."""

    filters: tuple[Filter, ...] = _USUAL_FILTERS
    weights: tuple[float, ...] = (1.0,) * len(_USUAL_FILTERS)
    sharpness: float = _LONE_SHARPNESS
    tempering: float = _TEMPERING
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
def bin_series(series: Series, smoothing: Smoothing, trust: np.ndarray | None = None) -> Binned:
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
    # Demand may be steadier than the fit's parties suggest: it may have taken a season for them.
    most = patterns.scatter * patterns.mean * (1.0 + 3.0 * np.sqrt(2.0 / patterns.freedom))
    party = np.where(patterns.freedom >= 8.0, np.fmin(series.party, most), series.party)
    return Binned(spans, bins, patterns, fit, np.bincount(owners(offsets), bins.size, size), party)


@np.errstate(all="ignore")
def _measured_shocks(binned: Binned, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """Each market's scatter beyond that of counting, and the variance of that estimate."""
    patterns = binned.patterns
    counting, freedom = binned.party / patterns.mean, patterns.freedom
    square = (freedom * patterns.scatter**2 + 4.0 * (usual + counting) ** 2) / (freedom + 4.0)
    doubt = square * (2.0 + counting) / freedom
    return np.nan_to_num(patterns.scatter - counting), np.where(doubt > 0.0, doubt, np.inf)


def shocks(binned: Binned, smoothing: Smoothing) -> np.ndarray:
    """The variance of each market's shocks about its calendar."""
    measured, doubt = _measured_shocks(binned, smoothing.shock)
    believed = smoothing.shock_spread / (smoothing.shock_spread + doubt)
    return np.maximum(smoothing.shock + believed * (measured - smoothing.shock), 0.0)


@np.errstate(all="ignore")
def _smoothed(binned: Binned, smoothing: Smoothing, wanted: np.ndarray, errors: bool) -> Smoothed:
    size, patterns = len(binned.party), binned.patterns
    # Shocks that neighbouring days share do not average out over a week.
    shock = shocks(binned, smoothing) + np.maximum(patterns.bin_scatter - 1.5 * patterns.scatter, 0)
    level, slope, passing, season, change = np.array(smoothing.filters).T.copy()
    weights = np.array(smoothing.weights)
    smoothers = Smoothers(
        weights, level, slope, passing, season, change, smoothing.sharpness, smoothing.tempering
    )
    variance, excess, noise, evidence = np.zeros((4, size, HORIZONS))
    state = np.zeros((size, SEASON + 2 * smoothing.harmonics))
    record = np.zeros((len(wanted), errors * len(weights) * ORIGINS * HORIZONS))
    out = Smoothed(state, variance, excess, noise, evidence, record)
    smooth(binned.bins, wanted, shock, binned.party, smoothers, out)
    # That part is the calendar's error, since it is not in the shock.
    shared = (shock - shocks(binned, smoothing)) * np.diff(binned.bins.offsets) / binned.departures
    shared = np.nan_to_num(shared)[:, None]
    return out._replace(excess=out.excess + shared, variance=out.variance + shared)


@np.errstate(all="ignore")
def fit_trends(binned: Binned, smoothing: Smoothing, among: np.ndarray | None = None) -> Trends:
    """Markets that are not `among` those to smooth keep their usual level."""
    wanted = np.arange(len(binned.party)) if among is None else np.flatnonzero(among)
    out = _smoothed(binned, smoothing, wanted, errors=False)
    drift = _drift(out, smoothing)
    patterns = binned.patterns
    weekday_freedom = np.maximum((patterns.weekday_expected > 0.0).sum(axis=1) - 1, 0)
    weekday_error = np.fmin(
        patterns.scatter * weekday_freedom / binned.departures, smoothing.weekday_variance
    )
    drift += weekday_error[:, None] + _LEAST_DRIFT * np.array(HORIZON_DAYS) / YEAR
    return Trends(binned.spans.last, binned.spans.spacing, out.state, patterns.weekdays, drift)


def _drift(out: Smoothed, smoothing: Smoothing) -> np.ndarray:
    """By horizon, the filters' own variance, scaled towards the errors of past forecasts.

    A long horizon has few of those, so it starts from the scale of the horizon before.
    """
    drift, scale = out.variance * smoothing.calibration, np.ones(len(out.variance))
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
    return np.maximum.accumulate(np.maximum(drift, 0.0), axis=1)


def projected(trends: Trends, markets: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, ...]:
    """The factor on each departure's usual demand, and its relative variance. NaN if undated."""
    factor, variance = np.full((2, len(days)), np.nan)
    project(trends, markets.astype(np.int64), days, factor, variance)
    return factor, variance


@np.errstate(all="ignore")
def is_unsteady(binned: Binned) -> np.ndarray:
    """Whether a market's weekdays or its bins differ by clearly more than its noise."""
    bins, patterns, market = binned.bins, binned.patterns, owners(binned.bins.offsets)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(market, np.nan_to_num(values), len(binned.party))

    mean = bins.expected * (total(bins.demand) / total(bins.expected))[market]
    freedom = total(bins.size > 0.0) - 1.0
    spread = total(bins.size * (bins.demand / mean - 1.0) ** 2) / freedom
    noise = np.where(patterns.freedom >= WEEK, patterns.scatter + 1e-9, np.nan)
    weekly = np.nansum(_weekday_squares(patterns), axis=1) / noise
    # Each test raises a false alarm about once in 10,000 markets. Noise that is judged from the
    # same bins errs with their spread, so the ratio of the two errs less.
    doubt = np.sqrt(
        np.where(patterns.freedom > freedom, 2.0 / freedom + 2.0 / patterns.freedom, 1.2 / freedom)
    )
    is_weekly = weekly > CLEAR_WEEKDAYS * (1.0 + 3.0 * WEEK / patterns.freedom)
    return (np.log(spread / noise) > 3.7 * doubt) | is_weekly


def _weekday_squares(patterns: Patterns) -> np.ndarray:
    return (patterns.weekday_demand - patterns.weekday_expected) ** 2 / patterns.weekday_expected


@np.errstate(all="ignore")
def learn_smoothing(series: Series) -> Smoothing:
    """From a sample, with the network's factors and events in its `expected`."""
    binned = bin_series(series, LONE)
    known = np.flatnonzero(binned.patterns.freedom >= 2.0)
    if len(known) < _LEAST_MARKETS:
        return _with_weekday_shocks(LONE, series, binned)
    smoothing = _with_shocks(replace(LONE, weekday_variance=_weekday_variance(binned)), binned)
    binned = bin_series(series, smoothing)
    smoothing = _with_weekday_shocks(smoothing, series, binned)
    # Spread over the sample, whose markets are in order of key.
    n_bins = np.diff(binned.bins.offsets)
    known = known[:: -(-n_bins[known].sum() // _TRIAL_BINS)]
    if (n_bins * binned.bins.width)[known].max() < SEASON_DAYS:
        filters = tuple(each for each in EVERY_FILTER if not any(each[3:]))
        smoothing = replace(smoothing, filters=filters, weights=(1.0,) * len(filters))
    smoothing = _best_mixture(smoothing, _smoothed(binned, smoothing, known, errors=True).errors)
    return replace(smoothing, calibration=_calibration(_smoothed(binned, smoothing, known, False)))


def _weekday_variance(binned: Binned) -> float:
    """By the method of moments, with each market weighed by its precision."""
    patterns = binned.patterns
    freedom = (patterns.weekday_expected > 0.0).sum(axis=1) - 1.0
    size = patterns.weekday_expected.sum(axis=1) * freedom / (freedom + 1.0)
    noise = patterns.scatter * freedom / size
    measured = np.nansum(_weekday_squares(patterns), axis=1) / size - noise
    usable, variance = (freedom > 0.0) & (patterns.freedom >= WEEK) & (noise > 0.0), 0.01
    for _ in range(3 * usable.any()):
        weights = 1.0 / (variance + noise[usable]) ** 2
        variance = max(float(np.average(measured[usable], weights=weights)), 1e-5)
    return variance


def _with_shocks(smoothing: Smoothing, binned: Binned) -> Smoothing:
    mean, spread = smoothing.shock, smoothing.shock_spread
    for _ in range(4):
        measured, doubt = _measured_shocks(binned, mean)
        weights = 1.0 / (spread + doubt)
        mean = max(float(np.average(measured, weights=weights)), 0.0)
        excess = np.nan_to_num((measured - mean) ** 2 - doubt, neginf=0.0)
        spread = max(float(np.average(excess, weights=weights**2)), (0.2 * mean) ** 2, 1e-12)
    return replace(smoothing, shock=mean, shock_spread=spread)


def _with_weekday_shocks(smoothing: Smoothing, series: Series, binned: Binned) -> Smoothing:
    """A quiet weekday often varies more than a busy one, as a share of its mean."""
    market = owners(series.offsets)
    daily = (binned.fit > 0.0) & (binned.spans.spacing < WEEK)[market]
    market, mean, weekday = market[daily], binned.fit[daily], weekdays_of(series.day[daily])
    counting, shock = binned.party[market] / mean, shocks(binned, smoothing)[market]
    squares, ratio = (series.demand[daily] / mean - 1.0) ** 2, np.ones(WEEK)
    for _ in range(4):
        variance = counting + shock * ratio[weekday] + 1e-12
        excess = np.minimum(squares, 9.0 * variance) - counting
        precision = np.bincount(weekday, (shock / variance) ** 2, WEEK)
        found = np.bincount(weekday, excess * shock / variance**2, WEEK)
        usual = np.median(np.nan_to_num(found / precision, nan=1.0).clip(0.1))
        # As if each weekday also had 30 departures like those of the others.
        ratio = np.maximum((30.0 * usual / ratio**2 + found) / (30.0 / ratio**2 + precision), 0.05)
    # A market's shock is a mean in which departures count by their squared size.
    weights = (mean / binned.patterns.mean[market]) ** 2
    ratio /= np.average(ratio[weekday], weights=weights) if len(mean) else 1.0
    return replace(smoothing, weekday_shocks=tuple(ratio.tolist()))


def _best_mixture(smoothing: Smoothing, errors: np.ndarray) -> Smoothing:
    """Add, one at a time, the filter that most lowers the mixture's error on the sample's past."""
    n_filters = len(smoothing.filters)
    errors = errors.reshape(len(errors), n_filters, -1)
    # Weighted so, squares stand in for absolute errors, and every market counts alike.
    typical = np.sqrt((errors**2).mean(axis=1, keepdims=True))
    scale = typical.sum(axis=2, keepdims=True) / (typical > 0.0).sum(axis=2, keepdims=True)
    errors = np.nan_to_num(errors / np.sqrt(scale * (typical + scale)))
    flat = errors.transpose(1, 0, 2).reshape(n_filters, -1)
    products, counts = flat @ flat.T, np.zeros(n_filters)
    for _ in range(_ROUNDS):
        # Rounding must not decide between filters that forecast alike.
        loss = 2.0 * products @ counts + np.diag(products)
        counts[np.argmax(loss <= loss.min() * (1.0 + 1e-9) + 1e-12)] += 1.0
    chosen = {
        each: float(count) for each, count in zip(smoothing.filters, counts, strict=True) if count
    }
    # A market unlike the rest can still turn to these, if its errors clearly call for them.
    spare = _USUAL_FILTERS[3 if any(smoothing.filters[-1][3:]) else 1]
    chosen.setdefault(spare, 0.1)
    weights = tuple(chosen.values())
    return replace(
        smoothing,
        filters=tuple(chosen),
        weights=weights,
        sharpness=_SHARPNESS,
        tempering=_MARKET_TEMPERING,
    )


def _calibration(out: Smoothed) -> tuple[float, ...]:
    ratios = [1.0]
    for horizon in range(HORIZONS):
        seen = out.evidence[:, horizon] > 0.0
        evidence, excess, noise, variance = (
            each[seen, horizon] for each in (out.evidence, out.excess, out.noise, out.variance)
        )
        ratio = ratios[-1]
        for _ in range(3 * (evidence.sum() >= 2 * _LEAST_MARKETS)):
            weights = evidence * variance / (ratio * variance + noise) ** 2
            ratio = float(np.clip(weights @ excess / (weights @ variance), 0.05, 10.0))
        ratios.append(ratio)
    return tuple(ratios[1:])
