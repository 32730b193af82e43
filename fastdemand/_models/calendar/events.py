"""The effects of events: which departures each one touches, and by how much.

An event has a *slot* for its own days, and one for each of the days just before and after. A
departure falls in one slot at most: that of the nearest event, and of two as near, the shorter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    estimates_to_arrow,
    null_mask,
    offsets_from,
    one_array,
    owners,
    ranges,
    raw_values,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._input.side_tables.indexed import distinct_rows
from fastdemand._models.calendar.occurrences import EVENT, FIRST, HOLIDAY, LAST

AROUND = 4
SLOTS = 2 * AROUND + 1
_FACTORS = (
    *(f"before_{days}" for days in range(AROUND, 0, -1)),
    "factor",
    *(f"after_{days}" for days in range(1, AROUND + 1)),
)
_LEARNED = (*_FACTORS, "factor_se", "market_sd")
# How far markets differ in an event of which the sample shows too few.
_WIDE_SD, _LEAST_MARKETS = 0.5, 5
# A slot's effect is believed in part from this many squared standard errors up.
_CLEAR = 4.0
_LEAST_FACTOR = 0.01
_DAYS_A_MARKET = 2.0**20


class EventDepartures(NamedTuple):
    """For each departure in a slot."""

    slot: np.ndarray
    market: np.ndarray
    day: np.ndarray
    # Its demand, and its mean without the event, each times that mean over its variance.
    demand: np.ndarray
    usual: np.ndarray


@dataclass(frozen=True)
class Events:
    occurrences: pa.Table
    # For each occurrence, its event; and for each event, its name.
    event: np.ndarray
    names: pa.Array
    # For each event: a factor for each slot, NaN if it is not known; the standard error of that of
    # its own days; and how far markets differ from that.
    factors: np.ndarray
    se: np.ndarray
    market_sd: np.ndarray

    def table(self) -> pa.Table:
        learned = dict(zip(_LEARNED, (*self.factors.T, self.se, self.market_sd), strict=True))
        table = self.occurrences
        for name in dict.fromkeys(("factor", "factor_se", "market_sd", *_FACTORS)):
            table = table.append_column(name, estimates_to_arrow(learned[name][self.event]))
        return table

    @property
    def scope(self) -> list[str]:
        return [n for n in self.occurrences.column_names if n not in (EVENT, FIRST, LAST, HOLIDAY)]

    def factor_of(self, slots: np.ndarray) -> np.ndarray:
        return np.append(np.nan_to_num(self.factors, nan=1.0), 1.0)[slots]

    @np.errstate(all="ignore")
    def share_of(self, slots: np.ndarray) -> np.ndarray:
        """How much of a market's own response shows in each slot: all of it on the event's days."""
        effect, own_days = np.log(self.factors), np.log(self.factors[:, AROUND, None])
        shares = np.nan_to_num(np.clip(effect / own_days, 0.0, 1.0) * (np.abs(own_days) > 0.05))
        shares[:, AROUND] = 1.0
        return np.append(shares, 0.0)[slots]

    def slots(self, markets: pa.Table, market: np.ndarray, days: np.ndarray) -> np.ndarray:
        """For each departure, its slot or -1. `markets` has each one's columns of `scope`."""
        first, last = (to_floats(self.occurrences[name]) for name in (FIRST, LAST))
        is_unknown = np.isnan(self.factors[self.event, AROUND]) & ~self.is_local
        # The better an occurrence's claim to a day, the lower its rank.
        order = np.lexsort((self.event, ~self.is_local, last - first, is_unknown))
        rank, size = np.argsort(order), len(order)
        best = np.full(len(days), np.iinfo(np.int64).max)
        for places, dates, occurrence in self._claims(markets, market, days):
            offset = np.minimum(dates - first[occurrence], 0) + np.maximum(
                dates - last[occurrence], 0
            )
            claim = (np.abs(offset) * size + rank[occurrence]) * SLOTS + offset + AROUND
            np.minimum.at(best, places, claim.astype(np.int64))
        claim, offset = np.divmod(best, SLOTS)
        slots = self.event[order[claim % size]].astype(np.int64) * SLOTS + offset
        return np.where(best < np.iinfo(np.int64).max, slots, -1)

    @property
    def is_local(self) -> np.ndarray:
        """For each occurrence, whether it is for some markets only."""
        named = [~null_mask(one_array(self.occurrences[name])) for name in self.scope]
        return np.any([np.zeros(len(self.event), bool), *named], axis=0)

    def _claims(
        self, markets: pa.Table, market: np.ndarray, days: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Pairs of a departure, with its day, and an occurrence that comes near it."""
        first, last = (to_floats(self.occurrences[name]) for name in (FIRST, LAST))
        named = np.zeros(len(first), np.int64)
        for place, name in enumerate(self.scope):
            named += ~null_mask(one_array(self.occurrences[name])) * 2**place
        for pattern in np.unique(named):
            rows = np.flatnonzero(named == pattern)
            columns = [name for place, name in enumerate(self.scope) if pattern >> place & 1]
            place_of_row, place_of_departure = np.zeros(len(rows)), np.zeros(len(days))
            if columns:
                keys = take_keys(self.occurrences.select(columns), rows)
                places = distinct_rows(keys)
                place_of_row = match_rows(keys, places, "the events")
                found = match_rows(markets.select(columns), places, "the events")
                place_of_departure = np.append(found, -1)[market]
            moments = place_of_departure * _DAYS_A_MARKET + days
            order = np.argsort(moments, kind="stable")
            start, stop = (
                np.searchsorted(moments[order], place_of_row * _DAYS_A_MARKET + ends[rows])
                for ends in (first - AROUND, last + AROUND + 1)
            )
            departures = order[ranges(start, stop - start)]
            yield departures, days[departures], rows[owners(offsets_from(stop - start))]

    @np.errstate(all="ignore")
    def learned_from(self, seen: EventDepartures, date_variance: float) -> "Events":
        """`date_variance` is that of the shock which all markets share on a date."""
        size = len(self.names) * SLOTS
        demand, usual = (np.bincount(seen.slot, v, size) for v in (seen.demand, seen.usual))
        dates = np.unique(seen.day.astype(np.int64) * size + seen.slot) % size
        ratio, n_dates = demand / usual, np.bincount(dates, minlength=size)
        # The mean without the event is itself an estimate, with about a fifth of the variance.
        variance = 1.2 * (1.0 / usual + date_variance / n_dates)
        effect, variance = (ratio - 1.0).reshape(-1, SLOTS), variance.reshape(-1, SLOTS)
        is_holiday = (
            np.bincount(self.event, to_floats(self.occurrences[HOLIDAY].cast(pa.int8()))) > 0
        )
        centre, spread = np.zeros((2, *effect.shape))
        for slot in range(SLOTS):
            among = is_holiday & ~np.isnan(effect[:, slot])
            if among.sum() >= 3:
                # Holidays are alike, so one that is hardly seen is taken for a usual one.
                middle, noise = np.median(effect[among, slot]), np.median(variance[among, slot])
                apart = max(np.median((effect[among, slot] - middle) ** 2) / 0.455, noise)
                centre[is_holiday, slot] = middle * _believed(middle, 1.6 * apart / among.sum())
                spread[is_holiday, slot] = apart - noise
        believed = np.fmax(spread / (spread + variance), _believed(effect - centre, variance))
        # Whoever names an event expects an effect.
        named = _WIDE_SD**2 / (_WIDE_SD**2 + variance[:, AROUND])
        believed[:, AROUND] = np.where(
            is_holiday, believed[:, AROUND], np.fmax(named, believed[:, AROUND])
        )
        factors = 1.0 + centre + np.nan_to_num(believed * (effect - centre))
        factors = np.maximum(factors, _LEAST_FACTOR)
        is_seen = n_dates.reshape(-1, SLOTS)[:, AROUND] > 0
        factors[~is_seen & ~is_holiday] = np.nan
        se = np.sqrt(variance[:, AROUND] * np.maximum(factors[:, AROUND], 0.1))
        learned = replace(self, factors=factors, se=np.where(is_seen, se, np.nan))
        return replace(learned, market_sd=learned._market_sds(seen))

    def _market_sds(self, seen: EventDepartures) -> np.ndarray:
        """By the method of moments, counted only where it is clearly above zero."""
        _, event, demand, usual, _ = self._by_market(seen)
        size, variance = len(self.names), np.full(len(self.names), 0.01)
        for _ in range(3):
            weight = 1.0 / (variance[event] + 1.0 / usual) ** 2
            excess, total = (
                (demand / usual - 1.0) ** 2 - 1.2 / usual,
                np.bincount(event, weight, size),
            )
            variance = np.maximum(
                np.nan_to_num(np.bincount(event, weight * excess, size) / total), 0
            )
        sds = np.sqrt(variance * (variance**2 > _CLEAR * 2.0 / total))
        is_local = np.bincount(self.event, self.is_local, size) > 0
        return np.where(
            is_local & (np.bincount(event, minlength=size) < _LEAST_MARKETS), _WIDE_SD, sds
        )

    def _by_market(self, seen: EventDepartures) -> tuple[np.ndarray, ...]:
        """By pair of market and event: those, its demand and its mean. Last, each one's pair."""
        size, share = len(self.names), self.share_of(seen.slot)
        pairs, pair = np.unique(
            seen.market * np.int64(size) + seen.slot // SLOTS, return_inverse=True
        )
        demand = np.bincount(pair, share * seen.demand, len(pairs))
        usual = np.bincount(pair, share * seen.usual * self.factor_of(seen.slot), len(pairs))
        kept = usual > 0.0
        place = np.where(kept, np.cumsum(kept) - 1, -1)[pair]
        return *np.divmod(pairs[kept], size), demand[kept], usual[kept], place

    def own_factors(self, seen: EventDepartures) -> tuple["OwnFactors", np.ndarray]:
        """Each market's response to each event, with a Gamma prior about the network's.

        Also gives the whole factor of each departure seen.
        """
        market, event, demand, usual, pair = self._by_market(seen)
        variance = self.market_sd[event] ** 2
        factor = np.maximum((1.0 + variance * demand) / (1.0 + variance * usual), _LEAST_FACTOR)
        se, kept = np.sqrt(factor * variance / (1.0 + variance * usual)), variance > 0.0
        whole = self.factor_of(seen.slot) * np.append(factor, 1.0)[pair] ** self.share_of(seen.slot)
        return OwnFactors(market[kept], event[kept], factor[kept], se[kept]), whole


class OwnFactors(NamedTuple):
    """For some pairs of market and event, the factor on top of the network's."""

    market: np.ndarray
    event: np.ndarray
    factor: np.ndarray
    se: np.ndarray


def _believed(effect: np.ndarray | float, variance: np.ndarray | float) -> np.ndarray:
    """Breiman's garrote: nothing of an effect that may be noise, and nearly all of a clear one."""
    return np.asarray(np.fmax(1.0 - (_CLEAR * variance / effect**2) ** 2, 0.0))


def events_of(tables: Sequence[pa.Table | None]) -> Events | None:
    """From tables of occurrences. An event keeps what any of them says was learned of it."""
    if not (given := [table for table in tables if table is not None and len(table)]):
        return None
    joined = pa.concat_tables(given, promote_options="default")
    learned = [name for name in _LEARNED if name in joined.column_names]
    occurrences = distinct_rows(joined.drop_columns(learned))
    event, labels = encode(occurrences.select([EVENT]))
    names = one_array(labels[EVENT])
    figures = np.full((len(_LEARNED), len(names)), np.nan)
    if learned:
        rows = joined.filter(joined["market_sd"].is_valid())
        place = raw_values(pc.index_in(one_array(rows[EVENT]), names))
        figures[:, place] = [to_floats(rows[name]) for name in _LEARNED]
    market_sd = np.nan_to_num(figures[-1], nan=_WIDE_SD)
    return Events(occurrences, event, names, figures[:SLOTS].T.copy(), figures[-2], market_sd)


def event_names(events: Events, event: np.ndarray) -> pa.Array:
    return events.names.take(to_arrow(event, valid=event >= 0))
