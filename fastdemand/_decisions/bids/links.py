"""Demand as bid prices need it: tables of ladders and of links.

A *trip* is one path of a market on one departure. Its *ladder* has the path's classes, with their
demand and fares by period on a usual departure, and serves every date that has those fares. A
*link* is one leg of one trip. The links of different markets add up, so a job makes them in parts.

Legs are solved date by date. A trip that flies on two dates has all of its links under each.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    null_mask,
    offsets_from,
    one_array,
    owners,
    ranges,
    raw_values,
    take_keys,
    to_arrow,
)
from fastdemand._base.keys import encode, has_null, key_hashes, key_text
from fastdemand._base.messages import join_notes, note
from fastdemand._base.tables import keyed_table
from fastdemand._decisions.limits.inventory import Inventory
from fastdemand._decisions.limits.leg_dates import LegDates, leg_departures, without_times
from fastdemand._decisions.limits.loads import NO_ITINERARY, NO_LEG, TWICE
from fastdemand._input.side_tables.reading import LEG

# The underscore keeps the other columns apart from keys. This one is the date that a link is solved
# under, as a number from its text.
DATE, NO_DATE = "_date", -1
# Before the name of a key of the trip's own departure, which may not be the leg's.
OF_TRIP = "_trip "


class LadderRows(NamedTuple):
    """For each class of each ladder."""

    offsets: np.ndarray
    # The market's and the product's keys.
    keys: pa.Table
    # NaN where it changes by period, and is then the net fare.
    fare: np.ndarray
    # Classes by periods: the sales that opening it adds, their worth, and the share that board.
    mean: np.ndarray
    net_fare: np.ndarray
    show_rate: np.ndarray

    def table(self) -> pa.Table:
        columns = {"_fare": to_arrow(self.fare), "_mean": as_lists(self.mean)}
        return keyed_table(arrays_of(self.keys), columns | {"_net_fare": as_lists(self.net_fare)})


class TripRows(NamedTuple):
    """For each trip. One with a ladder of -1 has no demand, and is on all legs of its market."""

    # The keys of the market, the departure and any cabin.
    keys: pa.Table
    ladder: np.ndarray
    # As the kernels' `Trips` has them.
    scale: np.ndarray
    start: np.ndarray
    passed: np.ndarray
    party: np.ndarray
    variation: np.ndarray
    # The bookings on hand, and how many of them will board.
    booked: np.ndarray
    boarding: np.ndarray
    # As `Showing` has the dispersion and the variation of boardings.
    dispersion: np.ndarray
    loss_variation: np.ndarray
    # A fault leaves its legs without prices, and a doubt does not.
    fault: pa.Array
    doubt: pa.Array


def as_lists(matrix: np.ndarray) -> pa.Array:
    values = to_arrow(matrix.reshape(-1))
    return pa.FixedSizeListArray.from_arrays(values, int(np.prod(matrix.shape[1:])))


def as_matrix(column: pa.ChunkedArray) -> np.ndarray:
    """Read-only."""
    return raw_values(one_array(column).flatten()).reshape(len(column), column.type.list_size)


def date_numbers(dates: pa.Table) -> np.ndarray:
    codes, labels = encode(without_times(dates))
    numbers = (key_hashes(labels) >> np.uint64(2)).astype(np.int64)
    return np.where(has_null(labels), NO_DATE, numbers)[codes]


def link_table(
    ladders: LadderRows, trips: TripRows, inventory: Inventory, dating: LegDates
) -> pa.Table:
    """The keys of what has the seats come first: `leg` as a place in the itineraries, or -1."""
    notes = _TripNotes(trips, inventory, dating)
    if inventory.paths is None:
        trip, wanted = np.arange(len(trips.ladder)), np.ones(len(trips.ladder), bool)
        keys, offsets = arrays_of(trips.keys), np.arange(len(trip) + 1)
        dates = date_numbers(trips.keys.select(dating.departure))
    else:
        offsets, leg, day_offset = _legs(ladders, trips, inventory)
        trip = owners(offsets)
        (codes, labels), wanted = leg_departures(trips.keys, trip, day_offset, dating)
        notes.add_unrouted(trip, leg)
        # What is on no leg is gathered on one row, whatever its date.
        flights = take_keys(labels, np.where(leg < 0, -1, codes))
        keys = {LEG: to_arrow(leg), **arrays_of(flights)}
        dates = date_numbers(labels.select(dating.departure))[codes]
        dates[(leg < 0) & bool(dating.departure)] = NO_DATE

    distinct, date = np.unique(dates, return_inverse=True)
    pairs = np.unique(trip * np.int64(len(distinct)) + date)
    owner, date = np.divmod(pairs, max(len(distinct), 1))
    counts = np.diff(offsets)[owner]
    link, trip = ranges(offsets[owner], counts), np.repeat(owner, counts)
    by_trip = _trip_columns(ladders, trips, np.diff(offsets)) | notes.columns()
    by_trip |= {OF_TRIP + name: one_array(trips.keys[name]) for name in dating.departure}
    columns = {name: values.take(to_arrow(trip)) for name, values in by_trip.items()}
    columns[DATE] = to_arrow(np.repeat(distinct[date], counts))
    columns["_wanted"] = to_arrow(wanted[link])
    # With the rows in this order, a place of 0 tells where each trip starts.
    columns["_row"] = to_arrow(np.arange(len(link), dtype=np.int32))
    columns["_place"] = to_arrow((link - offsets[trip]).astype(np.int32))
    return keyed_table({name: each.take(to_arrow(link)) for name, each in keys.items()}, columns)


def _legs(
    ladders: LadderRows, trips: TripRows, inventory: Inventory
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each trip's links start, and their legs and day offsets. Every trip has one."""
    assert inventory.paths is not None
    bare = np.flatnonzero(trips.ladder < 0)
    paths = inventory.paths.flown_by(take_keys(ladders.keys, ladders.offsets[:-1]))
    markets = inventory.paths.flown_by(take_keys(trips.keys.select(inventory.market), bare))
    first = np.append(paths.offsets[:-1], 0)[trips.ladder]
    count = np.append(np.diff(paths.offsets), 0)[trips.ladder]
    first[bare], count[bare] = paths.offsets[-1] + markets.offsets[:-1], np.diff(markets.offsets)
    links = ranges(np.where(count > 0, first, -1), np.maximum(count, 1))
    leg = np.concatenate([paths.leg, markets.leg, [-2]])[links]
    day_offset = np.concatenate([paths.day_offset, markets.day_offset, [0]])[links]
    return offsets_from(np.maximum(count, 1)), leg, day_offset


