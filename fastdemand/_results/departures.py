"""Totals by departure: of each market, and by date over a whole run."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import text_array, to_arrow
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Columns, Fit
from fastdemand._kernels.markets.departures import add_by_date, sum_by_departure

# By days since 1970, as text for JSON: a row of `add_by_date`, and the departures still on sale.
DateTotals = dict[str, list[float]]
_FIGURES = ("sales", "demand", "lost_sales", "on_sale")
# Counting Monday as 0, 1970 began on a Thursday.
_WEEKDAY_OF_EPOCH = 3
_WEEKS = ["".join(str(day + 1) for day in range(7) if week >> day & 1) for week in range(128)]


def days_of_week(batch: MarketBatch, days: np.ndarray) -> pa.Array:
    """Each market's ISO weekdays as a timetable writes them, such as 135. Null without dates.

    `days` counts from 1970, for each label of a departure.
    """
    weekdays = (np.nan_to_num(days).astype(np.int64) + _WEEKDAY_OF_EPOCH) % 7
    bits = np.where(np.isnan(days), 0, 1 << weekdays).astype(np.uint8)
    by_departure = bits[batch.coded_keys["departure"].codes]
    weeks = np.bitwise_or.reduceat(by_departure, batch.offsets("departure")[:-1])
    return text_array(_WEEKS).take(to_arrow(weeks, valid=weeks > 0))


def departure_columns(batch: MarketBatch, fit: Fit) -> Columns:
    has_demand = np.isfinite(fit.markets["demand"])[batch.market_of("departure")]
    return {
        "sales": _sales(batch, fit),
        "lost_sales": np.where(has_demand, fit.departures["lost_sales"], np.nan),
        "on_sale": _on_sale(batch),
    }


def _sales(batch: MarketBatch, fit: Fit) -> np.ndarray:
    """A model gives these only for the markets that have a demand."""
    if "sales" in fit.departures and np.isfinite(fit.markets["demand"]).all():
        return fit.departures["sales"]
    sales = np.empty(batch.size("departure"))
    sum_by_departure(batch.grid, batch.grid.sales, sales)
    return sales


def _on_sale(batch: MarketBatch) -> np.ndarray:
    """Whether each departure comes after the last one that reached its market's final period."""
    grid = batch.grid
    if np.diff(grid.departure_offsets) @ np.diff(grid.period_offsets) == batch.size("window"):
        return np.zeros(batch.size("departure"), bool)
    market = batch.market_of("departure")
    is_last_window = np.diff(grid.window_departure, append=0) != 0
    is_last_window[grid.window_offsets[1:] - 1] = True
    is_whole = grid.window_period[is_last_window] + 1 == np.diff(grid.period_offsets)[market]
    places = np.arange(len(market))
    last_whole = np.maximum.reduceat(np.where(is_whole, places, -1), grid.departure_offsets[:-1])
    return places > last_whole[market]


def totals_by_date(batch: MarketBatch, fit: Fit, days: np.ndarray) -> DateTotals:
    keys = batch.coded_keys["departure"]
    if not fit.departures or np.isnan(days).all():
        return {}
    dates, date_of_key = np.unique(days, return_inverse=True)
    totals, has_demand = np.zeros((len(dates), 5)), np.isfinite(fit.markets["demand"])
    date, lost = date_of_key[keys.codes], fit.departures["lost_sales"]
    add_by_date(batch.offsets("departure"), has_demand, date, _sales(batch, fit), lost, totals)
    on_sale = _on_sale(batch) & has_demand[batch.market_of("departure")]
    totals = np.column_stack([totals, np.bincount(date[on_sale], minlength=len(dates))])
    known = ~np.isnan(dates)
    return dict(zip(map(str, dates[known].astype(int)), totals[known].tolist(), strict=True))


def departures_table(totals: Mapping[str, list[float]], keys: Sequence[str]) -> pa.Table:
    """`keys` names the input's departure columns."""
    days = np.array(list(totals), np.int32)
    order = np.argsort(days)
    markets, *parts, on_sale = np.array(list(totals.values()))[order].T
    sales, lost = parts[0] + parts[1], parts[2] + parts[3]
    name = keys[0] if len(keys) == 1 and keys[0] not in _FIGURES else "departure"
    columns = sales, sales + lost, lost, 2 * on_sale > markets
    figures = dict(zip(_FIGURES, map(to_arrow, columns), strict=True))
    table = pa.table({name: to_arrow(days[order]).view(pa.date32()), **figures})
    return table.filter(to_arrow(markets > 0))
