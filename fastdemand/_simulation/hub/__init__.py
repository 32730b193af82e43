"""Hubs of 110 markets, whose local and connecting travellers compete for the same legs.

The keywords of each function are the fields of `HubSettings`. A range of markets starts with a
hub's first market.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._settings import require
from fastdemand._simulation.hub.booking import NO_LEG
from fastdemand._simulation.hub.layout import MARKETS, Hub, draw_hub, sell
from fastdemand._simulation.sample import class_names, departure_dates, labelled, market_names
from fastdemand._simulation.travel import booking, raw
from fastdemand._simulation.travel.booking import Books
from fastdemand._simulation.travel.options import HubSettings
from fastdemand._simulation.travel.tables import flight_names, long_table, truth_table

Settings = HubSettings
# How many markets must be drawn together.
BLOCK = MARKETS


class HubSample(NamedTuple):
    history: pa.Table
    truth: pa.Table
    itineraries: pa.Table

    @property
    def tables(self) -> dict[str, pa.Table]:
        """Readers of the history skip a folder whose name starts with an underscore."""
        return {"": self.history, "_itineraries": self.itineraries}


def simulate(markets: range, seed: int, **settings: Any) -> HubSample:
    """`product` is the class. With several flights, `flight` is the other column of its key."""
    samples = [sample(own, hub, sell(hub)) for own, hub in _hubs(markets, seed, settings)]
    return HubSample(*map(pa.concat_tables, zip(*samples, strict=True)))


def sample(markets: range, hub: Hub, books: Books) -> HubSample:
    n_periods, _, n_classes = books.sales.shape[2:]
    history = long_table(
        markets,
        hub.network,
        books,
        period_names=np.arange(1, n_periods + 1),
        product_names=class_names(n_classes),
    )
    truth = truth_table(markets, hub.network, books)
    return HubSample(history, truth, pa.table(_itineraries(markets, hub)))


def snapshots(
    markets: range, seed: int, *, daily: bool = False, as_of: date | None = None, **settings: Any
) -> raw.Raw:
    return _raw(markets, seed, as_of, settings, lambda run, _: raw.snapshots_of(run, daily=daily))


def tickets(markets: range, seed: int, *, as_of: date | None = None, **settings: Any) -> raw.Raw:
    """The log is by leg under limits. Under bid prices it is by path, as only paths close."""

    def tables(run: raw.SellingRun, hub: Hub) -> raw.Raw:
        if HubSettings(**settings).control == "bid-prices":
            return raw.tickets_of(run, log_by="market")
        statuses = run.events(booking.LEG_STATUS)
        log = {
            "leg": labelled(statuses.carrier, leg_names(run.markets, hub)),
            "departure": departure_dates(statuses.departure),
            "product": labelled(statuses.rank, run.classes),
            "time": raw.timestamps(statuses),
        }
        return run.with_tables(tickets=run.issued(), availability=log | raw.seats(statuses))

    return _raw(markets, seed, as_of, settings, tables)


def leg_names(markets: range, hub: Hub) -> list[str]:
    """`H0-S3-IN-F1` is the first flight from spoke 3 to hub 0."""
    flights = hub.network.rules.own_flights
    places = (divmod(leg, 2 * flights) for leg in range(len(hub.controls.capacity)))
    return [
        f"H{markets.start // MARKETS}-S{spoke}-{'OUT' if leg >= flights else 'IN'}"
        f"-F{leg % flights + 1}"
        for spoke, leg in places
    ]


def _hubs(markets: range, seed: int, settings: dict[str, Any]) -> Iterator[tuple[range, Hub]]:
    require(markets.start % MARKETS == 0, f"A hub starts at a multiple of {MARKETS} markets.")
    for start in markets[::MARKETS]:
        own = range(start, min(start + MARKETS, markets.stop))
        yield own, draw_hub(own, seed, HubSettings(**settings))


def _raw(
    markets: range,
    seed: int,
    as_of: date | None,
    settings: dict[str, Any],
    tables_of: Callable[[raw.SellingRun, Hub], raw.Raw],
) -> raw.Raw:
    each = []
    for own, hub in _hubs(markets, seed, settings):
        each.append(
            tables_of(raw.SellingRun(own, hub.network, sell(hub, with_events=True), as_of), hub)
        )
        each[-1].tables["itineraries"] = pa.table(_itineraries(own, hub))
    return raw.Raw(
        tables={name: _joined(one.tables[name] for one in each) for name in each[0].tables},
        reading_days=each[0].reading_days,
        history=_joined(one.history for one in each),
        truth=_joined(one.truth for one in each),
    )


def _joined(tables: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables).unify_dictionaries().combine_chunks()


def _itineraries(markets: range, hub: Hub) -> dict[str, pa.Array]:
    """A row for each leg and class of each path, with the class's fare."""
    legs, fares = hub.demand.legs[: len(markets)], hub.network.markets.fares
    is_flown = np.broadcast_to((legs != NO_LEG)[..., None], (*legs.shape, fares.shape[1]))
    market, flight, place, rank = np.nonzero(is_flown)
    flights = flight_names(legs.shape[1])
    return {
        "market": labelled(market, market_names(markets)),
        **({"flight": labelled(flight, flights)} if len(flights) > 1 else {}),
        "product": labelled(rank, class_names(fares.shape[1])),
        "leg": labelled(legs[market, flight, place], leg_names(markets, hub)),
        "price": to_arrow(fares[market, rank]),
    }
