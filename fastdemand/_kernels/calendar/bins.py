"""From departures to bins of a week or more, with each market's weekdays and its noise.

Bins are counted back from a market's last departure, so that the latest is whole.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.calendar.spans import WEEK, YEAR, DepartureSeries, weekday_of
from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step

# A bin's weight in the local level halves with each bin of distance.
_NEARBY = 0.5
# Weekdays and noise are those of about the last year: a week's weight in them fades at this rate.
FADING = 0.98
# Errors are taken relative to the local level plus this many parties, so that zeros do no harm.
CUSHION = 5.0
_LEAST_FACTOR = 1e-3
# Standard deviations past which a departure is an outlier.
_OUTLIER = 3.5
# A chi-square of 6 degrees passes this once in 10,000. Such weekdays count whatever the prior.
CLEAR_WEEKDAYS = 28.0


class Bins(NamedTuple):
    # For each market: where its bins start, its first and last day, and a bin's days.
    offsets: Ints
    first: Floats
    last: Floats
    width: Floats
    # For each bin, oldest first: its demand, and that expected with the market's weekdays.
    demand: Floats
    expected: Floats
    # Its departures. Unequal ones count for fewer.
    size: Floats
    # The ratio of demand to expected around it.
    local: Floats


class Patterns(NamedTuple):
    """For each market."""

    # By weekday: the factor, and the demand and expected demand behind it, in departures.
    weekdays: Floats
    weekday_demand: Floats
    weekday_expected: Floats
    # The variance of a departure over its squared mean: within bins, and judged between them.
    scatter: Floats
    bin_scatter: Floats
    # The degrees of freedom of `scatter`, and the mean demand of a departure to which it applies.
    freedom: Floats
    mean: Floats


class _Market(NamedTuple):
    party: float
    # For each departure. One that does not count has no trust.
    demand: Floats
    expected: Floats
    trust: Floats
    bin: Ints
    weekday: Ints
    # For each bin, as in `Bins`.
    bin_demand: Floats
    bin_expected: Floats
    size: Floats
    local: Floats
    # For each bin: the weight of a squared error, by its age and its level; and room to work.
    weight: Floats
    work: Floats


@step
def _add_up(market: _Market, weekdays: Floats) -> None:
    """Fill the bins. The local level is smoothed both ways, with one party of the whole history."""
    demand, expected, size, local = (
        market.bin_demand,
        market.bin_expected,
        market.size,
        market.local,
    )
    for j in range(len(local)):
        demand[j] = expected[j] = size[j] = 0.0
    for k in range(len(market.demand)):
        j, mean = market.bin[k], market.trust[k] * market.expected[k] * weekdays[market.weekday[k]]
        demand[j] += market.trust[k] * market.demand[k]
        expected[j] += mean
        size[j] += mean * mean
    sold = due = all_sold = all_due = 0.0
    for j in range(len(local)):
        size[j] = expected[j] ** 2 / size[j] if size[j] > 0.0 else 0.0
        sold, due = _NEARBY * sold + demand[j], _NEARBY * due + expected[j]
        local[j], market.work[j] = sold, due
        all_sold, all_due = all_sold + demand[j], all_due + expected[j]
    pull, whole = market.party + 1e-6 * all_due / len(local), max(all_sold / all_due, 1e-6)
    sold = due = 0.0
    for j in range(len(local) - 1, -1, -1):
        local[j] = (local[j] + sold + pull) / (market.work[j] + due + pull / whole)
        sold, due = _NEARBY * (sold + demand[j]), _NEARBY * (due + expected[j])


@step
def _scatter(market: _Market, weekdays: Floats, sold: Floats, due: Floats) -> tuple[float, float]:
    """The relative variance of departures within their bins, and the mean to which it applies.

    Also adds up each weekday's demand and what its bins imply, in departures.
    """
    errors = freedom = squares = means = fourths = 0.0
    for day in range(WEEK):
        sold[day] = due[day] = 0.0
    for k in range(len(market.demand)):
        if market.trust[k] > 0.0:
            j, day = market.bin[k], market.weekday[k]
            weight, usual = market.trust[k] * market.weight[j], market.expected[k] * weekdays[day]
            mean, local = (
                usual * market.bin_demand[j] / market.bin_expected[j],
                usual * market.local[j],
            )
            errors += weight * (market.demand[k] - mean) ** 2
            freedom += weight * local**2 * (1.0 - 1.0 / market.size[j])
            squares, means = squares + weight * local**2, means + weight * local
            fourths += (weight * local**2) ** 2
            sold[day] += weight * local * market.demand[k]
            due[day] += weight * local * mean
    for day in range(WEEK):
        sold[day], due[day] = sold[day] * squares / fourths, due[day] * squares / fourths
    return errors / max(freedom, 1e-9 * squares), squares / means


@step
def _fit_weekdays(
    market: _Market, variance: float, count: float, weekdays: Floats, sold: Floats, due: Floats
) -> tuple[float, float]:
    """Factors with a Gamma prior about 1. Returns the degrees of freedom that they use up, and the
    mean demand of a departure.
    """
    scatter, mean = _scatter(market, weekdays, sold, due)
    between = total = days = 0.0
    for day in range(WEEK):
        if due[day] > 0.0:
            between += (sold[day] - due[day]) ** 2 / due[day]
            total, days = total + due[day], days + 1.0
    if count < 3.0 * days:
        noise = scatter + market.party / mean
    else:
        # The scatter still holds the weekdays' own spread.
        within = scatter * total * (1.0 - 1.0 / days) - between
        noise = max(within, 0.0) / max((total - days) * (1.0 - 1.0 / days), 1e-3)
        noise = min(noise, scatter) if total > 2.0 * days else scatter
        variance = max(variance, (between - CLEAR_WEEKDAYS * noise) / total)
    shape, used = noise / variance + 1e-9, 0.0
    for day in range(WEEK):
        weekdays[day] = max((shape + sold[day]) / (shape + due[day]), _LEAST_FACTOR)
        used += due[day] / (shape + due[day]) * (1.0 - 1.0 / days)
    return used, mean


@step
def _cut_outliers(market: _Market, weekdays: Floats, scatter: float, usual: float) -> bool:
    """Cut back a departure far above its mean, such as a charter. Says whether there was any."""
    shock, found = max(scatter - market.party / usual, 0.0), False
    for k in range(len(market.demand)):
        mean = market.expected[k] * weekdays[market.weekday[k]] * market.local[market.bin[k]]
        # The tail of a count or of a Gamma is long, by about its variance over its mean.
        excess = market.demand[k] - mean - _OUTLIER * (market.party + shock * mean)
        variance = (market.party + shock * max(mean, usual)) * mean
        if excess > 0.0 and excess**2 > _OUTLIER**2 * variance and market.trust[k] == 1.0:
            market.demand[k] -= excess - _OUTLIER * math.sqrt(variance)
            found = True
    return found


@step
def _bin_scatter(market: _Market, year: int) -> tuple[float, float]:
    """From changes between bins, less those of a year before if that makes them clearly smaller.

    Returns the variance and the number of changes.
    """
    demand, expected, change = market.bin_demand, market.bin_expected, market.work
    plain = yearly = due = yearly_due = count = yearly_count = 0.0
    before = -1
    for j in range(len(demand)):
        change[j] = math.nan
        if before >= 0 and expected[j] > 0.0:
            rise = demand[j] / expected[j] - demand[before] / expected[before]
            change[j] = rise / market.local[j]
            weight = market.weight[j] * market.local[j] ** 2
            own_due = weight * (1.0 / market.size[j] + 1.0 / market.size[before])
            plain, due, count = plain + weight * change[j] ** 2, due + own_due, count + 1.0
            if j >= year > 1 and not math.isnan(change[j - year]):
                yearly += weight * (change[j] - change[j - year]) ** 2
                yearly_due, yearly_count = yearly_due + 2.0 * own_due, yearly_count + 1.0
        before = j if expected[j] > 0.0 else before
    if yearly_count >= 6.0 and yearly / yearly_due < 0.7 * plain / due:
        return yearly / yearly_due, yearly_count
    return (plain / due if count else 0.0), count


@kernel
def fill_bins(
    series: DepartureSeries,
    trust: Floats,
    weekday_variance: float,
    bins: Bins,
    out: Patterns,
    fit: Floats,
) -> None:
    """`fit` takes each departure's mean by its weekday and local level. `trust` is its weight in
    those: departures around an event have next to none until the event's effect is known.
    """
    most = 0
    for m in range(len(series.party)):
        most = max(
            most, series.offsets[m + 1] - series.offsets[m], bins.offsets[m + 1] - bins.offsets[m]
        )
    work, places, unused = np.empty((4, most)), np.empty((2, most), np.int64), np.empty((2, WEEK))
    for m in range(len(series.party)):
        own = slice(series.offsets[m], series.offsets[m + 1])
        its, n = slice(bins.offsets[m], bins.offsets[m + 1]), bins.offsets[m + 1] - bins.offsets[m]
        if not n:
            continue
        market = _Market(
            party=series.party[m],
            demand=work[3, : own.stop - own.start],
            expected=series.expected[own],
            trust=work[0],
            bin=places[0],
            weekday=places[1],
            bin_demand=bins.demand[its],
            bin_expected=bins.expected[its],
            size=bins.size[its],
            local=bins.local[its],
            weight=work[1],
            work=work[2],
        )
        days, trusted, fitted, width = series.day[own], trust[own], fit[own], bins.width[m]
        # Where departures are a bin apart, each lies at the middle of its own.
        shift, count, total = 0.5 if width > WEEK else 1e-6, 0.0, 0.0
        for k in range(len(days)):
            market.trust[k], market.bin[k], market.weekday[k] = 0.0, 0, 0
            market.demand[k] = series.demand[own.start + k]
            if market.expected[k] > 0.0 and days[k] >= bins.first[m]:
                market.trust[k] = trusted[k]
                market.bin[k] = n - 1 - min(int((bins.last[m] - days[k]) / width + shift), n - 1)
                market.weekday[k] = weekday_of(days[k]) if width == WEEK else 0
                count, total = count + 1.0, total + market.expected[k]
        weekdays, sold, due = out.weekdays[m], out.weekday_demand[m], out.weekday_expected[m]
        used = scatter = freedom = 0.0
        # Once more if there are outliers.
        for _ in range(2):
            for day in range(WEEK):
                weekdays[day] = 1.0
            _add_up(market, weekdays)
            recency, freedom = 1.0, count
            for j in range(n - 1, -1, -1):
                unit = total / count * market.local[j] + CUSHION * market.party
                market.weight[j] = recency / (unit * unit)
                recency, freedom = recency * FADING, freedom - (market.size[j] > 0.0)
            used, out.mean[m] = _fit_weekdays(market, weekday_variance, count, weekdays, sold, due)
            if not freedom > 0.0:
                break
            _add_up(market, weekdays)
            scatter, out.mean[m] = _scatter(market, weekdays, unused[0], unused[1])
            if freedom <= n or not _cut_outliers(market, weekdays, scatter, out.mean[m]):
                break
        out.bin_scatter[m], changes = _bin_scatter(market, int(YEAR / width + 0.5))
        if freedom - used >= max(0.3 * count, 2.0):
            out.scatter[m], out.freedom[m] = scatter * freedom / (freedom - used), freedom - used
        else:
            # Neighbouring changes share a bin.
            out.scatter[m], out.freedom[m] = out.bin_scatter[m], changes * 2.0 / 3.0
        for k in range(len(days)):
            mean = market.expected[k] * weekdays[market.weekday[k]] * market.local[market.bin[k]]
            fitted[k] = mean * (market.trust[k] > 0.0)
