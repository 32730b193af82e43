"""Travellers who book one party at a time, while classes close as seats sell.

A traveller takes the affordable open offer with the least fare plus costs, which are those of its
restrictions and of an inconvenient flight. What the same traveller would have taken with all of our
offered classes open is the truth. Each leg also carries other markets' traffic, so thin markets see
closures too. Time is in whole seconds from the start of selling, which makes shares of time exact.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step

DAY = 86_400
MOST_SEATS_SHOWN, NOT_OFFERED = 9, -1
# The kinds of event. A leg is numbered 2 × its flight, plus 1 if it is the second of its path.
TICKET, LEG_STATUS, PATH_STATUS = 0, 1, 2
EVENT_COLUMNS = ("kind", "market", "departure", "second", "carrier", "class", "amount")

_BUSINESS, _LEISURE = 0, 1
# By kind of traveller: the reference fare over the lowest fare, and costs over the reference.
REFERENCE = (2.5, 1.0)
RESTRICTION_COSTS = ((1.0, 0.35, 0.5), (0.7, 0.35, 0.35))
_SCHEDULE_COST = (0.3, 0.15)
COST_SD, _LOGNORMAL_SD = 0.3, 0.45
_DEPARTURE_SD, _KIND_SD, _LEG_SD = 0.25, 0.15, 0.3
_NO_PURCHASE = -1


class BookingRules(NamedTuple):
    """What every market has in common."""

    own_flights: int
    # Ours, and then the rival's.
    all_flights: int
    lognormal: bool
    party_size: float
    cancellations: float
    # The day of selling on which each period starts, and on which the last ends.
    period_starts: Ints
    # By period: how many of the dearest classes are offered, and the scale of protected seats.
    offered: Ints
    protection_scale: Floats
    # Classes by the three restrictions: how much of each the class carries.
    restrictions: Floats


class SimulatedMarkets(NamedTuple):
    """The first axis of each array is the market."""

    seed: Ints
    # By class, dearest first.
    fares: Floats
    protected_seats: Floats
    capacity: Floats
    legs: Ints
    # The median willingness to pay exceeds the reference fare by this share of it.
    premium: Floats
    # By day and kind of traveller: the mean parties of this market, and the mean blocks of seats
    # that other markets ask of one leg.
    parties: Floats
    blocks: Floats
    block_seats: Floats
    # By departure: what the calendar does to demand.
    calendar: Floats


class Books(NamedTuple):
    """The first three are markets by departures by periods by our flights by classes."""

    sales: Ints
    demand: Ints
    open_seconds: Ints
    # Markets by departures: everyone who came, whatever they bought.
    travellers: Ints
    # Rows of EVENT_COLUMNS. The count goes on where there is no more room, or none was given.
    events: Ints
    event_count: Ints


class Cabin(NamedTuple):
    """One departure of one market while it is on sale."""

    # Flights by legs.
    seats_sold: Floats
    # By flight: how many of the dearest classes are open, and since when that was counted.
    open_classes: Ints
    counted_until: Ints
    # Flights by (first leg, second leg, whole path) by classes: the seats last logged.
    shown: Ints
    # Days by our flights by classes: the seats that will be given back.
    cancelled: Ints
    # By leg, as numbered in events, and then for the market itself, by kind of traveller.
    shocks: Floats
    # The same, flat: running sums of the rates of arrival today.
    summed_rates: Floats
    # The present traveller's costs, by restriction and by flight.
    dislikes: Floats
    inconvenience: Floats


class BookingWindow(NamedTuple):
    market: int
    departure: int
    period: int


@step
def record(
    books: Books, at: BookingWindow, kind: int, second: int, carrier: int, rank: int, amount: int
) -> None:
    row = books.event_count[0]
    books.event_count[0] += 1
    if row < len(books.events):
        event = books.events[row]
        event[0], event[1], event[2], event[3] = kind, at.market, at.departure, second
        event[4], event[5], event[6] = carrier, rank, amount


@step
def _seats_left(
    rules: BookingRules, markets: SimulatedMarkets, at: BookingWindow, rank: int, sold: float
) -> int:
    protected = markets.protected_seats[at.market, rank] * rules.protection_scale[at.period]
    return max(math.ceil(markets.capacity[at.market] - protected - sold), 0)


@step
def _count_open_time(
    books: Books, cabin: Cabin, at: BookingWindow, flight: int, second: int
) -> None:
    open_seconds = books.open_seconds[at.market, at.departure, at.period, flight]
    for rank in range(cabin.open_classes[flight]):
        open_seconds[rank] += second - cabin.counted_until[flight]
    cabin.counted_until[flight] = second


@step
def _publish(
    rules: BookingRules,
    markets: SimulatedMarkets,
    books: Books,
    cabin: Cabin,
    at: BookingWindow,
    flight: int,
    second: int,
) -> None:
    """Bring a flight's open classes, and the log of them, into line with the seats it has sold."""
    sold = cabin.seats_sold[flight]
    fullest = max(sold[0], sold[1])
    open_classes = rules.offered[at.period]
    while open_classes and not _seats_left(rules, markets, at, open_classes - 1, fullest):
        open_classes -= 1
    ours = flight < rules.own_flights
    if ours and open_classes != cabin.open_classes[flight]:
        _count_open_time(books, cabin, at, flight, second)
    cabin.open_classes[flight] = open_classes
    if not (ours and len(books.events)):
        return
    for part in range(3):
        is_path = part == 2
        if not is_path and part >= markets.legs[at.market]:
            continue
        for rank in range(markets.fares.shape[1]):
            left = _seats_left(rules, markets, at, rank, fullest if is_path else sold[part])
            seats = min(left, MOST_SEATS_SHOWN) if rank < rules.offered[at.period] else NOT_OFFERED
            if seats != cabin.shown[flight, part, rank]:
                cabin.shown[flight, part, rank] = seats
                kind, carrier = (
                    (PATH_STATUS, flight) if is_path else (LEG_STATUS, 2 * flight + part)
                )
                record(books, at, kind, second, carrier, rank, seats)


