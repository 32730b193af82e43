"""Products that are given away, such as award and staff classes.

Their passengers take seats, but are no customers of the fare ladder. So a model of choice
does not see them, and their demand is what they sold.
"""

from dataclasses import replace

import numpy as np

from fastdemand._base.arrays import owners, ranges, sums_between
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Columns, Fit
from fastdemand._kernels.markets.grid import NOT_OFFERED


def free_products(batch: MarketBatch) -> np.ndarray:
    """Those that always cost 0, in markets where others cost more."""
    if batch.prices is None or not (is_free := batch.prices == 0.0).any():
        return np.empty(0, np.int64)
    has_fares = sums_between(batch.prices > 0.0, batch.offsets("product")) > 0
    return np.flatnonzero(is_free & has_fares[batch.market_of("product")])


def without_free(batch: MarketBatch) -> MarketBatch:
    """With the free products never offered."""
    if batch.prices is None or not len(products := free_products(batch)):
        return batch
    cells = _cells(batch, products)[0]

    def changed(values: np.ndarray, places: np.ndarray, value: float) -> np.ndarray:
        values = values.copy()
        values[places] = value
        return values

    grid = batch.grid._replace(
        sales=changed(batch.grid.sales, cells, 0.0),
        availability=changed(batch.grid.availability, cells, NOT_OFFERED),
    )
    return replace(
        batch,
        grid=grid,
        values={
            name: changed(values, cells, np.nan) if name == "price" else values
            for name, values in batch.values.items()
        },
        prices=changed(batch.prices, products, np.nan),
        source_rows=changed(batch.source_rows, cells, -1),
    )


def with_free(fit: Fit, fitted: MarketBatch, whole: MarketBatch) -> MarketBatch:
    """Add to the fit any free products that were hidden from it, and give its batch with them."""
    if not len(free_products(whole)) or len(free_products(fitted)):
        return fitted
    batch = whole.select(
        np.isin(whole.coded_keys["market"].codes, fitted.coded_keys["market"].codes)
    )
    if len(free_products(batch)):
        _add_free(fit, batch)
    return batch


def _add_free(fit: Fit, batch: MarketBatch) -> None:
    products, grid = free_products(batch), batch.grid
    cells, product, window = _cells(batch, products)
    market, sales = batch.market_of("product")[product], grid.sales[cells]
    sold = np.bincount(product, sales, batch.size("product"))[products]
    is_fitted = np.isfinite(np.asarray(fit.markets["demand"]))
    demand = np.where(is_fitted[batch.market_of("product")[products]], sold, np.nan)
    _set(fit.products, products, demand=demand, sales=sold, price=0.0)
    fit.markets["demand"] = np.asarray(fit.markets["demand"]) + np.bincount(
        market, sales, len(batch)
    )
    _set(fit.cells, cells, demand=np.where(is_fitted[market], sales, np.nan))
    if "sales" in fit.departures:
        departure = grid.departure_offsets[market] + grid.window_departure[window]
        fit.departures["sales"] += np.bincount(departure, sales, batch.size("departure"))

    periods_before = (product - grid.product_offsets[market]) * np.diff(grid.period_offsets)[market]
    series = grid.series_offsets[market] + periods_before + grid.window_period[window]
    offered = (grid.availability[cells] != NOT_OFFERED) & is_fitted[market]
    series, place, count = np.unique(series[offered], return_inverse=True, return_counts=True)
    mean = np.bincount(place, sales[offered]) / count
    squares = np.bincount(place, (sales[offered] - mean[place]) ** 2)
    _set(fit.periods, series, mean=mean, usual=mean, sd=np.sqrt(squares / np.maximum(count - 1, 1)))


def _cells(batch: MarketBatch, products: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells of some products, with the product and the window of each."""
    grid, market = batch.grid, batch.market_of("product")[products]
    counts = np.diff(grid.window_offsets)[market]
    window, own = ranges(grid.window_offsets[market], counts), owners(np.append(0, counts.cumsum()))
    market, product = market[own], products[own]
    row = (window - grid.window_offsets[market]) * np.diff(grid.product_offsets)[market]
    return grid.cell_offsets[market] + row + product - grid.product_offsets[market], product, window


def _set(columns: Columns, places: np.ndarray, **values: np.ndarray | float) -> None:
    for name in values.keys() & columns.keys():
        columns[name] = changed = np.array(columns[name], float)
        changed[places] = values[name]
