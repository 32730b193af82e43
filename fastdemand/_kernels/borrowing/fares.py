"""What sell-up needs of fares before a fit, and the sales of nested offers after one."""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel
from fastdemand._kernels.markets.grid import Grid, count_in, open_share


@kernel
def lowest_prices(grid: Grid, prices: Floats, alone: Flags, lowest: Floats) -> None:
    """For each series of a product that is `alone`, its lowest open price, if it was ever open."""
    for number in range(len(grid.cell_offsets) - 1):
        size, n_periods = (
            count_in(grid.product_offsets, number),
            count_in(grid.period_offsets, number),
        )
        for product in range(size):
            if not alone[grid.product_offsets[number] + product]:
                continue
            own = lowest[grid.series_offsets[number] + product * n_periods :]
            for window in range(count_in(grid.window_offsets, number)):
                cell = grid.cell_offsets[number] + window * size + product
                period = grid.window_period[grid.window_offsets[number] + window]
                if open_share(grid.availability[cell], grid.sales[cell]) > 0.0:
                    own[period] = (
                        prices[cell] if math.isnan(own[period]) else min(own[period], prices[cell])
                    )


class Fitted(NamedTuple):
    product_offsets: Ints
    series_offsets: Ints
    # For each series: its demand, and beta times the height of its fare and of the fare at which
    # that demand is counted.
    demand: Floats
    barrier: Floats
    reference_barrier: Floats
    # For each product, and for each market.
    ladder: Ints
    alone: Flags
    switching: Floats


@kernel
def nest_offers(fit: Fitted, order: Ints, fares: Floats, sales: Floats, revenue: Floats) -> None:
    """For each series, its period's totals with its product and those before it in `order` open."""
    for market in range(len(fit.switching)):
        first, stop = fit.product_offsets[market], fit.product_offsets[market + 1]
        n_periods = count_in(fit.series_offsets, market) // max(stop - first, 1)
        for period in range(n_periods):
            base = fit.series_offsets[market] + period - first * n_periods
            own_sales = own_revenue = 0.0
            for last in range(first, stop):
                opened = order[last]
                series = base + opened * n_periods
                sold = fit.demand[series]
                if sold > 0.0:
                    if fit.alone[opened]:
                        sold *= math.exp(fit.reference_barrier[series] - fit.barrier[series])
                    own_sales, own_revenue = own_sales + sold, own_revenue + sold * fares[opened]
                sales[series], revenue[series] = own_sales, own_revenue
                for origin in order[last + 1 : stop]:
                    wanted = fit.demand[base + origin * n_periods]
                    if not wanted > 0.0:
                        continue
                    passed = fit.barrier[base + origin * n_periods]
                    if fit.alone[origin]:
                        passed = min(passed, fit.reference_barrier[base + origin * n_periods])
                    own = last
                    while own >= first and fit.ladder[order[own]] != fit.ladder[origin]:
                        own -= 1
                    keeping = (1.0 - fit.switching[market]) * (own >= first)
                    for share, target in ((fit.switching[market], last), (keeping, own)):
                        if share > 0.0:
                            barrier = fit.barrier[base + order[target] * n_periods]
                            moved = share * wanted * math.exp(passed - barrier)
                            sales[series] += moved
                            revenue[series] += moved * fares[order[target]]
