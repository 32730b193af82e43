"""Signs that a departure was busy, beyond the market's own sales.

Other markets fill a leg on the days when this one is busy too. A fit that ignores that sees good
sales at high fares, and concludes that customers do not mind paying them. So each departure's shock
is centred on what is known of the others:

- *Neighbours*: the sales of the other markets on that date, and of those on the same legs.
- *Crowding*: the closures that the market's own sales do not account for. They stand in for
  traffic that the history does not show.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import ranges
from fastdemand._kernels.borrowing.totals import sums_to_come
from fastdemand._models.borrowing.observed import Observed
from fastdemand._models.common.network import Links

# A seat's effect on later closures fades, since closing turns others away. On simulated hubs with
# all traffic in sight, closures follow the load 0.7 to 0.95 times as closely as their timing says.
_LASTING = 0.9
# Floors that keep a period with hardly any bookings or closures from counting for too much.
_LEAST_BOOKED, _LEAST_SD = 0.1, 0.02
_FURTHEST = 4.0


class Neighbours(NamedTuple):
    """For each *link*: a departure, a place that it shares, and its share of seats there."""

    departure: np.ndarray
    place: np.ndarray
    share: np.ndarray

    def others(self, values: np.ndarray) -> np.ndarray:
        """For each departure: a value of the other markets in its places, on its own scale."""
        own = self.share * values[self.departure]
        rest = np.bincount(self.place, own)[self.place] - own
        scale = np.bincount(self.departure, self.share**2, len(values))
        return np.asarray(
            np.bincount(self.departure, self.share * rest, len(values)) / (scale + 1e-300)
        )


def same_date(seen: Observed) -> Neighbours:
    codes = seen.batch.coded_keys["departure"].codes
    return Neighbours(np.arange(len(codes)), codes, np.ones(len(codes)))


def same_legs(seen: Observed, links: Links, days: np.ndarray) -> Neighbours:
    """`days` is by departure. A departure that is no date is matched by its key."""
    offsets, market = seen.batch.offsets("departure"), links.market
    counts = np.diff(offsets)[market]
    departure, link = ranges(offsets[market], counts), np.repeat(np.arange(len(market)), counts)
    day = days[departure] + links.day_offset[link]
    day = np.where(np.isnan(day), -1e6 - seen.batch.coded_keys["departure"].codes[departure], day)
    distinct, day = np.unique(day, return_inverse=True)
    place = np.unique(links.leg[link] * len(distinct) + day, return_inverse=True)[1]
    return Neighbours(departure, place, links.share[link])


def neighbours_sign(
    seen: Observed, neighbours: Neighbours, sold: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """The log of the others' sales over their expected sales. Both are by departure, in parties."""
    ratio = np.log(
        (np.maximum(neighbours.others(sold), 0.0) + 1.0)
        / (np.maximum(neighbours.others(expected), 0.0) + 1.0)
    )
    return np.asarray(ratio - seen.mean("departure", ratio)[seen.market_of["departure"]])


class Crowding:
    """Closure follows a leg's load. One more party raises that load by less of its usual spread
    the more has been booked, so its effect goes as closure's own spread over the share booked.
    """

    def __init__(self, seen: Observed) -> None:
        self._seen, offsets, market = seen, seen.batch.offsets("period"), seen.market_of["period"]
        self._sd = np.sqrt(seen.period_means(seen.closure**2))
        index = seen.by_departure(seen.closure)
        spread = np.sqrt(seen.mean("departure", index**2))
        scale = np.divide(1.0, spread, out=np.zeros(len(seen)), where=spread > 1e-9)
        # For each departure, how much was closed, in the market's standard deviations.
        self.index = index * scale[seen.market_of["departure"]]
        sales, to_come = seen.by_period(seen.sold), np.empty(len(market))
        sums_to_come(offsets, sales, to_come)
        booked = 1.0 - to_come / (seen.sales[market] + 1e-300)
        # For each period: a party's effect on its closure, and on the index if booked in it.
        self._effect = self._sd / np.maximum(booked, _LEAST_BOOKED)
        sums_to_come(offsets, self._effect * scale[market], to_come)
        self._push = to_come[seen.windows.period]

    def own_push(self, surplus: np.ndarray) -> np.ndarray:
        """For each departure: its `surplus` of parties, weighted by their effect on the index."""
        seen = self._seen
        push = seen.by_departure(surplus * self._push)
        return np.asarray(push - seen.mean("departure", push)[seen.market_of["departure"]])

    def sign(self, push: np.ndarray, closure_per_party: np.ndarray) -> np.ndarray:
        own = closure_per_party[self._seen.market_of["departure"]] * push
        return np.asarray(np.clip(self.index - own, -_FURTHEST, _FURTHEST))

    def timing(self, surplus: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each market, two sums whose ratio is the closure that one more party causes.

        A busy departure sells more in every window, but a sale closes classes only after it. So a
        window's surplus over the departure's distant windows is set against the rise in closure
        from the window before it to the one after.
        """
        seen, departure, period = (
            self._seen,
            self._seen.windows.departure,
            self._seen.windows.period,
        )
        surplus, usual = (
            seen.centred(surplus),
            seen.period_means(expected)[period],
        )
        has_previous = seen.windows.follows()
        has_next, varies = np.roll(has_previous, -1), self._sd[period] > _LEAST_SD
        is_used = has_next & has_previous & np.roll(varies, 1) & np.roll(varies, -1)

        def distant(values: np.ndarray) -> np.ndarray:
            near = np.roll(values, 1) + values + np.roll(values, -1)
            return np.asarray(seen.by_departure(values)[departure] - near)

        def rise(values: np.ndarray) -> np.ndarray:
            scaled = values / (self._sd[period] + _LEAST_SD)
            return np.asarray(np.roll(scaled, -1) - np.roll(scaled, 1))

        elsewhere = distant(usual)
        is_used &= elsewhere > 1e-9 * usual
        contrast = (
            surplus - usual * distant(surplus) / np.where(is_used, elsewhere, 1.0)
        ) * is_used
        to_come = np.empty(len(surplus))
        sums_to_come(np.flatnonzero(np.append(~has_previous, True)), surplus, to_come)
        caused = self._effect[period] * (seen.by_departure(surplus)[departure] - to_come)
        return (
            _LASTING * seen.by_market(contrast * rise(seen.closure)),
            seen.by_market(contrast * rise(caused)),
        )
