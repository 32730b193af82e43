"""Sell-up's ladders of fares, and who moves where on them in each window.

A *menu* is the fares of one market in one period. Windows with the same fares share it. It has one
*rung* for each product, by rising fare. With several flights it has them twice: on one ladder for
the customers who would take any flight, and on a ladder for each flight for the others.

Closed products are taken to be open from a window's start and to close in turn. So all that happens
in a window is a few *moves*: for some share of its time, the customers of a stretch of rungs find
them all closed and try the rung above. That keeps every step linear in the number of products.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, inlined, kernel, step
from fastdemand._kernels.markets.grid import Grid, count_in, open_share

# Which availability a market is seen under: as it was, as the window before left it, with all that
# opened in the window open, or with everything that was offered open.
ACTUAL, AS_LEFT, AS_OPENED, ALL_OPEN = range(4)


class Rungs(NamedTuple):
    # Where each market's rungs start, and for each window where its menu's do.
    offsets: Ints
    window_first: Ints
    # For each rung: its product and period within the market, and its fare.
    product: Ints
    period: Ints
    fare: Floats
    # Whether it is the lowest of its ladder, and where the rungs with its fare end.
    is_lowest: Flags
    tie_stop: Ints


class Moves(NamedTuple):
    """The customers of the rungs from `origin` up to `target` try the products at its fare.

    Where the target is not above the origin, only the origin's own customers move, at no extra
    cost. A negative time marks the open time of a product whose own price turns customers away.
    """

    # Where each window's moves start.
    offsets: Ints
    origin: Ints
    target: Ints
    time: Floats


@inlined
def follows(grid: Grid, market: int, window: int) -> bool:
    """Whether the window before is of the same departure."""
    is_first = window == grid.window_offsets[market]
    return not is_first and grid.window_departure[window - 1] == grid.window_departure[window]


@inlined
def load_open(grid: Grid, market: int, window: int, view: int, is_open: Floats) -> int:
    """Fill the share of a window in which each product is open. Returns its first cell."""
    size = len(is_open)
    first = grid.cell_offsets[market] + (window - grid.window_offsets[market]) * size
    now, sales = grid.availability[first : first + size], grid.sales[first : first + size]
    if view == ACTUAL:
        for product in range(size):
            is_open[product] = max(open_share(now[product], sales[product]), 0.0)
    elif view == AS_LEFT and follows(grid, market, window):
        before = grid.availability[first - size : first]
        for product in range(size):
            is_open[product] = (now[product] >= 0.0) & (abs(before[product]) == 1.0)
    else:
        for product in range(size):
            is_open[product] = now[product] > 0.0 if view == AS_OPENED else now[product] >= 0.0
    return int(first)


@inlined
def _fare(price: float, usual: float) -> float:
    return price if price > 0.0 and usual < np.inf else usual


@kernel
def find_menus(grid: Grid, prices: Floats, fares: Floats, menu_window: Ints) -> None:
    """For each window, the first window of the latest stretch with its period and prices."""
    for market in range(len(grid.cell_offsets) - 1):
        size, first = count_in(grid.product_offsets, market), grid.window_offsets[market]
        usual = fares[grid.product_offsets[market] :]
        own = prices[grid.cell_offsets[market] :]
        latest = np.full(count_in(grid.period_offsets, market), -1)
        for window in range(first, grid.window_offsets[market + 1]):
            other = latest[grid.window_period[window]]
            is_new = other < 0
            if len(prices) and not is_new:
                now, then = own[(window - first) * size :], own[(other - first) * size :]
                for product in range(size):
                    fare = _fare(now[product], usual[product])
                    is_new |= abs(fare - _fare(then[product], usual[product])) > 1e-9 * fare
            if is_new:
                latest[grid.window_period[window]] = window
            menu_window[window] = latest[grid.window_period[window]]


@step
def _sort_ladder(rungs: Rungs, first: int, stop: int) -> None:
    """By insertion, since the rungs come in the order of their usual fares."""
    for rung in range(first + 1, stop):
        product, fare, place = rungs.product[rung], rungs.fare[rung], rung
        while place > first and rungs.fare[place - 1] > fare:
            rungs.product[place], rungs.fare[place] = (
                rungs.product[place - 1],
                rungs.fare[place - 1],
            )
            place -= 1
        rungs.product[place], rungs.fare[place] = product, fare
    for rung in range(stop - 1, first - 1, -1):
        is_tied = rung + 1 < stop and rungs.fare[rung + 1] <= rungs.fare[rung] * (1.0 + 1e-9)
        rungs.tie_stop[rung] = rungs.tie_stop[rung + 1] if is_tied else rung + 1
        rungs.is_lowest[rung] = rung == first


class UsualRungs(NamedTuple):
    """The rungs of each market's menus at its usual fares."""

    offsets: Ints
    product: Ints
    ends_ladder: Flags


