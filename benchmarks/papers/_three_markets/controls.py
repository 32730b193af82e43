"""Carriers that learn and set limits through fastdemand's public functions.

A control has `learn(books)`, and `limits(books, period)`, which gives booking limits by day, leg
and class. Days are in order of departure and then of replica, and each replica has its own markets.
"""

import numpy as np
import pyarrow as pa

import fastdemand as fd
from benchmarks.papers._three_markets.network import (
    FARES,
    MARKETS,
    MILES,
    N_CLASSES,
    N_PERIODS,
    PATH_FLIGHT,
    PATH_MARKET,
    PATH_USES_LEG,
    SEATS,
)
from benchmarks.papers._three_markets.selling import Prices

_PATH_MILES = PATH_USES_LEG * MILES
# By path, leg and class: the fare, split between legs by distance.
LEG_FARES = (_PATH_MILES / _PATH_MILES.sum(1, keepdims=True))[..., None] * FARES[PATH_MARKET, None]


class NoControl:
    def __init__(self, rules=None, replicas=None):
        pass

    def learn(self, books):
        pass

    def limits(self, books, period):
        return np.full((len(books.sales), len(SEATS), N_CLASSES), np.inf)


class Standard:
    """Censored-normal demand for each leg and class, and EMSR-b."""

    def __init__(self, rules, replicas):
        self.offered, self.replicas = rules.offered, replicas
        legs = np.arange(replicas * len(SEATS))
        self.capacity = pa.table({"market": legs, "capacity": np.tile(SEATS, replicas)})

    def learn(self, books):
        self.result = fd.estimate(self._history(books, N_PERIODS), fd.CensoredNormal())
        sold = books.sales.reshape(-1, self.replicas, *books.sales.shape[1:]).sum(axis=(0, 2))
        # One sale is added to each path, so that a class that never sold has a fare.
        revenue = np.einsum("rpc,plc->rlc", sold + 1, LEG_FARES)
        fares = revenue / np.einsum("rpc,pl->rlc", sold + 1, PATH_USES_LEG)
        market, product = np.divmod(np.arange(fares.size), N_CLASSES)
        self.fares = pa.table({"market": market, "product": product, "fare": fares.ravel()})

    def limits(self, books, period):
        bookings = self._history(books, period) if period else None
        table = fd.protect(
            self.result, self.fares, capacity=self.capacity, bookings=bookings, whole_seats=True
        )
        return limits_array(table, "market", len(books.sales), self.replicas)

    def _history(self, books, periods):
        sales = np.einsum("dtpc,pl->dtlc", books.sales[:, :periods], PATH_USES_LEG)
        # The first paths are the legs' own.
        closed = books.availability[:, :periods, : len(SEATS)] < 1.0
        rows, keys = offered_rows(sales.shape, self.offered, self.replicas)
        market = keys.pop("replica") * len(SEATS) + keys.pop("route")
        return pa.table({"market": market, **keys, "sales": sales[rows], "closed": closed[rows]})


class SellUp:
    """fd.SellUp for each origin and destination, and limits by leg with adjusted fares."""

    def __init__(self, rules, replicas, model=None, **settings):
        self.offered, self.replicas, self.settings = rules.offered, replicas, settings
        self.model = model or fd.SellUp(ladder=["flight"])
        legs = np.arange(replicas * len(SEATS))
        self.capacity = pa.table({"leg": legs, "capacity": np.tile(SEATS, replicas)})
        replica, path, leg = np.nonzero(np.tile(PATH_USES_LEG, (replicas, 1, 1)))
        self.itineraries = pa.table(
            self._path_keys(replica, path)
            | {"leg": replica * len(SEATS) + leg, "distance": MILES[leg]}
        )

    def learn(self, books):
        columns = {"product": ["flight", "product"]}
        self.result = fd.estimate(self._history(books, N_PERIODS), self.model, columns=columns)

    def limits(self, books, period):
        table = fd.protect(
            self.result,
            capacity=self.capacity,
            itineraries=self.itineraries,
            bookings=self._history(books, period) if period else None,
            whole_seats=True,
            **self.settings,
        )
        return limits_array(table, "leg", len(books.sales), self.replicas)

    def _history(self, books, periods):
        sales, availability = books.sales[:, :periods], books.availability[:, :periods]
        rows, keys = offered_rows(sales.shape, self.offered, self.replicas)
        path = keys.pop("route")
        keys = self._path_keys(keys.pop("replica"), path) | keys
        numbers = {"sales": sales[rows], "availability": availability[rows]}
        return pa.table(keys | numbers | {"price": FARES[PATH_MARKET[path], keys["product"]]})

    @staticmethod
    def _path_keys(replica, path):
        return {"market": replica * len(MARKETS) + PATH_MARKET[path], "flight": PATH_FLIGHT[path]}


class BidPrices(SellUp):
    """The same fit, with bid prices in place of limits."""

    def limits(self, books, period):
        given = {"capacity": self.capacity, "itineraries": self.itineraries, **self.settings}
        given["bookings"] = self._history(books, period) if period else None
        legs, paths = (
            fd.bid_prices(self.result, by=by, **given).to_pandas().dropna(subset=name)
            for by, name in (("leg", "bid_price"), ("product", "adjusted_fare"))
        )
        self.prices = Prices.none(len(books.sales))

        def days(rows, replica):
            all_days = np.arange(len(books.sales) // self.replicas)
            return (
                rows[["departure"]].to_numpy() if period else all_days
            ) * self.replicas + replica

        replica, leg = np.divmod(legs[["leg"]].to_numpy(int), len(SEATS))
        left = legs[["seats_left"]].to_numpy(int)
        self.prices.bids[days(legs, replica), leg, left] = legs[["bid_price"]]
        replica, market = np.divmod(paths[["market"]].to_numpy(), len(MARKETS))
        path, rank = 2 * market + paths[["flight"]].to_numpy(), paths[["product"]].to_numpy()
        self.prices.values[days(paths, replica), path, rank] = paths[["adjusted_fare"]]
        return NoControl().limits(books, period)


def offered_rows(shape, offered, replicas):
    """The cells on offer of an array by day, period, route and class, and the keys of each."""
    rows = np.broadcast_to(offered[: shape[1], None], shape)
    day, period, route, product = np.nonzero(rows)
    departure, replica = np.divmod(day, replicas)
    keys = {"departure": departure, "period": period, "product": product}
    return rows, {"replica": replica, "route": route, **keys}


def limits_array(table, leg_column, days, replicas):
    """What `protect` gave, by day, leg and class. A class without a limit is left open."""
    table = table.filter(table["booking_limit"].is_valid())
    limits = np.full((days // replicas, replicas * len(SEATS), N_CLASSES), np.inf)
    departure = np.array(table["departure"]) if "departure" in table.column_names else slice(None)
    limits[departure, table[leg_column], table["product"]] = table["booking_limit"]
    return limits.reshape(days, len(SEATS), N_CLASSES)
