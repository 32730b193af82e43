"""Several filters for each market, mixed by how well each forecast the market's own past."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.calendar.bins import CUSHION, FADING, Bins
from fastdemand._kernels.calendar.kalman import (
    HORIZONS,
    LASTING,
    PASSING,
    SEASON,
    SLOPE,
    MarketSeries,
    Variances,
    bins_ahead,
    fill_basis,
    run_filter,
    slope_gain,
)
from fastdemand._kernels.calendar.spans import WEEK, YEAR
from fastdemand._kernels.calendar.steps import SIDES, find_steps
from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step

# Forecasts of the past are made from this many origins at most.
_ORIGINS = 32
TRIALS, MOST_BINS = _ORIGINS * HORIZONS, 264
# A shorter history has no season.
SEASON_DAYS = 350.0


class Filters(NamedTuple):
    # For each filter: its `Variances`, and its weight before the market's own errors count.
    variances: Floats
    weight: Floats
    # The weight is multiplied by the filter's mean error to minus this power, given 32 origins; and
    # by its likelihood to this power over the root of the number of bins.
    sharpness: float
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
    # If not empty: by market smoothed, filter and forecast of the past, the relative error.
    errors: Floats


@step
def _plan_trials(
    expected: Floats, jumps: Floats, width: float, year: int, out: Ints
) -> tuple[int, int]:
    """Fill the rows of origins, horizons and targets. Returns their length, and the origins' gap.

    Where the history allows, origins are those at which a season could be known.
    """
    n, count = len(expected), 0
    earliest = max(n // 3, 1, year * (2 * n > 3 * year))
    # An odd gap does not fall into step with a season.
    stride = 1 + 2 * ((n - earliest) // _ORIGINS)
    first = max(n - 2 - stride * max((n - 2 - earliest) // stride, 0), 0)
    stepped = first
    for origin in range(first, n - 1, stride):
        # No smoothing foresees a step, so forecasts across one are left out.
        stepped = max(stepped, origin)
        while stepped < n and not jumps[stepped]:
            stepped += 1
        for horizon in range(HORIZONS):
            target = origin + bins_ahead(horizon, width)
            if target < stepped and expected[target] > 0.0:
                out[0, count], out[1, count], out[2, count] = origin, horizon, target
                count += 1
    return count, stride


@step
def _fill_bases(n: int, size: int, width: float, basis: Floats) -> None:
    for j in range(n + HORIZONS):
        ahead = j + 1 - n if j < n else bins_ahead(j - n, width)
        fill_basis(ahead * width / YEAR, basis[j, :size])
        if j >= n:
            basis[j, SLOPE], basis[j, PASSING] = slope_gain(ahead * width / YEAR), LASTING**ahead


@step
def _loss(market: MarketSeries, local: Floats, forecasts: Floats, errors: Floats) -> float:
    """The absolute error, rounded off where it is within the noise."""
    loss = 1e-12
    for trial in range(len(market.target)):
        j = market.target[trial]
        counting = market.party / market.expected[j]
        unit = 1.0 / (local[j] + CUSHION * counting)
        errors[trial] = (forecasts[trial] - market.demand[j] / market.expected[j]) * unit
        noise = (market.shock / market.size[j] * local[j] + counting) * local[j] * unit**2
        loss += math.sqrt(errors[trial] ** 2 + noise)
    return loss


@step
def _add_up_errors(
    market: MarketSeries, forecasts: Floats, first_origin: int, sums: Floats
) -> None:
    """Rows of `sums`, by horizon: squared errors, their noise, squared means, and their number."""
    for horizon in range(HORIZONS):
        sums[0, horizon] = sums[1, horizon] = sums[2, horizon] = sums[3, horizon] = 0.0
    for trial in range(len(market.target)):
        if market.origin[trial] >= first_origin:
            j, horizon = market.target[trial], market.horizon[trial]
            mean, demand = forecasts[trial] * market.expected[j], market.demand[j]
            weight = FADING ** (len(market.demand) - j)
            weight /= (0.5 * (mean + demand) + CUSHION * market.party) ** 2
            sums[0, horizon] += weight * (demand - mean) ** 2
            sums[1, horizon] += (
                weight * (market.shock / market.size[j] * mean + market.party) * mean
            )
            sums[2, horizon] += weight * mean * max(mean, demand)
            sums[3, horizon] += 1.0


@step
def _mix(weights: Floats, rows: Floats, mixed: Floats) -> None:
    for place in range(len(mixed)):
        mixed[place] = 0.0
        for number in range(len(weights)):
            mixed[place] += weights[number] * rows[number, place]


@kernel
def smooth(
    bins: Bins, markets: Ints, shock: Floats, party: Floats, filters: Filters, out: Smoothed
) -> None:
    n_filters, most = len(filters.weight), out.state.shape[1]
    basis, work = np.empty((MOST_BINS + HORIZONS, most)), np.empty((most + 2, most))
    states, forecast_var = np.empty((n_filters, most)), np.empty((n_filters, HORIZONS))
    forecasts, spare = np.empty((n_filters, TRIALS)), np.empty((5, max(MOST_BINS, n_filters)))
    trials, sums = np.empty((3, TRIALS), np.int64), np.empty((4, HORIZONS))
    jumps, mixed, weights = spare[2], spare[3], spare[4, :n_filters]
    for turn in range(len(markets)):
        m = markets[turn]
        own, width = slice(bins.offsets[m], bins.offsets[m + 1]), bins.width[m]
        n, year = own.stop - own.start, int(YEAR / width + 0.5)
        year *= n * width >= SEASON_DAYS and year > 1
        size = min(SEASON + year // 2 * 2, most)
        for side in SIDES:
            if (
                find_steps(bins, own.start, m, side, (shock[m], party[m]), jumps, spare)
                or width > WEEK
            ):
                break
        count, stride = _plan_trials(bins.expected[own], jumps, width, year, trials)
        _fill_bases(n, size, width, basis)
        market = MarketSeries(
            years=width / YEAR,
            shock=shock[m],
            party=party[m],
            first_level=bins.local[own.start],
            demand=bins.demand[own],
            expected=bins.expected[own],
            size=bins.size[own],
            jumps=jumps,
            basis=basis,
            origin=trials[0, :count],
            horizon=trials[1, :count],
            target=trials[2, :count],
        )
        power = filters.sharpness * math.sqrt(min(count / (0.8 * TRIALS), 1.0))
        best, total, seasonal = -math.inf, 0.0, 0.0
        for number in range(n_filters):
            given = filters.variances[number]
            variances = Variances(given[0], given[1], given[2], given[3], given[4])
            for place in range(most):
                states[number, place] = 0.0
            state = states[number, : size if variances.season else SEASON]
            fit = run_filter(
                market, variances, state, work, forecasts[number], forecast_var[number]
            )
            errors = out.errors[turn, number] if len(out.errors) else mixed
            loss = _loss(market, bins.local[own], forecasts[number], errors)
            weights[number] = filters.tempering / math.sqrt(n) * fit - power * math.log(loss)
            best = max(best, weights[number])
        for number in range(n_filters):
            weights[number] = filters.weight[number] * math.exp(weights[number] - best)
            total += weights[number]
        for number in range(n_filters):
            weights[number] /= total
            seasonal += weights[number] * (filters.variances[number, 3] > 0.0)
        _mix(weights, states, out.state[m])
        _mix(weights, forecast_var, out.variance[m])
        _mix(weights, forecasts, mixed[:count])

        # Before a season was known, forecasts were worse than those to come. So where there are no
        # others, their errors can only show that the filters expect too much.
        unknown = year * (seasonal > 0.5)
        is_young = n < unknown + unknown // 4
        _add_up_errors(market, mixed, 0 if is_young else unknown, sums)
        for horizon in range(HORIZONS):
            if sums[3, horizon]:
                excess = (sums[0, horizon] - sums[1, horizon]) / sums[2, horizon]
                out.excess[m, horizon] = (
                    min(excess, out.variance[m, horizon]) if is_young else excess
                )
                out.noise[m, horizon] = sums[1, horizon] / sums[2, horizon]
                out.evidence[m, horizon] = sums[3, horizon] * min(
                    stride / bins_ahead(horizon, width), 1.0
                )
