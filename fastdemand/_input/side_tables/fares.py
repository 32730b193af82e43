"""Fares by product, with their cabins, their currencies and the departures for which they hold."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    estimates_to_arrow,
    offsets_from,
    one_array,
    owners,
    ranges,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode, key_text
from fastdemand._base.lookup import match_rows
from fastdemand._errors import InputError
from fastdemand._input.side_tables.dates import days_of
from fastdemand._input.side_tables.indexed import Indexed, distinct_rows, require_one_row
from fastdemand._input.side_tables.rates import CURRENCY, Rates
from fastdemand._input.side_tables.reading import CABIN, SideReader

FARE, FIRST, LAST, WHAT = "fare", "first", "last", "the fares"


class FareRows(NamedTuple):
    """The rows of the fares that belong to some products, the shortest season first."""

    n_products: int
    # For each row: its product, its fare or NaN, and its first and last day, which may be infinite.
    product: np.ndarray
    fare: np.ndarray
    first: np.ndarray
    last: np.ndarray
    # For each product, its cabin or null. None where the fares name no cabins.
    cabin: pa.Array | None

    def rows_on(self, days: np.ndarray) -> np.ndarray:
        """For each product, the row that holds on its day, or -1.

        Of two that hold, the shorter season wins. With a day of NaN, the longest does.
        """
        day, found = days[self.product], np.full(self.n_products, -1)
        holding = np.flatnonzero((self.first <= day) & (day <= self.last))[::-1]
        undated = np.flatnonzero(np.isnan(day))
        for rows in (holding, undated):
            found[self.product[rows]] = rows
        return found


class FareTable:
    """All in the reporting currency, at the latest rates."""

    def __init__(self, given: Any, reader: SideReader, rates: Any = None) -> None:
        market, product = reader.keys("market"), reader.keys("product")
        labels = [reader.cabin or CABIN, CURRENCY, FIRST, LAST]
        labels = [name for name in labels if name not in (*market, *product)]
        dates = [name for name in (FIRST, LAST) if name in labels]
        table = reader.read(given, "fares", [*market, *product, *labels], [FARE], [FARE], dates)
        found = table.column_names
        if product and not set(product) & set(found):
            raise InputError(
                f"There is no column {product[-1]!r} in {WHAT}. Name the keys as the history does."
            )
        self.keys = [name for name in (*market, *product) if name in found]
        self.has_cabins = CABIN in labels and CABIN in found
        fares, exchange = to_floats(table[FARE]), Rates(rates, reader)
        if CURRENCY in found:
            # An award's fare of 0 may be in miles, or in nothing.
            is_paid = fares != 0.0
            exchange.require(table[CURRENCY].filter(to_arrow(is_paid)), WHAT)
            fares = np.where(is_paid, fares * exchange.of(table[CURRENCY]), 0.0)
        first, last = np.full((2, len(table)), [[-np.inf], [np.inf]])
        for name, ends in ((FIRST, first), (LAST, last)):
            if name in dates and name in found:
                days = days_of(table[name], reader.options.date_order, f"{name} in {WHAT}")
                np.copyto(ends, days, where=~np.isnan(days))
        keys = table.select(self.keys)
        if len(backwards := np.flatnonzero(first > last)):
            raise InputError(
                f"The fare of {key_text(keys)[int(backwards[0])].as_py()!r} has its first date "
                "after its last. Swap them, or give --date-order."
            )
        self.is_dated = bool(np.isfinite(first).any() or np.isfinite(last).any())
        # The underscore keeps them apart from the names of keys.
        columns = {name: keys[name] for name in self.keys}
        columns |= {"_days": to_arrow(last - first), "_first": to_arrow(first)}
        columns |= {"_last": to_arrow(last), "_fare": estimates_to_arrow(fares)}
        columns |= {"_cabin": table[CABIN]} if self.has_cabins else {}
        rows = distinct_rows(pa.table(columns))
        require_one_row(rows.select([*self.keys, "_first", "_last"]), WHAT, self.keys)
        if self.has_cabins:
            rows = _with_one_cabin(rows, self.keys)
        self.rows = Indexed(rows, market)

    def of(self, products: pa.Table) -> FareRows:
        rows = self.rows.rows_of(products)
        codes = encode(rows.select(self.keys)).codes
        _, starts, counts = np.unique(codes, return_index=True, return_counts=True)
        found = match_rows(products.select(self.keys), take_keys(rows, starts), WHAT)
        starts, counts = np.append(starts, -1)[found], np.append(counts, 0)[found]
        own = ranges(starts, counts)
        cabins = take_keys(rows.select(["_cabin"]), starts) if self.has_cabins else None
        return FareRows(
            n_products=len(products),
            product=owners(offsets_from(counts)),
            fare=to_floats(rows["_fare"])[own],
            first=to_floats(rows["_first"])[own],
            last=to_floats(rows["_last"])[own],
            cabin=None if cabins is None else one_array(cabins.column(0)),
        )

    def distinct_keys(self) -> pa.Table:
        return distinct_rows(self.rows.table.select(self.keys))


def _with_one_cabin(rows: pa.Table, keys: list[str]) -> pa.Table:
    """A product's cabin need be named on only one of its rows."""
    named = distinct_rows(rows.select([*keys, "_cabin"]).filter(rows["_cabin"].is_valid()))
    pairs = named.select(keys)
    codes = encode(pairs).codes
    if len(torn := np.flatnonzero(np.bincount(codes)[codes] > 1)):
        raise InputError(
            f"The fares put {key_text(pairs)[int(torn[0])].as_py()!r} in two cabins. If cabins "
            "share class names, give the history a cabin column too."
        )
    cabins = take_keys(named, match_rows(rows.select(keys), named, WHAT))["_cabin"]
    return rows.drop_columns("_cabin").append_column("_cabin", cabins)