@step
def most_paid(rules: BookingRules, reference: float, premium: float) -> float:
    if rules.lognormal:
        return reference * (1.0 + premium) * math.exp(_LOGNORMAL_SD * np.random.randn())
    return reference * (1.0 + premium * np.random.exponential(1.0) / math.log(2.0))


@step
def _choose(
    rules: BookingRules, cabin: Cabin, fares: Floats, offered: int, budget: float
) -> tuple[int, int]:
    """The first choice and the purchase, each as flight × classes + class."""
    wanted = bought = _NO_PURCHASE
    wanted_cost = bought_cost = math.inf
    for rank in range(offered):
        if fares[rank] > budget:
            continue
        class_cost = fares[rank]
        for restriction in range(len(cabin.dislikes)):
            class_cost += rules.restrictions[rank, restriction] * cabin.dislikes[restriction]
        for flight in range(rules.all_flights):
            cost, offer = class_cost + cabin.inconvenience[flight], flight * len(fares) + rank
            is_open = rank < cabin.open_classes[flight]
            if is_open and cost < bought_cost:
                bought, bought_cost = offer, cost
            if (is_open or flight < rules.own_flights) and cost < wanted_cost:
                wanted, wanted_cost = offer, cost
    return wanted, bought


@step
def _take_seats(
    rules: BookingRules,
    markets: SimulatedMarkets,
    books: Books,
    cabin: Cabin,
    at: BookingWindow,
    ticket: tuple,
) -> None:
    """A booking or a cancellation. Classes change a second later, so none sells while closed."""
    second, flight, rank, seats = ticket
    if flight < rules.own_flights:
        record(books, at, TICKET, second, flight, rank, seats)
    for leg in range(markets.legs[at.market]):
        cabin.seats_sold[flight, leg] += seats
    _publish(rules, markets, books, cabin, at, flight, second + 1)


@step
def _serve_party(
    rules: BookingRules,
    markets: SimulatedMarkets,
    books: Books,
    cabin: Cabin,
    at: BookingWindow,
    kind: int,
    second: int,
) -> None:
    """A party is seated together in any class that has a seat left."""
    fares = markets.fares[at.market]
    reference = REFERENCE[kind] * fares[-1]
    budget = most_paid(rules, reference, markets.premium[at.market])
    for restriction in range(len(cabin.dislikes)):
        usual = RESTRICTION_COSTS[kind][restriction] * reference
        cabin.dislikes[restriction] = max(usual * (1.0 + COST_SD * np.random.randn()), 0.0)
    for flight in range(rules.all_flights):
        cabin.inconvenience[flight] = np.random.exponential(_SCHEDULE_COST[kind] * reference)
    seats = 1 + np.random.poisson(rules.party_size - 1.0)
    books.travellers[at.market, at.departure] += seats

    wanted, bought = _choose(rules, cabin, fares, rules.offered[at.period], budget)
    flight, rank = divmod(wanted, len(fares))
    if wanted != _NO_PURCHASE and flight < rules.own_flights:
        books.demand[at.market, at.departure, at.period, flight, rank] += seats
    if bought == _NO_PURCHASE:
        return
    flight, rank = divmod(bought, len(fares))
    _take_seats(rules, markets, books, cabin, at, (second, flight, rank, seats))
    if flight < rules.own_flights:
        books.sales[at.market, at.departure, at.period, flight, rank] += seats
        tomorrow, days = second // DAY + 1, len(cabin.cancelled)
        if tomorrow < days and np.random.rand() < rules.cancellations:
            cabin.cancelled[np.random.randint(tomorrow, days), flight, rank] += seats


