"""Each product's fare, from a table or from the history."""

from typing import Any

import numpy as np

from fastdemand._base.arrays import to_floats
from fastdemand._base.keys import key_text
from fastdemand._base.lookup import match_rows
from fastdemand._base.tables import values_at
from fastdemand._errors import InputError
from fastdemand._input.history import read_table
from fastdemand._models.common.estimates import Estimates


def product_fares(result: Estimates, fares: Any) -> np.ndarray:
    """For each row of `products`: its fare in the table, or else its mean price, or else NaN."""
    products, markets = result.products, result._keys("market")
    priced = "price" in products.column_names
    means = to_floats(products["price"]) if priced else np.full(products.num_rows, np.nan)
    if fares is None:
        if not priced:
            raise InputError("The history had no price column. Give a table of fares.")
        return means
    table = read_table(fares, result._keys("market", "product"), ["fare"], "the fares", markets)
    keys = products.select(table.drop_columns("fare").column_names)
    rows = match_rows(keys, table, "the fares")
    if len(rows) and (rows < 0).all():
        raise InputError(
            f"The fares have none of the result's products, such as {key_text(keys)[0].as_py()!r}. "
            "Write the keys as the history does."
        )
    given = values_at(to_floats(table["fare"]), rows)
    return np.where(np.isnan(given), means, given)
