"""Bookings that lack some of the periods that are over, or have ones that are not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import offsets_from, ranges, sums_between
from fastdemand._base.keys import Keys
from fastdemand._base.messages import join_notes, note
from fastdemand._batches.input_checks import hold_running_totals, today
from fastdemand._input.options import InputOptions
from fastdemand._models.common.demand import Booked, Demand

# A period in which this much demand is usual does not pass without a sale.
_SURE_SALES = 20.0


class _Windows(NamedTuple):
    """For each window of the bookings."""

    # Its market and its period in the result, or -1.
    market: np.ndarray
    period: np.ndarray
    # How many of the result's periods have passed since the window before: 1 if none is lacking.
    span: np.ndarray
    # For each departure, where its windows start.
    offsets: np.ndarray


def period_notes(
    demand: Demand, booked: Booked, markets: np.ndarray, options: InputOptions
) -> pa.Array:
    """For each departure, what to know of its periods. `markets` are places in the result."""
    batch, windows = booked.batch, _windows(booked, markets)
    last = windows.offsets[1:] - 1
    skips = sums_between(windows.span - 1, windows.offsets) > 0
    n_periods = np.append(demand.layout.n_periods, 0)[windows.market[last]]
    ended = (windows.period[last] == n_periods - 1) & (n_periods > 1)
    cells = batch.window_cells()
    unsold = sums_between(batch.grid.sales, cells)[last] == 0.0
    # Only these departures can get the last note.
    idle = np.flatnonzero(ended & unsold)
    widths = np.diff(cells)[last[idle]]
    own = ranges(cells[last[idle]], widths)
    usual = _usual_sales(demand, booked, windows.market, windows.period, own)
    expected = np.bincount(
        np.repeat(idle, widths), usual * (batch.grid.availability[own] > 0.0), len(last)
    )
    to_come = (batch.days("departure", options.date_order) > today()) | (expected >= _SURE_SALES)
    on_hand = hold_running_totals(batch)[batch.market_of("departure")] & (not options.cumulative)
    return join_notes(
        note(
            on_hand,
            "The bookings seldom fall from one period to the next, so they look like running "
            "totals. If they are bookings on hand, give --cumulative.",
        ),
        note(
            skips & ended,
            "The bookings have the last period but lack earlier ones, so nothing is left to come. "
            "If periods count down, fit again with --period-order descending; if they are names, "
            "list them there in order.",
        ),
        note(
            skips & ~ended & options.cumulative,
            "Earlier snapshots are missing, so bookings on hand were spread over their periods as "
            "usual, and a product that is open now was taken as open all along.",
        ),
        note(
            skips & ~ended & (not options.cumulative),
            "The bookings lack earlier periods, which were taken as over. If the rows are a "
            "snapshot of bookings on hand, give --cumulative. If the periods are out of order, fit "
            "again with --period-order.",
        ),
        note(
            ~skips & ended & unsold & to_come,
            "The bookings have the last period, with no sales, so nothing is left to come. If the "
            "departure is still on sale, remove the rows of future periods.",
        ),
    )


def spread_snapshots(
    demand: Demand, booked: Booked, markets: np.ndarray, sold: np.ndarray
) -> tuple[Booked, np.ndarray]:
    """Add a window for each period that a snapshot covers besides its own, and share out its sales.

    `sold` has a value for each cell, and comes back with one for each new cell.
    """
    batch, windows = booked.batch, _windows(booked, markets)
    if (windows.span == 1).all():
        return booked, sold
    source = np.repeat(np.arange(len(windows.span)), windows.span)
    period = ranges(windows.period - windows.span + 1, windows.span)
    old_cells = batch.window_cells()
    cell = ranges(old_cells[source], np.diff(old_cells)[source])
    widened = _with_windows(demand, booked, markets, source, period, cell)

    usual = _usual_sales(demand, widened, windows.market[source], period, np.arange(len(cell)))
    expected, parts = np.bincount(cell, usual)[cell], np.bincount(cell)[cell]
    sales, availability = widened.batch.grid.sales, widened.batch.grid.availability
    with np.errstate(all="ignore"):
        # Nothing says when a product closed, so it was open for as long as its sales usually take.
        closed_since = (parts > 1) & (availability == 0.0) & (sales > 0.0)
        availability[closed_since] = np.minimum(sales / expected, 0.999)[closed_since]
        sales *= np.where(expected > 0.0, usual / expected, 1.0 / parts)
    is_snapshot = np.repeat(period == windows.period[source], np.diff(old_cells)[source])
    return widened, sold[cell] * is_snapshot


def _windows(booked: Booked, markets: np.ndarray) -> _Windows:
    grid, market = booked.batch.grid, booked.batch.market_of("window")
    departure = grid.departure_offsets[market] + grid.window_departure
    period = booked.matched.period[grid.period_offsets[market] + grid.window_period]
    is_first = np.diff(departure, prepend=-1) != 0
    before = np.where(is_first, -1, np.roll(period, 1))
    known = np.bincount(departure, period < 0)[departure] == 0
    return _Windows(
        market=markets[market],
        period=period,
        span=np.where(known, np.maximum(period - before, 1), 1),
        offsets=np.append(np.flatnonzero(is_first), len(period)),
    )


def _usual_sales(
    demand: Demand, booked: Booked, markets: np.ndarray, periods: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Some cells' usual demand, given each window's market and period in the result."""
    batch, layout = booked.batch, demand.layout
    window = np.searchsorted(batch.window_cells(), cells, "right") - 1
    product = booked.matched.product[batch.locate(cells)["product"]]
    market, period = markets[window], periods[window]
    series = layout.series_offsets[market] + product * layout.n_periods[market] + period
    known = (market >= 0) & (period >= 0) & (product >= 0)
    return np.fmax(np.append(demand.usual.mean, 0.0)[np.where(known, series, -1)], 0.0)


