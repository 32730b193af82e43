"""Putting each input row into its cell of the grid, whatever the order of the rows."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, kernel, step
from fastdemand._kernels.compiler.lanes import prefetch
from fastdemand._kernels.markets.grid import Grid, count_in, part_of
from fastdemand._kernels.markets.totals import new_sums, offered_means
from fastdemand._kernels.reading.shapes import (
    MarketRows,
    RowKeys,
    number_keys,
    rows_of,
    runs_of,
    window_slot,
)

ROW_COUNTS = ("negative_sales", "closed", "closed_with_sales", "zero_sales")
_BLOCK_ROWS = 2_048
_LINE_BYTES, _PREFETCHED_ROWS, _RUNS_AHEAD = 64, 256, 3


class RowNumbers(NamedTuple):
    """A row's number is `values[codes[row]]`, or `values[row]` where there are no codes."""

    codes: Ints
    values: Floats


class Rows(NamedTuple):
    sales: RowNumbers
    availability: RowNumbers
    # With no values where there are no prices.
    price: RowNumbers


class Filled(NamedTuple):
    # For each cell, its input row or -1.
    source_rows: Ints
    # For each product, its mean when offered.
    prices: Floats
    # For each market: its rows of each kind in ROW_COUNTS, and its cells that have a row.
    row_counts: Ints
    cells: Ints


@inlined
def _span(offsets: Ints, place: int) -> slice:
    return slice(offsets[place], offsets[place + 1])


@step
def _difference(sales: Floats, rows: Ints, departure: Ints, n_products: int) -> None:
    """Turn bookings on hand into sales. A missing snapshot leaves the count as it was."""
    for product in range(n_products):
        on_hand = 0.0
        for window in range(len(departure)):
            if window > 0 and departure[window] != departure[window - 1]:
                on_hand = 0.0
            cell = window * n_products + product
            if rows[cell] >= 0 and sales[cell] == sales[cell]:
                sales[cell], on_hand = sales[cell] - on_hand, sales[cell]


@step
def _repair(sales: Floats, availability: Floats, n_absent: int, absent: float, count: Ints) -> None:
    """Set negative and null sales to 0, and count the rows of each kind in ROW_COUNTS."""
    negative = closed = closed_with_sales = unsold = 0
    for cell in range(len(sales)):
        sold, shut = sales[cell] > 0.0, availability[cell] == 0.0
        negative += sales[cell] < 0.0
        closed += shut
        closed_with_sales += shut & sold
        unsold += not sold
        sales[cell] = sales[cell] if sold else 0.0
    count[0], count[1] = negative, closed - (n_absent if absent == 0.0 else 0)
    count[2], count[3] = closed_with_sales, unsold - n_absent - negative


