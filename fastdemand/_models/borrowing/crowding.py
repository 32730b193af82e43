"""Learning how far closures show a busy departure, beyond what the market's own sales show.

Departures that sell more are closed more for two reasons. Their own sales close classes, and that
is seen at once, in the next window. Other markets are also busy on the same days, and that is seen
in every window alike. The second is what remains of the correlation when the first is taken out.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import sums_between
from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.borrowing.crowding import LEAST_DEPARTURES
from fastdemand._models.borrowing.expectation import Windows, windows_of

_LEAST_MARKETS, _LEAST_PERIODS = 20, 4
# A sale's effect on later closures fades, since closing turns others away. On average this much
# of it lasts.
_LASTING = 0.8
# The effect is used only if it is this many standard errors from 0, and this part of the whole.
_CLEAR, _LEAST_PART = 4.0, 0.2
_MOST_EFFECT = 0.5


class Seen(NamedTuple):
    """For each window of a sample."""

    sold: np.ndarray
    # With the calendar's factor, and no other shock.
    expected: np.ndarray
    calendar: np.ndarray
    # The prior's slot of its period.
    slot: np.ndarray


def crowding(batch: MarketBatch, seen: Seen, usable: np.ndarray) -> float:
    """The rise in log demand for a standard deviation of closures that other markets cause."""
    windows, market = windows_of(batch), batch.market_of("departure")
    usable = usable & (np.diff(batch.offsets("departure")) >= LEAST_DEPARTURES)
    usable &= np.diff(batch.offsets("period")) >= _LEAST_PERIODS
    kept = usable[windows.market]
    closed = _unforeseen(_closed_shares(batch), np.where(kept, seen.calendar, 1.0), windows.period)
    surplus = _centred(np.where(kept, seen.sold - seen.expected, 0.0), windows.period)

    def by_departure(values: np.ndarray) -> np.ndarray:
        return np.bincount(windows.departure, values, len(market))

    def covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return _means(by_departure(first) * by_departure(second), market)

    closed_sd, surplus_sd = (np.sqrt(covariance(each, each)) for each in (closed, surplus))
    usable &= (closed_sd > 1e-9) & (surplus_sd > 0.0)
    if usable.sum() < _LEAST_MARKETS:
        return 0.0
    closed *= np.divide(1.0, closed_sd, out=np.zeros(len(batch)), where=usable)[windows.market]
    surplus *= np.divide(1.0, surplus_sd, out=np.zeros(len(batch)), where=usable)[windows.market]
    caused = _caused(closed, surplus, windows, seen.slot)
    together = covariance(closed, surplus)[usable]
    own = _LASTING * covariance(caused, surplus)[usable]
    shared = together - own
    least = max(_CLEAR * shared.std() / np.sqrt(len(shared)), _LEAST_PART * together.mean())
    if shared.mean() <= least:
        return 0.0
    usual = _means(by_departure(np.nan_to_num(seen.expected)), market)[usable]
    # The variance of the closures that are left when the market's own are taken out.
    reach = (1.0 - together**2 + shared**2) * usual / surplus_sd[usable]
    return float(min(shared.mean() / reach.mean(), _MOST_EFFECT))


def _closed_shares(batch: MarketBatch) -> np.ndarray:
    availability, cells = batch.grid.availability, batch.window_cells()
    offered = np.maximum(sums_between(availability >= 0.0, cells), 1)
    return np.asarray(1.0 - sums_between(np.maximum(availability, 0.0), cells) / offered)


def _means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.asarray(np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))


def _centred(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.asarray(values - _means(values, groups)[groups])


def _unforeseen(closed: np.ndarray, calendar: np.ndarray, period: np.ndarray) -> np.ndarray:
    """What is left of closures once their period and the calendar are allowed for."""
    closed, known = _centred(closed, period), _centred(np.log(calendar), period)
    slope = _means(closed * known, period) / (_means(known**2, period) + 1e-12)
    return np.asarray(closed - slope[period] * known)


def _caused(
    closed: np.ndarray, surplus: np.ndarray, windows: Windows, slot: np.ndarray
) -> np.ndarray:
    """The closures in each window that the departure's own sales so far account for."""
    has_next = np.append(np.diff(windows.departure) == 0, False)
    has_previous = np.roll(has_next, 1)

    def before(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.roll(values, 1) * has_previous)

    whole = np.bincount(windows.departure, surplus)[windows.departure]
    terms = np.array([surplus, before(surplus), np.roll(surplus, -1), whole]) * has_next
    change = np.roll(closed, -1) - before(closed)
    products = np.array([[np.bincount(slot, row * other) for other in terms] for row in terms])
    targets = np.array([np.bincount(slot, row * change) for row in terms])
    slopes = np.einsum("sj,js->s", np.linalg.pinv(products.T, 1e-9)[:, 0], targets)[slot]
    running = np.cumsum(surplus) - surplus
    earlier = running - running[~has_previous][np.cumsum(~has_previous) - 1]
    # A window's own sales come, on average, half way through it.
    return np.asarray(
        before(slopes) * earlier + np.where(has_next, slopes, before(slopes)) * surplus / 2
    )