def _with_windows(
    demand: Demand,
    booked: Booked,
    markets: np.ndarray,
    source: np.ndarray,
    period: np.ndarray,
    cell: np.ndarray,
) -> Booked:
    """Bookings whose windows and cells are copies of `source` and `cell`, in the result's periods.

    Each market has one more period than in the result, which stands for any that the result lacks.
    """
    batch, layout = booked.batch, demand.layout
    market, n_products = batch.market_of("window")[source], np.diff(batch.offsets("product"))
    n_periods = np.append(layout.n_periods, 0)[markets]
    n_windows = np.bincount(market, minlength=len(batch))
    places = ranges(np.zeros_like(n_periods), n_periods + 1)
    owner = np.repeat(np.arange(len(batch)), n_periods + 1)
    places[places == n_periods[owner]] = -1
    grid = batch.grid._replace(
        cell_offsets=offsets_from(n_windows * n_products),
        window_offsets=offsets_from(n_windows),
        period_offsets=offsets_from(n_periods + 1),
        series_offsets=offsets_from((n_periods + 1) * n_products),
        window_departure=batch.grid.window_departure[source],
        window_period=np.where(period < 0, n_periods[market], period).astype(np.int32),
        sales=batch.grid.sales[cell],
        availability=batch.grid.availability[cell],
    )
    periods = Keys(
        codes=np.where(places < 0, 0, layout.period_offsets[markets[owner]] + places),
        labels=layout.keys("period").select(layout.estimates._keys("period")),
    )
    widened = replace(
        batch,
        grid=grid,
        coded_keys=batch.coded_keys | {"period": periods},
        values={name: values[cell] for name, values in batch.values.items()},
        source_rows=batch.source_rows[cell],
    )
    places = places.astype(booked.matched.period.dtype)
    return Booked(widened, booked.matched._replace(grid=grid, period=places))
