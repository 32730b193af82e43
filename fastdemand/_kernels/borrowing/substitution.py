"""What each product sells in a window, given each one's own demand and what is open.

Sell-up: a customer survives a rise in fare with chance exp(-the rise in *barrier*).

Logit: with a market share s and a part q of the offered demand closed, each open product sells its
own demand over 1 - s q. That is Vulcano, van Ryzin and Ratliff's equation 6, turned round.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing.ladders import Moves, Rungs, load_open
from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, kernel, step
from fastdemand._kernels.markets.grid import Grid, count_in


class OnSale(NamedTuple):
    """What was on sale. Logit has no rungs and no moves."""

    grid: Grid
    views: Ints
    rungs: Rungs
    moves: Moves


class Response(NamedTuple):
    """How customers answer a closure."""

    # For each market: logit's share, or 0.
    share: Floats
    # For each rung: its barrier, and the share of those on the rung below who would pay its fare.
    barrier: Floats
    survival: Floats
    # The share of its product's customers who are on this ladder, and of those who pay its fare.
    weight: Floats
    paying: Floats


@step
def load_demand(grid: Grid, market: int, by_series: Floats, demand: Floats) -> None:
    """Fill a market's periods by products."""
    n_periods, size = demand.shape
    own = by_series[grid.series_offsets[market] :]
    for product in range(size):
        for period in range(n_periods):
            demand[period, product] = own[product * n_periods + period]


@step
def store_series(grid: Grid, market: int, values: Floats, by_series: Floats) -> None:
    """The inverse of `load_demand`."""
    n_periods, size = values.shape
    own = by_series[grid.series_offsets[market] :]
    for product in range(size):
        for period in range(n_periods):
            own[product * n_periods + period] = values[period, product]


@step
def climb(offers: OnSale, response: Response, market: int, demand: Floats, reach: Floats) -> None:
    """For each rung, the customers who would pay its fare if everything below it were closed."""
    rungs, carried = offers.rungs, 0.0
    for rung in range(rungs.offsets[market], rungs.offsets[market + 1]):
        reach[rung] = carried * response.survival[rung]
        own = demand[rungs.period[rung], rungs.product[rung]] * response.weight[rung]
        carried = reach[rung] + own * response.paying[rung]


@inlined
def _movers(offers: OnSale, response: Response, move: int, demand: Floats, reach: Floats) -> float:
    rungs, time = offers.rungs, offers.moves.time[move]
    origin, target = offers.moves.origin[move], offers.moves.target[move]
    if target <= origin:
        own = demand[rungs.product[origin]] * response.weight[origin]
        return float(
            time * own * (response.paying[origin] if time > 0.0 else 1.0 - response.paying[origin])
        )
    if rungs.is_lowest[origin]:
        return float(time * reach[target])
    from_below = reach[origin] * math.exp(response.barrier[origin] - response.barrier[target])
    return float(time * max(reach[target] - from_below, 0.0))


@inlined
def fill_rates(
    offers: OnSale,
    response: Response,
    market: int,
    window: int,
    demand: Floats,
    reach: Floats,
    is_open: Floats,
    rates: Floats,
) -> float:
    """Each product's sales in one window, from its period's `demand`. Returns their total."""
    first = load_open(offers.grid, market, window, offers.views[market], is_open)
    rungs, total = offers.rungs, 0.0
    for product in range(len(rates)):
        rates[product] = demand[product] * is_open[product]
        total += rates[product]
    if response.share[market] > 0.0:
        offered = 1e-300
        for product in range(len(rates)):
            offered += demand[product] * (offers.grid.availability[first + product] >= 0.0)
        boost = 1.0 / (1.0 - response.share[market] * (1.0 - total / offered))
        for product in range(len(rates)):
            rates[product] *= boost
        return float(total * boost)
    moves, waiting = offers.moves, 0.0
    stop = moves.offsets[window + 1]
    for move in range(moves.offsets[window], stop):
        movers, target = _movers(offers, response, move, demand, reach), moves.target[move]
        total += movers
        if moves.time[move] < 0.0 or rungs.tie_stop[target] == target + 1:
            rates[rungs.product[target]] += movers
            continue
        # All who move to one fare are shared out together, or many ties would cost their square.
        waiting += movers
        if move + 1 < stop and moves.target[move + 1] == target and moves.time[move + 1] > 0.0:
            continue
        open_time = 0.0
        for tied in range(target, rungs.tie_stop[target]):
            open_time += is_open[rungs.product[tied]]
        for tied in range(target, rungs.tie_stop[target]):
            rates[rungs.product[tied]] += waiting * is_open[rungs.product[tied]] / open_time
        waiting = 0.0
    return total


@step
def _market_sales(
    offers: OnSale,
    response: Response,
    market: int,
    demand: Floats,
    reach: Floats,
    rows: Floats,
    totals: Floats,
    cells: Floats,
) -> None:
    grid, size, cell = offers.grid, demand.shape[1], offers.grid.cell_offsets[market]
    for window in range(grid.window_offsets[market], grid.window_offsets[market + 1]):
        own, rates = (
            demand[grid.window_period[window]],
            cells[cell : cell + size] if len(cells) else rows[1],
        )
        totals[window] = fill_rates(offers, response, market, window, own, reach, rows[0], rates)
        cell += size


@kernel
def expected_sales(
    offers: OnSale, response: Response, by_series: Floats, totals: Floats, cells: Floats
) -> None:
    """Fill each window's total, and each cell's sales unless `cells` is empty."""
    grid, reach = offers.grid, np.empty(len(response.barrier))
    for market in range(len(offers.views)):
        size = count_in(grid.product_offsets, market)
        demand = np.empty((count_in(grid.period_offsets, market), size))
        load_demand(grid, market, by_series, demand)
        climb(offers, response, market, demand, reach)
        _market_sales(offers, response, market, demand, reach, np.empty((2, size)), totals, cells)
