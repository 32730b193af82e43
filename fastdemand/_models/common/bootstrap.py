"""The bootstrap of a model that fits a whole batch at once: draw departures, fit, and repeat."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import offsets_from, pooled_empty
from fastdemand._base.messages import join_notes, note
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.markets import bootstrap
from fastdemand._kernels.markets.grid import Grid


class Resample(NamedTuple):
    grid: Grid
    # For each of its windows, the batch's window that it copies.
    windows: np.ndarray


def resamples(batch: MarketBatch, count: int, seed: int) -> Iterator[Resample]:
    seeds = batch.seeds(seed)
    return (_draw(batch.grid, seeds, replicate) for replicate in range(count))


def add_spread(batch: MarketBatch, fit: Fit, demands: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Add the columns of `markets`, from arrays by market and resample. Says which have them."""
    estimated = ~np.isnan(fit.markets["demand"])
    usable = estimated & (np.diff(batch.offsets("departure")) > 1)
    fit.markets["demand_se"] = np.where(usable, bootstrap.summarise_replicates(demands)[0], np.nan)
    with np.errstate(all="ignore"):
        summary = np.where(usable, bootstrap.summarise_replicates(lost / demands), np.nan)
    for suffix, values in zip(("se", "low", "high"), summary, strict=True):
        fit.markets[f"lost_sales_fraction_{suffix}"] = values
    problem = "The departures are too few, or too thin, for the bootstrap to give an interval."
    fit.message = join_notes(fit.message, note(estimated & np.isnan(summary[0]), problem))
    return usable


def _draw(grid: Grid, seeds: np.ndarray, replicate: int) -> Resample:
    windows = np.empty(len(seeds), np.int64)
    bootstrap.count_drawn_windows(grid, seeds, replicate, windows)
    cell_offsets = offsets_from(windows * np.diff(grid.product_offsets))
    drawn = grid._replace(
        cell_offsets=cell_offsets,
        window_offsets=offsets_from(windows),
        window_departure=np.empty(windows.sum(), np.int32),
        window_period=np.empty(windows.sum(), np.int32),
        sales=pooled_empty(cell_offsets[-1], np.float64),
        availability=pooled_empty(cell_offsets[-1], np.float64),
    )
    sources = np.empty(windows.sum(), np.int64)
    bootstrap.draw_grid(grid, seeds, replicate, drawn, sources)
    return Resample(drawn, sources)
