"""The travellers' history as an airline holds it: snapshots, or tickets and a log of availability.

`product` is the class. With several flights, `flight` is the other column of the product's key.
"""

from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import raw_values, to_arrow
from fastdemand._base.messages import sentence
from fastdemand._simulation.sample import class_names, departure_dates, labelled, market_names
from fastdemand._simulation.travel import booking
from fastdemand._simulation.travel.booking import DAY, NOT_OFFERED, Books
from fastdemand._simulation.travel.markets import SimulatedNetwork, draw_network, sell
from fastdemand._simulation.travel.options import SELLING_DAYS, TravellerSettings
from fastdemand._simulation.travel.tables import flight_names, long_table, truth_table


class Raw(NamedTuple):
    # By the keyword of `fd.prepare` that takes each.
    tables: dict[str, pa.Table]
    reading_days: list[int]
    # The windows that have ended, with `period` as the days before departure at their end.
    history: pa.Table
    # Of those windows.
    truth: pa.Table


class SalesEvents(NamedTuple):
    market: np.ndarray
    departure: np.ndarray
    second: np.ndarray
    carrier: np.ndarray
    rank: np.ndarray
    amount: np.ndarray


def snapshots(
    markets: range, seed: int, *, daily: bool = False, as_of: date | None = None, **settings: Any
) -> Raw:
    """Bookings on hand and seats, at the end of each reading day or of every day.

    `time` is a date. A class that is withdrawn is read that day, and never again.
    """
    return snapshots_of(_run(markets, seed, TravellerSettings(**settings), as_of), daily=daily)


def snapshots_of(run: "SellingRun", *, daily: bool) -> Raw:
    days = np.arange(SELLING_DAYS + 1) if daily else run.network.rules.period_starts
    n_markets, n_departures, _, n_flights, n_classes = run.books.sales.shape
    shape = (n_markets, n_departures, len(days), n_flights, n_classes)

    def cells(events: SalesEvents) -> np.ndarray:
        reading = np.searchsorted(days * DAY, events.second)
        place = (events.market, events.departure, reading, events.carrier, events.rank)
        return np.ravel_multi_index(place, shape)

    sold, statuses = run.events(booking.TICKET), run.events(booking.PATH_STATUS)
    booked = np.bincount(cells(sold), sold.amount, np.prod(shape)).reshape(shape).cumsum(axis=2)
    latest = np.zeros(shape, np.int64)
    shown = np.flatnonzero(statuses.amount != NOT_OFFERED)
    np.maximum.at(latest.ravel(), cells(statuses)[shown], shown)
    left = statuses.amount[np.maximum.accumulate(latest, axis=2)]

    _, departure, reading, _, rank = np.indices(shape, sparse=True)
    period = np.searchsorted(run.network.rules.period_starts[1:], days[reading])
    is_offered = rank < run.network.rules.offered[period]
    is_read = is_offered & run.has_passed(departure, days[reading] * DAY)
    rows = np.nonzero(np.broadcast_to(is_read, shape))
    market, departure, reading, flight, rank = rows
    table = run.keys(market, departure, flight, rank) | {
        "time": departure_dates(departure + days[reading] - SELLING_DAYS),
        "booked": to_arrow(booked[rows].astype(np.int32)),
        "seats": to_arrow(left[rows]),
        "price": to_arrow(run.network.markets.fares[market, rank]),
    }
    return run.with_tables(snapshots=table)


def tickets(
    markets: range,
    seed: int,
    *,
    log_by: Literal["leg", "market"] = "leg",
    as_of: date | None = None,
    **settings: Any,
) -> Raw:
    """Tickets, and a row of the log whenever a class's seats change. `time` is a timestamp.

    `seats` is null from the moment that a class is withdrawn. Legs have no fares, so the
    itineraries list each class with its `price`.
    """
    return tickets_of(_run(markets, seed, TravellerSettings(**settings), as_of), log_by=log_by)


