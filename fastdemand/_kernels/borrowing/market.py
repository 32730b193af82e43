"""Setting a market up for its rates, and the sales that given estimates expect of each cell."""

import math
from typing import NamedTuple

from fastdemand._kernels.borrowing.parameters import count_parameters
from fastdemand._kernels.borrowing.rates import new_rates
from fastdemand._kernels.borrowing.records import MOST_PARAMETERS, Selling
from fastdemand._kernels.borrowing.scoring import fill_rates
from fastdemand._kernels.borrowing.states import (
    Collapsed,
    collapse,
    most_segments,
    room_to_collapse,
    row_width,
)
from fastdemand._kernels.compiler.jit import Floats, inlined, kernel
from fastdemand._kernels.compiler.lanes import (
    LANES,
)
from fastdemand._kernels.compiler.scratch import (
    cleared,
    new_scratch,
)
from fastdemand._kernels.markets.grid import (
    Grid,
    Market,
    market_of,
)
from fastdemand._kernels.maths.lane_vectors import padded
from fastdemand._kernels.sell_up.flows import connect, ladders_of, most_flows, new_network

_MOST_STATE_CELLS = 30_000_000


class Estimated(NamedTuple):
    # For each series: first-choice demand for a unit of duration.
    demand: Floats
    # For each period, and for each market.
    response: Floats
    switching: Floats


@inlined
def is_too_large(market: Market, n_segments: int) -> bool:
    n_products = market.sales.shape[1]
    too_many = n_products + market.n_periods > MOST_PARAMETERS
    return too_many or n_segments * n_products > _MOST_STATE_CELLS


@inlined
def room_to_fit(data: Collapsed, is_sell_up: bool) -> int:
    """An upper bound. Only the part that is used costs anything."""
    width, n_states = row_width(data.n_products), len(data.states.period)
    size = padded(count_parameters(data.n_products, data.n_periods)) + 2 * LANES
    return (
        7 * most_flows(data, is_sell_up)
        + (n_states + LANES) * (9 * width + 8)
        + (data.n_periods + LANES) * width * (width + 14)
        + (size + data.n_departures + 4 * LANES) * (size + 12)
        + 16 * data.n_departures
        + len(data.segments.length) * width
        + 1024
    )


@kernel
def expected_sales(grid: Grid, selling: Selling, fit: Estimated, cells: Floats) -> None:
    """Without shocks. The cells of a market that is too large are NaN."""
    first_scratch, scratch = new_scratch(), new_scratch()
    for number in range(len(fit.switching)):
        market, ladders = market_of(grid, number), ladders_of(selling, grid, number)
        own = cells[grid.cell_offsets[number] : grid.cell_offsets[number + 1]]
        own.fill(math.nan)
        n_segments, size = most_segments(market), market.sales.shape[1]
        if is_too_large(market, n_segments):
            continue
        first_scratch = cleared(first_scratch, room_to_collapse(market, n_segments))
        durations = selling.durations[grid.window_offsets[number] : grid.window_offsets[number + 1]]
        data = collapse(market, durations, ladders.prices, n_segments, first_scratch)
        scratch = cleared(scratch, room_to_fit(data, selling.is_sell_up))
        network, now = new_network(data, selling.is_sell_up, scratch), new_rates(data, scratch)
        if selling.is_sell_up and not connect(data, ladders, network, scratch):
            continue
        demand = fit.demand[grid.series_offsets[number] :]
        for period in range(data.n_periods):
            now.response[period] = fit.response[grid.period_offsets[number] + period]
            now.switching[period] = fit.switching[number]
            for product in range(size):
                now.demand[period, product] = demand[product * data.n_periods + period]
        fill_rates(selling.is_sell_up, data, network, now)
        own.fill(0.0)
        segments = data.segments
        for segment in range(len(segments.length)):
            rates, first = now.rates[segments.state[segment]], segments.window[segment] * size
            for product in range(size):
                own[first + product] += segments.length[segment] * rates[product]
