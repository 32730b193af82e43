"""One Kalman filter for a market's level, trend and season.

The log of a bin's demand over its expected demand is

    level + passing + Σ_k (a_k cos 2πkt + b_k sin 2πkt)

with t in years from the last bin. The level is a random walk with a damped slope, the passing level
an autoregression, and each a_k and b_k a slow random walk. A bin updates the state as a count
updates a Gamma prior, which keeps zeros usable and the forecast a mean.
"""

import math
from typing import NamedTuple

from fastdemand._kernels.calendar.spans import YEAR
from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, step

# Places in the state. The season's coefficients follow.
LEVEL, SLOPE, PASSING, SEASON = range(4)
# The share of the passing level that lasts a bin, and the years over which a slope fades.
LASTING, SLOPE_YEARS = 0.8, 8.0
# Forecasts are judged this many days ahead, or as many bins as their place if that is further.
HORIZON_DAYS = (7.0, 30.0, 91.0, 182.0, 365.0)
HORIZONS = len(HORIZON_DAYS)
# A bin further than this many standard deviations from its forecast counts for less.
_OUTLIER = 3.0


class Variances(NamedTuple):
    # Of the level's change in a year, of the slope, and of the passing level.
    level: float
    slope: float
    passing: float
    # Of the first harmonic, and of its change in a year. Those of harmonic k are 1 / k² of these.
    season: float
    season_change: float


class MarketSeries(NamedTuple):
    # A bin's length in years. Its relative variance is `shock` / its size + `party` / its mean.
    years: float
    shock: float
    party: float
    first_level: float
    # For each bin, as in `Bins`; and the variance that a step there adds to the level.
    demand: Floats
    expected: Floats
    size: Floats
    jumps: Floats
    # For each bin and then for each horizon, what multiplies each entry of the state.
    basis: Floats
    # For each forecast of the past, in order: the bin after which it is made, its horizon, and the
    # bin that it is for.
    origin: Ints
    horizon: Ints
    target: Ints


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
    log_mean = mean_var = 0.0
    for row in range(len(gain)):
        along, entries = 0.0, cov[row]
        for column in range(len(gain)):
            along += entries[column] * basis[column]
        gain[row] = along
        log_mean, mean_var = log_mean + state[row] * basis[row], mean_var + along * basis[row]
    return log_mean, mean_var


@inlined
def _update(
    state: Floats,
    cov: Floats,
    gain: Floats,
    mean_var: float,
    ratio: float,
    noise: tuple[float, float],
) -> float:
    """By a bin's `ratio` to its forecast. Its noise is that of shocks and that of counting.

    Returns 1 over the bin's squared likelihood, under Student's t with 5 degrees.
    """
    variance = noise[0] + noise[1] + 1e-6
    # Square roots make the surprise of a small count nearly normal.
    surprise = 2.0 * abs(math.sqrt(ratio) - 1.0) / math.sqrt(variance + mean_var)
    weight = mean_var / (variance * max(surprise / _OUTLIER, 1.0))
    move = math.log(max((1.0 + weight * ratio) / (1.0 + weight), 0.01)) / mean_var
    learned = weight * (1.0 + noise[1] / variance * (ratio - 1.0))
    learned /= (1.0 + learned) * mean_var
    for row in range(len(gain)):
        state[row] += move * gain[row]
        along, entries = learned * gain[row], cov[row]
        for column in range(len(gain)):
            entries[column] -= along * gain[column]
    return (variance + mean_var) * (1.0 + surprise**2 / 5.0) ** 6


@step
def run_filter(
    market: MarketSeries,
    variances: Variances,
    state: Floats,
    work: Floats,
    forecasts: Floats,
    forecast_var: Floats,
) -> float:
    """Fill the last `state`, the `forecasts` of the past, and by horizon the variance of a forecast
    from now. Returns the log-likelihood of the forecasts of each next bin.

    `work` has two rows more than the state has entries.
    """
    size, years, n = len(state), market.years, len(market.demand)
    cov, gain, shares = work, work[size, :size], work[size + 1]
    kept, rise = math.exp(-years / SLOPE_YEARS), slope_gain(years)
    for row in range(size):
        state[row], shares[row] = 0.0, 1.0 / max((row - SEASON) // 2 + 1, 1) ** 2
        for column in range(size):
            cov[row, column] = variances.season * shares[row] * (row == column)
    state[LEVEL], cov[LEVEL, LEVEL] = math.log(market.first_level), 1.0
    cov[SLOPE, SLOPE], cov[PASSING, PASSING] = variances.slope, variances.passing
    trial, log_likelihood, product = 0, 0.0, 1.0
    for j in range(n):
        _advance(state, cov, size, rise, kept)
        cov[LEVEL, LEVEL] += variances.level * years + market.jumps[j]
        cov[SLOPE, SLOPE] += variances.slope * (1.0 - kept**2)
        cov[PASSING, PASSING] += variances.passing * (1.0 - LASTING**2)
        for row in range(SEASON, size):
            cov[row, row] += variances.season_change * years * shares[row]
        if market.expected[j] > 0.0:
            log_mean, mean_var = _predict(state, cov, market.basis[j], gain)
            mean = market.expected[j] * math.exp(log_mean)
            noise = market.shock / market.size[j], market.party / mean
            product *= _update(state, cov, gain, mean_var, market.demand[j] / mean, noise)
            # One logarithm serves many bins.
            if not 1e-100 < product < 1e100:
                log_likelihood, product = log_likelihood - 0.5 * math.log(product), 1.0
        while trial < len(market.origin) and market.origin[trial] == j:
            ahead, then = (
                market.basis[n + market.horizon[trial]],
                market.basis[market.target[trial]],
            )
            forecast = state[LEVEL] + ahead[SLOPE] * state[SLOPE] + ahead[PASSING] * state[PASSING]
            for row in range(SEASON, size):
                forecast += state[row] * then[row]
            forecasts[trial], trial = math.exp(forecast), trial + 1
    for horizon in range(HORIZONS):
        basis, span = market.basis[n + horizon], bins_ahead(horizon, years * YEAR) * years
        to_come = variances.level * span + variances.slope * 2.0 / SLOPE_YEARS * span**3 / 3.0
        to_come += variances.passing * (1.0 - basis[PASSING] ** 2)
        forecast_var[horizon] = _predict(state, cov, basis, gain)[1] + to_come
    return log_likelihood - 0.5 * math.log(product)
