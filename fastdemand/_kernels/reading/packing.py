"""From runs of input rows to the grid. A run is consecutive rows of one window."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, count_in
from fastdemand._kernels.markets.totals import new_sums, offered_means
from fastdemand._kernels.maths.sorting import sort_by_code, sort_in_place

DEPARTURES, PERIODS, PRODUCTS, WINDOWS, ROWS = range(5)
ROW_COUNTS = ("negative_sales", "closed", "closed_with_sales", "zero_sales")


class CodedRuns(NamedTuple):
    # The runs of market `m` are `by_market[market_starts[m] : market_starts[m + 1]]`.
    by_market: Ints
    market_starts: Ints
    row_starts: Ints
    # Codes in key order: one a run for departure and period, one a row for product.
    departure: Ints
    period: Ints
    product: Ints
    n_departure_codes: int
    n_period_codes: int
    n_product_codes: int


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


class Shapes(NamedTuple):
    # For each market, its number of DEPARTURES, PERIODS, PRODUCTS, WINDOWS and ROWS.
    counts: Ints
    # The codes that each market uses, in order, market after market.
    departures: Ints
    periods: Ints
    products: Ints
    window_departure: Ints
    window_period: Ints
    # For each run, its window within its market.
    run_window: Ints


@step
def _number_codes(runs: Ints, codes: Ints, place_of: Ints, used: Ints, numbers: Ints) -> int:
    """List the runs' distinct codes in `used`, and give each run its code's place in that list."""
    count = 0
    for position in range(len(runs)):
        code = numbers[position] = codes[np.uint32(runs[position])]
        if place_of[np.uint32(code)] < 0:
            place_of[code] = 0
            used[count] = code
            count += 1
    sort_in_place(used[:count])
    for place in range(count):
        place_of[used[place]] = place
    for position in range(len(runs)):
        numbers[position] = place_of[np.uint32(numbers[position])]
    for place in range(count):
        place_of[used[place]] = -1
    return count


@step
def _adjacent_until(runs: Ints, first: int) -> int:
    """The end of the stretch from `first` in which each run follows the one before."""
    stop = first + 1
    while stop < len(runs) and runs[np.uint64(stop)] - runs[first] == stop - first:
        stop += 1
    return stop


@step
def _repeats_every(codes: Ints, width: int) -> bool:
    later, differences = codes[width:], np.int32(0)
    for row in range(len(later)):
        differences |= later[row] ^ codes[row]
    return bool(differences == 0)


@step
def _list_products(runs: Ints, coded: CodedRuns, seen: Ints, used: Ints) -> tuple[int, int]:
    count = rows = first = 0
    while first < len(runs):
        stop = _adjacent_until(runs, first)
        products = coded.product[
            coded.row_starts[runs[first]] : coded.row_starts[runs[stop - 1] + 1]
        ]
        width, rows = count_in(coded.row_starts, runs[first]), rows + len(products)
        # Windows usually list the same products, and a vector loop finds that out.
        for row in range(width if _repeats_every(products, width) else len(products)):
            code = np.uint32(products[row])
            if seen[code] < 0:
                seen[code] = 0
                used[count] = code
                count += 1
        first = stop
    for place in range(count):
        seen[used[place]] = -1
    sort_in_place(used[:count])
    return count, rows


@step
def _in_order(departure: Ints, period: Ints, n_periods: int) -> bool:
    later, later_period, steps_back = departure[1:], period[1:], 0
    for run in range(len(later)):
        steps_back += (later[run] - departure[run]) * n_periods < period[run] - later_period[run]
    return steps_back == 0


@kernel
def measure_markets(coded: CodedRuns, markets: Ints, shapes: Shapes) -> None:
    """Find the departures, periods, products and windows of each of `markets`."""
    most_runs = 0
    for market in markets:
        most_runs = max(most_runs, count_in(coded.market_starts, market))
    n_codes = max(coded.n_departure_codes, coded.n_period_codes, coded.n_product_codes)
    place_of = np.empty(n_codes, np.int32)
    place_of.fill(-1)
    scratch = np.empty((6, most_runs), np.int32)
    departure, period, ends = scratch[0], scratch[1], scratch[2]
    positions, by_period, by_window = scratch[3], scratch[4], scratch[5]
    for position in range(most_runs):
        positions[position] = position

    departures = periods = products = windows = 0
    for place, market in enumerate(markets):
        runs = coded.by_market[coded.market_starts[market] : coded.market_starts[market + 1]]
        count = shapes.counts[place]
        count[DEPARTURES] = _number_codes(
            runs, coded.departure, place_of, shapes.departures[departures:], departure
        )
        count[PERIODS] = _number_codes(
            runs, coded.period, place_of, shapes.periods[periods:], period
        )
        count[PRODUCTS], count[ROWS] = _list_products(
            runs, coded, place_of, shapes.products[products:]
        )
        order, n_periods = positions[: len(runs)], count[PERIODS]
        if not _in_order(departure[: len(runs)], period, n_periods):
            sort_by_code(order, period, ends[:n_periods], by_period)
            order = by_window[: len(runs)]
            sort_by_code(by_period[: len(runs)], departure, ends[: count[DEPARTURES]], order)
        window = previous = -1
        for entry in range(len(order)):
            own = np.uint32(order[entry])
            key = departure[own] * n_periods + period[own]
            window += key != previous
            previous = key
            shapes.window_departure[np.uint64(windows + window)] = departure[own]
            shapes.window_period[np.uint64(windows + window)] = period[own]
            shapes.run_window[np.uint32(runs[own])] = window
        count[WINDOWS] = window + 1
        departures += count[DEPARTURES]
        periods += count[PERIODS]
        products += count[PRODUCTS]
        windows += count[WINDOWS]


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
    count[0], count[1] = negative, closed - (0 if absent == NOT_OFFERED else n_absent)
    count[2], count[3] = closed_with_sales, unsold - n_absent - negative


@step
def _shared_order(runs: Ints, coded: CodedRuns, column_of: Ints, row_of: Ints) -> bool:
    """Whether adjacent runs each list every product in one order. If so, `row_of` is that order."""
    n, differences = len(row_of), 0
    starts = coded.row_starts[runs[0] : runs[0] + len(runs) + 1]
    for run in range(len(runs)):
        differences |= starts[run + 1] - starts[run] - n
    if differences or not _repeats_every(coded.product[starts[0] : starts[-1]], n):
        return False
    row_of.fill(-1)
    for row in range(n):
        row_of[column_of[coded.product[starts[0] + row]]] = row
    for row in row_of:
        differences |= row < 0
    return differences == 0


@step
def _find_rows(
    runs: Ints, coded: CodedRuns, run_window: Ints, column_of: Ints, row_of: Ints, rows: Ints
) -> int:
    """Give each of a market's cells its row. Returns how many cells have none."""
    rows.fill(-1)
    first, n = 0, np.uint64(len(row_of))
    while first < len(runs):
        stop = _adjacent_until(runs, first)
        regular = _shared_order(runs[first:stop], coded, column_of, row_of)
        for run in range(np.uint64(runs[first]), np.uint64(runs[stop - 1] + 1)):
            cell, start = np.uint64(run_window[run]) * n, coded.row_starts[run]
            if regular:
                for column in range(n):
                    rows[cell + column] = start + row_of[column]
            else:
                for row in range(np.uint64(start), np.uint64(coded.row_starts[run + np.uint64(1)])):
                    rows[cell + column_of[np.uint32(coded.product[row])]] = row
        first = stop
    n_absent = 0
    for place in range(len(rows)):
        n_absent += rows[place] < 0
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
    coded: CodedRuns,
    markets: Ints,
    shapes: Shapes,
    numbers: Rows,
    absent: float,
    cumulative: bool,
    grid: Grid,
    filled: Filled,
) -> None:
    """Place each row in its cell. If keys repeat, fewer cells are filled than there are rows."""
    column_of = np.empty(coded.n_product_codes, np.uint32)
    row_of = np.empty(coded.n_product_codes, np.int32)
    has_prices, most_cells = len(numbers.price.values) > 0, 0
    for place in range(len(markets) if has_prices else 0):
        most_cells = max(most_cells, count_in(grid.cell_offsets, place))
    prices, sums = np.empty(most_cells), new_sums(grid)
    for place, market in enumerate(markets):
        products = slice(grid.product_offsets[place], grid.product_offsets[place + 1])
        n_products = count_in(grid.product_offsets, place)
        for column, code in enumerate(shapes.products[products]):
            column_of[code] = column
        cells = slice(grid.cell_offsets[place], grid.cell_offsets[place + 1])
        sales, availability = grid.sales[cells], grid.availability[cells]
        rows = filled.source_rows[cells]
        runs = coded.by_market[coded.market_starts[market] : coded.market_starts[market + 1]]
        n_absent = _find_rows(runs, coded, shapes.run_window, column_of, row_of[:n_products], rows)
        filled.cells[place] = len(rows) - n_absent
        _take(numbers.sales, rows, 0.0, sales)
        _take(numbers.availability, rows, absent, availability)
        if cumulative:
            windows = slice(grid.window_offsets[place], grid.window_offsets[place + 1])
            _difference(sales, rows, grid.window_departure[windows], n_products)
        _repair(sales, availability, n_absent, absent, filled.row_counts[place])
        if has_prices:
            _take(numbers.price, rows, np.nan, prices)
            offered_means(sales, availability, prices, sums, filled.prices[products])


@kernel
def gather(numbers: RowNumbers, rows: Ints, gathered: Floats) -> None:
    """The numbers of some rows, with NaN where the row is negative."""
    _take(numbers, rows, np.nan, gathered)
