"""Choosing the smoothing that suits a network, by the errors of forecasts of its sample's past."""

from dataclasses import replace

import numpy as np

from fastdemand._base.arrays import owners
from fastdemand._kernels.calendar.kalman import HORIZONS
from fastdemand._kernels.calendar.smoothing import SEASON_DAYS, Smoothed
from fastdemand._kernels.calendar.spans import WEEK, DepartureSeries
from fastdemand._models.calendar.dates import weekdays_of
from fastdemand._models.calendar.trends import (
    EVERY_FILTER,
    LONE,
    Binned,
    Filter,
    Smoothing,
    bin_series,
    measured_shocks,
    shocks,
    smoothed,
    weekday_variance,
)

# Fewer markets cannot choose filters for all, so each weighs every filter.
_LEAST_MARKETS = 10
# The choice looks at no more bins than this, and mixes at most so many filters.
_TRIAL_BINS, _ROUNDS = 8_000, 5
# A gain of this share of the squared error does not pay for a further filter.
_NEGLIGIBLE = 0.004
_PROBES = ((0.0, 0.0, 0.0, 0.001, 0.00002), (0.01, 0.0, 0.003, 0.02, 0.00005))
# A market's own errors count for less once the network has chosen its filters.
_SHARPNESS = 4.0


@np.errstate(all="ignore")
def learn_smoothing(series: DepartureSeries) -> Smoothing:
    """From a sample, with the network's factors and events in its `expected`."""
    binned = bin_series(series, LONE)
    known = np.flatnonzero(binned.patterns.freedom >= 2.0)
    smoothing = replace(LONE, weekday_variance=weekday_variance(binned, LONE.weekday_variance))
    if len(known) < _LEAST_MARKETS:
        return _with_weekday_shocks(smoothing, series, binned)
    smoothing = _with_shocks(smoothing, binned)
    binned = bin_series(series, smoothing)
    smoothing = _with_weekday_shocks(smoothing, series, binned)
    n_bins = np.diff(binned.bins.offsets)
    # Spread over the sample, whose markets are in order of key.
    known = known[:: -(-n_bins[known].sum() // _TRIAL_BINS)]
    has_years = (n_bins * binned.bins.width)[known].max() >= SEASON_DAYS
    # Seasons cost ten times as much to try, so two filters first show whether there are any.
    plain = tuple(each for each in EVERY_FILTER if not each[3])
    chosen = _best_mixture(binned, smoothing, known, plain + _PROBES * bool(has_years))
    if any(each[3] for each in chosen.filters):
        chosen = _best_mixture(binned, smoothing, known, EVERY_FILTER)
    return replace(chosen, calibration=_calibration(smoothed(binned, chosen, known)))


def _with_shocks(smoothing: Smoothing, binned: Binned) -> Smoothing:
    mean, spread = smoothing.shock, smoothing.shock_spread
    for _ in range(4):
        measured, sampling_var = measured_shocks(binned, mean, spread)
        weights = 1.0 / (spread + sampling_var)
        mean = max(float(np.average(measured, weights=weights)), 0.0)
        excess = np.nan_to_num((measured - mean) ** 2 - sampling_var, neginf=0.0)
        spread = max(float(np.average(excess, weights=weights**2)), (0.2 * mean) ** 2, 1e-12)
    return replace(smoothing, shock=mean, shock_spread=spread)


def _with_weekday_shocks(
    smoothing: Smoothing, series: DepartureSeries, binned: Binned
) -> Smoothing:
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


def _best_mixture(
    binned: Binned, smoothing: Smoothing, markets: np.ndarray, filters: tuple[Filter, ...]
) -> Smoothing:
    """The cheapest mixture of filters that forecasts the sample's past about as well as any.

    The first filter is the market's mean, which costs nothing.
    """
    trial = replace(smoothing, filters=filters, weights=(1.0,) * len(filters))
    errors = smoothed(binned, trial, markets, errors=True).errors
    # Weighted so, squares stand in for absolute errors, and every market counts alike.
    typical = np.sqrt(np.einsum("mft,mft->mt", errors, errors) / len(filters))
    market, place = np.nonzero(typical > 0.0)
    scale = (typical.sum(axis=1) / np.count_nonzero(typical, axis=1))[market]
    flat = errors[market, :, place] / np.sqrt(scale * (typical[market, place] + scale))[:, None]
    products, is_plain = flat.T @ flat, np.array([not each[3] for each in filters])
    mixtures = [np.eye(len(filters))[0]]
    for allowed in (is_plain, np.ones(len(filters), bool)):
        counts = np.zeros(len(filters))
        for _ in range(_ROUNDS):
            loss = np.where(allowed, 2.0 * products @ counts + np.diag(products), np.inf)
            # Rounding must not decide between filters that forecast alike.
            counts[np.argmax(loss <= loss.min() + 1e-9 * abs(loss.min()) + 1e-12)] += 1.0
            mixtures.append(counts / counts.sum())
    losses = np.array([each @ products @ each for each in mixtures])
    best = mixtures[int(np.argmax(losses <= losses.min() * (1.0 + _NEGLIGIBLE) + 1e-12))]
    # It must also beat the mean by more than chance would, given how many were tried.
    gains = np.bincount(market, flat[:, 0] ** 2 - (flat @ best) ** 2)
    kept = np.flatnonzero(best * (gains.sum() > 2.5 * gains.std() * np.sqrt(len(gains))))
    return replace(
        smoothing,
        filters=tuple(filters[number] for number in kept),
        weights=tuple(float(best[number]) for number in kept),
        sharpness=_SHARPNESS,
        tempering=0.0,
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
