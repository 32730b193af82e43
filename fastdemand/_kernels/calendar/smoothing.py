"""Level, trend and season by Kalman filters, mixed by how well each forecast the market's past.

The log of a bin's demand over its expected demand is

    level + passing + Σ_k (a_k cos 2πkt + b_k sin 2πkt)

with t in years from the last bin. The level is a random walk with a damped slope, the passing level
an autoregression, and each a_k and b_k a slow random walk. Counts update the state through a Gamma
prior, as in the dynamic generalised linear model of West, Harrison and Migon.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.calendar.bins import CUSHION, FADING, Bins
from fastdemand._kernels.calendar.spans import YEAR
from fastdemand._kernels.calendar.steps import find_steps
from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, kernel, step

# Places in the state. The season's coefficients follow.
LEVEL, SLOPE, PASSING, SEASON = range(4)
# The share of the passing level that lasts a bin, and the years over which a slope fades.
LASTING, SLOPE_YEARS = 0.8, 8.0
# Forecasts of the past are made this many days ahead, from this many origins at most.
HORIZON_DAYS = (7.0, 30.0, 91.0, 182.0, 365.0)
HORIZONS, ORIGINS = len(HORIZON_DAYS), 32
MOST_BINS = 264
# A shorter history has no season.
SEASON_DAYS = 350.0
# A bin further than this many standard deviations from its forecast counts for less.
_OUTLIER = 3.0


class Smoothers(NamedTuple):
    """For each filter: its weight before the market's own errors count, and its variances."""

    weight: Floats
    # Of the level's change in a year, of the slope, and of the passing level.
    level: Floats
    slope: Floats
    passing: Floats
    # Of the first harmonic, and of its change in a year. Those of harmonic k are 1 / k² of these.
    season: Floats
    season_change: Floats
    # A filter's weight is multiplied by its mean error to this negative power, given 32 origins.
    sharpness: float
    # And by the likelihood of its forecasts of the next bin, to this power.
    tempering: float


class Smoothed(NamedTuple):
    """For each market."""

    state: Floats
    # By horizon: the variance of a forecast's log by the filters' own account.
    variance: Floats
    # By horizon, of the forecasts of its past: squared relative errors beyond the noise, that
    # noise, and the number of independent errors behind them.
    excess: Floats
    noise: Floats
    evidence: Floats
    # For each market smoothed, if not empty: by filter, origin and horizon, the relative error.
    errors: Floats


class _Work(NamedTuple):
    # By bin: what multiplies each entry of the state, and the variance that a step adds.
    basis: Floats
    jumps: Floats
    # By filter: the last state, its forecasts of the past, and its variance by horizon.
    states: Floats
    forecasts: Floats
    variances: Floats
    # By filter, minus the log-likelihood of its forecasts of the next bin.
    deviances: Floats
    covariance: Floats
    # For each entry of the state: its gain, and its share of the first harmonic's variance.
    gain: Floats
    shares: Floats
    # For each origin and horizon, the bin that is forecast, or -1.
    targets: Ints


class _Market(NamedTuple):
    start: int
    n_bins: int
    # The entries of the state that it can learn, and its first origin and the bins to the next.
    n_states: int
    first_origin: int
    stride: int
    # A bin's length in years.
    years: float
    shock: float
    party: float


@inlined
def bins_ahead(horizon: int, width: float) -> int:
    return max(int(HORIZON_DAYS[horizon] / width + 0.5), horizon + 1)


@inlined
def slope_gain(years: float) -> float:
    """What a slope of 1 adds to the level over so many years."""
    return SLOPE_YEARS * (1.0 - math.exp(-years / SLOPE_YEARS))


@step
def fill_basis(years: float, basis: Floats) -> None:
    basis[LEVEL], basis[SLOPE], basis[PASSING] = 1.0, 0.0, 1.0
    if len(basis) > SEASON:
        cos, sin = math.cos(2.0 * math.pi * years), math.sin(2.0 * math.pi * years)
        real, imaginary = 1.0, 0.0
        for place in range(SEASON, len(basis), 2):
            real, imaginary = real * cos - imaginary * sin, real * sin + imaginary * cos
            basis[place], basis[place + 1] = real, imaginary


