"""A batch cell by cell, for predicting the sales of departures that a fit has not seen."""

from typing import NamedTuple

import numpy as np

from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.markets.choice_sales import sales_per_arrival
from fastdemand._kernels.markets.grid import NOT_OFFERED


class Cells(NamedTuple):
    """For each cell, the entries of the batch that it belongs to, and its window's length."""

    market: np.ndarray
    window: np.ndarray
    period: np.ndarray
    product: np.ndarray
    series: np.ndarray
    duration: np.ndarray
    # Offered, in a departure that the model sees.
    seen: np.ndarray


def cells_of(batch: MarketBatch, seen_windows: np.ndarray) -> Cells:
    offsets = batch.window_cells()
    window = np.repeat(np.arange(len(seen_windows)), np.diff(offsets))
    market, period = batch.market_of("cell"), batch.grid.window_period[window]
    product = np.arange(len(window)) - offsets[window]
    n_periods = np.diff(batch.offsets("period"))[market]
    return Cells(
        market=market,
        window=window,
        period=batch.offsets("period")[market] + period,
        product=batch.offsets("product")[market] + product,
        series=batch.offsets("series")[market] + product * n_periods + period,
        duration=batch.durations()[window],
        seen=seen_windows[window] & (batch.grid.availability != NOT_OFFERED),
    )


def independent_sales(batch: MarketBatch, fit: Fit, cells: Cells) -> np.ndarray:
    """Each series sells its mean demand while it is open, whatever else is closed."""
    grid = batch.grid
    open_share = np.where((grid.availability == 0) & (grid.sales > 0), 1.0, grid.availability)
    # A series with no estimate is taken at its mean sales, as in the totals of its market.
    demand = fit.periods["mean"][cells.series]
    demand = np.where(np.isfinite(demand), demand, _series_mean(grid.sales, cells))
    usual_duration = _series_mean(cells.duration, cells)
    return np.nan_to_num(np.maximum(demand, 0.0) * open_share * cells.duration / usual_duration)


def logit_sales(
    batch: MarketBatch, cells: Cells, weights: np.ndarray, arrival_rates: np.ndarray
) -> np.ndarray:
    """`weights` and `arrival_rates` have a value for each cell."""
    grid, expected = batch.grid, np.zeros(len(weights))
    sales_per_arrival(batch.window_cells(), grid.availability, grid.sales, weights, expected)
    return expected * np.nan_to_num(arrival_rates) * cells.duration


def _series_mean(values: np.ndarray, cells: Cells) -> np.ndarray:
    sums = np.bincount(cells.series, values * cells.seen)
    return (sums / np.bincount(cells.series, cells.seen))[cells.series]
