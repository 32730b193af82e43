"""The legs that each product flies, and each leg's share of its fare."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import owners, take_keys, to_arrow, to_floats
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._base.tables import values_at
from fastdemand._decisions.limits.nesting import is_amount
from fastdemand._input.side_tables.itineraries import (
    DISTANCE,
    Itineraries,
    rows_by_key,
    whole_numbers,
)
from fastdemand._input.side_tables.reading import LEG


class Routing(NamedTuple):
    """The itineraries of some products."""

    # The rows of the itineraries that belong to their markets.
    rows: pa.Table
    # For each product: its path or -1, its class, and where its links start.
    path: np.ndarray
    fare_class: np.ndarray
    offsets: np.ndarray
    class_labels: pa.Table
    # For each link, which is one leg of one product: its place in `rows`, and the leg.
    row: np.ndarray
    leg: np.ndarray


def route(itineraries: Itineraries, products: pa.Table, markets: pa.Table | None = None) -> Routing:
    """`rows` also has those of `markets`, which may have no products."""
    rows = itineraries.rows.rows_of(products, *([] if markets is None else [markets]))
    path, row, offsets = rows_by_key(rows, products.select(itineraries.path))
    classes = encode(products.select(itineraries.classes))
    return Routing(
        rows=rows,
        path=path,
        fare_class=classes.codes,
        offsets=offsets,
        class_labels=classes.labels,
        row=row,
        leg=whole_numbers(rows[LEG])[row],
    )


def local_fares(routing: Routing, prices: np.ndarray) -> pa.Table:
    """The leg, the fare and then the class of each product that flies one leg only."""
    products = np.flatnonzero((np.diff(routing.offsets) == 1) & is_amount(prices) & (prices > 0))
    legs = routing.leg[routing.offsets[products]]
    products, legs = products[legs >= 0], legs[legs >= 0]
    classes = take_keys(routing.class_labels, routing.fare_class[products])
    columns = [to_arrow(legs), to_arrow(prices[products]), *classes.columns]
    return pa.table(columns, names=[LEG, "\0fare", *classes.column_names])


class LocalFares:
    """The mean fare of those who fly a leg alone: by class, and over all classes."""

    def __init__(self, table: pa.Table, itineraries: Itineraries) -> None:
        n_legs = len(itineraries.legs)
        legs, fares = whole_numbers(table.column(0)), to_floats(table.column(1))
        classes = encode(table.select(table.column_names[2:]))
        self._classes, self._n_legs = classes.labels, n_legs
        self._pairs, pair = np.unique(classes.codes * np.int64(n_legs) + legs, return_inverse=True)
        self._by_pair = np.bincount(pair, fares) / np.bincount(pair)
        with np.errstate(invalid="ignore"):
            self._by_leg = np.bincount(legs, fares, n_legs) / np.bincount(legs, minlength=n_legs)

    def of_class(self, routing: Routing) -> np.ndarray:
        """For each link, or NaN."""
        known = match_rows(routing.class_labels, self._classes, "the local fares")
        pairs = known[routing.fare_class][owners(routing.offsets)] * self._n_legs + routing.leg
        place = np.searchsorted(self._pairs, pairs)
        found = np.append(self._pairs, -1)[place] == pairs
        return values_at(self._by_pair, np.where(found & (routing.leg >= 0), place, -1))

    def of_leg(self, routing: Routing) -> np.ndarray:
        return values_at(self._by_leg, routing.leg)


def fare_shares(routing: Routing, local: LocalFares) -> tuple[np.ndarray, np.ndarray]:
    """Each link's share of its product's fare, and the products that are split equally."""
    if DISTANCE in routing.rows.column_names:
        choices = [to_floats(routing.rows[DISTANCE])[routing.row]]
    else:
        choices = [local.of_leg(routing), local.of_class(routing)]
    product, lengths = owners(routing.offsets), np.diff(routing.offsets)
    weights, equal = np.ones(len(product)), lengths > 1
    # A later choice is better, where it is known for all of a product's legs.
    for choice in choices:
        complete = np.bincount(product, is_amount(choice) & (choice > 0), len(lengths)) == lengths
        weights, equal = np.where(complete[product], choice, weights), equal & ~complete
    return weights / np.bincount(product, weights)[product], equal
