"""Cutting time into windows, and laying their sums out as the long table."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import pooled_empty, ranges, to_arrow
from fastdemand._input.recorded import CANCELLED as CANCELLED
from fastdemand._kernels.prepare.table import list_cells, take_cells
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.series import Series
from fastdemand._prepare.raw.rows import days_left

# What the output has beyond the usual long table, so that it can serve as bookings.
PENDING_SALES, PENDING_SHARE = "pending_sales", "pending_share"
PENDING_AVAILABILITY = "pending_availability"
# Shares are rounded to this many places, so that a sum of parts that is whole is exactly 1.
_PLACES = 12


class Pieces(NamedTuple):
    """Stretches of time cut at the reading days."""

    stretch: np.ndarray | slice
    window: np.ndarray
    length: np.ndarray


@dataclass(frozen=True)
class ReadingDays:
    """Window 0 ends on the first reading day, and each later one on the next."""

    days: tuple[float, ...]
    # Whether anything was booked in window 0. If not, it is no period.
    has_earliest: bool
    # In days since 1970.
    as_of: float

    def __len__(self) -> int:
        return len(self.days)

    @property
    def ends(self) -> np.ndarray:
        return np.array(self.days)

    @property
    def starts(self) -> np.ndarray:
        return np.array([np.inf, *self.days[:-1]])

    @property
    def lead_in(self) -> float:
        """The length given to window 0 where nothing shows when it began: that of the next."""
        return self.days[0] - self.days[1] if len(self) > 1 else 1.0

    def window_of(self, time: np.ndarray) -> np.ndarray:
        return np.searchsorted(-self.ends[:-1], -time)

    def cut(self, start: np.ndarray, end: np.ndarray) -> Pieces:
        window = self.window_of(end)
        if not len(long := np.flatnonzero(start > self.starts[window])):
            return Pieces(slice(None), window, start - end)
        first = window.copy()
        first[long] = np.searchsorted(-self.ends, -start[long], "right")
        counts = window - first + 1
        stretch, window = np.repeat(np.arange(len(end)), counts), ranges(first, counts)
        starts = np.minimum(start[stretch], self.starts[window])
        return Pieces(stretch, window, starts - np.maximum(end[stretch], self.ends[window]))

    def spans(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """How much of each window lies within each of some stretches."""
        overlap = np.minimum(start[:, None], self.starts) - np.maximum(end[:, None], self.ends)
        return np.maximum(overlap, 0.0)


@dataclass(frozen=True)
class WindowGrid:
    """Sums things into a matrix of series by windows."""

    cell: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, owner: np.ndarray, window: np.ndarray, shape: tuple[int, int]) -> "WindowGrid":
        return cls(owner * shape[1] + window, shape)

    def sum(self, values: np.ndarray) -> np.ndarray:
        sums = np.bincount(self.cell, values, self.shape[0] * self.shape[1])
        return sums.astype(float, copy=False).reshape(self.shape)

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """NaN where there is no value with a weight. Equal values give exactly that value."""
        counted = np.flatnonzero(~np.isnan(values) & (weights > 0))
        grid = WindowGrid(self.cell[counted], self.shape)
        values, weights = values[counted], weights[counted]
        base = np.full(self.shape, np.nan)
        base.reshape(-1)[grid.cell] = values
        with np.errstate(invalid="ignore"):
            return base + grid.sum((values - base.take(grid.cell)) * weights) / grid.sum(weights)


@dataclass(frozen=True, kw_only=True)
class WindowMatrices:
    """Matrices of series by windows."""

    series: Series
    offered: np.ndarray
    sales: np.ndarray
    cancelled: np.ndarray
    open_time: np.ndarray
    # The time for which the departure was watched, and the duration to report.
    span: np.ndarray
    duration: np.ndarray
    price: np.ndarray | None
    # Further columns of the output, by name. NaN is written as null.
    extra: dict[str, np.ndarray] = field(default_factory=dict)


def long_table(cells: WindowMatrices, schedule: ReadingDays, findings: Findings) -> pa.Table:
    """A row for each offered cell whose window has ended, by departure, period and product.

    A departure that has not reached the first reading day has rows with no availability and no
    duration. They are no history, and only carry its bookings to a forecast.
    """
    ended = schedule.ends >= days_left(cells.series.day, schedule.as_of)[:, None]
    listed = cells.offered | (cells.sales > 0)
    kept = listed & ended
    kept[:, 0] = listed[:, 0] & schedule.has_earliest
    cancelled = cells.cancelled if ended.all() else cells.cancelled * ended
    cancellations = cancelled.sum()
    cancelled = _moved_to_rows(cancelled, kept) if cancellations else cancelled
    size = int(np.count_nonzero(kept))
    series, window, cell = (pooled_empty(size, np.uint32) for _ in range(3))
    list_cells(cells.series.flight_offsets, kept, series, window, cell)
    ends, sales, duration = schedule.ends, _at(cells.sales, cell), _at(cells.duration, cell)
    is_history = np.ones(len(cell), bool) if ended[:, 0].all() else ended.take(cell)
    sales[~is_history] = duration[~is_history] = 0.0
    shares = _open_share(cells.open_time, cells.span)
    columns = {name: _take(values, series) for name, values in cells.series.keys().items()}
    columns["period"] = _take(to_arrow(ends if (ends % 1).any() else ends.astype(np.int32)), window)
    columns["sales"] = to_arrow(sales)
    columns["availability"] = to_arrow(_at(shares, cell), is_history)
    if cells.price is not None:
        columns["price"] = _column(cells.price, cell)
    columns["duration"] = to_arrow(duration)
    columns[CANCELLED] = to_arrow(_at(cancelled, cell))
    columns |= {name: _column(matrix, cell) for name, matrix in cells.extra.items()}
    findings.total(rows=np.count_nonzero(is_history), sales=sales.sum(), cancelled=cancellations)
    return pa.table(columns | _under_way(cells, schedule, ended, kept, cell, findings))


def _take(values: pa.Array, places: np.ndarray) -> pa.Array:
    return pc.take(values, to_arrow(places), boundscheck=False)


def _at(matrix: np.ndarray, cell: np.ndarray) -> np.ndarray:
    taken = pooled_empty(len(cell), float)
    take_cells(np.ascontiguousarray(matrix, float).reshape(-1), cell, taken)
    return taken


def _column(matrix: np.ndarray, cell: np.ndarray) -> pa.Array:
    values = _at(matrix, cell)
    return to_arrow(values, ~np.isnan(values))


def _open_share(open_time: np.ndarray, span: np.ndarray) -> np.ndarray:
    shares = pooled_empty(span.size, float).reshape(span.shape)
    with np.errstate(all="ignore"):
        np.divide(open_time, span, shares)
    shares[span <= 0] = 1.0
    return np.minimum(shares.round(_PLACES, shares), 1.0, out=shares)


def _moved_to_rows(cancelled: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A product that is no longer offered has no row, so its last row takes its cancellations."""
    series, window = np.nonzero((cancelled > 0) & ~kept)
    if len(series):
        last_rows = np.maximum.accumulate(kept[series] * np.arange(kept.shape[1]), axis=1)
        target = last_rows[np.arange(len(series)), window]
        np.add.at(cancelled, (series, target), cancelled[series, window])
    return cancelled


