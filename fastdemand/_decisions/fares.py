"""Each product's fare, from a table or from the history."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_floats
from fastdemand._base.keys import key_text
from fastdemand._base.lookup import match_rows, stray_warning
from fastdemand._base.tables import values_at
from fastdemand._errors import FastdemandWarning, InputError
from fastdemand._input.history import read_table
from fastdemand._models.common.estimates import Estimates

NO_PRICES = "The history had no price column. Give a table of fares."


def product_fares(result: Estimates, fares: Any) -> np.ndarray:
    """For each row of `products`: its fare in the table, or else its mean price, or else NaN."""
    table = read_fares(fares, result.manifest["columns"])
    if table is not None and len(result.products):
        keys = result.products.select(table.drop_columns("fare").column_names)
        if (match_rows(keys, table, "the fares") < 0).all():
            raise InputError(
                "The fares have none of the result's products, such as "
                f"{key_text(keys)[0].as_py()!r}. Write the keys as the history does."
            )
        if warning := stray_warning(keys, table, "the fares", "products"):
            warnings.warn(warning, FastdemandWarning, stacklevel=3)
    return fares_from(result, table)


def read_fares(
    fares: Any, columns: Mapping[str, Sequence[str]], filesystem: Any = None
) -> pa.Table | None:
    """`columns` are the history's, by role."""
    if fares is None:
        return None
    market, product = (columns.get(role, ()) for role in ("market", "product"))
    return read_table(
        fares, [*market, *product], ["fare"], "the fares", optional=market, filesystem=filesystem
    )


def fares_from(result: Estimates, table: pa.Table | None) -> np.ndarray:
    products = result.products
    priced = "price" in products.column_names
    means = to_floats(products["price"]) if priced else np.full(products.num_rows, np.nan)
    if table is None:
        if not priced:
            raise InputError(NO_PRICES)
        return means
    rows = match_rows(products.select(table.drop_columns("fare").column_names), table, "the fares")
    given = values_at(to_floats(table["fare"]), rows)
    return np.where(np.isnan(given), means, given)
