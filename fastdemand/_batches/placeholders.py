"""Taking placeholders on closed rows out of a batch's prices and attributes."""

from dataclasses import replace

import numpy as np

from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.runs import Runs
from fastdemand._input.numbers import floats_of
from fastdemand._kernels.markets.totals import mean_when_offered
from fastdemand._kernels.reading.placeholders import NINES, replace_placeholders


def without_placeholders(batch: MarketBatch, runs: Runs) -> MarketBatch:
    """The batch with its values corrected in place, and their number among its row counts."""
    replaced = np.zeros(len(batch), np.int64)
    for name in batch.values.keys() - {"price", "duration"}:
        replace_placeholders(batch.grid, batch.values[name], np.empty(0), replaced)
    means = batch.prices
    if means is not None and (prices := _prices_to_search(batch, means, runs)) is not None:
        replace_placeholders(batch.grid, prices, means, replaced)
        if replaced.any():
            # Only where they changed, or one market would alter the rounding of another's.
            corrected = batch.blank("product")
            mean_when_offered(batch.grid, prices, corrected)
            means = np.where(replaced[batch.market_of("product")] > 0, corrected, means)
    return replace(batch, prices=means, row_counts=batch.row_counts | {"placeholders": replaced})


def _prices_to_search(batch: MarketBatch, means: np.ndarray, runs: Runs) -> np.ndarray | None:
    """Each cell's price, unless no placeholder can matter."""
    if "price" in batch.values:
        return batch.values["price"]
    # A closed row enters a mean price only if it has sales, or if its product was never open.
    marked = (means <= 0.0) | np.isin(means.round(2), NINES)
    if not marked.any() and not batch.row_counts["closed_with_sales"].any():
        return None
    prices = floats_of(runs.numbers("price")).take(batch.source_rows)
    prices[batch.source_rows < 0] = np.nan
    return prices
