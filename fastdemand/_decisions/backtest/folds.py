"""Forecasting later departures from their bookings at a reading day, and what they then sold."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, offsets_from, sums_between, take_keys
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import first_faults
from fastdemand._batches.fit import Fit
from fastdemand._batches.windows import with_windows
from fastdemand._decisions.backtest.baselines import PastDepartures, pickup, seasonal_naive
from fastdemand._decisions.bookings import MarketsOnSale
from fastdemand._decisions.outlook import before_sale, look_ahead
from fastdemand._kernels.decisions.forecast.usual import Bookings
from fastdemand._kernels.markets.grid import NOT_OFFERED
from fastdemand._models.base import Model
from fastdemand._models.calendar.fit import add_calendar
from fastdemand._models.common.cells import cells_of
from fastdemand._models.common.demand import Booked, Demand, Upcoming, normal_interval
from fastdemand._models.common.layout import lay_out
from fastdemand._results.result import Result
from fastdemand._results.tabulate import tabulate

LEVEL = 0.9
# As a reading day: before the first period, whose code is 0.
BEFORE_SALE = -1


class Trials(NamedTuple):
    """For each departure that was forecast from one reading day."""

    # Codes of the keys.
    market: np.ndarray
    departure: np.ndarray
    # What it sold after the reading day, in rows that were open, and the forecast of that.
    sales: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # The forecasts of two simple methods.
    pickup: np.ndarray
    seasonal_naive: np.ndarray
    # Days from the last departure that the fit saw, or NaN.
    ahead: np.ndarray


class Fold:
    """A batch, with the windows that a fit sees and those that it forecasts next."""

    def __init__(
        self, batch: MarketBatch, seen: np.ndarray, tried: np.ndarray, date_order: str | None
    ) -> None:
        self.batch, grid, market = batch, batch.grid, batch.market_of("window")
        self.seen, self.tried, self.date_order = seen, tried, date_order
        # For each window: its departure in the batch, and the code of its period.
        self.departure = grid.departure_offsets[market] + grid.window_departure
        period = grid.period_offsets[market] + grid.window_period
        self.period = batch.coded_keys["period"].codes[period]
        self.cells = cells_of(batch, self.seen)
        # For each departure.
        self.days = batch.days("departure", date_order)
        self.is_seen = np.bincount(self.departure, seen, len(self.days)) > 0
        self._baselines: dict[int, tuple[np.ndarray, ...]] = {}

    @np.errstate(all="ignore")
    def baselines(self, reading_day: int) -> tuple[np.ndarray, ...]:
        """For each departure: its sales after the reading day while open, and three forecasts.

        In the first, each series sells at its mean rate on the earlier departures. Pickup and the
        seasonal naive forecast scale that by how a few of those departures sold.
        """
        if reading_day not in self._baselines:
            batch, cells = self.batch, self.cells
            open_time = np.maximum(batch.grid.availability, 0.0)
            known = cells.seen & (open_time > 0)
            sales, time = (
                np.bincount(cells.series[known], each[known], batch.size("series"))
                for each in (batch.grid.sales, open_time)
            )
            scored = self.to_come(reading_day) & (open_time > 0)
            mean = self.total(np.nan_to_num(sales / time)[cells.series] * open_time, scored)
            sold = self.total(batch.grid.sales, scored)
            past = PastDepartures(
                batch.market_of("departure"), self.days, self.is_seen & (mean > 0), sold, mean
            )
            self._baselines[reading_day] = (
                sold,
                mean,
                mean * pickup(past),
                mean * seasonal_naive(past),
            )
        return self._baselines[reading_day]

    def total(self, values: np.ndarray, among: np.ndarray) -> np.ndarray:
        """For each departure of the batch, the sum over some of its cells."""
        departure = self.departure[self.cells.window[among]]
        return np.bincount(departure, values[among], self.batch.size("departure"))

    def to_come(self, reading_day: int) -> np.ndarray:
        """The cells on offer after the period with this code."""
        offered = self.batch.grid.availability != NOT_OFFERED
        return offered & (self.period > reading_day)[self.cells.window]

    def trials(
        self,
        reading_day: int,
        mean: np.ndarray,
        variance: np.ndarray,
        interval: Callable[..., np.ndarray],
    ) -> Trials:
        """`mean` and `variance` have a value for each departure of the batch, or NaN."""
        batch, grid = self.batch, self.batch.grid
        # A row that closed after some sales was open for an unknown time.
        scored = self.to_come(reading_day) & self.tried[self.cells.window] & (grid.availability > 0)
        kept = np.flatnonzero((self.total(scored, scored) > 0) & np.isfinite(mean + variance))
        low, high = interval(mean[kept], variance[kept], LEVEL)
        sold, _, by_pickup, by_season = self.baselines(reading_day)
        return Trials(
            market=batch.coded_keys["market"].codes[batch.market_of("departure")[kept]],
            departure=batch.coded_keys["departure"].codes[kept],
            sales=sold[kept],
            mean=mean[kept],
            low=low,
            high=high,
            pickup=by_pickup[kept],
            seasonal_naive=by_season[kept],
            ahead=self.days[kept] - np.fmax.reduce(self.days[self.is_seen]),
        )


def plain_mean(fold: Fold, reading_day: int) -> Trials:
    batch, (sold, mean, *_) = fold.batch, fold.baselines(reading_day)
    misses = sold - mean
    market, earlier = batch.market_of("departure"), np.unique(fold.departure[fold.seen])
    squares = np.bincount(market[earlier], misses[earlier] ** 2, len(batch))
    variance = squares / np.maximum(np.bincount(market[earlier], minlength=len(batch)) - 1, 1)
    return fold.trials(reading_day, mean, variance[market], normal_interval)


class Forecaster:
    """A model, fitted to the departures that a fold lets it see."""

    def __init__(self, model: Model, fold: Fold, manifest: dict[str, Any]) -> None:
        self._model, self._fold = model, fold
        seen = with_windows(fold.batch, fold.seen)
        self._fit: Fit = model._fit(seen, detail=False)
        add_calendar(model._learned.calendar, seen, self._fit)
        tables = tabulate(seen, self._fit, first_faults([]), np.zeros(len(seen), np.int64))
        plain = {name: decoded(table) for name, table in tables.items()}
        result = Result(model=model, manifest=manifest, **plain, **model._network_tables())
        self._demand: Demand = model._demand(lay_out(result))

    @cached_property
    def _expected(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's sales as it was, and had everything on offer been open."""
        batch, grid = self._fold.batch, self._fold.batch.grid
        opened = np.where(grid.availability == NOT_OFFERED, grid.availability, 1.0)
        all_open = replace(batch, grid=grid._replace(availability=opened))
        as_it_was, if_open = (
            self._model._expected_sales(each, self._fit, self._fold.cells)
            for each in (batch, all_open)
        )
        return as_it_was, if_open

    @np.errstate(all="ignore")
    def forecast(self, reading_day: int) -> Trials:
        """Demand to come, less the share of it that the model says the closures turned away."""
        fold, size = self._fold, self._fold.batch.size("departure")
        mean, variance = np.full((2, size), np.nan)
        over = fold.tried & ((fold.period <= reading_day) | (reading_day == BEFORE_SALE))
        if over.any():
            departures = np.unique(fold.departure[over])
            if reading_day == BEFORE_SALE:
                counts = np.bincount(
                    fold.batch.market_of("departure")[departures], minlength=len(fold.batch)
                )
                upcoming = Upcoming(
                    np.arange(len(counts)), offsets_from(counts), days=fold.days[departures]
                )
                outlook = before_sale(self._demand, upcoming)
            else:
                sale = _on_sale(fold.batch, over)._replace(date_order=fold.date_order)
                outlook = look_ahead(self._demand, sale, None, {})
            demand = sums_between(np.nan_to_num(outlook.mean), outlook.offsets)
            spread = outlook.nested_variance[outlook.offsets[1:] - 1]
            shock = np.nan_to_num(outlook.multiplier_variance / outlook.multiplier**2) * demand**2
            share = self._share_sold(reading_day)[departures]
            mean[departures] = demand * share
            variance[departures] = np.maximum(spread - shock, 0.0) * share + shock * share**2
        return fold.trials(reading_day, mean, variance, self._demand.interval)

    def _share_sold(self, reading_day: int) -> np.ndarray:
        fold, (as_it_was, if_open) = self._fold, self._expected
        batch, to_come = fold.batch, fold.to_come(reading_day)
        sold = fold.total(as_it_was, to_come & (batch.grid.availability > 0))
        # A departure may lack some of its market's later periods, or products.
        usual, series = np.nan_to_num(self._demand.usual.mean), self._demand.layout.series
        later = batch.coded_keys["period"].codes[series.period] > reading_day
        whole = np.bincount(series.market, usual * later, len(batch))[batch.market_of("departure")]
        offered = fold.total(usual[fold.cells.series], to_come) / whole
        return np.nan_to_num(offered * sold / fold.total(if_open, to_come), nan=1.0, posinf=1.0)


def _on_sale(batch: MarketBatch, windows: np.ndarray) -> MarketsOnSale:
    """Some windows of a batch, as the bookings for a fit of that same batch."""
    has_any = np.bincount(batch.market_of("window"), windows, len(batch)) > 0
    booked = with_windows(batch, windows).select(has_any)
    product, period = (
        np.arange(booked.size(role)) - booked.offsets(role)[booked.market_of(role)]
        for role in ("product", "period")
    )
    markets = booked.coded_keys["market"]
    keys: pa.Table = decoded(take_keys(markets.labels, markets.codes))
    return MarketsOnSale(
        booked=Booked(booked, Bookings(grid=booked.grid, product=product, period=period)),
        keys=keys,
        market=np.flatnonzero(has_any),
        sold=booked.grid.sales,
        rejected=first_faults([]),
        rejected_keys=take_keys(keys, np.empty(0, np.int64)),
    )
