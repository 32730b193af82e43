"""The long table and the truth, from the books of a run of selling."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._simulation.sample import departure_dates, labelled, market_names
from fastdemand._simulation.travel.booking import DAY, Books
from fastdemand._simulation.travel.markets import SimulatedNetwork


def flight_names(flights: int) -> list[str]:
    return [f"F{flight + 1}" for flight in range(flights)]


def long_table(
    markets: range,
    network: SimulatedNetwork,
    books: Books,
    *,
    period_names: np.ndarray,
    product_names: list[str],
    kept: np.ndarray | bool = True,
    with_demand: bool = False,
) -> pa.Table:
    """A class that is not offered has no row. `flight` is there only if there are several."""
    rules, shape = network.rules, books.sales.shape
    n_flights, n_classes = shape[-2:]
    places: Sequence[np.ndarray] = np.indices(shape, np.int32, sparse=True)
    market, departure, period, flight, rank = places
    has_row = (rank < rules.offered[period]) & kept
    rows = slice(None) if has_row.all() else np.broadcast_to(has_row, shape).ravel()

    def column(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, shape).ravel()[rows]

    days = np.diff(rules.period_starts)[period]
    # The names are one a class where flights share them, and else one a flight and class.
    product = (flight * n_classes + rank) % len(product_names)
    table = {
        "market": labelled(column(market), market_names(markets)),
        "departure": departure_dates(column(departure)),
        "period": to_arrow(column(period_names.astype(np.int32)[period])),
        **({"flight": labelled(column(flight), flight_names(n_flights))} if n_flights > 1 else {}),
        "product": labelled(column(product), product_names),
        "sales": to_arrow(column(books.sales)),
        "availability": to_arrow(column(books.open_seconds / (days * DAY))),
        "price": to_arrow(column(network.markets.fares[market, rank])),
        "duration": to_arrow(column(days.astype(np.int32))),
    }
    if with_demand:
        table["true_demand"] = to_arrow(column(books.demand))
    return pa.table(table)


def truth_table(markets: range, network: SimulatedNetwork, books: Books) -> pa.Table:
    sales, demand = (each.sum(axis=(1, 2, 3), dtype=float) for each in (books.sales, books.demand))
    lost = demand - sales
    truth = {
        "market": market_names(markets),
        "sales": to_arrow(sales.sum(axis=1)),
        "demand": to_arrow(demand.sum(axis=1)),
        "lost_sales": to_arrow(lost.sum(axis=1)),
        "lost_revenue": to_arrow((lost * network.markets.fares).sum(axis=1)),
    }
    return pa.table(truth)