@inlined
def _advance(state: Floats, cov: Floats, size: int, rise: float, kept: float) -> None:
    """By one bin, in which the slope adds `rise` times itself to the level and keeps `kept`."""
    state[LEVEL] += rise * state[SLOPE]
    state[SLOPE], state[PASSING] = kept * state[SLOPE], LASTING * state[PASSING]
    for row in range(size):
        cov[LEVEL, row] += rise * cov[SLOPE, row]
        cov[SLOPE, row], cov[PASSING, row] = kept * cov[SLOPE, row], LASTING * cov[PASSING, row]
    for row in range(size):
        cov[row, LEVEL] += rise * cov[row, SLOPE]
        cov[row, SLOPE], cov[row, PASSING] = kept * cov[row, SLOPE], LASTING * cov[row, PASSING]


@step
def _predict(state: Floats, cov: Floats, basis: Floats, gain: Floats) -> tuple[float, float]:
    """A bin's log mean and its variance. `gain` takes its covariance with the state."""
    log_mean = doubt = 0.0
    for row in range(len(gain)):
        along, entries = 0.0, cov[row]
        for column in range(len(gain)):
            along += entries[column] * basis[column]
        gain[row] = along
        log_mean, doubt = log_mean + state[row] * basis[row], doubt + along * basis[row]
    return log_mean, doubt


@inlined
def _update(
    state: Floats, cov: Floats, gain: Floats, doubt: float, ratio: float, noise: tuple[float, float]
) -> float:
    """By a bin's `ratio` to its forecast. Its noise is that of shocks and that of counting.

    Returns minus the log-likelihood of the bin, under Student's t with 5 degrees.
    """
    variance = noise[0] + noise[1] + 1e-6
    # Square roots make the surprise of a small count nearly normal.
    surprise = 2.0 * abs(math.sqrt(ratio) - 1.0) / math.sqrt(variance + doubt)
    weight = doubt / (variance * max(surprise / _OUTLIER, 1.0))
    move = math.log(max((1.0 + weight * ratio) / (1.0 + weight), 0.01)) / doubt
    learned = weight * (1.0 + noise[1] / variance * (ratio - 1.0))
    learned /= (1.0 + learned) * doubt
    for row in range(len(gain)):
        state[row] += move * gain[row]
        along, entries = learned * gain[row], cov[row]
        for column in range(len(gain)):
            entries[column] -= along * gain[column]
    return 0.5 * math.log((variance + doubt) * (1.0 + surprise**2 / 5.0) ** 6)


@step
def _filter(bins: Bins, market: _Market, smoothers: Smoothers, number: int, work: _Work) -> None:
    size = market.n_states if smoothers.season[number] else SEASON
    state, cov, gain, years = work.states[number], work.covariance, work.gain[:size], market.years
    level, slope, passing = (
        smoothers.level[number],
        smoothers.slope[number],
        smoothers.passing[number],
    )
    kept, rise = math.exp(-years / SLOPE_YEARS), slope_gain(years)
    for row in range(len(state)):
        state[row] = 0.0
    for row in range(size):
        for column in range(size):
            cov[row, column] = smoothers.season[number] * work.shares[row] * (row == column)
    state[LEVEL], cov[LEVEL, LEVEL] = math.log(bins.local[market.start]), 1.0
    cov[SLOPE, SLOPE], cov[PASSING, PASSING], origin = slope, passing, 0
    work.deviances[number] = 0.0
    for j in range(market.n_bins):
        _advance(state, cov, size, rise, kept)
        cov[LEVEL, LEVEL] += level * years + work.jumps[j]
        cov[SLOPE, SLOPE] += slope * (1.0 - kept**2)
        cov[PASSING, PASSING] += passing * (1.0 - LASTING**2)
        for row in range(SEASON, size):
            cov[row, row] += smoothers.season_change[number] * years * work.shares[row]
        here = market.start + j
        if bins.expected[here] > 0.0:
            log_mean, doubt = _predict(state, cov, work.basis[j], gain)
            mean = bins.expected[here] * math.exp(log_mean)
            noise = market.shock / bins.size[here], market.party / mean
            work.deviances[number] += _update(
                state, cov, gain, doubt, bins.demand[here] / mean, noise
            )
        if origin < ORIGINS and j == market.first_origin + origin * market.stride:
            for horizon in range(HORIZONS):
                target, ahead = work.targets[origin, horizon], market.n_bins + horizon
                if target >= 0:
                    forecast = state[LEVEL] + work.basis[ahead, SLOPE] * state[SLOPE]
                    forecast += work.basis[ahead, PASSING] * state[PASSING]
                    for row in range(SEASON, size):
                        forecast += state[row] * work.basis[target, row]
                    work.forecasts[number, origin, horizon] = math.exp(forecast)
            origin += 1
    for horizon in range(HORIZONS):
        basis, span = work.basis[market.n_bins + horizon], bins_ahead(horizon, years * YEAR) * years
        to_come = level * span + slope * 2.0 / SLOPE_YEARS * span**3 / 3.0
        to_come += passing * (1.0 - basis[PASSING] ** 2)
        work.variances[number, horizon] = _predict(state, cov, basis, gain)[1] + to_come


