"""What each product sells, given its own demand, the customers' response and what is open."""

from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import offsets_from, owners, pooled_empty, ranges, sums_between
from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.borrowing import ladders
from fastdemand._kernels.borrowing.ladders import ACTUAL, ALL_OPEN, Moves, Rungs, UsualRungs
from fastdemand._kernels.borrowing.substitution import OnSale, Response, expected_sales
from fastdemand._kernels.markets.grid import Grid
from fastdemand._models.borrowing.willingness import height

NOTHING = np.empty(0)
_LARGEST_SHARE, _LARGEST_MULTIPLE = 0.999, 1e9


class Fares(NamedTuple):
    """Sell-up's view of a batch. Logit needs none."""

    # For each cell, or empty.
    prices: np.ndarray
    # For each product: its usual fare or NaN, its ladder, and whether it is alone on it.
    usual: np.ndarray
    ladder: np.ndarray
    alone: np.ndarray
    # For each series, the fare at which its demand is counted.
    reference: np.ndarray
    # For each market.
    lowest: np.ndarray


class Behaviour(NamedTuple):
    # For each period: log beta or logit's share, and the curvature.
    response: np.ndarray
    curvature: np.ndarray
    # For each market, the share of customers who would change flights.
    switching: np.ndarray


class Windows(NamedTuple):
    """For each window, the entries of the batch that it belongs to."""

    market: np.ndarray
    departure: np.ndarray
    period: np.ndarray

    def follows(self) -> np.ndarray:
        """Whether the window before is of the same departure."""
        return np.diff(self.departure, prepend=-1) == 0


class Choices:
    def __init__(self, grid: Grid, fares: Fares | None) -> None:
        self.grid, self.fares = grid, fares
        self.size = len(grid.cell_offsets) - 1
        layout = _lay_out(grid, fares)
        self._menu_sizes = np.diff(layout.offsets)
        self.has_flights = self._menu_sizes > np.diff(grid.product_offsets)
        self._rungs = rungs = self._fill_rungs(layout)
        self._market = market = owners(rungs.offsets)
        self._period = grid.period_offsets[market] + rungs.period
        place = np.arange(len(market)) - rungs.offsets[market]
        self._is_any_flight = (
            place % self._menu_sizes[market] < np.diff(grid.product_offsets)[market]
        )
        self._multiple = self._reference = NOTHING
        self._is_priced_off = np.zeros(len(market), bool)
        if fares is not None:
            lowest = np.nan_to_num(fares.lowest, nan=1.0)[market]
            self._multiple = np.minimum(rungs.fare / lowest, _LARGEST_MULTIPLE)
        if fares is not None and fares.alone.any():
            series = grid.series_offsets[market] + rungs.period
            series += rungs.product * np.diff(grid.period_offsets)[market]
            reference = fares.reference[series] / lowest
            self._is_priced_off = fares.alone[grid.product_offsets[market] + rungs.product]
            self._is_priced_off &= np.abs(reference - self._multiple) > 1e-9 * reference
            self._reference = reference[self._is_priced_off]

    def _fill_rungs(self, layout: UsualRungs) -> Rungs:
        grid, fares, n_windows = self.grid, self.fares, self.grid.window_offsets[-1]
        menu_window, n_menus = np.arange(n_windows), np.zeros(self.size, np.int64)
        if fares is not None:
            usual = np.where(fares.usual > 0.0, fares.usual, np.inf)
            ladders.find_menus(grid, fares.prices, usual, menu_window)
            firsts = np.flatnonzero(menu_window == np.arange(n_windows))
            n_menus = np.diff(np.searchsorted(firsts, grid.window_offsets))
        offsets = offsets_from(n_menus * self._menu_sizes)
        rungs = Rungs(
            offsets=offsets,
            window_first=np.zeros(n_windows, np.int64),
            product=np.empty(offsets[-1], np.int64),
            period=np.empty(offsets[-1], np.int64),
            fare=np.empty(offsets[-1]),
            is_lowest=np.empty(offsets[-1], bool),
            tie_stop=np.empty(offsets[-1], np.int64),
        )
        if fares is not None:
            ladders.fill_rungs(grid, fares.prices, usual, layout, menu_window, rungs)
        return rungs

    def offers(self, views: np.ndarray | int = ACTUAL) -> OnSale:
        """Under one view, or one for each market."""
        views, n_windows = np.zeros(self.size, np.int64) + views, self.grid.window_offsets[-1]
        # No rung is the origin of more than three moves. Room that is never used costs nothing.
        room = 3 * int(np.diff(self.grid.window_offsets) @ self._menu_sizes)
        moves = Moves(
            offsets=np.zeros(n_windows + 1, np.int64),
            origin=np.empty(room, np.int32),
            target=np.empty(room, np.int32),
            time=np.empty(room),
        )
        if room:
            is_priced_off = self._is_priced_off & (views != ALL_OPEN)[self._market]
            ladders.find_moves(
                self.grid, self._rungs, self._menu_sizes, is_priced_off, views, moves
            )
        return OnSale(grid=self.grid, views=views, rungs=self._rungs, moves=moves)

    def response(self, behaviour: Behaviour) -> Response:
        if self.fares is None:
            share = np.nan_to_num(behaviour.response[self.grid.period_offsets[:-1]])
            return Response(np.clip(share, 0.0, _LARGEST_SHARE), NOTHING, NOTHING, NOTHING, NOTHING)
        beta, curvature = (
            np.exp(behaviour.response)[self._period],
            behaviour.curvature[self._period],
        )
        barrier = beta * height(self._multiple, curvature)
        is_reached = ~self._rungs.is_lowest & np.isfinite(self._rungs.fare)
        survival = np.exp(np.minimum(np.roll(barrier, 1) - barrier, 0.0)) * is_reached
        switching = np.where(self.has_flights, behaviour.switching, 1.0)[self._market]
        paying, off = np.ones(len(barrier)), self._is_priced_off
        if len(self._reference):
            saved = beta[off] * height(self._reference, curvature[off]) - barrier[off]
            paying[off] = np.exp(np.minimum(saved, 50.0))
        return Response(
            share=np.zeros(self.size),
            barrier=barrier,
            survival=survival,
            weight=np.where(self._is_any_flight, switching, 1.0 - switching),
            paying=paying,
        )