@inlined
def _prefetch_rows(column: np.ndarray, first: int, stop: int) -> None:
    for row in range(first, min(stop, len(column)), _LINE_BYTES // column.itemsize):
        prefetch(column, row)


@step
def _prefetch_run(where: MarketRows, run: int, keys: RowKeys, numbers: Rows) -> None:
    """A regrouped market lies in more short stretches than a processor can follow by itself."""
    first = where.row_starts[where.by_market[run]]
    stop = min(where.row_starts[where.by_market[run] + 1], first + _PREFETCHED_ROWS)
    for codes in keys:
        _prefetch_rows(codes, first, stop)
    for own in numbers:
        if len(own.codes):
            _prefetch_rows(own.codes, first, stop)
        else:
            _prefetch_rows(own.values, first, stop)


@step
def _find_rows(
    where: MarketRows,
    market: int,
    keys: RowKeys,
    numbers: Rows,
    places: RowKeys,
    first_cells: Ints,
    cells: Ints,
    rows: Ints,
) -> int:
    """Give each of a market's cells its row. Returns how many cells have none.

    `cells` is scratch. Working a place out apart from storing to it is three times as fast, since
    a processor may hold back every load until it knows where the stores before it go.
    """
    rows.fill(-1)
    for run in runs_of(where, market):
        if len(runs_of(where, market)) > _RUNS_AHEAD:
            _prefetch_run(where, min(run + _RUNS_AHEAD, len(where.by_market) - 1), keys, numbers)
        first, stop = rows_of(where, run)
        for start in range(first, stop, np.uint64(len(cells))):
            count = min(stop - start, np.uint64(len(cells)))
            for place in range(count):
                column = places.product[np.uint32(keys.product[start + place])]
                cells[place] = first_cells[window_slot(keys, places, start + place)] + column
            for place in range(count):
                rows[cells[place]] = start + place
    n_absent = 0
    for cell in range(len(rows)):
        n_absent += rows[cell] < 0
    return n_absent


@step
def _take(numbers: RowNumbers, rows: Ints, absent: float, taken: Floats) -> None:
    codes, values = numbers
    if len(codes):
        for cell in range(len(rows)):
            taken[cell] = values[codes[np.uint32(rows[cell])]] if rows[cell] >= 0 else absent
    else:
        for cell in range(len(rows)):
            taken[cell] = values[np.uint32(rows[cell])] if rows[cell] >= 0 else absent


@kernel
def fill_grid(
    where: MarketRows,
    markets: Ints,
    keys: RowKeys,
    used: RowKeys,
    places: RowKeys,
    first_cells: Ints,
    numbers: Rows,
    absent: float,
    cumulative: bool,
    grid: Grid,
    filled: Filled,
) -> None:
    """Place each row in its cell. If keys repeat, fewer cells are filled than there are rows.

    `used` lists each market's codes. `places` and `first_cells` are scratch, as in `list_windows`.
    """
    has_prices, most_cells = len(numbers.price.values) > 0, 0
    for place in range(len(markets) if has_prices else 0):
        most_cells = max(most_cells, count_in(grid.cell_offsets, place))
    prices, sums, block = np.empty(most_cells), new_sums(grid), np.empty(_BLOCK_ROWS, np.uint32)
    for place, market in enumerate(markets):
        n_periods = count_in(grid.period_offsets, place)
        n_products = count_in(grid.product_offsets, place)
        departures = used.departure[_span(grid.departure_offsets, place)]
        number_keys(departures, n_periods, places.departure)
        number_keys(used.period[_span(grid.period_offsets, place)], 1, places.period)
        number_keys(used.product[_span(grid.product_offsets, place)], 1, places.product)
        windows = _span(grid.window_offsets, place)
        departure, period = grid.window_departure[windows], grid.window_period[windows]
        for window in range(len(departure)):
            slot = np.uint32(departure[window] * n_periods + period[window])
            first_cells[slot] = window * n_products

        cells = _span(grid.cell_offsets, place)
        sales, availability = grid.sales[cells], grid.availability[cells]
        rows = filled.source_rows[cells]
        n_absent = _find_rows(where, market, keys, numbers, places, first_cells, block, rows)
        filled.cells[place] = len(rows) - n_absent
        _take(numbers.sales, rows, 0.0, sales)
        _take(numbers.availability, rows, absent, availability)
        if cumulative:
            _difference(sales, rows, departure, n_products)
        _repair(sales, availability, n_absent, absent, filled.row_counts[place])
        if has_prices:
            _take(numbers.price, rows, np.nan, prices)
            means = part_of(filled.prices, grid.product_offsets, place)
            offered_means(sales, availability, prices, sums, means)


@kernel
def gather(numbers: RowNumbers, rows: Ints, gathered: Floats) -> None:
    """The numbers of some rows, with NaN where the row is negative."""
    _take(numbers, rows, np.nan, gathered)


@inlined
def _number_at(numbers: RowNumbers, row: int) -> float:
    return numbers.values[numbers.codes[row]] if len(numbers.codes) else numbers.values[row]


@kernel
def count_open_without_sales(sales: RowNumbers, availability: RowNumbers, n_rows: int) -> int:
    """The rows whose sales are null, although they were not closed."""
    count = 0
    for row in range(n_rows):
        count += np.isnan(_number_at(sales, row)) & (_number_at(availability, row) != 0.0)
    return count
