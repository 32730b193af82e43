"""The simple forecasts that a backtest sets beside the models, as factors on the plain mean."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.calendar.spans import WEEK, YEAR

_PICKUP_DEPARTURES = 8
# More than the days or the departures of any market.
_SPAN = 2.0**22


class PastDepartures(NamedTuple):
    """For each departure, market by market."""

    market: np.ndarray
    # NaN where it has no date. Such departures are in order of time.
    day: np.ndarray
    is_seen: np.ndarray
    sold: np.ndarray
    plain_mean: np.ndarray


def pickup(past: PastDepartures) -> np.ndarray:
    """What the latest eight departures on the same weekday went on to sell."""
    return _latest(past, _PICKUP_DEPARTURES)


@np.errstate(all="ignore")
def seasonal_naive(past: PastDepartures) -> np.ndarray:
    """What the departure of 364 days before sold, or failing that of the same date a year before.

    Without either, it is the latest on the same weekday.
    """
    factor, seen = _latest(past, 1), np.flatnonzero(past.is_seen & ~np.isnan(past.day))
    if not len(seen):
        return factor
    moments = past.market * _SPAN + past.day
    known, place = np.unique(moments[seen], return_inverse=True)
    ratio = np.bincount(place, past.sold[seen]) / np.bincount(place, past.plain_mean[seen])
    # The last to match wins.
    for days in (2 * YEAR + 0.5, 2 * YEAR - 0.5, 104 * WEEK, 366, 365, 52 * WEEK):
        found = np.minimum(np.searchsorted(known, moments - days), len(known) - 1)
        factor = np.where(known[found] == moments - days, ratio[found], factor)
    return factor


@np.errstate(all="ignore")
def _latest(past: PastDepartures, count: int) -> np.ndarray:
    """Of a market's latest departures on each weekday, or on any if it is not seen weekly."""
    time = np.where(np.isnan(past.day), np.arange(len(past.day)), past.day)
    gaps = np.where(np.diff(past.market) == 0, np.abs(np.diff(past.day)), np.nan)
    is_weekly = np.bincount(past.market[1:], gaps <= WEEK, past.market.max() + 1) > 0
    group = past.market * np.int64(WEEK) + (time % WEEK * is_weekly[past.market]).astype(np.int64)
    seen = np.flatnonzero(past.is_seen)
    seen = seen[np.lexsort((time[seen], group[seen]))]
    later = np.searchsorted(group[seen], group[seen], "right") - np.arange(len(seen))
    seen, size = seen[later <= count], group.max() + 1
    sold, usual = (
        np.bincount(group[seen], each[seen], size) for each in (past.sold, past.plain_mean)
    )
    return np.asarray(np.nan_to_num(sold / usual, nan=1.0)[group])
