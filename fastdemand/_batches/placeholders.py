"""Taking placeholders, such as a price of 0 on a closed row, out of prices and attributes."""

from dataclasses import replace

import numpy as np

from fastdemand._base.arrays import one_array, pooled_empty, ranges
from fastdemand._base.text import null_unless
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.row_numbers import by_row
from fastdemand._batches.runs import Runs, number_column
from fastdemand._input.numbers import unreadable_rows
from fastdemand._input.roles import STATUS_ROLES, Roles
from fastdemand._kernels.markets.totals import mean_when_offered
from fastdemand._kernels.reading.packing import RowNumbers, gather
from fastdemand._kernels.reading.placeholders import NINES, replace_placeholders


def without_words_where_closed(
    runs: Runs, roles: Roles, sales: RowNumbers, availability: RowNumbers
) -> Runs:
    """With null for text such as `SOLD OUT` in the prices and attributes of closed rows."""
    body = runs.body
    for name in roles.numbers.keys() - {"sales", "duration", *STATUS_ROLES}:
        if len(words := unreadable_rows(runs.numbers(name))):
            keep = np.ones(len(body), bool)
            keep[words] = (by_row(availability)[words] != 0.0) | (by_row(sales)[words] > 0.0)
            place = body.column_names.index(number_column(name))
            column = null_unless(one_array(runs.numbers(name)), keep)
            body = body.set_column(place, number_column(name), column)
    return replace(runs, body=body)


def without_placeholders(batch: MarketBatch, given_prices: RowNumbers) -> MarketBatch:
    """The batch with its values corrected in place, and their number among its row counts."""
    replaced = np.zeros(len(batch), np.int64)
    for name in batch.values.keys() - {"price", "duration"}:
        replace_placeholders(batch.grid, batch.values[name], np.empty(0), replaced)
    means = batch.prices
    prices = None if means is None else _prices_to_search(batch, means, given_prices)
    if means is not None and prices is not None:
        replace_placeholders(batch.grid, prices, means, replaced)
        if replaced.any():
            # Only where they changed, or one market would alter the rounding of another's.
            corrected = batch.blank("product")
            mean_when_offered(batch.grid, prices, corrected)
            means = np.where(replaced[batch.market_of("product")] > 0, corrected, means)
    return replace(batch, prices=means, row_counts=batch.row_counts | {"placeholders": replaced})


def _prices_to_search(
    batch: MarketBatch, means: np.ndarray, given: RowNumbers
) -> np.ndarray | None:
    """Each cell's price, unless no placeholder can matter."""
    if "price" in batch.values:
        return batch.values["price"]
    # A closed row enters a mean price only if it has sales, or if its product was never open.
    counts_closed = batch.row_counts["closed_with_sales"].any()
    if not (counts_closed or (given.values <= 0.0).any() or _has_unopened_nines(batch, means)):
        return None
    prices = pooled_empty(batch.size("cell"), np.float64)
    gather(given, batch.source_rows, prices)
    return prices


def _has_unopened_nines(batch: MarketBatch, means: np.ndarray) -> bool:
    """Whether a mean price such as 999 belongs to a product that was never open."""
    products = np.flatnonzero(np.isin(means.round(2), NINES))
    offsets = batch.offsets("product")
    market = np.searchsorted(offsets, products, side="right") - 1
    n_windows, n_products = np.diff(batch.offsets("window"))[market], np.diff(offsets)[market]
    first_cells = batch.offsets("cell")[market] + products - offsets[market]
    owner = np.repeat(np.arange(len(products)), n_windows)
    window = ranges(np.zeros_like(n_windows), n_windows)
    is_open = batch.grid.availability[first_cells[owner] + window * n_products[owner]] > 0.0
    return not np.bincount(owner, is_open, len(products)).all()
