"""From a model's fit to the output tables. Text keys stay dictionary-encoded, to write fast."""

import numpy as np
import pyarrow as pa

from fastdemand._data.arrays import (
    estimates_to_arrow,
    one_array,
    owners,
    sums_between,
    text_array,
    to_arrow,
)
from fastdemand._data.batch import MarketBatch
from fastdemand._data.faults import Rejected
from fastdemand._data.fit import Columns, Fit
from fastdemand._errors import InputError
from fastdemand._kernels.grid import NOT_OFFERED
from fastdemand._kernels.totals import sum_by_product
from fastdemand._status import INVALID, STATUS_NAMES

Tables = dict[str, pa.Table]


def tabulate(batch: MarketBatch, fit: Fit, rejected: Rejected, repaired: np.ndarray) -> Tables:
    products = _product_columns(batch, fit)
    market_of_product = batch.market_of("product")
    every_product = np.arange(batch.size("product"))
    tables = {
        "markets": _markets(batch, fit, products, rejected, repaired),
        "products": _table(
            batch, {"market": market_of_product, "product": every_product}, products
        ),
        "periods": _table(batch, _series_entries(batch, market_of_product), fit.periods),
    }
    for name, extra in fit.extra.items():
        tables[name] = _table(batch, {"market": extra.market}, extra.columns)
    if fit.cells:
        grid = batch.grid
        cells = np.flatnonzero(grid.availability != NOT_OFFERED)
        columns = {"availability": grid.availability, "sales": grid.sales, **fit.cells}
        kept = {name: values[cells] for name, values in columns.items()}
        tables["detail"] = _table(batch, batch.locate(cells), kept)
    return tables


def _product_columns(batch: MarketBatch, fit: Fit) -> Columns:
    columns: Columns = {"sales": np.empty(batch.size("product")), **fit.products}
    if "sales" not in fit.products:
        sum_by_product(batch.grid, batch.grid.sales, columns["sales"])
    if batch.prices is not None:
        columns.setdefault("price", batch.prices)
    return columns


def _markets(
    batch: MarketBatch, fit: Fit, products: Columns, rejected: Rejected, repaired: np.ndarray
) -> pa.Table:
    sales = sums_between(products["sales"], batch.offsets("product"))
    demand = fit.markets["demand"]
    with np.errstate(all="ignore"):
        columns = {
            "sales": sales,
            "demand": demand,
            "lost_sales": demand - sales,
            "lost_sales_fraction": (demand - sales) / demand,
            **fit.markets,
            "repaired_rows": repaired,
        }
        if "price" in products:
            lost = products["demand"] - products["sales"]
            revenue = np.where(lost == 0.0, 0.0, lost * products["price"])
            columns["lost_revenue"] = sums_between(revenue, batch.offsets("product"))

    # Invalid markets take their place in key order, with a null for every estimate.
    keys = batch.coded_keys["market"]
    codes = np.concatenate([keys.codes, rejected.markets])
    order = np.argsort(codes, kind="stable")
    fitted = to_arrow(order, valid=order < len(batch))
    status = np.concatenate([fit.status, np.full(len(rejected.markets), INVALID)])[order]
    return _join(
        _key_columns(keys.labels, codes[order]),
        {
            "status": text_array(STATUS_NAMES).take(to_arrow(status.astype(np.int8))),
            "message": pa.concat_arrays([fit.message, rejected.messages]).take(to_arrow(order)),
            **{name: estimates_to_arrow(values).take(fitted) for name, values in columns.items()},
        },
    )


def _series_entries(batch: MarketBatch, market_of_product: np.ndarray) -> dict[str, np.ndarray]:
    lengths = np.diff(batch.offsets("period"))[market_of_product]
    starts = np.cumsum(np.append(0, lengths))
    shifts = (batch.offsets("period")[market_of_product] - starts[:-1]).astype(np.int32)
    return {
        "market": batch.market_of("series"),
        "product": owners(starts),
        "period": np.arange(starts[-1], dtype=np.int32) + np.repeat(shifts, lengths),
    }


def _table(batch: MarketBatch, entries: dict[str, np.ndarray], columns: Columns) -> pa.Table:
    keys: dict[str, pa.Array] = {}
    for role, places in entries.items():
        coded = batch.coded_keys[role]
        keys |= _key_columns(coded.labels, coded.codes[places])
    return _join(keys, {name: estimates_to_arrow(values) for name, values in columns.items()})


def _key_columns(labels: pa.Table, codes: np.ndarray) -> dict[str, pa.Array]:
    indices = to_arrow(codes.astype(np.int32, copy=False))
    columns = {}
    for name in labels.column_names:
        values = one_array(labels[name])
        if pa.types.is_string(values.type):
            # Parquet takes neither nulls nor repeats in a dictionary.
            distinct = values.dictionary_encode()
            if len(distinct.dictionary) < len(values):
                columns[name] = distinct.take(indices)
            else:
                columns[name] = pa.DictionaryArray.from_arrays(indices, values, safe=False)
        else:
            columns[name] = values.take(indices)
    return columns


def _join(keys: dict[str, pa.Array], columns: dict[str, pa.Array]) -> pa.Table:
    if clash := keys.keys() & columns.keys():
        raise InputError(
            f"The key column {min(clash)!r} has the name of an output column. Rename it."
        )
    return pa.table(keys | columns)
