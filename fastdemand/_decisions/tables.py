"""What the decisions share: fares, and looking up and laying out rows."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import text_array, to_floats
from fastdemand._base.keys import key_text
from fastdemand._base.lookup import match_rows
from fastdemand._errors import InputError
from fastdemand._input.history import read_table
from fastdemand._results.result import Result


def values_at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """NaN where a row is -1."""
    return np.append(values, np.nan)[rows]


def keyed_table(keys: dict[str, pa.Array], columns: dict[str, pa.Array]) -> pa.Table:
    if clash := keys.keys() & columns.keys():
        raise InputError(
            f"The key column {min(clash)!r} has the name of an output column. "
            "Rename it in the history and fit again."
        )
    return pa.table(keys | columns)


def parameter_estimates(result: Result, name: str) -> np.ndarray:
    """One parameter's estimate in each market, or NaN."""
    rows = result.parameters.filter(pc.equal(result.parameters["parameter"], text_array([name])[0]))
    found = match_rows(result.markets.select(result._keys("market")), rows, "the parameters")
    return values_at(to_floats(rows["estimate"]), found)


def product_fares(result: Result, fares: Any) -> np.ndarray:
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