def tickets_of(run: "SellingRun", *, log_by: Literal["leg", "market"]) -> Raw:
    issued = run.issued()
    if log_by == "market":
        statuses = run.events(booking.PATH_STATUS)
        return run.with_tables(tickets=issued, availability=run.priced(statuses) | seats(statuses))

    statuses, n_legs = run.events(booking.LEG_STATUS), 2 * run.network.rules.own_flights
    market, leg = np.indices((len(run.markets), n_legs)).reshape(2, -1)
    flight, is_second = np.divmod(leg, 2)
    names = run.names.take(to_arrow(market))
    legs = sentence(len(leg), names, "-F", to_arrow(flight + 1), "-", to_arrow(is_second + 1))
    day_offset = (is_second * run.network.overnight[market]).astype(np.int32)
    logged = statuses.market * n_legs + statuses.carrier
    log = {
        "leg": labelled(logged, legs),
        "departure": departure_dates(statuses.departure + day_offset[logged]),
        "product": labelled(statuses.rank, run.classes),
        "time": timestamps(statuses),
    }
    is_flown = is_second < run.network.markets.legs[market]
    flown, rank = np.nonzero(np.repeat(is_flown[:, None], len(run.classes), axis=1))
    itineraries = {
        "market": labelled(market[flown], run.names),
        **run.flight_key(flight[flown]),
        "product": labelled(rank, run.classes),
        "leg": labelled(flown, legs),
        "day_offset": to_arrow(day_offset[flown]),
        "price": to_arrow(run.network.markets.fares[market[flown], rank]),
    }
    return run.with_tables(
        tickets=issued, availability=log | seats(statuses), itineraries=itineraries
    )


def _run(
    markets: range, seed: int, settings: TravellerSettings, as_of: date | None
) -> "SellingRun":
    network = draw_network(markets, seed, settings)
    return SellingRun(markets, network, sell(network, with_events=True), as_of)


class SellingRun:
    """A run of selling, as far as it had got by the end of `as_of`."""

    def __init__(
        self, markets: range, network: SimulatedNetwork, books: Books, as_of: date | None
    ) -> None:
        self.markets, self.names = markets, market_names(markets)
        self.classes = class_names(books.sales.shape[-1])
        self.network, self.books = network, books
        self._last_day = np.inf if as_of is None else (as_of - date(1970, 1, 1)).days

    def has_passed(self, departure: np.ndarray, second: np.ndarray) -> np.ndarray:
        return _epoch_seconds(departure, second) <= (self._last_day + 1) * DAY

    def events(self, kind: int) -> SalesEvents:
        kinds, *columns = self.books.events.T
        every = SalesEvents(*columns)
        wanted = (kinds == kind) & self.has_passed(every.departure, every.second)
        return SalesEvents(*(column[wanted] for column in every))

    def flight_key(self, flight: np.ndarray) -> dict[str, pa.Array]:
        n_flights = self.network.rules.own_flights
        return {"flight": labelled(flight, flight_names(n_flights))} if n_flights > 1 else {}

    def keys(
        self, market: np.ndarray, departure: np.ndarray, flight: np.ndarray, rank: np.ndarray
    ) -> dict[str, pa.Array]:
        return {
            "market": labelled(market, self.names),
            "departure": departure_dates(departure),
            **self.flight_key(flight),
            "product": labelled(rank, self.classes),
        }

    def priced(self, events: SalesEvents) -> dict[str, pa.Array]:
        keys = self.keys(events.market, events.departure, events.carrier, events.rank)
        fares = self.network.markets.fares[events.market, events.rank]
        return keys | {"time": timestamps(events), "price": to_arrow(fares)}

    def issued(self) -> dict[str, pa.Array]:
        sold = self.events(booking.TICKET)
        return self.priced(sold) | {"quantity": to_arrow(sold.amount)}

    def with_tables(self, **tables: dict[str, pa.Array]) -> Raw:
        edges = self.network.rules.period_starts
        departure = np.arange(self.books.sales.shape[1])
        has_ended = self.has_passed(departure[:, None], edges[1:] * DAY)[..., None, None]
        books = self.books._replace(
            sales=self.books.sales * has_ended, demand=self.books.demand * has_ended
        )
        history = long_table(
            self.markets,
            self.network,
            books,
            period_names=SELLING_DAYS - edges[1:],
            product_names=self.classes,
            kept=has_ended,
        )
        return Raw(
            tables={name: pa.table(columns) for name, columns in tables.items()},
            reading_days=(SELLING_DAYS - edges).tolist(),
            history=history,
            truth=truth_table(self.markets, self.network, books),
        )


def _epoch_seconds(departure: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Selling ends with the day of departure."""
    day_zero = int(raw_values(departure_dates(np.zeros(1)))[0])
    return (departure.astype(np.int64) + day_zero + 1 - SELLING_DAYS) * DAY + second


def timestamps(events: SalesEvents) -> pa.Array:
    return to_arrow(_epoch_seconds(events.departure, events.second) * 1000).view(pa.timestamp("ms"))


def seats(statuses: SalesEvents) -> dict[str, pa.Array]:
    return {"seats": to_arrow(statuses.amount, valid=statuses.amount != NOT_OFFERED)}
