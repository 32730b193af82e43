"""Bid prices: on Topaloglu's problems, and beside limits by leg in a closed loop on the hub.

In the loop each control learns from its own sales, and is set again from the bookings at the start
of every period. Both meet the same travellers. Intervals come from the spread between hubs.
"""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

import fastdemand as fd
from benchmarks.papers._table import show
from benchmarks.papers.three_markets import gain
from fastdemand._simulation.hub.booking import NO_LEG, Controls, sell
from fastdemand._simulation.hub.layout import MARKETS, draw_hub
from fastdemand._simulation.travel.booking import DAY, EVENT_COLUMNS, Books
from fastdemand._simulation.travel.options import HubSettings
from tests.reference import network_control as plain

# A control learns from its last two rounds.
ROUND = 13


class Design(NamedTuple):
    hubs: int
    # Rounds sold while the control settles, and rounds counted after those.
    settling: int
    counted: int


FULL, QUICK = Design(hubs=5, settling=2, counted=2), Design(hubs=2, settling=0, counted=1)


class Airline:
    """One hub. Its books are arrays by market, departure, period and class."""

    def __init__(self, seed, rounds, **settings):
        self.hub = hub = draw_hub(
            range(MARKETS), seed, HubSettings(departures=rounds * ROUND, **settings)
        )
        self.rules, self.fares, self.seats = (
            hub.network.rules,
            hub.demand.fares,
            hub.controls.capacity,
        )
        market, place = np.nonzero(hub.demand.legs[:, 0] != NO_LEG)
        legs = hub.demand.legs[market, 0, place]
        self.tables = {
            "itineraries": pa.table({"market": market, "leg": legs}),
            "capacity": pa.table({"leg": np.arange(len(self.seats)), "capacity": self.seats}),
        }
        self.n_legs = np.bincount(market)
        shape = MARKETS, rounds * ROUND, len(self.rules.offered), self.fares.shape[1]
        self.sales, self.availability = np.zeros((2, *shape))

    def table(self, departures, periods):
        cells = np.s_[:, departures, :periods]
        market, departure, period, rank = np.indices(self.sales[cells].shape).reshape(4, -1)
        keys = {"market": market, "departure": departure + departures.start, "period": period}
        numbers = {
            "sales": self.sales[cells].ravel(),
            "availability": self.availability[cells].ravel(),
        }
        table = pa.table(keys | {"product": rank} | numbers | {"price": self.fares[market, rank]})
        return table.filter(rank < self.rules.offered[period])

    def sell(self, departure, controls):
        """From the first day. Controls for a period do not change what was sold before it."""
        demand, shape = (
            self.hub.demand,
            (MARKETS, 1, len(self.rules.offered), 1, self.fares.shape[1]),
        )
        books = Books(
            *np.zeros((3, *shape), np.int32),
            travellers=np.zeros((MARKETS, 1), np.int64),
            events=np.empty((0, len(EVENT_COLUMNS)), np.int32),
            event_count=np.zeros(1, np.int64),
        )
        demand = demand._replace(shocks=demand.shocks[:, departure, None].copy())
        sell(self.rules, demand, controls, books, (self.hub.seed + departure) % 2**32)
        seconds = DAY * np.diff(self.rules.period_starts)[:, None]
        self.sales[:, departure] = books.sales[:, 0, :, 0]
        self.availability[:, departure] = books.open_seconds[:, 0, :, 0] / seconds

    def play(self, number, control):
        """Sell one round. The first two keep the simulator's own limits."""
        departures = slice(number * ROUND, (number + 1) * ROUND)
        if number < 2:
            for departure in range(departures.start, departures.stop):
                self.sell(departure, self.hub.controls)
            return
        periods = len(self.rules.offered)
        result = fd.estimate(
            self.table(slice(departures.start - 2 * ROUND, departures.start), periods)
        )
        own = Controls(*(np.repeat(each[None], ROUND, axis=0) for each in self.hub.controls))
        own.protected[:] = 0.0
        for period in range(periods):
            bookings = self.table(departures, period) if period else None
            control(self, result, bookings, own, period)
            for day in range(ROUND):
                self.sell(departures.start + day, Controls(*(each[day] for each in own)))


