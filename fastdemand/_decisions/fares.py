"""Each product's fare on each departure, from a table or from the history."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import take_keys, to_floats
from fastdemand._base.keys import encode, key_text
from fastdemand._base.lookup import match_rows, stray_warning
from fastdemand._base.tables import values_at
from fastdemand._errors import FastdemandWarning, InputError
from fastdemand._input.side_tables.fares import WHAT, FareTable
from fastdemand._input.side_tables.reading import side_reader
from fastdemand._models.common.estimates import Estimates

NO_PRICES = "The history had no price column. Give a table of fares."
# More days than lie between any two dates.
_ALL_DAYS = 2.0**24


class Prices(NamedTuple):
    """For each row of `products`."""

    # NaN where it has none.
    fare: np.ndarray
    # The table of fares lacks it, so it has its mean price in the history.
    from_history: np.ndarray


class ProductFares:
    """The fares of some markets' products."""

    def __init__(self, estimates: Estimates, fares: FareTable | None) -> None:
        products = estimates.products
        priced = "price" in products.column_names
        if fares is None and not priced:
            raise InputError(NO_PRICES)
        self._means = to_floats(products["price"]) if priced else np.full(len(products), np.nan)
        self._listed = None if fares is None else fares.of(products)
        self.is_dated = fares is not None and fares.is_dated
        self.cabin = None if self._listed is None else self._listed.cabin

    def on(self, days: np.ndarray | None = None) -> Prices:
        """`days` has one for each product. With none, each takes the fare that holds longest."""
        if self._listed is None:
            return Prices(self._means, np.zeros(len(self._means), bool))
        rows = self._listed.rows_on(np.full(len(self._means), np.nan) if days is None else days)
        fare = np.where(rows < 0, self._means, values_at(self._listed.fare, rows))
        return Prices(fare, (rows < 0) & ~np.isnan(fare))

    def seasons(
        self, product_market: np.ndarray, market: np.ndarray, days: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Prices]]:
        """Flags for some of the dated departures, and the fares that hold on all of them.

        There are as many turns as the market with the most seasons has, and not one for each date.
        """
        assert self._listed is not None
        listed, dated = self._listed, np.flatnonzero(~np.isnan(days) & (market >= 0))
        starts = np.concatenate([listed.first, listed.last + 1.0])
        starts += _ALL_DAYS * np.tile(product_market[listed.product], 2)
        moments = _ALL_DAYS * market[dated] + days[dated]
        season = np.searchsorted(np.unique(starts), moments, "right") + market[dated]
        _, firsts, season = np.unique(season, return_index=True, return_inverse=True)
        owner = market[dated[firsts]]
        turn = (np.arange(len(owner)) - np.searchsorted(owner, owner))[season]
        for number in range(turn.max(initial=-1) + 1):
            chosen, day = np.zeros(len(days), bool), np.full(product_market.max() + 1, np.nan)
            chosen[dated[turn == number]] = True
            day[market[chosen]] = days[chosen]
            yield chosen, self.on(day[product_market])


def fare_keys(products: pa.Table, fares: FareTable) -> pa.Table:
    """The distinct keys under which products look their fares up."""
    codes, labels = encode(products.select(fares.keys))
    return take_keys(labels, np.unique(codes))


def stray_fares(keys: pa.Table, fares: FareTable) -> str | None:
    """A warning if the table seems to misspell some of the `fare_keys`."""
    return stray_warning(keys, fares.distinct_keys(), WHAT, "products") if len(keys) else None


def check_fares(keys: pa.Table, fares: FareTable) -> str | None:
    """As `stray_fares`, but a table that has none of the keys is refused."""
    if len(keys) and (match_rows(keys, fares.distinct_keys(), WHAT) < 0).all():
        raise InputError(
            "The fares have none of the result's products, such as "
            f"{key_text(keys)[0].as_py()!r}. Write the keys as the history does."
        )
    return stray_fares(keys, fares)


def product_fares(result: Estimates, given: Any) -> np.ndarray:
    """For each row of `products`: its fare in the table, or else its mean price, or else NaN."""
    if given is None:
        return ProductFares(result, None).on().fare
    fares = FareTable(given, side_reader(result.manifest["columns"]))
    warning = check_fares(fare_keys(result.products, fares), fares)
    prices = ProductFares(result, fares).on()
    if not warning and (lacking := np.count_nonzero(prices.from_history)):
        warning = f"The fares lack {lacking:,} products, which take their mean price instead."
    if warning:
        warnings.warn(warning, FastdemandWarning, stacklevel=3)
    return prices.fare
