"""Each market's fares, seats, booking curves and calendar, and a run of selling on them.

The booking curves, reference fares and costs of restrictions are those of PassengerSim's
three-market network. Markets differ around them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fastdemand._simulation.sample import market_seeds
from fastdemand._simulation.travel import booking
from fastdemand._simulation.travel.booking import BookingRules, Books, SimulatedMarkets
from fastdemand._simulation.travel.options import SELLING_DAYS, TravellerSettings

_CURVE_DAYS = (63, 56, 49, 42, 35, 31, 28, 24, 21, 17, 14, 10, 7, 5, 3, 1, 0)
_PERCENT_ARRIVED = (
    (0, 6, 11, 15, 20, 23, 25, 28, 31, 35, 40, 50, 62, 70, 78, 95, 100),  # business
    (0, 17, 25, 34, 43, 49, 53, 61, 69, 75, 80, 85, 88, 90, 95, 98, 100),  # leisure
)
_TEN_PERIODS = (63, 49, 35, 28, 21, 14, 10, 7, 3, 1, 0)
# From the dearest class to the cheapest. Other numbers of classes are spread along these.
_ADVANCE_DAYS = (0, 0, 3, 7, 14, 21)
_RESTRICTIONS = np.array([[(level >> bit) & 1 for bit in (2, 0, 1)] for level in range(8)], float)
_FAMILY_RESTRICTIONS = _RESTRICTIONS[[0, 3, 7]]
_FEWEST_SEATS, _MOST_OWN_SHARE, _BLOCKS_PER_LEG = 100.0, 0.6, 40.0
_MOST_PROTECTED = 0.55
# Roughly the share of demand that is sold at the default load.
_USUALLY_SOLD = 0.85
_YEAR = 364


class MarketDraws(NamedTuple):
    """Standard normal draws, one of each for every market."""

    size: np.ndarray
    lowest_fare: np.ndarray
    fare_range: np.ndarray
    business_share: np.ndarray
    premium: np.ndarray
    earliness: np.ndarray
    load: np.ndarray
    connecting: np.ndarray
    overnight: np.ndarray
    season_size: np.ndarray
    season_peak: np.ndarray


class SimulatedNetwork(NamedTuple):
    rules: BookingRules
    markets: SimulatedMarkets
    # By market: the mean travellers on a plain day, and whether a second leg leaves a day later.
    travellers: np.ndarray
    overnight: np.ndarray


def reading_days(periods: int) -> np.ndarray:
    """The days before departure at which selling starts and each period ends."""
    if periods == len(_TEN_PERIODS) - 1:
        return np.array(_TEN_PERIODS)
    days = np.round(_spread(_CURVE_DAYS, periods + 1)).astype(np.int64)
    # No period is shorter than a day.
    days_after = np.arange(periods, -1, -1)
    spare = np.maximum.accumulate((days - days_after)[::-1])[::-1]
    return np.minimum(spare, SELLING_DAYS - periods) + days_after


def draw_network(
    markets: range, seed: int, settings: TravellerSettings, days: int | None = None
) -> SimulatedNetwork:
    """With a calendar of `days` dates, if that is not the number of departures."""
    seeds = market_seeds(markets, seed)
    normals = np.empty((len(markets), len(MarketDraws._fields) + 7 + settings.classes))
    booking.draw_normals(~seeds, normals)
    named, weekdays, steps = np.split(normals, np.cumsum([len(MarketDraws._fields), 7]), axis=1)
    traits = MarketDraws(*named.T)
    rules = _rules(settings)

    size = np.exp(settings.size_spread * traits.size - settings.size_spread**2 / 2)
    own_demand = settings.sales / _USUALLY_SOLD / settings.departures * size
    travellers = own_demand * rules.all_flights / rules.own_flights
    per_flight = own_demand / settings.flights
    load = settings.load * np.exp(0.1 * traits.load)
    capacity = np.round(np.maximum(per_flight / (_MOST_OWN_SHARE * load), _FEWEST_SEATS))
    block_seats = np.round(capacity / _BLOCKS_PER_LEG)
    blocks = (load * capacity - per_flight) / block_seats
    arrivals = _arrivals(traits)
    drawn = SimulatedMarkets(
        seed=seeds,
        fares=_fares(traits, steps),
        protected_seats=np.outer(capacity, np.linspace(0.0, _MOST_PROTECTED, settings.classes)),
        capacity=capacity,
        legs=1 + (ndtr(traits.connecting) < settings.connecting),
        premium=0.6 * np.exp(0.2 * traits.premium),
        parties=arrivals * (travellers / settings.party_size)[:, None, None],
        blocks=arrivals * blocks[:, None, None],
        block_seats=block_seats,
        calendar=_calendar(traits, weekdays, seed, settings, days or settings.departures),
    )
    return SimulatedNetwork(rules, drawn, travellers, overnight=traits.overnight > 0.5)


def sell(network: SimulatedNetwork, *, with_events: bool = False) -> Books:
    selling = partial(booking.sell, network.rules, network.markets)
    return fill_books(network, selling, with_events=with_events)


def fill_books(
    network: SimulatedNetwork, selling: Callable[[Books], None], *, with_events: bool
) -> Books:
    rules, markets = network.rules, network.markets
    shape = (*markets.calendar.shape, len(rules.offered), rules.own_flights, markets.fares.shape[1])
    # Events are counted even where they do not fit, so a second try has room for all.
    room = int(with_events)
    while True:
        books = Books(
            sales=np.zeros(shape, np.int32),
            demand=np.zeros(shape, np.int32),
            open_seconds=np.zeros(shape, np.int32),
            travellers=np.zeros(shape[:2], np.int64),
            events=np.empty((room, len(booking.EVENT_COLUMNS)), np.int32),
            event_count=np.zeros(1, np.int64),
        )
        selling(books)
        if not with_events or books.event_count[0] == room:
            return books
        room = books.event_count[0]


def _spread(values: tuple[float, ...] | np.ndarray, size: int) -> np.ndarray:
    """`size` values along the line through these, with the same ends."""
    return np.interp(np.linspace(0, len(values) - 1, size), np.arange(len(values)), values)


def _rules(settings: TravellerSettings) -> BookingRules:
    edges = reading_days(settings.periods)
    advance = np.zeros(settings.classes)
    if settings.advance_purchase:
        places = np.round(np.linspace(0, len(_ADVANCE_DAYS) - 1, settings.classes)).astype(int)
        advance = np.take(_ADVANCE_DAYS, places)
    business_to_come = (
        1 - np.interp(-edges[:-1], np.negative(_CURVE_DAYS), _PERCENT_ARRIVED[0]) / 100
    )
    return BookingRules(
        own_flights=settings.flights,
        all_flights=settings.flights * (2 if settings.rival else 1),
        lognormal=settings.willingness == "lognormal",
        party_size=settings.party_size,
        cancellations=settings.cancellations,
        period_starts=SELLING_DAYS - edges,
        offered=(edges[:-1, None] > advance).sum(axis=1),
        protection_scale=0.4 + business_to_come if settings.reopen else np.ones(settings.periods),
        restrictions=_restrictions(settings),
    )


def _restrictions(settings: TravellerSettings) -> np.ndarray:
    if settings.fares == "restricted":
        return np.column_stack([_spread(each, settings.classes) for each in _RESTRICTIONS.T])
    if settings.fares == "families":
        family = np.arange(settings.classes) * len(_FAMILY_RESTRICTIONS) // settings.classes
        return _FAMILY_RESTRICTIONS[family]
    return np.zeros((settings.classes, _RESTRICTIONS.shape[1]))


def _fares(traits: MarketDraws, steps: np.ndarray) -> np.ndarray:
    """Uneven steps down from about four times the lowest fare, and never two fares alike."""
    height = np.cumsum(np.exp(0.25 * steps), axis=1)
    height -= height[:, :1]
    height /= np.maximum(height[:, -1:], 1e-9)
    lowest = 120.0 * np.exp(0.35 * traits.lowest_fare)
    fare_range = 4.0 * np.exp(0.12 * traits.fare_range)
    fares = np.round(lowest[:, None] * fare_range[:, None] ** height)
    places = np.arange(steps.shape[1])
    return np.ascontiguousarray((np.maximum.accumulate(fares - places, axis=1) + places)[:, ::-1])


def _arrivals(traits: MarketDraws) -> np.ndarray:
    """Markets by days of selling by kinds of traveller: shares of a market's travellers."""
    days = np.arange(-SELLING_DAYS, 1)
    curves = [np.interp(days, np.negative(_CURVE_DAYS), each) / 100 for each in _PERCENT_ARRIVED]
    arrived = np.column_stack(curves) ** np.exp(0.2 * traits.earliness)[:, None, None]
    business = ndtr(0.3 * traits.business_share - 0.25)
    return np.diff(arrived, axis=1) * np.column_stack([business, 1 - business])[:, None]


def _calendar(
    traits: MarketDraws, own_weekdays: np.ndarray, seed: int, settings: TravellerSettings, days: int
) -> np.ndarray:
    """Markets by dates, with a mean of 1 over a year of 364 days.

    The network has a weekly pattern, a season and busy dates that come back every year. Each
    market departs from the first two in its own way.
    """
    common = np.random.default_rng(seed)
    weekdays = settings.weekdays * (0.8 * common.standard_normal(7) + 0.6 * own_weekdays)
    peak = common.uniform(0, 2 * np.pi) + 0.8 * traits.season_peak
    day = np.arange(_YEAR)
    season = np.cos(2 * np.pi * day / _YEAR - peak[:, None])
    season *= np.exp(0.3 * traits.season_size)[:, None]
    busy_dates = 0.3 * common.standard_normal(_YEAR)
    year = np.exp(weekdays[:, day % 7] + settings.seasons * (season + busy_dates))
    year /= year.mean(axis=1, keepdims=True)
    return np.ascontiguousarray(year[:, np.arange(days) % _YEAR])