def _days(table):
    return table.departure.to_numpy()[:, None] % ROUND if "departure" in table else np.arange(ROUND)


def _columns(table, *names):
    return (table[name].to_numpy()[:, None] for name in names)


def limits(airline, result, bookings, controls, period):
    table = fd.protect(result, bookings=bookings, whole_seats=True, **airline.tables).to_pandas()
    leg, rank, left, limit = _columns(table, "leg", "product", "seats_left", "booking_limit")
    controls.protected[_days(table), leg, period, rank] = np.nan_to_num(left - limit)


def bid_prices(airline, result, bookings, controls, period):
    table = fd.bid_prices(result, bookings=bookings, **airline.tables).to_pandas()
    leg, left, price = _columns(table, "leg", "seats_left", "bid_price")
    days = slice(*airline.rules.period_starts[period : period + 2])
    controls.bid_prices[_days(table), leg, days, left] = price[..., None]
    table = fd.bid_prices(result, bookings=bookings, by="product", **airline.tables).to_pandas()
    market, rank, fare = _columns(table, "market", "product", "adjusted_fare")
    controls.values[_days(table), market, period, rank] = fare


def outcome(design, control, **settings):
    """Each hub's revenue on a departure, and the share of all seats that were sold."""
    revenue, loads, rounds = [], [], 2 + design.settling + design.counted
    for seed in range(design.hubs):
        airline = Airline(seed, rounds, sales=12.0 * rounds * ROUND, **settings)
        for number in range(rounds):
            airline.play(number, control)
        sold = airline.sales[:, -design.counted * ROUND :].sum(axis=2).mean(axis=1)
        revenue.append((sold * airline.fares).sum())
        loads.append(sold.sum(axis=1) @ airline.n_legs / airline.seats.sum())
    return np.array(revenue), np.mean(loads)


def closed_loop(design, cases):
    rows = []
    for fares, load in cases:
        (base, base_load), (own, own_load) = (
            outcome(design, control, fares=fares, load=load) for control in (limits, bid_prices)
        )
        rows.append([fares, load, f"{base_load:.0%}", f"{own_load:.0%}", gain(own, base)])
    header = "fares", "demand over seats", "sold, limits", "sold, bid prices", "gain in revenue"
    show("Bid prices over limits by leg, on the hub", header, rows, digits=1)


def topaloglu(folder, runs):
    rows = []
    for name, published in plain.PUBLISHED.items():
        demand, capacity, paths = (
            pd.read_parquet(folder / name / f"{table}.parquet")
            for table in ("demand", "capacity", "itineraries")
        )
        problem = plain.Problem.of(demand, capacity, paths)
        table = fd.bid_prices(demand, capacity=capacity, itineraries=paths, every_period=True)
        earned = plain.revenues(problem, plain.price_array(problem, table), runs)
        half = 1.96 * earned.std() / np.sqrt(runs)
        bound = plain.linear_programme(problem)[0]
        figures = f"{published:,}", f"{earned.mean():,.0f} ± {half:.0f}", earned.mean() / published
        rows.append([name, *figures, f"{bound:,.0f}"])
    header = "problem", "published", "measured", "ratio", "upper bound"
    show("Topaloglu's problems", header, rows, digits=4)


def main(quick: bool) -> None:
    if folder := os.environ.get("FASTDEMAND_REFERENCE_DATA"):
        topaloglu(Path(folder, "networks"), 500 if quick else 40_000)
    cases = [("restricted", 1.3), ("families", 1.3), ("families", 1.7), ("unrestricted", 2.4)]
    with warnings.catch_warnings(action="ignore", category=fd.FastdemandWarning):
        closed_loop(QUICK if quick else FULL, cases[: 1 if quick else None])
