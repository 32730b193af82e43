"""What the history itself says of each series and product, which every model reports."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    keep_loops_short,
    load_part,
    spread,
    store_part,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, cleared, new_scratch, zeros
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, Market, market_of, part_of
from fastdemand._kernels.maths.lane_vectors import add_to, padded


class SeriesFacts(NamedTuple):
    # For each series: how many departures offered it, and their mean sales, or NaN if none did.
    departures: Ints
    sales: Floats
    # For each product: the share of its time on offer for which it was closed.
    product_closed: Floats


@step
def _describe_market(market: Market, lengths: Floats, out: SeriesFacts, scratch: Scratch) -> None:
    keep_loops_short()
    n_windows, n_products = market.sales.shape
    sums = zeros(scratch, market.n_periods, padded(n_products))
    counts = zeros(scratch, market.n_periods, padded(n_products))
    for start in range(0, n_products, LANES):
        closed, time = spread(0.0), spread(0.0)
        for window in range(np.uint64(n_windows)):
            period = np.uint32(market.window_period[window])
            share = load_part(market.availability[window], start, NOT_OFFERED)
            add_to(sums[period], start, load_part(market.sales[window], start, 0.0))
            add_to(counts[period], start, where(share > NOT_OFFERED, 1.0, 0.0))
            length = where(share > NOT_OFFERED, lengths[window], 0.0)
            closed += length * (1.0 - share)
            time += length
        store_part(out.product_closed, start, closed / time)
    for product in range(n_products):
        first = product * market.n_periods
        sales, departures = out.sales[first:], out.departures[first:]
        for place in range(market.n_periods):
            count = counts[place, product]
            sales[place], departures[place] = sums[place, product] / count, count


@kernel
def describe_series(grid: Grid, window_lengths: Floats, out: SeriesFacts) -> None:
    scratch = new_scratch()
    for number in range(len(grid.cell_offsets) - 1):
        market = market_of(grid, number)
        scratch = cleared(scratch, 2 * market.n_periods * padded(market.sales.shape[1]))
        series = slice(grid.series_offsets[number], grid.series_offsets[number + 1])
        own = SeriesFacts(
            departures=out.departures[series],
            sales=out.sales[series],
            product_closed=part_of(out.product_closed, grid.product_offsets, number),
        )
        _describe_market(market, part_of(window_lengths, grid.window_offsets, number), own, scratch)
