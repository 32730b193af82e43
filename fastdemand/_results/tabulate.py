"""From a model's fit to the output tables. Text keys stay dictionary-encoded, to write fast."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    estimates_to_arrow,
    one_array,
    pooled_empty,
    sums_between,
    text_array,
    to_arrow,
)
from fastdemand._base.tables import keyed_table
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import Rejected
from fastdemand._batches.fit import Columns, Fit
from fastdemand._batches.runs import take_stretches
from fastdemand._kernels.markets.grid import NOT_OFFERED
from fastdemand._kernels.markets.lineup import still_offered
from fastdemand._kernels.markets.series import SeriesFacts, describe_series
from fastdemand._kernels.markets.totals import sum_by_product
from fastdemand._results.departures import departure_columns
from fastdemand._results.lengths import window_lengths
from fastdemand._status import INVALID, STATUS_NAMES

Tables = dict[str, pa.Table]
# For each role, a code for each row of a table.
Codes = dict[str, np.ndarray]


def tabulate(batch: MarketBatch, fit: Fit, rejected: Rejected, repaired: np.ndarray) -> Tables:
    facts = _series_facts(batch)
    products = {**_product_columns(batch, fit), "closed_fraction": facts.product_closed}
    periods = {**fit.periods, "sales": facts.sales, "departures": facts.departures}
    by_product = _codes(batch, {"market": batch.market_of("product")})
    by_product["product"] = batch.coded_keys["product"].codes
    tables = {
        "markets": _markets(batch, fit, products, rejected, repaired),
        "products": _table(batch, by_product, products),
        "periods": _table(batch, _series_codes(batch, by_product), periods),
    }
    if fit.departures and batch.coded_keys["departure"].labels.num_columns:
        by_departure = _codes(batch, {"market": batch.market_of("departure")})
        by_departure["departure"] = batch.coded_keys["departure"].codes
        tables["market_departures"] = _table(batch, by_departure, departure_columns(batch, fit))
    for name, extra in fit.extra.items():
        tables[name] = _table(batch, _codes(batch, {"market": extra.market}), extra.columns)
    if fit.cells:
        grid = batch.grid
        cells = np.flatnonzero(grid.availability != NOT_OFFERED)
        columns = {"availability": grid.availability, "sales": grid.sales, **fit.cells}
        kept = {name: values[cells] for name, values in columns.items()}
        tables["detail"] = _table(batch, _codes(batch, batch.locate(cells)), kept)
    return tables


def _product_columns(batch: MarketBatch, fit: Fit) -> Columns:
    columns: Columns = {"sales": np.empty(batch.size("product")), **fit.products}
    if "sales" not in fit.products:
        sum_by_product(batch.grid, batch.grid.sales, columns["sales"])
    if batch.prices is not None:
        columns.setdefault("price", batch.prices)
    columns["still_offered"] = np.empty(batch.size("product"), bool)
    still_offered(batch.grid, columns["still_offered"])
    return columns


def _series_facts(batch: MarketBatch) -> SeriesFacts:
    facts = SeriesFacts(
        departures=pooled_empty(batch.size("series"), np.int32),
        sales=pooled_empty(batch.size("series"), np.float64),
        product_closed=pooled_empty(batch.size("product"), np.float64),
    )
    describe_series(batch.grid, window_lengths(batch), facts)
    return facts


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
        if "price" in products and "lost_revenue" not in columns:
            lost = products["demand"] - products["sales"]
            revenue = np.where(lost == 0.0, 0.0, lost * products["price"])
            columns["lost_revenue"] = sums_between(revenue, batch.offsets("product"))

    # Invalid markets take their place in key order, with a null for every estimate.
    keys = batch.coded_keys["market"]
    codes = np.concatenate([keys.codes, rejected.markets])
    order = np.argsort(codes, kind="stable")
    fitted = to_arrow(order, valid=order < len(batch))
    status = np.concatenate([fit.status, np.full(len(rejected.markets), INVALID)])[order]
    return keyed_table(
        _key_columns(keys.labels, codes[order]),
        {
            "status": text_array(STATUS_NAMES).take(to_arrow(status.astype(np.int8))),
            "message": pa.concat_arrays([fit.message, rejected.messages]).take(to_arrow(order)),
            **{name: estimates_to_arrow(values).take(fitted) for name, values in columns.items()},
        },
    )


def _codes(batch: MarketBatch, entries: Codes) -> Codes:
    return {role: batch.coded_keys[role].codes[places] for role, places in entries.items()}


def _series_codes(batch: MarketBatch, by_product: Codes) -> Codes:
    """Each product's keys, beside each period of its market."""
    market, periods = batch.market_of("product"), batch.coded_keys["period"].codes
    firsts, stops = batch.offsets("period")[market], batch.offsets("period")[market + 1]
    repeated = {role: np.repeat(codes, stops - firsts) for role, codes in by_product.items()}
    return repeated | {"period": take_stretches(periods, firsts, stops)}


def _table(batch: MarketBatch, codes: Codes, columns: Columns) -> pa.Table:
    keys: dict[str, pa.Array] = {}
    for role, own in codes.items():
        keys |= _key_columns(batch.coded_keys[role].labels, own)
    return keyed_table(keys, {name: estimates_to_arrow(values) for name, values in columns.items()})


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