def _trip_columns(ladders: LadderRows, trips: TripRows, n_legs: np.ndarray) -> dict[str, pa.Array]:
    first, sizes = ladders.offsets[:-1], np.diff(ladders.offsets)
    n_periods, ladder = ladders.mean.shape[1], trips.ladder

    def to_come(values: np.ndarray) -> np.ndarray:
        by_period = np.zeros((len(first) + 1, n_periods + 1))
        if len(first):
            by_period[:-1, :-1] = np.add.reduceat(values, first)
        later = by_period[:, ::-1].cumsum(axis=1)[:, ::-1]
        now = by_period[ladder, trips.start]
        return np.asarray(trips.scale * (later[ladder, trips.start] - trips.passed * now))

    worthwhile = (ladders.net_fare > 0.0) & (ladders.mean > 0.0)
    mean, fare = (np.where(worthwhile, each, 0.0) for each in (ladders.mean, ladders.net_fare))
    is_known = ~np.isnan(ladders.show_rate)
    top = np.maximum.reduceat(fare.max(axis=1), first) if len(first) else np.empty(0)
    values = {
        "_first_class": np.append(first, 0)[ladder],
        "_n_classes": np.append(sizes, 0)[ladder],
        **{f"_{name}": getattr(trips, name) for name in TripRows._fields[2:-2]},
        "_mean": to_come(mean),
        "_revenue": to_come(mean * fare) / n_legs,
        "_top_fare": np.append(top, 0.0)[ladder],
    }
    # Without any rates, overbooking must be able to say so.
    values["_rated"], values["_shows"] = np.zeros((2, len(ladder)))
    if is_known.any():
        values["_rated"] = to_come(mean * is_known)
        values["_shows"] = to_come(mean * np.where(is_known, ladders.show_rate, 1.0))
    return {name: to_arrow(each) for name, each in values.items()}


class _TripNotes:
    """What is wrong with each trip, with the name of its market where a leg has several."""

    def __init__(self, trips: TripRows, inventory: Inventory, dating: LegDates) -> None:
        self._trips, self._fault = trips, trips.fault
        self._markets = trips.keys.select(inventory.market if inventory.paths else [])
        self._departure = dating.departure

    def add_unrouted(self, trip: np.ndarray, leg: np.ndarray) -> None:
        """A leg of -2 stands for a path that the itineraries lack, and becomes -1."""
        keys, size = self._trips.keys, len(self._trips.ladder)
        lacking, broken = (np.bincount(trip, leg == code, size) > 0 for code in (-2, -1))
        broken &= self._trips.ladder >= 0
        leg[leg < 0], twice = -1, np.zeros(size, bool)
        if any(pa.types.is_timestamp(keys[name].type) for name in self._departure):
            day, moment = encode(without_times(keys)).codes, encode(keys).codes
            twice = np.bincount(day[np.unique(moment, return_index=True)[1]])[day] > 1
        notes = note(lacking, NO_ITINERARY), note(broken, NO_LEG), note(twice, TWICE)
        self._fault = join_notes(self._fault, *notes)

    def columns(self) -> dict[str, pa.Array]:
        return {"_fault": self._named(self._fault), "_doubt": self._named(self._trips.doubt)}

    def _named(self, texts: pa.Array) -> pa.Array:
        if not self._markets.num_columns or texts.null_count == len(texts):
            return texts
        return note(~null_mask(texts), "Market ", key_text(self._markets), ": ", texts)
