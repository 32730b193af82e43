"""Travellers of many markets who compete for the same legs, one party at a time.

A traveller prefers a time of day. Another flight costs an inconvenience, which counts against the
most that the traveller will pay. Restrictions only decide between the offers that are affordable.
The books and events are those of the travellers design, with legs numbered across the hub.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._simulation.travel.booking import (
    COST_SD,
    DAY,
    LEG_STATUS,
    MOST_SEATS_SHOWN,
    NOT_OFFERED,
    PATH_STATUS,
    REFERENCE,
    RESTRICTION_COSTS,
    TICKET,
    BookingRules,
    BookingWindow,
    Books,
    most_paid,
    record,
)

NO_LEG = -1
# For business and leisure travellers: the mean cost of flying a whole day's span from the
# preferred time, over the reference fare.
_SCHEDULE_COST = (0.9, 0.6)


class HubDemand(NamedTuple):
    """The first axis is the market. Markets that are hidden from the history come last."""

    # By class, dearest first.
    fares: Floats
    premium: Floats
    # By day of selling and kind of traveller: the mean parties on a plain departure.
    parties: Floats
    # By departure and kind of traveller.
    shocks: Floats
    # Flights by 2: the legs of each path.
    legs: Ints


class Controls(NamedTuple):
    """A class is open on a path if it passes both the limits and the bid prices of its legs."""

    # By leg.
    capacity: Ints
    # Legs by periods by classes: the seats that the class may not have.
    protected: Floats
    # Legs by days of selling by seats left, from 0.
    bid_prices: Floats
    # Markets by periods by classes: what is compared with the sum of the bid prices.
    values: Floats


class HubInventory(NamedTuple):
    """One departure of the hub while it is on sale."""

    seats_left: Ints
    # Markets by flights: how many of the dearest classes are open, and since when that was counted.
    open_classes: Ints
    counted_until: Ints
    # The seats last logged, by class, for each path and each leg.
    shown_by_path: Ints
    shown_by_leg: Ints


@step
def _leg_seats(controls: Controls, stock: HubInventory, leg: int, period: int, rank: int) -> int:
    spare = math.ceil(stock.seats_left[leg] - controls.protected[leg, period, rank])
    return min(max(spare, 0), MOST_SEATS_SHOWN)


@step
def _publish_path(
    rules: BookingRules,
    legs: Ints,
    controls: Controls,
    stock: HubInventory,
    books: Books,
    at: BookingWindow,
    flight: int,
    second: int,
) -> None:
    """Bring a path's open classes, and the log of them, into line with the seats left."""
    market, period = at.market, at.period
    is_seen = market < len(books.sales)
    if is_seen:
        waited = second - stock.counted_until[market, flight]
        for rank in range(stock.open_classes[market, flight]):
            books.open_seconds[market, at.departure, period, flight, rank] += waited
    stock.counted_until[market, flight] = second
    stock.open_classes[market, flight] = 0
    day = min(second // DAY, rules.period_starts[period + 1] - 1)
    seats = MOST_SEATS_SHOWN
    for rank in range(controls.protected.shape[2]):
        bid_price = 0.0
        for leg in legs[market, flight]:
            if leg != NO_LEG:
                seats = min(seats, _leg_seats(controls, stock, leg, period, rank))
                bid_price += controls.bid_prices[leg, day, max(stock.seats_left[leg], 0)]
        if controls.values[market, period, rank] < bid_price:
            seats = 0
        shown = seats if rank < rules.offered[period] else NOT_OFFERED
        stock.open_classes[market, flight] += shown > 0
        if is_seen and shown != stock.shown_by_path[market, flight, rank]:
            stock.shown_by_path[market, flight, rank] = shown
            record(books, at, PATH_STATUS, second, flight, rank, shown)


@step
def _publish_leg(
    rules: BookingRules,
    controls: Controls,
    stock: HubInventory,
    books: Books,
    at: BookingWindow,
    leg: int,
    second: int,
) -> None:
    for rank in range(controls.protected.shape[2]):
        is_offered = rank < rules.offered[at.period]
        shown = _leg_seats(controls, stock, leg, at.period, rank) if is_offered else NOT_OFFERED
        if shown != stock.shown_by_leg[leg, rank]:
            stock.shown_by_leg[leg, rank] = shown
            record(books, at, LEG_STATUS, second, leg, rank, shown)


@step
def _choose(
    rules: BookingRules,
    demand: HubDemand,
    open_classes: Ints,
    at: BookingWindow,
    kind: int,
    dislikes: Floats,
) -> tuple[int, int]:
    """A new traveller's first choice and purchase, each as flight × classes + class, or -1."""
    fares, flights = demand.fares[at.market], rules.own_flights
    reference = REFERENCE[kind] * fares[-1]
    budget = most_paid(rules, reference, demand.premium[at.market])
    for restriction in range(len(dislikes)):
        usual = RESTRICTION_COSTS[kind][restriction] * reference
        dislikes[restriction] = max(usual * (1.0 + COST_SD * np.random.randn()), 0.0)
    # Time is counted in gaps between flights, and flight f leaves at f.
    preferred = flights * np.random.rand() - 0.5
    nearest = abs(preferred - math.floor(preferred + 0.5))
    cost_of_gap = np.random.exponential(_SCHEDULE_COST[kind] * reference) / flights
    wanted = bought = -1
    wanted_cost = bought_cost = math.inf
    for flight in range(flights):
        inconvenience = cost_of_gap * (abs(preferred - flight) - nearest)
        for rank in range(rules.offered[at.period]):
            cost = fares[rank] + inconvenience
            if cost > budget:
                continue
            for restriction in range(len(dislikes)):
                cost += rules.restrictions[rank, restriction] * dislikes[restriction]
            if cost < wanted_cost:
                wanted, wanted_cost = flight * len(fares) + rank, cost
            if rank < open_classes[flight] and cost < bought_cost:
                bought, bought_cost = flight * len(fares) + rank, cost
    return wanted, bought


@step
def _serve_party(
    rules: BookingRules,
    demand: HubDemand,
    controls: Controls,
    stock: HubInventory,
    books: Books,
    at: BookingWindow,
    kind: int,
    second: int,
    dislikes: Floats,
) -> None:
    """A party is seated together in any class that has a seat left."""
    seats, n_classes = 1 + np.random.poisson(rules.party_size - 1.0), demand.fares.shape[1]
    wanted, bought = _choose(rules, demand, stock.open_classes[at.market], at, kind, dislikes)
    is_seen = at.market < len(books.sales)
    if is_seen and wanted >= 0:
        flight, rank = divmod(wanted, n_classes)
        books.demand[at.market, at.departure, at.period, flight, rank] += seats
    if bought < 0:
        return
    flight, rank = divmod(bought, n_classes)
    if is_seen:
        books.sales[at.market, at.departure, at.period, flight, rank] += seats
        record(books, at, TICKET, second, flight, rank, seats)
    # Classes change a second later, so none sells while closed.
    for leg in demand.legs[at.market, flight]:
        if leg != NO_LEG:
            stock.seats_left[leg] -= seats
            _publish_leg(rules, controls, stock, books, at, leg, second + 1)
    first, last = demand.legs[at.market, flight]
    for market in range(len(demand.legs)):
        for leg in demand.legs[market, flight]:
            if leg != NO_LEG and leg in (first, last):
                other = BookingWindow(market, at.departure, at.period)
                _publish_path(rules, demand.legs, controls, stock, books, other, flight, second + 1)


@step
def _publish_all(
    rules: BookingRules,
    legs: Ints,
    controls: Controls,
    stock: HubInventory,
    books: Books,
    at: BookingWindow,
    second: int,
) -> None:
    for leg in range(len(controls.capacity)):
        _publish_leg(rules, controls, stock, books, at, leg, second)
    for market in range(len(legs)):
        for flight in range(rules.own_flights):
            path = BookingWindow(market, at.departure, at.period)
            _publish_path(rules, legs, controls, stock, books, path, flight, second)


@kernel
def sell(
    rules: BookingRules, demand: HubDemand, controls: Controls, books: Books, seed: int
) -> None:
    """Fill the books. The same seed brings the same travellers, whatever the controls."""
    n_markets, n_classes = demand.fares.shape
    n_legs, paths = len(controls.capacity), (n_markets, rules.own_flights)
    dislikes, summed_rates = np.empty(rules.restrictions.shape[1]), np.empty(2 * n_markets)
    np.random.seed(seed)
    for departure in range(books.sales.shape[1]):
        stock = HubInventory(
            seats_left=controls.capacity.copy(),
            open_classes=np.zeros(paths, np.int64),
            counted_until=np.zeros(paths, np.int64),
            shown_by_path=np.full((n_markets, rules.own_flights, n_classes), NOT_OFFERED),
            shown_by_leg=np.full((n_legs, n_classes), NOT_OFFERED),
        )
        period = 0
        for day in range(rules.period_starts[-1]):
            now = BookingWindow(0, departure, period)
            _publish_all(rules, demand.legs, controls, stock, books, now, day * DAY)
            rate = 0.0
            for source in range(len(summed_rates)):
                market, kind = divmod(source, 2)
                rate += demand.shocks[market, departure, kind] * demand.parties[market, day, kind]
                summed_rates[source] = rate
            # Bookings fall on odd seconds, so none is on the edge of a window or at a change.
            time, second = np.random.exponential(1.0) / rate, day * DAY - 1
            while time < 1.0 and second < (day + 1) * DAY - 5:
                second = min(
                    max(day * DAY + (int(time * DAY) | 1), second + 2), (day + 1) * DAY - 3
                )
                source = int(np.searchsorted(summed_rates, np.random.rand() * rate))
                market, kind = divmod(source, 2)
                at = BookingWindow(market, departure, period)
                _serve_party(rules, demand, controls, stock, books, at, kind, second, dislikes)
                time += np.random.exponential(1.0) / rate
            if day + 1 == rules.period_starts[period + 1]:
                _publish_all(rules, demand.legs, controls, stock, books, now, (day + 1) * DAY)
                period += 1