@step
def _serve_block(
    rules: BookingRules,
    markets: SimulatedMarkets,
    books: Books,
    cabin: Cabin,
    at: BookingWindow,
    block: tuple,
) -> None:
    """Other markets' travellers take seats on one leg, if they can afford an open class."""
    second, flight, leg, kind = block
    fares = markets.fares[at.market]
    budget = most_paid(rules, REFERENCE[kind] * fares[-1], markets.premium[at.market])
    for rank in range(rules.offered[at.period]):
        if fares[rank] <= budget:
            if _seats_left(rules, markets, at, rank, cabin.seats_sold[flight, leg]):
                cabin.seats_sold[flight, leg] += markets.block_seats[at.market]
                _publish(rules, markets, books, cabin, at, flight, second + 1)
            return


@step
def _sell_day(
    rules: BookingRules,
    markets: SimulatedMarkets,
    books: Books,
    cabin: Cabin,
    at: BookingWindow,
    day: int,
) -> None:
    # Events fall on odd seconds, so none is on the edge of a window or at a change of status.
    last = day * DAY - 1
    if rules.cancellations:
        for flight in range(rules.own_flights):
            for rank in range(markets.fares.shape[1]):
                seats = cabin.cancelled[day, flight, rank]
                if seats > 0:
                    last += 2
                    _take_seats(rules, markets, books, cabin, at, (last, flight, rank, -seats))

    own_stream, rates = len(cabin.shocks) - 1, cabin.summed_rates
    whole_rate = 0.0
    for source in range(len(rates)):
        stream, kind = divmod(source, 2)
        usual = markets.parties if stream == own_stream else markets.blocks
        whole_rate += cabin.shocks[stream, kind] * usual[at.market, day, kind]
        rates[source] = whole_rate
    time = np.random.exponential(1.0) / whole_rate
    while time < 1.0:
        last = max(day * DAY + (int(time * DAY) | 1), last + 2)
        if last >= (day + 1) * DAY - 1:
            return
        source, draw = 0, np.random.rand() * whole_rate
        while rates[source] < draw:
            source += 1
        stream, kind = divmod(source, 2)
        if stream == own_stream:
            _serve_party(rules, markets, books, cabin, at, kind, last)
        else:
            _serve_block(rules, markets, books, cabin, at, (last, stream // 2, stream % 2, kind))
        time += np.random.exponential(1.0) / whole_rate


@step
def _unit_lognormal(sd: float) -> float:
    return math.exp(sd * np.random.randn() - 0.5 * sd * sd)


@step
def _open_for_sale(markets: SimulatedMarkets, cabin: Cabin, market: int, departure: int) -> None:
    """A departure that is busy in this market is busy on its legs, and for the rival."""
    cabin.seats_sold.fill(0.0)
    cabin.open_classes.fill(0)
    cabin.counted_until.fill(0)
    cabin.shown.fill(NOT_OFFERED)
    cabin.cancelled.fill(0)
    busy = markets.calendar[market, departure] * _unit_lognormal(_DEPARTURE_SD)
    for leg in range(len(cabin.shocks) - 1):
        is_flown = leg % 2 < markets.legs[market]
        cabin.shocks[leg].fill(busy * _unit_lognormal(_LEG_SD) if is_flown else 0.0)
    for kind in (_BUSINESS, _LEISURE):
        cabin.shocks[-1, kind] = busy * _unit_lognormal(_KIND_SD)


@kernel
def sell(rules: BookingRules, markets: SimulatedMarkets, books: Books) -> None:
    n_markets, n_departures, n_periods, _, n_classes = books.sales.shape
    cabin = Cabin(
        seats_sold=np.empty((rules.all_flights, 2)),
        open_classes=np.empty(rules.all_flights, np.int64),
        counted_until=np.empty(rules.all_flights, np.int64),
        shown=np.empty((rules.own_flights, 3, n_classes), np.int64),
        cancelled=np.empty((rules.period_starts[-1], rules.own_flights, n_classes), np.int64),
        shocks=np.empty((2 * rules.all_flights + 1, 2)),
        summed_rates=np.empty(4 * rules.all_flights + 2),
        dislikes=np.empty(rules.restrictions.shape[1]),
        inconvenience=np.empty(rules.all_flights),
    )
    for market in range(n_markets):
        np.random.seed(markets.seed[market])
        for departure in range(n_departures):
            _open_for_sale(markets, cabin, market, departure)
            for period in range(n_periods):
                at = BookingWindow(market, departure, period)
                first_day, end_day = rules.period_starts[period], rules.period_starts[period + 1]
                for flight in range(rules.all_flights):
                    _publish(rules, markets, books, cabin, at, flight, first_day * DAY)
                for day in range(first_day, end_day):
                    _sell_day(rules, markets, books, cabin, at, day)
                for flight in range(rules.own_flights):
                    _count_open_time(books, cabin, at, flight, end_day * DAY)


@kernel
def draw_normals(seeds: Ints, normals: Floats) -> None:
    """A row for each market that depends on its seed alone."""
    for market in range(len(seeds)):
        np.random.seed(seeds[market])
        for column in range(normals.shape[1]):
            normals[market, column] = np.random.randn()
