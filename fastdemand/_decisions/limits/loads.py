"""Loads: what some markets put on each class of each departure of their legs.

A table of loads has the columns `leg` (a place in `Itineraries.legs`, or -1), the departure's and
the class's, and then `SUMS`, `NOTES` and, for overbooking, `SHOWING`.
The loads of different markets add up, so a job can make
them part by part. A row with no `paths` is about the leg's departure, not one class of it.
`CHEAPER` names a class that has a lower fare than the row's own on some path over the leg.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    null_mask,
    offsets_from,
    owners,
    ranges,
    take_keys,
    to_arrow,
)
from fastdemand._base.keys import encode, key_text
from fastdemand._base.lookup import PART, match_rows
from fastdemand._base.messages import first_texts, join_notes, note, sentence
from fastdemand._base.tables import keyed_table
from fastdemand._decisions.limits.leg_dates import LegDates, leg_departures, widened
from fastdemand._decisions.limits.nesting import Nests, is_amount
from fastdemand._decisions.limits.order import fare_steps
from fastdemand._decisions.limits.products import (
    NO_CHOICE,
    NO_FARE,
    Departures,
    PricedFit,
    open_products,
)
from fastdemand._decisions.limits.routing import LocalFares, Routing, fare_shares, route
from fastdemand._decisions.outlook import Outlook
from fastdemand._input.side_tables.itineraries import DAY_OFFSET, Itineraries, whole_numbers
from fastdemand._input.side_tables.reading import LEG
from fastdemand._kernels.decisions.limits.legs import FlownArrays, ProductLinks, add_to_legs

# The underscore keeps them apart from the names of keys.
SUMS = (
    *("_paths", "_booked", "_mean", "_variance", "_added_sales", "_added_variance"),
    *("_fares", "_revenue", "_net_revenue"),
)
# A fault leaves a leg's departure without limits, and a doubt does not. Only the first of each is
# shown, so the note on a split fare is apart: it must not hide a doubt.
NOTES = ("_fault", "_doubt", "_split")
CHEAPER = "_cheaper"

NO_ITINERARY = "The itineraries lack a path of it, so that demand is on no leg."
NO_LEG = "A leg of its path is missing from the itineraries."
TWICE = "It has two departures on this date. Give each flight its own leg, in a product column."
UNPLACED = "Sales without a forecast are taken from the seats of every leg of the market."
_NO_DISTANCE = "A leg of its path has no distance, so the fare is split equally."
_NO_LOCAL_FARE = "A leg of its path has no local fare, so the fare is split equally."


class _Stops(NamedTuple):
    """Each leg of each departure's market, over all of the market's paths."""

    offsets: np.ndarray
    departure: np.ndarray
    # The leg's departure: a row of `flights`.
    flight: np.ndarray
    # For each row of the itineraries, its leg's place among those of its market.
    of_row: np.ndarray
    # For each departure of a leg: its leg, its keys, and whether it is wanted.
    leg: np.ndarray
    flights: pa.Table
    wanted: np.ndarray


def leg_loads(
    priced: PricedFit,
    departures: Departures,
    itineraries: Itineraries,
    local: LocalFares,
    cabin: str | None,
) -> pa.Table:
    """`cabin` names the column of cabins, if each has its own seats."""
    options, window = widened(departures.options, itineraries.day_offsets)
    routing = route(itineraries, priced.layout.estimates.products)
    outlook, nests = open_products(priced, departures._replace(options=options), routing.path)
    # The bookings may have markets that the fit lacks, whose sales still take seats.
    routing = route(itineraries, priced.layout.estimates.products, outlook.keys)
    market = priced.layout.estimates._keys("market")
    when = [name for name in outlook.keys.column_names if name not in (*market, cabin)]
    stops = _stops(itineraries, routing, outlook.keys, LegDates(when, cabin, window))
    shares, equal = fare_shares(routing, local)
    equal_note = _NO_DISTANCE if itineraries.by_distance else _NO_LOCAL_FARE
    notes = _LoadNotes(market, routing, stops, outlook)
    parts = [
        _class_loads(routing, shares, stops, outlook, nests),
        notes.of_products(nests, equal, equal_note),
        notes.of_departures(),
        notes.of_unrouted(),
    ]
    return pa.concat_tables(parts, promote_options="default")


def _stops(
    itineraries: Itineraries, routing: Routing, departures: pa.Table, dating: LegDates
) -> _Stops:
    rows, names = routing.rows, itineraries.market
    stop = encode(rows.select([*names, LEG, DAY_OFFSET])).codes
    _, firsts, stop = np.unique(stop, return_index=True, return_inverse=True)
    distinct = take_keys(rows, firsts)
    _, starts, market, counts = np.unique(encode(distinct.select(names)).codes, True, True, True)
    found = match_rows(departures.select(names), take_keys(distinct, starts), "the itineraries")
    lengths = np.append(counts, 0)[found]
    visited, offsets = ranges(np.append(starts, 0)[found], lengths), offsets_from(lengths)
    departure, leg = owners(offsets), whole_numbers(distinct[LEG])[visited]
    day_offsets = whole_numbers(distinct[DAY_OFFSET])[visited]
    dates, wanted = leg_departures(departures, departure, day_offsets, dating)
    _, firsts, flight = np.unique(leg * len(dates.labels) + dates.codes, True, True)
    return _Stops(
        offsets=offsets,
        departure=departure,
        flight=flight,
        of_row=stop - starts[market[stop]],
        leg=leg[firsts],
        flights=take_keys(dates.labels, dates.codes[firsts]),
        wanted=wanted[firsts] & (leg[firsts] >= 0),
    )


def _class_loads(
    routing: Routing, shares: np.ndarray, stops: _Stops, outlook: Outlook, nests: Nests
) -> pa.Table:
    # A slot is one class of one leg, and a cell is a slot on one departure.
    n_classes = max(len(routing.class_labels), 1)
    classes = routing.fare_class[owners(routing.offsets)]
    slots, slot = np.unique(routing.leg * n_classes + classes, return_inverse=True)
    first_slot, stop_slot = (np.searchsorted(slots, (stops.leg + n) * n_classes) for n in (0, 1))
    cell_offsets = offsets_from(stop_slot - first_slot)
    links = ProductLinks(
        offsets=routing.offsets,
        stop=stops.of_row[routing.row],
        place=slot - np.searchsorted(slots, routing.leg * n_classes),
        share=shares,
    )
    flown = FlownArrays(
        row_offsets=nests.offsets,
        stop_offsets=stops.offsets,
        first_cell=cell_offsets[stops.flight],
        product=outlook.product,
    )

    def total(values: np.ndarray, prorated: bool = False) -> np.ndarray:
        sums = np.zeros(cell_offsets[-1])
        add_to_legs(flown, links, values, prorated, sums)
        return sums

    fare, mean = np.where(is_amount(nests.fare), nests.fare, np.nan), np.nan_to_num(nests.mean)
    sums = {
        "_paths": total(np.ones(len(fare))),
        "_booked": total(nests.booked),
        "_mean": total(mean),
        "_variance": total(np.nan_to_num(nests.variance)),
        "_added_sales": total(nests.added_sales),
        "_added_variance": total(nests.added_variance),
        "_fares": total(fare, prorated=True),
        "_revenue": total(fare * mean, prorated=True),
        "_net_revenue": total(nests.net_fare * nests.added_sales, prorated=True),
        **{name: total(values) for name, values in nests.showing.items()},
    }
    flight = owners(cell_offsets)
    kept = np.flatnonzero((sums["_paths"] > 0) & stops.wanted[flight])
    cell, cheaper = _cheaper_classes(routing, flown, links, nests)
    # A cell's first cheaper class goes on its own row, and any others on rows with no sums.
    is_first = np.diff(cell, prepend=-1) != 0
    first = np.full(len(flight), -1)
    first[cell[is_first]] = cheaper[is_first]
    others = ~is_first & stops.wanted[flight[cell]]
    cheaper, blank = np.append(first[kept], cheaper[others]), np.zeros(np.count_nonzero(others))
    values = {name: to_arrow(np.append(each[kept], blank)) for name, each in sums.items()}
    values[CHEAPER] = key_text(routing.class_labels, PART).take(to_arrow(cheaper, cheaper >= 0))
    kept = np.append(kept, cell[others])
    fare_class = slots[ranges(first_slot, stop_slot - first_slot)[kept]] % n_classes
    return _loads(routing, stops, flight[kept], fare_class, values)


def _cheaper_classes(
    routing: Routing, flown: FlownArrays, links: ProductLinks, nests: Nests
) -> tuple[np.ndarray, np.ndarray]:
    """Distinct pairs of a cell and a class that comes next below the cell's on some path."""
    dear, cheap = fare_steps(nests, np.append(routing.path, -1)[flown.product])
    product, n_classes = flown.product[dear], np.int64(max(len(routing.class_labels), 1))
    counts = np.diff(links.offsets)[product]
    link = ranges(links.offsets[product], counts)
    stop = np.repeat(flown.stop_offsets[owners(flown.row_offsets)[dear]], counts) + links.stop[link]
    cheaper = np.repeat(routing.fare_class[flown.product[cheap]], counts)
    pairs = np.sort((flown.first_cell[stop] + links.place[link]) * n_classes + cheaper)
    return np.divmod(pairs[np.diff(pairs, prepend=-1) != 0], n_classes)


