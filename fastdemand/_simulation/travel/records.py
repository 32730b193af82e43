"""The travellers' history as a reservation system holds it: a record for each booking.

Each market has a business and an economy cabin, and sells in euros and in dollars. A booking is
likelier to be cancelled if its fare is high and if it was made early, and likelier to be a no-show
if its fare is high and it was made late. Markets and departures differ in both, and a party goes
together. Limits count gross bookings, so a seat that is given back is not sold again.
"""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from fastdemand._base.arrays import decoded, raw_values, to_arrow
from fastdemand._simulation.sample import departure_dates, labelled
from fastdemand._simulation.travel import booking
from fastdemand._simulation.travel.booking import DAY
from fastdemand._simulation.travel.markets import SimulatedNetwork, draw_network, sell
from fastdemand._simulation.travel.options import SELLING_DAYS, TravellerSettings
from fastdemand._simulation.travel.raw import Raw, SalesEvents, SellingRun, seats, timestamps

BUSINESS_CLASSES = ("J", "C", "D")
_USUAL_CANCELLATIONS, _USUAL_NO_SHOWS = 0.15, 0.07
_BUSINESS_SIZE, _BUSINESS_FARES = 0.3, 3.0
_CURRENCIES = ["EUR", "USD"]
_SOLD_IN_DOLLARS = 0.4
# The sd of the log of the odds of each outcome.
_BETWEEN_MARKETS, _BETWEEN_DEPARTURES = 0.3, 0.2
# The days for which a dollar's rate holds, and the numbers that a market's cabin has for tickets.
_RATE_DAYS, _TICKET_NUMBERS = 30, 10**7


def records(markets: range, seed: int, *, as_of: date | None = None, **settings: Any) -> Raw:
    """`tickets`, `availability` and `rates` for `prepare`, and `capacity` and `fares` for limits.

    The truth has a row for each cabin of each market. `cancellations` sets the usual share.
    """
    chosen = TravellerSettings(**settings)
    economy = replace(chosen, cancellations=0.0)
    business = replace(
        economy, classes=len(BUSINESS_CLASSES), sales=max(chosen.sales * _BUSINESS_SIZE, 1.0)
    )
    share = chosen.cancellations or _USUAL_CANCELLATIONS
    cabins = [
        _cabin(markets, seed, own, place, share, as_of)
        for place, own in enumerate((economy, business))
    ]
    tables = {name: _joined([each.tables[name] for each in cabins]) for name in cabins[0].tables}
    days = np.arange(-SELLING_DAYS, chosen.departures, _RATE_DAYS)
    tables["rates"] = pa.table(
        {
            "currency": labelled(np.repeat([0, 1], len(days)), _CURRENCIES),
            "date": departure_dates(np.tile(days, 2)),
            "rate": to_arrow(np.append(np.ones(len(days)), _dollar(days))),
        }
    )
    return Raw(
        tables=tables,
        reading_days=cabins[0].reading_days,
        history=_joined([each.history for each in cabins]),
        truth=_joined([each.truth for each in cabins]),
    )


def _cabin(
    markets: range,
    seed: int,
    settings: TravellerSettings,
    place: int,
    share: float,
    as_of: date | None,
) -> Raw:
    network = draw_network(markets, seed, settings)
    if is_business := place == 1:
        drawn = network.markets
        seeds = _scrambled(drawn.seed.astype(np.uint64)).astype(np.uint32)
        drawn = drawn._replace(seed=seeds, fares=drawn.fares * _BUSINESS_FARES)
        network = network._replace(markets=drawn)
    run = SellingRun(markets, network, sell(network, with_events=True), as_of)
    if is_business:
        run.classes = list(BUSINESS_CLASSES)
    sold, statuses = run.events(booking.TICKET), run.events(booking.PATH_STATUS)
    tickets, cancelled, missed = _tickets(run, sold, share, place)
    market, rank = np.indices(network.markets.fares.shape).reshape(2, -1)
    raw = run.with_tables(
        tickets=tickets,
        availability=run.priced(statuses) | seats(statuses),
        capacity={"market": run.names, "capacity": to_arrow(_own_seats(network, settings))},
        fares={
            "market": labelled(market, run.names),
            "product": labelled(rank, run.classes),
            "fare": to_arrow(network.markets.fares.ravel()),
        },
    )
    flown = run.has_passed(sold.departure, np.array(SELLING_DAYS * DAY))
    totals = {"flown_sales": flown, "cancelled": flown & cancelled, "no_shows": flown & missed}
    truth = raw.truth
    for name, counted in totals.items():
        seats_of = np.bincount(sold.market, sold.amount * counted, len(markets))
        truth = truth.append_column(name, to_arrow(seats_of))

    def in_cabin(table: pa.Table) -> pa.Table:
        name = labelled(np.zeros(len(table)), ["business" if is_business else "economy"])
        return table.add_column(1, "cabin", name)

    tables = {name: in_cabin(table) for name, table in raw.tables.items()}
    return Raw(tables, raw.reading_days, in_cabin(raw.history), in_cabin(truth))