def window_sales(offers: OnSale, response: Response, demand: np.ndarray) -> np.ndarray:
    """Each window's sales in a unit of time, given each series' own demand in one."""
    totals = pooled_empty(offers.grid.window_offsets[-1], np.float64)
    expected_sales(offers, response, demand, totals, NOTHING)
    return totals


def cell_sales(
    grid: Grid, fares: Fares | None, behaviour: Behaviour, demand: np.ndarray
) -> np.ndarray:
    """As `window_sales`, for each cell."""
    choices, cells = Choices(grid, fares), np.empty(grid.cell_offsets[-1])
    totals, response = np.empty(grid.window_offsets[-1]), choices.response(behaviour)
    expected_sales(choices.offers(), response, np.nan_to_num(demand), totals, cells)
    return cells


def usual_sales(
    batch: MarketBatch, fares: Fares | None, behaviour: Behaviour, usual: np.ndarray
) -> np.ndarray:
    """On a usual departure, given each series' demand in a window of its period's mean length."""
    period, length = windows_of(batch).period, batch.durations()
    length = length / means_by(period, length, batch.size("period"))[period]
    cells = cell_sales(batch.grid, fares, behaviour, usual)
    return np.asarray(cells * np.repeat(length, np.diff(batch.window_cells())))


def windows_of(batch: MarketBatch) -> Windows:
    grid, counts = batch.grid, np.diff(batch.offsets("window"))
    return Windows(
        market=np.repeat(np.arange(len(batch)), counts),
        departure=np.repeat(grid.departure_offsets[:-1], counts) + grid.window_departure,
        period=np.repeat(grid.period_offsets[:-1], counts) + grid.window_period,
    )


def period_of_series(batch: MarketBatch) -> np.ndarray:
    market = batch.market_of("product")
    return ranges(batch.offsets("period")[market], np.diff(batch.offsets("period"))[market])


def by_window(batch: MarketBatch, cells: np.ndarray) -> np.ndarray:
    return sums_between(cells, batch.window_cells())


def means_by(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    counts = np.maximum(np.bincount(group, minlength=size), 1)
    return np.asarray(np.bincount(group, values, size) / counts)


def _lay_out(grid: Grid, fares: Fares | None) -> UsualRungs:
    """Every market has the ladder of any flight, numbered -1. Several flights each have theirs."""
    offsets = grid.product_offsets
    if fares is None or len(offsets) == 1:
        return UsualRungs(np.zeros_like(offsets), np.empty(0, np.int64), np.empty(0, bool))
    market = owners(offsets)
    has_flights = np.bincount(market, fares.ladder != fares.ladder[offsets[market]]) > 0
    own = np.flatnonzero(has_flights[market])
    product = np.append(np.arange(len(market)), own)
    ladder = np.append(np.full(len(market), -1), fares.ladder[own])
    order = np.lexsort((fares.usual[product], ladder, market[product]))
    product, ladder = product[order], ladder[order]
    changes = (np.diff(market[product]) != 0) | (np.diff(ladder) != 0)
    return UsualRungs(
        offsets=offsets_from(np.diff(offsets) * (1 + has_flights)),
        product=product - offsets[market[product]],
        ends_ladder=np.append(changes, True),
    )