def _share_of_earliest(on_sale: np.ndarray, left: np.ndarray, first_day: float) -> np.ndarray:
    """How much of the earliest window has passed, after `on_sale` days and with `left` to go.

    It has no fixed length, and few book long ahead: the share who book at least `t` days before
    departure is taken to fall as 1 / t squared.
    """
    now, at_opening, at_end = (1 / (days + 1) ** 2 for days in (left, left + on_sale, first_day))
    return np.asarray((now - at_opening) / (at_end - at_opening))


def _under_way(
    cells: WindowMatrices,
    schedule: ReadingDays,
    ended: np.ndarray,
    kept: np.ndarray,
    cell: np.ndarray,
    findings: Findings,
) -> dict[str, pa.Array]:
    """What a forecast needs of a window that has begun, on each product's last row."""
    names = (PENDING_SALES, PENDING_SHARE, PENDING_AVAILABILITY)
    if not len(series := np.flatnonzero(~ended[:, -1])):
        return dict.fromkeys(names, pa.nulls(len(cell), pa.float64()))
    window = ended[series].sum(axis=1)
    sales = cells.sales[series, window] - cells.cancelled[series, window]
    span, is_offered = cells.span[series, window], cells.offered[series, window] | (sales > 0)
    share = span / (schedule.starts - schedule.ends)[window]
    early = window == 0
    left = days_left(cells.series.day[series[early]], schedule.as_of)
    share[early] = _share_of_earliest(span[early], left, schedule.days[0])
    availability = np.where(is_offered, _open_share(cells.open_time[series, window], span), np.nan)
    findings.total(pending_sales=sales.sum())
    last_row = len(schedule) - 1 - kept[series, ::-1].argmax(axis=1)
    columns = {}
    for name, values in zip(names, (sales, share.round(_PLACES), availability), strict=True):
        matrix = np.full(kept.shape, np.nan)
        matrix[series, last_row] = np.where((share > 0) | (sales != 0), values, np.nan)
        columns[name] = _column(matrix, cell)
    return columns