def _tickets(
    run: SellingRun, sold: SalesEvents, share: float, place: int
) -> tuple[dict[str, pa.Array], np.ndarray, np.ndarray]:
    """The records as at `as_of`, and which are in the end cancelled or no-shows."""
    network, end = run.network.markets, SELLING_DAYS * DAY
    number = _numbers_in_departures(sold)
    market_key = network.seed[sold.market].astype(np.uint64)
    departure_key = market_key + _scrambled(sold.departure.astype(np.uint64))
    ticket_key = _scrambled(departure_key) + number.astype(np.uint64)
    dearness = 0.5 - sold.rank / max(len(run.classes) - 1, 1) + 0.3 * place
    earliness = 0.5 - sold.second / end

    def happens(stream: int, usual: float, lean: np.ndarray) -> np.ndarray:
        lean = lean + _BETWEEN_MARKETS * _normal(market_key, stream)
        odds = usual * np.exp(lean + _BETWEEN_DEPARTURES * _normal(departure_key, stream))
        return _uniform(ticket_key, stream) < odds / (odds + 1 - usual)

    cancelled = happens(1, share, dearness + 1.5 * earliness)
    missed = happens(2, _USUAL_NO_SHOWS, dearness - 0.5 * earliness) & ~cancelled
    # Most cancel soon after booking or shortly before departure.
    wait = np.sin(np.pi / 2 * _uniform(ticket_key, 3)) ** 2
    second = np.minimum((sold.second + wait * (end - sold.second)).astype(np.int64) | 1, end - 1)
    when = timestamps(sold._replace(second=np.maximum(second, sold.second)))
    is_known = cancelled & run.has_passed(sold.departure, second)
    in_dollars = _uniform(ticket_key, 4) < _SOLD_IN_DOLLARS
    day = sold.departure + 1 - SELLING_DAYS + (sold.second - 1) // DAY
    rate = np.where(in_dollars, _dollar(day), 1.0)
    cabin = 2 * (sold.market.astype(np.int64) + run.markets.start) + place
    columns = run.priced(sold) | {
        "quantity": to_arrow(sold.amount),
        "price": to_arrow(np.round(network.fares[sold.market, sold.rank] / rate, 2)),
        "currency": labelled(in_dollars, _CURRENCIES),
        "ticket": to_arrow((cabin * 10**4 + sold.departure) * _TICKET_NUMBERS + number + 1),
        "cancelled": to_arrow(raw_values(when), is_known).view(when.type),
        "no_show": to_arrow(missed, run.has_passed(sold.departure, np.array(end))),
    }
    return columns, cancelled, missed


def _numbers_in_departures(sold: SalesEvents) -> np.ndarray:
    """Events come by market and departure, and in order of time within each."""
    flight = sold.market.astype(np.int64) * 2**32 + sold.departure
    return np.arange(len(flight)) - np.searchsorted(flight, flight)


def _own_seats(network: SimulatedNetwork, settings: TravellerSettings) -> np.ndarray:
    """A market's part of its legs' seats on a day. Other traffic has the rest."""
    own_demand = network.travellers * network.rules.own_flights / network.rules.all_flights
    return np.ceil(own_demand / settings.load).astype(np.int32)


def _dollar(day: np.ndarray) -> np.ndarray:
    """In euros, by the day since the first departure."""
    return np.round(0.9 + 0.03 * np.sin((day + SELLING_DAYS) // _RATE_DAYS), 4)


def _scrambled(keys: np.ndarray) -> np.ndarray:
    """SplitMix64, so that a booking's draws do not depend on which others are drawn with it."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def _uniform(keys: np.ndarray, stream: int) -> np.ndarray:
    return (_scrambled(_scrambled(keys) + np.uint64(stream)) >> np.uint64(11)) / 2.0**53


def _normal(keys: np.ndarray, stream: int) -> np.ndarray:
    return ndtri(np.maximum(_uniform(keys, stream), 1e-12))


def _joined(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(map(decoded, tables))
