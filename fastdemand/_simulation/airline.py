"""An airline network, drawn customer by customer.

Each customer has a Gumbel taste for every product and for not flying, and takes the best that is
open. What they would have taken with everything open is the truth. Markets share their seats with
other traffic, which varies by departure, so thin markets see closures too.
"""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._kernels.compiler.jit import Floats, Ints, helper, kernel
from fastdemand._simulation.sample import (
    Sample,
    class_names,
    departure_dates,
    labelled,
    market_names,
    market_seeds,
)

MARKET_SHARE = 0.5
_MEDIAN_DEMAND, _DEMAND_SPREAD, _MOST_DEMAND = 7.0, 1.5, 1500.0
_DEMAND_PER_FLIGHT, _MOST_FLIGHTS = 150.0, 4
_SHOCK_SHAPE = 1 / 0.3**2


class _Network(NamedTuple):
    # Products, and then rows, before each market.
    product_offsets: Ints
    row_offsets: Ints
    weights: Floats
    fares: Floats
    product_demand: Floats
    sales: Ints
    availability: Floats


@helper
def _draw_size(seed: int, most_flights: int) -> tuple[float, int]:
    """First-choice demand per departure, and flights a day."""
    np.random.seed(seed)
    demand = min(_MEDIAN_DEMAND * math.exp(_DEMAND_SPREAD * np.random.randn()), _MOST_DEMAND)
    return demand, min(1 + int(demand / _DEMAND_PER_FLIGHT), most_flights)


@kernel
def _count_flights(seeds: Ints, most_flights: int, flights: Ints) -> None:
    for market in range(len(seeds)):
        flights[market] = _draw_size(seeds[market], most_flights)[1]


@helper
def _draw_products(n_classes: int, weights: Floats, fares: Floats) -> None:
    """Cheaper classes are liked more."""
    top_fare, total = 300.0 + 900.0 * np.random.rand(), 0.0
    for product in range(len(weights)):
        discount = (product % n_classes) / n_classes
        fares[product] = round(top_fare * (1.0 - 0.75 * discount))
        weights[product] = math.exp(1.5 * discount + 0.3 * np.random.randn())
        total += weights[product]
    for product in range(len(weights)):
        weights[product] *= MARKET_SHARE / (1.0 - MARKET_SHARE) / total


@helper
def _choose(weights: Floats, is_open: Floats) -> tuple[int, int]:
    """One customer's first choice and purchase; -1 is not flying."""
    # The largest Gumbel utility is the smallest exponential over the weight.
    best = best_open = np.random.exponential(1.0)
    first = bought = -1
    for product in range(len(weights)):
        draw = np.random.exponential(1.0) / weights[product]
        if draw < best:
            best, first = draw, product
        if draw < best_open and is_open[product] == 1.0:
            best_open, bought = draw, product
    return first, bought


@kernel
def _draw_markets(
    seeds: Ints, most_flights: int, n_classes: int, curve: Floats, network: _Network
) -> None:
    for market in range(len(seeds)):
        demand, n_flights = _draw_size(seeds[market], most_flights)
        own = slice(network.product_offsets[market], network.product_offsets[market + 1])
        weights, first_choices = network.weights[own], network.product_demand[own]
        _draw_products(n_classes, weights, network.fares[own])
        # The share of a flight that other markets take, and the seats that this one would fill.
        other_load = 0.35 + 0.4 * np.random.rand()
        seats = max(2.2 * demand / n_flights, 12.0)
        load, other = np.empty(n_flights), np.empty(n_flights)
        row = network.row_offsets[market]
        while row < network.row_offsets[market + 1]:
            shock = np.random.gamma(_SHOCK_SHAPE, 1.0 / _SHOCK_SHAPE)
            for flight in range(n_flights):
                load[flight], other[flight] = 0.0, other_load * math.exp(0.4 * np.random.randn())
            for share in curve:
                rows = slice(row, row + len(weights))
                sales, availability = network.sales[rows], network.availability[rows]
                for flight in range(n_flights):
                    load[flight] += other[flight] * share
                for product in range(len(weights)):
                    limit = 1.0 - 0.8 * (product % n_classes) / n_classes
                    availability[product] = load[product // n_classes] < limit
                time, rate = 0.0, shock * demand * share / MARKET_SHARE
                while (time := time + np.random.exponential(1.0 / rate)) < 1.0:
                    first, bought = _choose(weights, availability)
                    if first >= 0:
                        first_choices[first] += 1.0
                    if bought >= 0:
                        sales[bought] += 1
                        flight = bought // n_classes
                        load[flight] += 1.0 / seats
                        for product in range(flight * n_classes, (flight + 1) * n_classes):
                            if load[flight] >= 1.0 and availability[product] == 1.0:
                                availability[product] = time
                row += len(weights)


def simulate(
    markets: range,
    seed: int,
    departures: int = 14,
    periods: int = 8,
    classes: int = 8,
    most_flights: int = _MOST_FLIGHTS,
) -> Sample:
    """The truth also has `weights`: a list for each market, in the order of its rows' products."""
    seeds, flights = market_seeds(markets, seed), np.empty(len(markets), np.int64)
    _count_flights(seeds, most_flights, flights)
    product_offsets = np.cumsum(np.append(0, flights * classes))
    row_offsets = product_offsets * departures * periods
    weights, fares, demand = np.zeros((3, product_offsets[-1]))
    sales, availability = np.zeros(row_offsets[-1], np.int32), np.empty(row_offsets[-1])
    curve = np.exp(np.linspace(0.0, 1.5, periods))
    network = _Network(product_offsets, row_offsets, weights, fares, demand, sales, availability)
    _draw_markets(seeds, most_flights, classes, curve / curve.sum(), network)

    widths = np.repeat(flights * classes, departures * periods).astype(np.int32)
    window = np.arange(len(widths), dtype=np.int32)
    product = np.arange(len(sales), dtype=np.int32)
    product -= np.repeat((np.cumsum(widths) - widths).astype(np.int32), widths)
    market = np.repeat(window // (departures * periods), widths)
    labels = [f"F{f + 1}-{name}" for f in range(most_flights) for name in class_names(classes)]
    names = market_names(markets)
    history = {
        "market": labelled(market, names),
        "departure": departure_dates(np.repeat(window // periods % departures, widths)),
        "period": to_arrow(np.repeat(window % periods + 1, widths)),
        "product": labelled(product, labels),
        "sales": to_arrow(sales),
        "availability": to_arrow(availability),
        "price": to_arrow(fares[product_offsets[market] + product]),
    }
    sold = np.add.reduceat(sales, row_offsets[:-1]).astype(float)
    wanted = np.add.reduceat(demand, product_offsets[:-1])
    truth = {
        "market": names,
        "sales": to_arrow(sold),
        "demand": to_arrow(wanted),
        "lost_sales": to_arrow(wanted - sold),
        "market_share": to_arrow(np.full(len(markets), MARKET_SHARE)),
        "weights": pa.ListArray.from_arrays(
            to_arrow(product_offsets.astype(np.int32)), to_arrow(weights)
        ),
    }
    return Sample(pa.table(history), pa.table(truth))