def _loads(
    routing: Routing,
    stops: _Stops,
    flight: np.ndarray,
    fare_class: np.ndarray,
    values: dict[str, pa.Array],
) -> pa.Table:
    """A flight or class of -1 has null keys."""
    keys = {LEG: to_arrow(np.append(stops.leg, -1)[flight])}
    keys |= arrays_of(take_keys(stops.flights, flight))
    keys |= arrays_of(take_keys(routing.class_labels, fare_class))
    blank = dict.fromkeys(SUMS, to_arrow(np.zeros(len(flight))))
    blank |= dict.fromkeys((*NOTES, CHEAPER), pa.nulls(len(flight), "string"))
    return keyed_table(keys, blank | values)


class _LoadNotes:
    """Loads that say what is wrong on a leg's departure, and in which market."""

    def __init__(self, market: list[str], routing: Routing, stops: _Stops, outlook: Outlook):
        self._markets = outlook.keys.select(market)
        self._routing, self._stops, self._outlook = routing, stops, outlook
        self._departure_of_row = owners(outlook.offsets)

    def of_products(self, nests: Nests, equal: np.ndarray, equal_note: str) -> pa.Table:
        """They touch only the legs of the product's own path."""
        routing, product = self._routing, self._outlook.product
        broken = np.bincount(owners(routing.offsets), routing.leg < 0, len(equal)) > 0
        broken, equal = (np.append(each, False)[product] for each in (broken, equal))
        rows = np.flatnonzero((np.isnan(nests.net_fare) | broken | equal) & (product >= 0))
        # A path's classes mostly have the same note, so one of them speaks for the rest.
        kind = self._departure_of_row[rows] * np.int64(routing.path.max(initial=0) + 2)
        kind += routing.path[product[rows]] + 1
        for flag in (is_amount(nests.fare), np.isnan(nests.net_fare), equal):
            kind = 2 * kind + flag[rows]
        rows = rows[np.unique(kind, return_index=True)[1]]
        priced = is_amount(nests.fare[rows])
        faults = join_notes(
            note(broken[rows], NO_LEG),
            note(~priced, NO_FARE),
            note(priced & np.isnan(nests.net_fare[rows]), NO_CHOICE),
        )
        splits = note(equal[rows] & ~broken[rows], equal_note)
        counts = np.diff(routing.offsets)[product[rows]]
        links, source = ranges(routing.offsets[product[rows]], counts), owners(offsets_from(counts))
        departure = self._departure_of_row[rows]
        stop = self._stops.offsets[departure[source]] + self._stops.of_row[routing.row[links]]
        return self._table(departure, {"_fault": faults, "_split": splits}, source, stop)

    def of_departures(self) -> pa.Table:
        """They touch every leg of the market."""
        outlook, stops = self._outlook, self._stops
        placed = np.add.reduceat(np.nan_to_num(outlook.product_booked), outlook.offsets[:-1])
        unplaced, unread = outlook.booked - placed, np.isnan(outlook.booked)
        unplaced[np.isclose(outlook.booked, placed)] = 0.0
        twice = self._sharing_a_date()
        noted = np.flatnonzero(~null_mask(outlook.message) | (unplaced != 0) | twice)
        message, unread = outlook.message.take(to_arrow(noted)), unread[noted]
        faults = join_notes(note(unread, message), note(twice[noted], TWICE))
        doubts = join_notes(
            note(~unread & ~null_mask(message), message),
            note(~unread & (unplaced[noted] != 0), UNPLACED),
        )
        counts = np.diff(stops.offsets)[noted]
        stop, source = ranges(stops.offsets[noted], counts), owners(offsets_from(counts))
        notes = {"_fault": faults, "_doubt": doubts}
        return self._table(noted, notes, source, stop, unplaced[noted])

    def of_unrouted(self) -> pa.Table:
        """A row with no leg for each market that has products on none."""
        lost = np.append(self._routing.path < 0, False)[self._outlook.product]
        departures = np.union1d(self._departure_of_row[lost], self._without_stops())
        firsts = np.unique(encode(take_keys(self._markets, departures)).codes, return_index=True)[1]
        texts = self._named(departures[firsts], sentence(len(firsts), NO_ITINERARY))
        nowhere = np.full(len(firsts), -1)
        return _loads(self._routing, self._stops, nowhere, nowhere, {"_fault": texts})

    def _without_stops(self) -> np.ndarray:
        stops = self._stops
        known = stops.departure[stops.leg[stops.flight] >= 0]
        return np.flatnonzero(np.bincount(known, minlength=len(self._markets)) == 0)

    def _sharing_a_date(self) -> np.ndarray:
        """Departures of one market that differ only in their time of day."""
        twice, stops = np.zeros(len(self._markets), bool), self._stops
        if any(pa.types.is_timestamp(kind) for kind in self._outlook.keys.schema.types):
            market = encode(self._markets).codes[stops.departure].astype(np.int64)
            _, pair, counts = np.unique(market * len(stops.leg) + stops.flight, False, True, True)
            twice[stops.departure[counts[pair] > 1]] = True
        return twice

    def _named(self, departures: np.ndarray, texts: pa.Array) -> pa.Array:
        if not self._markets.num_columns:
            return texts
        names = key_text(take_keys(self._markets, departures))
        return note(~null_mask(texts), "Market ", names, ": ", texts)

    def _table(
        self,
        departures: np.ndarray,
        notes: dict[str, pa.Array],
        source: np.ndarray,
        stop: np.ndarray,
        booked: np.ndarray | None = None,
    ) -> pa.Table:
        """Each `stop` takes the notes, and the sales, at its place `source` in the other arrays."""
        flight = self._stops.flight[stop]
        wanted = self._stops.wanted[flight]
        source, (flights, group) = source[wanted], np.unique(flight[wanted], return_inverse=True)
        values = {
            name: first_texts(
                self._named(departures, texts).take(to_arrow(source)), group, len(flights)
            )
            for name, texts in notes.items()
        }
        if booked is not None:
            sums = np.bincount(group, booked[source], len(flights))
            values["_booked"] = to_arrow(sums.astype(float))
        return _loads(self._routing, self._stops, flights, np.full(len(flights), -1), values)
