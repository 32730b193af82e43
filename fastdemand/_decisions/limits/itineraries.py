"""The legs that each product flies, and each leg's share of its fare."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    null_mask,
    offsets_from,
    one_array,
    owners,
    ranges,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._base.tables import values_at
from fastdemand._decisions.limits.nesting import is_amount
from fastdemand._decisions.limits.side_tables import Indexed
from fastdemand._errors import InputError
from fastdemand._input.history import read_table

LEG, DAY_OFFSET, DISTANCE = "leg", "day_offset", "distance"
_WHAT, _LONGEST_OFFSET = "the itineraries", 31


class Itineraries:
    """A row for each leg of each path. A path is a market, or some of its products."""

    def __init__(
        self, given: Any, market: list[str], product: list[str], filesystem: Any = None
    ) -> None:
        if clash := {LEG, DAY_OFFSET, DISTANCE} & {*market, *product}:
            raise InputError(
                f"The key column {min(clash)!r} has the name of a column of {_WHAT}. "
                "Rename it in the history and fit again."
            )
        numbers = [DAY_OFFSET, DISTANCE]
        table = read_table(
            given,
            [*market, *product, LEG],
            numbers,
            _WHAT,
            [*product, *numbers],
            filesystem=filesystem,
        )
        self.market, path = market, [name for name in product if name in table.column_names]
        self.path = [*market, *path]
        # Itineraries that name every product leave no column to tell classes apart but those.
        self.classes = [name for name in product if name not in path] or product
        self.by_distance = DISTANCE in table.column_names

        legs, offsets = encode(table.select([LEG])), _day_offsets(table)
        self.legs = one_array(legs.labels[LEG])
        self.day_offsets = int(offsets.min()), int(offsets.max())
        codes = np.where(null_mask(self.legs)[legs.codes], -1, legs.codes)
        distinct = table.select(self.path).append_column(LEG, to_arrow(codes))
        distinct = distinct.append_column(DAY_OFFSET, to_arrow(offsets))
        firsts = np.unique(encode(distinct).codes, return_index=True)[1]
        if self.by_distance:
            distinct = distinct.append_column(DISTANCE, table[DISTANCE])
        # In order of path. `leg` is a place in `legs`, or -1 where the leg is missing.
        self.rows = Indexed(take_keys(distinct, firsts), market)


def _day_offsets(table: pa.Table) -> np.ndarray:
    if DAY_OFFSET not in table.column_names:
        return np.zeros(len(table), np.int64)
    offsets = np.nan_to_num(to_floats(table[DAY_OFFSET]))
    if (wrong := (offsets != np.rint(offsets)) | (np.abs(offsets) > _LONGEST_OFFSET)).any():
        raise InputError(
            f"A day_offset in {_WHAT} is {offsets[wrong][0]:g}. Give the whole number of days from "
            "the market's departure to the leg's, such as 0 or 1."
        )
    return offsets.astype(np.int64)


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
    codes = encode(rows.select(itineraries.path)).codes
    _, firsts, lengths = np.unique(codes, return_index=True, return_counts=True)
    path = match_rows(products.select(itineraries.path), take_keys(rows, firsts), _WHAT)
    firsts, lengths = np.append(firsts, 0)[path], np.append(lengths, 0)[path]
    row, classes = ranges(firsts, lengths), encode(products.select(itineraries.classes))
    return Routing(
        rows=rows,
        path=path,
        fare_class=classes.codes,
        offsets=offsets_from(lengths),
        class_labels=classes.labels,
        row=row,
        leg=whole_numbers(rows[LEG])[row],
    )


def whole_numbers(column: pa.ChunkedArray) -> np.ndarray:
    return to_floats(column).astype(np.int64)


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