@step
def _lay_out(bins: Bins, market: _Market, work: _Work) -> None:
    """The basis of each bin and then of each horizon, and the bins to forecast."""
    n, width = market.n_bins, market.years * YEAR
    for j in range(n):
        fill_basis((j + 1 - n) * market.years, work.basis[j, : market.n_states])
    for horizon in range(HORIZONS):
        ahead, basis = bins_ahead(horizon, width), work.basis[n + horizon, : market.n_states]
        fill_basis(ahead * market.years, basis)
        basis[SLOPE], basis[PASSING] = slope_gain(ahead * market.years), LASTING**ahead
    for origin in range(ORIGINS):
        j = stepped = market.first_origin + origin * market.stride
        # No smoothing foresees a step, so forecasts across one are left out.
        while stepped < n and not work.jumps[stepped]:
            stepped += 1
        for horizon in range(HORIZONS):
            target = j + bins_ahead(horizon, width)
            is_seen = target < stepped and bins.expected[market.start + target] > 0.0
            work.targets[origin, horizon] = target if is_seen else -1


@step
def _weigh(
    bins: Bins, market: _Market, smoothers: Smoothers, work: _Work, weights: Floats, errors: Floats
) -> None:
    """A filter's loss is its absolute error, rounded off where that is within the noise."""
    weights.fill(1e-12)
    origins = 0.0
    for origin in range(ORIGINS):
        origins += work.targets[origin, 0] >= 0
        for horizon in range(HORIZONS):
            if work.targets[origin, horizon] < 0:
                continue
            here = market.start + work.targets[origin, horizon]
            local, due = bins.local[here], bins.expected[here]
            unit = 1.0 / (local + CUSHION * market.party / due)
            noise = (market.shock / bins.size[here] * local + market.party / due) * local * unit**2
            for number in range(len(weights)):
                error = (work.forecasts[number, origin, horizon] - bins.demand[here] / due) * unit
                weights[number] += math.sqrt(error**2 + noise)
                if len(errors):
                    errors[(number * ORIGINS + origin) * HORIZONS + horizon] = error
    power, best, total = smoothers.sharpness * math.sqrt(origins / ORIGINS), -math.inf, 0.0
    # Likelihoods grow apart as the history grows, though every filter is only roughly right.
    tempering = smoothers.tempering / math.sqrt(market.n_bins)
    for number in range(len(weights)):
        weights[number] = -power * math.log(weights[number]) - tempering * work.deviances[number]
        best = max(best, weights[number])
    for number in range(len(weights)):
        weights[number] = smoothers.weight[number] * math.exp(weights[number] - best)
        total += weights[number]
    for number in range(len(weights)):
        weights[number] /= total


