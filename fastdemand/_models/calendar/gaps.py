"""The longest time for which a market did not run, and whether that is its off season."""

import numpy as np

from fastdemand._base.arrays import owners
from fastdemand._kernels.calendar.bins import Bins
from fastdemand._kernels.calendar.spans import WEEK, YEAR

# An off season is this long at least, and this many times the market's mean gap.
_LEAST_DAYS, _LEAST_GAPS = 8 * WEEK, 6.0
# Its ends move from year to year by up to this many days.
_SLACK = 2 * WEEK


def longest_gaps(bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """For each market: the days of its longest gap, to the nearest bin; and the day on which that
    began, if the market has never run at that time of year.
    """
    longest, began = bins.width.copy(), np.full(len(bins.width), np.nan)
    if bins.size.all():
        return longest, began
    filled = np.flatnonzero(bins.size)
    market = owners(bins.offsets)[filled]
    days = bins.last[market] - (bins.offsets[market + 1] - 1 - filled) * bins.width[market]
    gaps = np.where(market[1:] == market[:-1], np.diff(filled) * bins.width[market[1:]], 0.0)
    np.maximum.at(longest, market[1:], gaps)
    is_longest = gaps == longest[market[1:]]
    np.fmax.at(began, market[1:][is_longest], days[:-1][is_longest])
    ran_then = np.bincount(
        market,
        is_off_season(days, began[market] + _SLACK, longest[market] - 2 * _SLACK),
        len(began),
    )
    mean_gap = (bins.last - bins.first) / np.maximum(np.bincount(market, minlength=len(began)), 1)
    is_long = (longest >= np.maximum(_LEAST_DAYS, _LEAST_GAPS * mean_gap)) & (
        longest < YEAR - _SLACK
    )
    return longest, np.where(is_long & (ran_then == 0), began, np.nan)


def is_off_season(days: np.ndarray, began: np.ndarray, length: np.ndarray) -> np.ndarray:
    """A gap runs from the end of one bin to the end of the next that has a departure."""
    into = (days - began) % YEAR
    return np.asarray((into > 0.0) & (into <= length - WEEK))
