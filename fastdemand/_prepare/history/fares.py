"""Fares for the departures on which a product sold nothing, where only tickets have prices.

A product's usual fare is the median over the first few departures on which it sold. Later
departures then never change the earlier ones, so a rerun agrees with a fresh run. A product
that was only ever given away, such as an award class, has the fare 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, raw_values, to_arrow, to_floats
from fastdemand._base.keys import encode
from fastdemand._prepare.history.series import first_of_runs, matching_rows
from fastdemand._prepare.raw.rows import ExtractRows

_DEPARTURES = 5
_SWEEPS = 20
_SUMS = ("day", "revenue", "sold", "lowest", "highest")


@dataclass(frozen=True)
class ClassFares:
    # Each is some keys and a `fare`. A market's times a class's is a guess at their product's.
    products: pa.Table
    markets: pa.Table
    classes: pa.Table

    def usual(self, keys: pa.Table) -> np.ndarray:
        return _look_up(self.products, keys)

    def guessed(self, keys: pa.Table) -> np.ndarray:
        ratio = _look_up(self.classes, keys)
        return np.where(ratio == 0, 0.0, _look_up(self.markets, keys) * ratio)


def first_sales(rows: ExtractRows) -> pa.Table:
    """Sums for each product's first departures among these tickets."""
    price, sold = rows.numbers("price"), rows.numbers("quantity", 1.0)
    paid = np.where(price > 0, sold, 0.0)
    sums = rows.day(), np.fmax(price, 0.0) * paid, paid, np.where(price > 0, price, np.inf), price
    table = rows.keys("market", "product")
    for name, values in zip(_SUMS, sums, strict=True):
        table = table.append_column(name, to_arrow(values))
    return joined_sales([table.filter(to_arrow((price >= 0) & (sold > 0) & ~rows.unreadable()))])


def joined_sales(parts: Sequence[pa.Table]) -> pa.Table:
    table = pa.concat_tables(parts)
    if not len(table):
        return table
    products = encode(table.drop_columns(list(_SUMS))).codes
    day = raw_values(one_array(table["day"]))
    order = np.argsort(products.astype(np.int64) * 2**32 + day, kind="stable")
    starts = np.flatnonzero(first_of_runs(products[order], day[order]))
    own = products[order][starts]
    early = np.arange(len(own)) - np.searchsorted(own, own) < _DEPARTURES
    joined = table.drop_columns(list(_SUMS[1:])).take(to_arrow(order[starts][early]))
    for name, reduce in zip(_SUMS[1:], (np.add, np.add, np.minimum, np.maximum), strict=True):
        sums = reduce.reduceat(to_floats(table[name])[order], starts)
        joined = joined.append_column(name, to_arrow(sums[early]))
    return joined


def usual_fares(sales: pa.Table, class_keys: Sequence[str]) -> ClassFares | None:
    if not len(sales):
        return None
    keys = sales.drop_columns(list(_SUMS))
    revenue, sold, lowest, highest = (to_floats(sales[name]) for name in _SUMS[1:])
    # A fare that never changes stays exactly what it was.
    means = np.clip(revenue / np.where(sold > 0, sold, 1.0), lowest, highest)
    products = encode(keys).codes
    order = np.lexsort([-means, products])
    starts = np.flatnonzero(first_of_runs(products[order]))
    paid = np.add.reduceat(means[order] > 0, starts, dtype=np.int64)
    medians = order[starts + np.maximum(paid - 1, 0) // 2]
    keys, fares = keys.take(to_arrow(medians)), means[medians]
    groups = [name for name in keys.column_names if name.startswith("market")], class_keys
    market, fare_class = (encode(keys.select(names)).codes for names in groups)
    level, ratio = _factors(fares, market, fare_class)
    return ClassFares(
        products=keys.append_column("fare", to_arrow(fares)).combine_chunks(),
        markets=_by_code(keys.select(groups[0]), market, level),
        classes=_by_code(keys.select(groups[1]), fare_class, ratio),
    )


def _factors(
    fares: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each fare, the factors of its row and its column, by least squares on the logs.

    Fares of 0 take no part, and a column that has no other gets the factor 0.
    """
    paid = fares > 0
    values = np.log(np.where(paid, fares, 1.0))

    def means(codes: np.ndarray, of: np.ndarray) -> np.ndarray:
        return (np.bincount(codes, of * paid) / np.maximum(np.bincount(codes, paid), 1))[codes]

    by_column = np.zeros(len(values))
    for _ in range(_SWEEPS):
        by_row = means(rows, values - by_column)
        by_column = means(columns, values - by_row)
    row_paid, column_paid = (np.bincount(codes, paid)[codes] > 0 for codes in (rows, columns))
    return np.where(row_paid, np.exp(by_row), np.nan), np.exp(by_column) * column_paid


def _by_code(keys: pa.Table, codes: np.ndarray, factors: np.ndarray) -> pa.Table:
    table = keys.append_column("fare", to_arrow(factors))
    return table.take(to_arrow(np.unique(codes, return_index=True)[1])).combine_chunks()


def _look_up(table: pa.Table, keys: pa.Table) -> np.ndarray:
    rows = matching_rows(keys.select(table.column_names[:-1]), table)
    return np.append(to_floats(table["fare"]), np.nan)[rows]