@step
def _score(
    bins: Bins, market: _Market, work: _Work, weights: Floats, skipped: int, out: Floats
) -> None:
    """The mixture's excess, noise and evidence by horizon, from origins after `skipped` bins."""
    for horizon in range(HORIZONS):
        squares = noises = total = count = 0.0
        for origin in range(ORIGINS):
            target = work.targets[origin, horizon]
            if target < 0 or market.first_origin + origin * market.stride < skipped:
                continue
            here, mean = market.start + target, 0.0
            for number in range(len(weights)):
                mean += weights[number] * work.forecasts[number, origin, horizon]
            mean *= bins.expected[here]
            unit = 1.0 / (0.5 * (mean + bins.demand[here]) + CUSHION * market.party) ** 2
            unit *= FADING ** float(market.n_bins - target)
            squares += unit * (bins.demand[here] - mean) ** 2
            noises += unit * (market.shock / bins.size[here] * mean + market.party) * mean
            total, count = total + unit * mean * max(mean, bins.demand[here]), count + 1.0
        if count:
            overlap = bins_ahead(horizon, market.years * YEAR) / market.stride
            out[0, horizon], out[1, horizon] = (squares - noises) / total, noises / total
        out[2, horizon] = count / max(overlap, 1.0) if count else 0.0


@kernel
def smooth(
    bins: Bins, markets: Ints, shock: Floats, party: Floats, smoothers: Smoothers, out: Smoothed
) -> None:
    """A bin's variance over its squared mean is `shock` / its size + `party` / its mean."""
    n_filters, most_states = len(smoothers.weight), out.state.shape[1]
    work = _Work(
        basis=np.empty((MOST_BINS + HORIZONS, most_states)),
        jumps=np.empty(MOST_BINS),
        states=np.empty((n_filters, most_states)),
        forecasts=np.empty((n_filters, ORIGINS, HORIZONS)),
        variances=np.empty((n_filters, HORIZONS)),
        deviances=np.empty(n_filters),
        covariance=np.empty((most_states, most_states)),
        gain=np.empty(most_states),
        shares=np.empty(most_states),
        targets=np.empty((ORIGINS, HORIZONS), np.int64),
    )
    weights, changes, scores = (
        np.empty(n_filters),
        np.empty((2, MOST_BINS)),
        np.empty((3, HORIZONS)),
    )
    for place in range(most_states):
        work.shares[place] = (place >= SEASON) / max((place - SEASON) // 2 + 1, 1) ** 2
    for turn, m in enumerate(markets):
        n = min(bins.offsets[m + 1] - bins.offsets[m], MOST_BINS)
        if not n:
            continue
        year = int(YEAR / bins.width[m] + 0.5)
        harmonics = year // 2 if n * bins.width[m] >= SEASON_DAYS else 0
        # Where the history allows, origins are those at which a season could be known.
        earliest = max(n // 3, 1, year if harmonics and 2 * n > 3 * year else 0)
        stride = 1 + 2 * ((n - earliest) // (ORIGINS + 8))
        earlier_origins = max(min((n - 2 - earliest) // stride, ORIGINS - 1), 0)
        market = _Market(
            start=bins.offsets[m + 1] - n,
            n_bins=n,
            n_states=min(SEASON + 2 * harmonics, most_states),
            first_origin=max(n - 2 - stride * earlier_origins, 0),
            stride=stride,
            years=bins.width[m] / YEAR,
            shock=shock[m],
            party=party[m],
        )
        find_steps(bins, market.start, m, (shock[m], party[m]), work.jumps, changes)
        _lay_out(bins, market, work)
        for number in range(n_filters):
            _filter(bins, market, smoothers, number, work)
        _weigh(bins, market, smoothers, work, weights, out.errors[turn])
        seasonal = 0.0
        for number in range(n_filters):
            seasonal += weights[number] * (smoothers.season[number] > 0.0)
            for place in range(most_states):
                out.state[m, place] += weights[number] * work.states[number, place]
            for horizon in range(HORIZONS):
                out.variance[m, horizon] += weights[number] * work.variances[number, horizon]
        scores.fill(0.0)
        # Before a season was known, forecasts were worse than those to come. So where there are no
        # others, their errors can only show that the filters expect too much.
        is_seasonal = harmonics > 0 and seasonal > 0.5
        is_young = is_seasonal and n < year + year // 4
        _score(bins, market, work, weights, year * (is_seasonal and not is_young), scores)
        for horizon in range(HORIZONS * is_young):
            scores[0, horizon] = min(scores[0, horizon], out.variance[m, horizon])
        for horizon in range(HORIZONS):
            out.excess[m, horizon], out.noise[m, horizon] = scores[0, horizon], scores[1, horizon]
            out.evidence[m, horizon] = scores[2, horizon]
