"""The layout in which kernels see a batch of ragged markets.

A market is a dense matrix of cells: a row for each window, a column for each product. Windows are
sorted by departure and then by period in time order, products by key. So a market's matrix is the
same whatever the order of its input rows. Every market has at least one window and one product.
"""

from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, step

NOT_OFFERED = -1.0


class Grid(NamedTuple):
    """Market `m` owns the entries from `offsets[m]` up to `offsets[m + 1]` of each kind."""

    cell_offsets: Ints
    window_offsets: Ints
    departure_offsets: Ints
    period_offsets: Ints
    product_offsets: Ints
    # A series is one product in one period, at `product * n_periods + period` within its market.
    series_offsets: Ints
    # For each window, its departure and period, numbered from 0 within its market.
    window_departure: Ints
    window_period: Ints
    # For each cell: sales (finite, never negative) and availability (0 to 1, or NOT_OFFERED).
    sales: Floats
    availability: Floats


class Market(NamedTuple):
    sales: Floats
    availability: Floats
    window_departure: Ints
    window_period: Ints
    n_departures: int
    n_periods: int


@step
def count_in(offsets: Ints, market: int) -> int:
    return offsets[market + 1] - offsets[market]


@helper
def part_of(values: Floats, offsets: Ints, market: int) -> Floats:
    return values[offsets[market] : offsets[market + 1]]


@helper
def cells_of(values: Floats, grid: Grid, market: int) -> Floats:
    """A market's share of a per-cell array, as a windows by products view."""
    shape = count_in(grid.window_offsets, market), count_in(grid.product_offsets, market)
    return part_of(values, grid.cell_offsets, market).reshape(shape)


@helper
def market_of(grid: Grid, market: int) -> Market:
    windows = slice(grid.window_offsets[market], grid.window_offsets[market + 1])
    return Market(
        cells_of(grid.sales, grid, market),
        cells_of(grid.availability, grid, market),
        grid.window_departure[windows],
        grid.window_period[windows],
        count_in(grid.departure_offsets, market),
        count_in(grid.period_offsets, market),
    )


@step
def open_share(availability: float, sales: float) -> float:
    """Availability as the choice models read it: a closed row with sales was open."""
    return 1.0 if availability == 0.0 and sales > 0.0 else availability