@kernel
def fill_rungs(
    grid: Grid, prices: Floats, fares: Floats, layout: UsualRungs, menu_window: Ints, rungs: Rungs
) -> None:
    rung = 0
    for market in range(len(grid.cell_offsets) - 1):
        size, first = count_in(grid.product_offsets, market), grid.window_offsets[market]
        for window in range(first, grid.window_offsets[market + 1]):
            if menu_window[window] != window:
                rungs.window_first[window] = rungs.window_first[menu_window[window]]
                continue
            rungs.window_first[window] = lowest = rung
            row = grid.cell_offsets[market] + (window - first) * size
            for place in range(layout.offsets[market], layout.offsets[market + 1]):
                product = layout.product[place]
                usual = fares[grid.product_offsets[market] + product]
                rungs.fare[rung] = _fare(prices[row + product], usual) if len(prices) else usual
                rungs.product[rung], rungs.period[rung] = product, grid.window_period[window]
                rung += 1
                if layout.ends_ladder[place]:
                    _sort_ladder(rungs, lowest, rung)
                    lowest = rung


@inlined
def _add(moves: Moves, count: int, origin: int, target: int, time: float) -> int:
    moves.origin[count], moves.target[count], moves.time[count] = origin, target, time
    return count + 1


class _Stack(NamedTuple):
    """The stretches below a rung, each open for less time than the one before it."""

    lowest: Ints
    open_time: Floats


@inlined
def _window_moves(
    rungs: Rungs,
    rung: int,
    stop: int,
    closed: int,
    is_open: Floats,
    is_priced_off: Flags,
    stack: _Stack,
    moves: Moves,
    count: int,
) -> int:
    """Walk up a menu until its `closed` rungs are behind. Returns the new count of moves."""
    depth, longest = 0, 1.0
    while rung < stop and (closed > 0 or longest < 1.0):
        depth, longest = depth * (not rungs.is_lowest[rung]), 0.0
        for tied in range(rung, rungs.tie_stop[rung]):
            longest = max(longest, is_open[rungs.product[tied]])
        for tied in range(rung, rungs.tie_stop[rung]):
            own = is_open[rungs.product[tied]]
            closed -= own < 1.0
            if own < longest:
                count = _add(moves, count, tied, rung, longest - own)
            if is_priced_off[tied] and own > 0.0:
                count = _add(moves, count, tied, tied, -own)
        origin = rung
        while depth and stack.open_time[depth - 1] <= longest:
            depth -= 1
            origin = stack.lowest[depth]
            until = min(stack.open_time[depth - 1], longest) if depth else longest
            if until > stack.open_time[depth]:
                count = _add(moves, count, origin, rung, until - stack.open_time[depth])
        stack.lowest[depth], stack.open_time[depth] = origin, longest
        rung, depth = rungs.tie_stop[rung], depth + 1
    return count


@step
def _all_moves(
    grid: Grid,
    rungs: Rungs,
    menu_sizes: Ints,
    is_priced_off: Flags,
    views: Ints,
    row: Floats,
    stack: _Stack,
    moves: Moves,
) -> None:
    count = 0
    for market in range(len(views)):
        is_open, size = row[: count_in(grid.product_offsets, market)], menu_sizes[market]
        has_prices, copies = False, size // len(is_open)
        for rung in range(rungs.offsets[market], rungs.offsets[market + 1]):
            has_prices |= is_priced_off[rung]
        for window in range(grid.window_offsets[market], grid.window_offsets[market + 1]):
            moves.offsets[window], first = count, rungs.window_first[window]
            load_open(grid, market, window, views[market], is_open)
            closed = has_prices * size
            for product in range(len(is_open)):
                closed += is_open[product] < 1.0
            count = _window_moves(
                rungs,
                first,
                first + size,
                closed * copies,
                is_open,
                is_priced_off,
                stack,
                moves,
                count,
            )
    moves.offsets[-1] = count


@kernel
def find_moves(
    grid: Grid, rungs: Rungs, menu_sizes: Ints, is_priced_off: Flags, views: Ints, moves: Moves
) -> None:
    """`is_priced_off` marks the rungs whose fare is not the one at which demand is counted."""
    widest = 1
    for size in menu_sizes:
        widest = max(widest, size)
    stack = _Stack(np.empty(widest, np.int64), np.empty(widest))
    _all_moves(grid, rungs, menu_sizes, is_priced_off, views, np.empty(widest), stack, moves)
