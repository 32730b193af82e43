"""The long table and the truth, from the books of a run of selling."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._simulation.sample import (
    class_names,
    departure_dates,
    labelled,
    market_names,
)
from fastdemand._simulation.travel.booking import DAY, Books
from fastdemand._simulation.travel.markets import Network


def flight_names(flights: int) -> list[str]:
    return [f"F{flight + 1}" for flight in range(flights)]


def long_table(markets: range, network: Network, books: Books, *, with_demand: bool) -> pa.Table:
    """A class that is not offered has no row. `flight` is there only if there are several."""
    rules, shape = network.rules, books.sales.shape
    *_, n_flights, n_classes = shape
    is_offered = np.arange(n_classes) < rules.offered[:, None, None]
    rows = slice(None) if is_offered.all() else np.broadcast_to(is_offered, shape).ravel()

    def column(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, shape).ravel()[rows]

    market, departure, period, flight, rank = np.indices(shape, np.int32, sparse=True)
    days = np.diff(rules.period_starts)[period]
    products = class_names(n_classes)
    table = {
        "market": labelled(column(market), market_names(markets)),
        "departure": departure_dates(column(departure)),
        "period": to_arrow(column(period + 1)),
    }
    if n_flights > 1:
        table["flight"] = labelled(column(flight), flight_names(n_flights))
        products = [f"{path}-{name}" for path in flight_names(n_flights) for name in products]
    table |= {
        "product": labelled(column(flight * n_classes + rank), products),
        "sales": to_arrow(column(books.sales)),
        "availability": to_arrow(column(books.open_seconds / (days * DAY))),
        "price": to_arrow(column(network.markets.fares[market, rank])),
        "duration": to_arrow(column(days.astype(np.int32))),
    }
    if with_demand:
        table["true_demand"] = to_arrow(column(books.demand))
    return pa.table(table)


def truth_table(markets: range, network: Network, books: Books) -> pa.Table:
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
