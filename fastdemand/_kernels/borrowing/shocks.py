"""Each departure's shock given its sales, and the estimates of noise: party size and variance.

Sales count as parties, so both they and their expectations are divided by the party size.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing.calendar import WEEK, Calendar, own_factors, weekday_of
from fastdemand._kernels.borrowing.crowding import LEAST_DEPARTURES, fill_lift
from fastdemand._kernels.borrowing.records import MarketOutputs, Priors
from fastdemand._kernels.borrowing.states import Collapsed
from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    load,
    spread,
    store,
    total,
)
from fastdemand._kernels.compiler.scratch import (
    Scratch,
    empty,
    zeros,
)
from fastdemand._kernels.maths.lane_vectors import log, padded
from fastdemand._kernels.maths.signed import signed

LEAST_VARIANCE, MOST_VARIANCE = 1 / 2000, 2.0
# Places in `Shocks.noise`. The last two are the share of closures that a sale triggered, and the
# share of sales that triggered one.
PARTY, VARIANCE, OWN_CLOSURES, TRIGGERING = range(4)
# The variance of a party's squared size adds about this much to that of the party size's estimate.
_PARTY_KURTOSIS = 1.5
_LEAST_PARTY_RATIO = 0.25


class Shocks(NamedTuple):
    """For each departure, padded with departures that expect and sell nothing."""

    sales: Floats
    # Without a shock.
    expected: Floats
    # The calendar's factor, how much was closed, and the factor that follows from that.
    calendar: Floats
    closure: Floats
    lift: Floats
    # The shock's mean before its sales are seen, which is the product of those factors, and after.
    centre: Floats
    mean: Floats
    noise: Floats
    work: Floats


@inlined
def new_shocks(data: Collapsed, scratch: Scratch) -> Shocks:
    rows = zeros(scratch, 7, padded(data.n_departures))
    return Shocks(
        sales=rows[0],
        expected=rows[1],
        calendar=rows[2],
        closure=rows[3],
        lift=rows[4],
        centre=rows[5],
        mean=rows[6],
        noise=zeros(scratch, 4),
        work=empty(scratch, 6, data.n_departures + WEEK),
    )


@inlined
def expect(data: Collapsed, totals: Floats, expected: Floats) -> None:
    segments, running, previous = data.segments, 0.0, -1
    for segment in range(len(segments.length)):
        departure = signed(segments.departure[segment])
        sales = segments.length[segment] * totals[segments.state[segment]]
        running = running + sales if departure == previous else sales
        expected[np.uint64(departure)], previous = running, departure


@inlined
def revise(shocks: Shocks) -> float:
    """Set the means. Returns the part of the log-likelihood that the expected totals move."""
    shape, per_party = 1.0 / shocks.noise[VARIANCE], 1.0 / shocks.noise[PARTY]
    value = spread(0.0)
    for start in range(0, len(shocks.sales), LANES):
        centre = load(shocks.centre, start)
        posterior = shape + per_party * load(shocks.sales, start)
        rate = shape + per_party * centre * load(shocks.expected, start)
        store(shocks.mean, start, centre * posterior / rate)
        value -= posterior * log(rate * shocks.noise[VARIANCE])
    return total(value)


@step
def _party_sums(data: Collapsed, totals: Floats, shocks: Shocks) -> tuple[float, float, float]:
    """Over windows: squared errors, what they would sum to without parties, and squared means."""
    segments, counted = data.segments, shocks.noise[PARTY] / shocks.noise[VARIANCE]
    errors = single = squares = mean = 0.0
    last = len(segments.length) - 1
    for segment in range(last + 1):
        window, departure = segments.window[segment], segments.departure[segment]
        mean += segments.length[segment] * totals[segments.state[segment]]
        if segment == last or segments.window[segment + 1] != window:
            mean *= shocks.mean[departure]
            # The shock was fitted to this window too, and takes up part of its error.
            leverage = mean / (counted + shocks.sales[departure])
            errors += (data.window_sales[window] - mean) ** 2
            single, squares, mean = single + mean * (1.0 - leverage), squares + mean * mean, 0.0
    return errors, single * (1.0 - 1.0 / data.n_departures), squares


@step
def _variance_sums(shocks: Shocks, n_departures: int) -> tuple[float, float]:
    """Their ratio is a scoring step for the variance.

    It rests on the shocks' posteriors, so it holds where classes close because sales are high.
    """
    variance, per_party = shocks.noise[VARIANCE], 1.0 / shocks.noise[PARTY]
    excess = weight = 0.0
    for departure in range(n_departures):
        expected = per_party * shocks.centre[departure] * shocks.expected[departure]
        inverse = 1.0 / (1.0 / variance + expected)
        mean, reliability = shocks.mean[departure] / shocks.centre[departure], expected * inverse
        # The level was fitted to these departures, which hides one departure's worth of variance.
        hidden = variance * reliability / n_departures
        excess += (mean - 1.0) ** 2 + mean * inverse + hidden - variance
        weight += reliability**2
    return excess, weight


@step
def _revise_calendar(
    shocks: Shocks, dates: tuple[Floats, Floats], priors: Priors, group: int, weekdays: Floats
) -> tuple[float, float]:
    """Returns the latest local level, and the variance of the levels before it."""
    day, day_factor = dates
    size, per_party = len(day), 1.0 / shocks.noise[PARTY]
    sold, expected, factors = shocks.work[0, :size], shocks.work[1, :size], shocks.work[2, :size]
    for departure in range(size):
        usual = day_factor[departure] * shocks.lift[departure] * shocks.expected[departure]
        usual *= per_party
        precision = 1.0 / (1.0 + shocks.noise[VARIANCE] * usual)
        sold[departure] = precision * per_party * shocks.sales[departure]
        expected[departure] = precision * usual
    calendar = Calendar(
        day=day,
        sold=sold,
        expected=expected,
        weekday_shape=priors.weekday_shape[group],
        level_shape=priors.level_shape[group],
        level_decay=priors.level_decay[group],
    )
    level = own_factors(calendar, shocks.work[3:], weekdays, factors)
    squares = 0.0
    for departure in range(size):
        shocks.calendar[departure] = day_factor[departure] * factors[departure]
        squares += (factors[departure] / weekdays[weekday_of(day[departure])] - 1.0) ** 2
    return level, squares / size if calendar.level_decay else 0.0


@step
def reassess(
    data: Collapsed,
    totals: Floats,
    shocks: Shocks,
    dates: tuple[Floats, Floats],
    priors: Priors,
    at: tuple[int, int],
    out: MarketOutputs,
) -> float:
    """Estimate a market's calendar and noise afresh. Returns the largest relative change."""
    (group, number), noise = at, shocks.noise
    party, variance, sums = noise[PARTY], noise[VARIANCE], out.noise_sums[at[1]]
    size, effect = data.n_departures, priors.crowding[group]
    if not math.isnan(dates[0][0]):
        levels = _revise_calendar(shocks, dates, priors, group, out.weekdays[number])
        out.level[number], out.level_variance[number] = levels
    if effect and size >= LEAST_DEPARTURES:
        calendar, lift = shocks.calendar[:size], shocks.lift[:size]
        fill_lift(
            effect, shocks.closure, shocks.sales, shocks.expected, calendar, shocks.work, lift
        )
    for departure in range(size):
        shocks.centre[departure] = shocks.calendar[departure] * shocks.lift[departure]
    revise(shocks)
    usual, spread_between = priors.party[group], priors.party_spread[group]
    if spread_between:
        sums[0], sums[1], squares = _party_sums(data, totals, shocks)
        if sums[1] > 0.0:
            doubt = (2.0 * squares / sums[1] + _PARTY_KURTOSIS * usual) / sums[1]
            moved = (sums[0] / sums[1] - usual) * spread_between / (spread_between + doubt)
            noise[PARTY] = max(usual + moved, _LEAST_PARTY_RATIO * usual)
            revise(shocks)
    sums[2], sums[3] = _variance_sums(shocks, data.n_departures)
    weight = priors.variance_weight[group]
    pull = weight * (priors.variance[group] - variance)
    moved = variance + (sums[2] + pull) / (sums[3] + weight)
    sums[2] += variance * sums[3]
    noise[VARIANCE] = min(max(moved, 0.2 * variance, LEAST_VARIANCE), MOST_VARIANCE)
    return max(abs(noise[PARTY] / party - 1.0), abs(noise[VARIANCE] / variance - 1.0))
