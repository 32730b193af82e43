"""Fitting a model without each market's latest departures, and predicting what those sold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fastdemand._base.arrays import offsets_from, sums_between
from fastdemand._base.keys import Keys
from fastdemand._batches.batch import MarketBatch
from fastdemand._models.base import Model
from fastdemand._models.common.cells import cells_of

# Where a batch's `values` hold the capacity of each cell, if the input has one.
LIMIT = "limit on sales"


class Score(NamedTuple):
    """For each market, sums over its held-out rows. NaN where the model gave no estimate."""

    rows: np.ndarray
    sales: np.ndarray
    predicted: np.ndarray
    squares: np.ndarray


def score_holdout(model: Model, batch: MarketBatch, share: float) -> Score:
    grid, n_departures = batch.grid, np.diff(batch.offsets("departure"))
    n_kept = np.maximum(n_departures - np.maximum(np.rint(share * n_departures), 1), 1).astype(int)
    kept = grid.window_departure < n_kept[batch.market_of("window")]
    cells = cells_of(batch, kept)
    fit = model._fit(_first_departures(batch, n_kept, kept, kept[cells.window]), detail=False)

    limit = batch.values.get(LIMIT)
    # A row that closed after some sales was open for an unknown time, unless its limit is known.
    scored = ~kept[cells.window] & (grid.availability > 0)
    with np.errstate(all="ignore"):
        predicted = model._expected_sales(batch, fit, cells)
        if limit is not None:
            scored |= ~kept[cells.window] & (grid.sales > 0)
            sd = 0.0 if model._is_choice else np.nan_to_num(fit.periods["sd"][cells.series])
            predicted = _capped(predicted, sd, limit)

    def by_market(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(cells.market[scored], values[scored], len(batch))
        return np.where(np.isfinite(fit.markets["demand"]), sums, np.nan)

    squares = (predicted - grid.sales) ** 2
    return Score(*map(by_market, (scored, grid.sales, predicted, squares)))


def _first_departures(
    batch: MarketBatch, n_kept: np.ndarray, windows: np.ndarray, cells: np.ndarray
) -> MarketBatch:
    """The batch with the same markets, periods and products."""
    grid, owner = batch.grid, batch.market_of("departure")
    departures = np.arange(len(owner)) - grid.departure_offsets[owner] < n_kept[owner]
    counts = {
        "departure_offsets": n_kept,
        "window_offsets": sums_between(windows.astype(np.int64), grid.window_offsets),
        "cell_offsets": sums_between(cells.astype(np.int64), grid.cell_offsets),
    }
    keys = batch.coded_keys["departure"]
    return replace(
        batch,
        grid=grid._replace(
            window_departure=grid.window_departure[windows],
            window_period=grid.window_period[windows],
            sales=grid.sales[cells],
            availability=grid.availability[cells],
            **{name: offsets_from(sizes) for name, sizes in counts.items()},
        ),
        coded_keys=batch.coded_keys | {"departure": Keys(keys.codes[departures], keys.labels)},
        values={name: values[cells] for name, values in batch.values.items()},
        source_rows=batch.source_rows[cells],
    )


def _capped(mean: np.ndarray, sd: np.ndarray | float, limit: np.ndarray) -> np.ndarray:
    """The mean of normal demand cut off at a limit. NaN is no limit."""
    score = (limit - mean) / sd
    spill = sd * (np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi) - score * ndtr(-score))
    return np.where(np.isfinite(spill), mean - spill, np.fmin(mean, limit))
