"""What a network's markets share: one index by date, and its forecast."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import owners
from fastdemand._kernels.calendar.spans import WEEK, DepartureSeries
from fastdemand._models.calendar.dates import weekdays_of
from fastdemand._models.calendar.trends import (
    LONE,
    Binned,
    bin_series,
    fit_trends,
    projected,
    shocks,
    weekday_variance,
)

# One series can afford a finer season than each market.
_SMOOTHING = replace(LONE, harmonics=20, weekday_variance=0.05)
# The index is forecast this far. Later dates take the factor of whole years before.
DAYS_AHEAD, _YEAR_OF_WEEKS = 4 * 364, 364
# In the index, a market counts by its precision with shocks of this variance. It sets only how
# fast the weight of a large market levels off.
_USUAL_SHOCK = 0.05
# The history ends with its last date that has this share of the usual departures.
_LEAST_SHARE = 0.2
# A date is special if it lies this many standard deviations from the median of the days around.
_SPECIAL, _AROUND = 3.5, 14
_LEAST_FACTOR = 0.01
# As month × 100 + day. One year is enough to show these. Any other date that stood out once may
# have been a storm, or a holiday that moves.
_FIXED_HOLIDAYS = (*range(1223, 1232), 101, 102, 106, 501, 704, 714, 815, 1101, 1111)


class NetworkFactors(NamedTuple):
    """For each day from `first`: the history's, and then the forecast's with its variance."""

    first: float
    factor: np.ndarray
    variance: np.ndarray

    def on(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A day that is NaN has the factor 1."""
        place = np.nan_to_num(days - self.first).astype(np.int64)
        years_over = np.maximum((place - len(self.factor)) // _YEAR_OF_WEEKS + 1, 0)
        place = np.where(place < 0, place % WEEK, place - _YEAR_OF_WEEKS * years_over)
        dated = ~np.isnan(days)
        return np.where(dated, self.factor[place], 1.0), self.variance[place] * dated


NO_NETWORK = NetworkFactors(0.0, np.ones(_YEAR_OF_WEEKS), np.zeros(_YEAR_OF_WEEKS))


def history_end(days: np.ndarray, sizes: np.ndarray) -> float:
    """A few departures still on sale, such as a new route's, do not move it."""
    return float(days[sizes >= _LEAST_SHARE * np.median(sizes)].max())


def network_index(series: DepartureSeries, counted: np.ndarray) -> DepartureSeries | None:
    """One series with a departure for each date, in units that make its noise that of a count.

    Each market's level and each date's factor are fitted in turn, so that markets may come and go.
    """
    market = owners(series.offsets)[counted]
    demand, expected, party = series.demand[counted], series.expected[counted], series.party[market]
    if not demand.any():
        return None
    days, date = np.unique(series.day[counted], return_inverse=True)
    level, factor = np.ones(len(series.party)), np.ones(len(days))
    for _ in range(6):
        weight = 1.0 / (party + _USUAL_SHOCK * expected * level[market] * factor[date])
        sold, due = (np.bincount(market, weight * v) for v in (demand, expected * factor[date]))
        level = (sold + 1e-9) / (due + 1e-9)
        sold, due = (np.bincount(date, weight * v) for v in (demand, expected * level[market]))
        factor = (sold + 1.0) / (due + 1.0)
    # A date's weight must not depend on its own demand, or a week's ratio would be biased.
    due_by_level = np.bincount(date, expected * level[market] / (party + _USUAL_SHOCK * expected))
    kept = days <= history_end(days, np.bincount(date))
    usual = due_by_level[kept].astype(float)
    index = usual * (sold / due)[kept]
    return DepartureSeries(np.array([0, len(usual)]), days[kept], index, index, usual, np.ones(1))


def usual_factors(index: DepartureSeries, trust: np.ndarray) -> tuple[NetworkFactors, float]:
    """The index by weekday and local level alone, and the variance of the shock on a date."""
    binned = bin_series(index, _SMOOTHING, trust)
    days = np.arange(index.day[0], index.day[-1] + DAYS_AHEAD)
    factor = _by_bin(binned, binned.bins.local, days)
    return NetworkFactors(days[0], factor, np.zeros(len(days))), shocks(binned, _SMOOTHING)[0]


@np.errstate(all="ignore")
def network_factors(index: DepartureSeries) -> NetworkFactors:
    """The past is what happened, by weekday and by week. The rest is a forecast."""
    days = np.arange(index.day[0], index.day[-1] + DAYS_AHEAD)
    special = _special_dates(index, bin_series(index, _SMOOTHING), days)
    index = index._replace(expected=index.expected * special[(index.day - days[0]).astype(int)])
    weekly = weekday_variance(bin_series(index, _SMOOTHING), _SMOOTHING.weekday_variance)
    smoothing = replace(_SMOOTHING, weekday_variance=weekly)
    binned = bin_series(index, smoothing)
    bins, scatter = binned.bins, binned.patterns.scatter[0]
    # Half a party's worth of the local level keeps a week without sales above zero.
    past = _by_bin(binned, (bins.demand + 0.5) / (bins.expected + 0.5 / bins.local), days)
    trends = fit_trends(binned, smoothing)
    future, variance = projected(trends, np.zeros(len(days)), days)
    # Markets are measured against whole bins, so a bin of one date takes their common noise too.
    variance += scatter * (binned.departures[0] < 1.5 * np.count_nonzero(bins.size))
    is_past = days <= index.day[-1]
    factor = np.where(is_past, past, future) * special
    return NetworkFactors(days[0], factor, np.where(is_past, 0.0, variance))


def _by_bin(binned: Binned, ratios: np.ndarray, days: np.ndarray) -> np.ndarray:
    width = binned.bins.width[0]
    ago = np.floor((binned.spans.last[0] - days) / width + (0.5 if width > WEEK else 0.0))
    place = np.clip(len(ratios) - 1 - ago, 0, len(ratios) - 1).astype(np.int64)
    return np.asarray(ratios[place] * binned.patterns.weekdays[0, weekdays_of(days)])


def _special_dates(index: DepartureSeries, binned: Binned, days: np.ndarray) -> np.ndarray:
    """A factor for each of `days`: what stood out in the history, and where that will come back.

    It comes back on its date if the years agree, or else on its weekday of its week of the month.
    """
    special = np.ones(len(days))
    if binned.spans.spacing[0] > 1.0 or len(index.day) < 4 * _AROUND:
        return special
    usual = index.expected * binned.patterns.weekdays[0, weekdays_of(index.day)]
    # Square roots give small counts and large ones errors of one kind.
    root = np.sqrt(index.demand / usual)
    around = np.lib.stride_tricks.sliding_window_view(root, 2 * _AROUND + 1)
    ground = np.pad(np.median(around, axis=1), _AROUND, "edge")
    change = np.nan_to_num(root / ground - 1.0, posinf=0.0)
    counting = 0.25 * binned.party[0] / (usual * ground**2)
    # The median of a chi-square with one degree is 0.455.
    variance = np.maximum(np.median(change**2) / 0.455, counting) + 1e-6
    seen, dates = (index.day - days[0]).astype(np.int64), days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month, day = months.astype(np.int64) % 12, (dates - months).astype(np.int64)
    by_date, by_weekday = month * 31 + day, (month * 5 + day // WEEK) * WEEK + weekdays_of(days)
    is_fixed = np.isin((month + 1) * 100 + day + 1, _FIXED_HOLIDAYS)
    for keys, least_years in ((by_date, 2 - is_fixed), (by_weekday, 2)):
        key, size = keys[seen], keys.max() + 1
        precision = np.bincount(key, 1.0 / variance, size)
        mean = np.bincount(key, change / variance, size) / precision
        dissent = np.bincount(key, change / mean[key] < 0.4, size)
        years = np.bincount(key, minlength=size)
        is_special = (mean**2 * precision > _SPECIAL**2) & (dissent <= years // 4)
        effect = np.where(is_special[keys] & (years[keys] >= least_years), 1.0 + mean[keys], 1.0)
        effect = np.maximum(effect, _LEAST_FACTOR**0.5)
        special, change = special * effect**2, (1.0 + change) / effect[seen] - 1.0
    # What stood out once and did not come back is kept out of the level.
    once = np.abs(change) > _SPECIAL * np.sqrt(variance)
    special[seen[once]] *= np.maximum((1.0 + change[once]) ** 2, _LEAST_FACTOR)
    return special
