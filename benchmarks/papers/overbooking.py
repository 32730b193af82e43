"""Overbooking in a closed loop: flights learn their rates from their own booking records.

Parties book, cancel and fail to come together, and both rates differ between departures. Fares are
not refunded. Every control meets the same customers, and intervals come from the spread between
markets.
"""

import warnings
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import fastdemand as fd
from benchmarks.papers._table import show
from benchmarks.papers.three_markets import gain

SEATS, COST, FARES = 60, 600.0, np.array([400.0, 250.0, 150.0])
# Selling takes 28 days. At most one party comes in each of its steps.
READING_DAYS, STEPS_A_DAY, ROUND = [21, 14, 7, 3, 0], 8, 20
STEPS = 28 * STEPS_A_DAY
_DAYS_BEFORE = 28 - (np.arange(STEPS) + 0.5) / STEPS_A_DAY


class Flights:
    """One round of departures. Arrays are by flight, market after market, and then by step."""

    def __init__(self, markets, number):
        random, shape = np.random.default_rng(number), (markets * ROUND, STEPS)
        self.market, self.departure = np.divmod(np.arange(shape[0]), ROUND)
        self.departure += number * ROUND
        busy, fickle, absent = random.lognormal(0.0, 0.2, (3, shape[0], 1))
        self.size = (random.random(shape) < 0.33 * busy) * (1 + random.poisson(0.4, shape))
        lateness = np.arange(STEPS) / STEPS
        self.rank = random.binomial(len(FARES) - 1, 0.9 - 0.6 * lateness, shape)
        cancels = random.random(shape) < 0.2 * fickle * (1.0 - lateness)
        later = np.arange(STEPS) + 1 + random.random(shape) * (STEPS - 1 - np.arange(STEPS))
        self.cancel_step = np.where(cancels, later.astype(int), STEPS)
        self.no_show = (random.random(shape) < 0.08 * absent) & (self.cancel_step == STEPS)
        self.sold, self.is_open = np.zeros(shape, int), np.ones((*shape, len(FARES)), bool)

    def on_hand(self, step):
        return (self.sold * (self.cancel_step > step)).sum(axis=1)

    def sell(self, steps, limits):
        """`limits` are by flight and class. A party needs a place for each of its members."""
        most, flights = self.on_hand(steps.start - 1)[:, None] + limits, np.arange(len(limits))
        for step in steps:
            room = most - self.on_hand(step)[:, None]
            self.is_open[:, step] = room >= 1
            fits = self.size[:, step] <= room[flights, self.rank[:, step]]
            self.sold[:, step] = self.size[:, step] * fits

    def _keys(self, flight, rank):
        return {"market": self.market[flight], "departure": self.departure[flight], "product": rank}

    def records(self, until=STEPS):
        """Tickets and a log of availability, as they stand before a step."""
        flight, step = np.nonzero(self.sold)
        cancelled = self.cancel_step[flight, step]
        tickets = self._keys(flight, self.rank[flight, step]) | {
            "time": _DAYS_BEFORE[step],
            "quantity": self.sold[flight, step],
            "price": FARES[self.rank[flight, step]],
            "cancelled": pa.array(_DAYS_BEFORE[cancelled % STEPS], mask=cancelled >= until),
            "no_show": pa.array(self.no_show[flight, step] & (until == STEPS)),
        }
        changes = np.diff(self.is_open, axis=1, prepend=~self.is_open[:, :1])
        flight, step, rank = np.nonzero(changes)
        log = self._keys(flight, rank) | {
            "time": 28 - step / STEPS_A_DAY,
            "seats": 9 * self.is_open[flight, step, rank],
            "price": FARES[rank],
        }
        return pa.table(tickets), pa.table(log)

    def outcome(self):
        """For each flight: its revenue less the cost of denied boardings, those, and who flew."""
        came = (self.sold * (self.cancel_step == STEPS) * ~self.no_show).sum(axis=1)
        denied = np.maximum(came - SEATS, 0)
        return (self.sold * FARES[self.rank]).sum(axis=1) - COST * denied, denied, came - denied


def prepared(*records):
    tickets, log = map(pa.concat_tables, zip(*records, strict=True))
    return fd.prepare(tickets=tickets, availability=log, reading_days=READING_DAYS)


def play(control, markets, rounds):
    """The outcomes of each market in the last round. The first is sold with no control."""
    past = [Flights(markets, 0)]
    past[0].sell(range(STEPS), np.full((markets * ROUND, len(FARES)), SEATS))
    for number in range(1, rounds):
        result = fd.estimate(prepared(*(each.records() for each in past[-2:])))
        flights, bookings, first = Flights(markets, number), None, 0
        for day in READING_DAYS:
            table = control(result, capacity=SEATS, bookings=bookings).to_pandas()
            limits = np.zeros((markets, ROUND, len(FARES)))
            when = table.departure.to_numpy()[:, None] % ROUND if first else np.arange(ROUND)
            market, rank, limit = (
                table[[n]].to_numpy() for n in ("market", "product", "booking_limit")
            )
            limits[market, when, rank] = np.rint(limit)
            stop = (28 - day) * STEPS_A_DAY
            flights.sell(range(first, stop), limits.reshape(-1, len(FARES)))
            bookings = prepared(flights.records(stop)).filter(pc.field("period") >= day)
            first = stop
        past.append(flights)
    return [each.reshape(markets, ROUND).mean(axis=1) for each in past[-1].outcome()]


CONTROLS = {
    "limits": fd.protect,
    "limits, overbooked": partial(fd.protect, denied_boarding_cost=COST),
    "bid prices, overbooked": partial(fd.bid_prices, by="product", denied_boarding_cost=COST),
}


def main(quick: bool) -> None:
    markets, rounds = (4, 2) if quick else (40, 4)
    with warnings.catch_warnings(action="ignore", category=fd.FastdemandWarning):
        found = {name: play(control, markets, rounds) for name, control in CONTROLS.items()}
    rows = [
        [name, gain(profit, found["limits"][0]), f"{flown.mean() / SEATS:.0%}", denied.mean()]
        for name, (profit, denied, flown) in found.items()
    ]
    header = "control", "gain in revenue, less denied boardings", "seats flown", "denied a flight"
    show(f"Overbooking {SEATS} seats, at {COST:.0f} a denied boarding", header, rows, digits=2)
