"""The sales that a fit expects of a batch's windows, and their likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from fastdemand._base.arrays import ranges, sums_between
from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.borrowing.market import Estimated, expected_sales
from fastdemand._kernels.borrowing.records import Selling


class Windows(NamedTuple):
    """For each window, the entries of the batch that it belongs to."""

    market: np.ndarray
    departure: np.ndarray
    period: np.ndarray


def windows_of(batch: MarketBatch) -> Windows:
    grid, market = batch.grid, batch.market_of("window")
    return Windows(
        market=market,
        departure=grid.departure_offsets[market] + grid.window_departure,
        period=grid.period_offsets[market] + grid.window_period,
    )


def period_of_series(batch: MarketBatch) -> np.ndarray:
    market = batch.market_of("product")
    return ranges(batch.offsets("period")[market], np.diff(batch.offsets("period"))[market])


def cell_sales(batch: MarketBatch, selling: Selling, usual: Estimated) -> np.ndarray:
    """On a usual departure, given each series' demand in a window of its period's mean duration."""
    period = windows_of(batch).period
    usual_duration = np.bincount(period, selling.durations) / np.maximum(np.bincount(period), 1)
    selling = selling._replace(
        withdrawn_move=False, durations=selling.durations / usual_duration[period]
    )
    cells = np.empty(batch.size("cell"))
    expected_sales(batch.grid, selling, usual._replace(demand=np.nan_to_num(usual.demand)), cells)
    return cells


def by_window(batch: MarketBatch, cells: np.ndarray) -> np.ndarray:
    return sums_between(cells, batch.window_cells())


def gamma_mixture(
    parties: np.ndarray, expected: np.ndarray, mean: np.ndarray | float, variance: np.ndarray
) -> np.ndarray:
    """The part of Poisson counts' log-likelihood that a Gamma factor on their rate moves."""
    rate = mean / variance
    shape = mean * rate
    return np.asarray(
        gammaln(shape + parties)
        - gammaln(shape)
        + shape * np.log(rate)
        - (shape + parties) * np.log(rate + expected)
    )
