"""Counts that show a table to mean something other than it was read as.

Each search leaves a market as soon as it has seen enough, which in sound data is at once.
"""

import math

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, count_in

# Of a market's open rows. Those after OPEN_UNSOLD are complete only where that is 0.
OPEN_SOLD, OPEN_UNSOLD, ONES, TWOS, FRACTIONS, ABSENT = range(6)
# Of a product's sales from one period to the next. A step starts from sales above 0.
# Of those into a closed period: how many there are, keep some sales, and keep nearly all of them.
STEPS, RISES, FALLS, HELD, CLOSED, CARRIED, KEPT, CROSS_PRODUCTS, SQUARES = range(9)
# Of the last period: whether the latest departure sold in it, the chance that it would have, how
# many departures in a row did not, and minus the logarithm of the chance of so many.
SOLD, CHANCE, EMPTY, SURPRISE = range(4)
_ENOUGH_FALLS, _MOST_STEPS, _EARLIER_DEPARTURES = 8, 2000, 12
# Of the Gamma factor on a departure's demand: lower than most markets have, to err on silence.
_SHOCK_SHAPE = 5.0


@step
def _count_open_rows(sales: Floats, availability: Floats, counts: Floats) -> None:
    for cell in range(len(sales)):
        sold = sales[cell]
        counts[ABSENT] += availability[cell] == NOT_OFFERED
        if availability[cell] > 0.0:
            counts[OPEN_SOLD if sold > 0.0 else OPEN_UNSOLD] += 1.0
            if counts[OPEN_SOLD] and counts[OPEN_UNSOLD]:
                return
            counts[ONES] += 0.0 < sold <= 1.0
            counts[TWOS] += 1.0 < sold <= 2.0
            counts[FRACTIONS] += sold != math.floor(sold)


@step
def _count_step(before: float, after: float, is_closed: bool, counts: Floats) -> None:
    counts[RISES] += after > before
    if before > 0.0:
        counts[STEPS] += 1.0
        counts[FALLS] += after < before
        counts[HELD] += after == before
        if is_closed:
            counts[CLOSED] += 1.0
            counts[CARRIED] += after > 0.0
            counts[KEPT] += after > 0.0 and 0.8 * before - 2.0 <= after <= before


@step
def _count_steps(grid: Grid, market: int, backwards: bool, counts: Floats) -> None:
    n_products = count_in(grid.product_offsets, market)
    n_periods, first = count_in(grid.period_offsets, market), grid.window_offsets[market]
    departure, period = grid.window_departure[first:], grid.window_period[first:]
    sales = grid.sales[grid.cell_offsets[market] :]
    availability = grid.availability[grid.cell_offsets[market] :]
    for window in range(1, count_in(grid.window_offsets, market) if n_periods > 1 else 0):
        if departure[window] != departure[window - 1]:
            continue
        last_time = window - n_periods
        recurs = last_time > 0 and period[last_time] == period[window]
        recurs = recurs and period[last_time - 1] == period[window - 1]
        for cell in range(window * n_products, (window + 1) * n_products):
            early, late = (cell, cell - n_products) if backwards else (cell - n_products, cell)
            if min(availability[early], availability[late]) != NOT_OFFERED:
                _count_step(sales[early], sales[late], availability[late] == 0.0, counts)
            if recurs:
                # Against the departure before, so that the periods' means drop out.
                change = sales[early] - sales[early - n_periods * n_products]
                later_change = sales[late] - sales[late - n_periods * n_products]
                counts[CROSS_PRODUCTS] += change * later_change
                counts[SQUARES] += change * change
        falls, steps = counts[FALLS], counts[STEPS]
        if (falls >= _ENOUGH_FALLS and 3.0 * falls > steps) or steps >= _MOST_STEPS:
            return


@step
def _judge_tail(grid: Grid, market: int, period: int, n_to_come: int, counts: Floats) -> None:
    """Compare a period of the latest departures, as far as they sold nothing, with earlier ones."""
    n_products, first = count_in(grid.product_offsets, market), grid.window_offsets[market]
    first_to_come = count_in(grid.departure_offsets, market) - n_to_come
    empty = idle = earlier = earlier_empty = 0
    total = 0.0
    for window in range(count_in(grid.window_offsets, market) - 1, -1, -1):
        if grid.window_period[first + window] != period:
            continue
        start = grid.cell_offsets[market] + window * n_products
        sold = open_share = 0.0
        for cell in range(start, start + n_products):
            sold += grid.sales[cell]
            open_share += max(grid.availability[cell], 0.0) / n_products
        if sold == 0.0 and not earlier:
            idle += open_share >= 0.5
            empty += open_share >= 0.5 or grid.window_departure[first + window] >= first_to_come
            continue
        earlier, earlier_empty, total = earlier + 1, earlier_empty + (sold == 0.0), total + sold
        if earlier == _EARLIER_DEPARTURES:
            break
    # A closed period is one yet to come only if most future departures have such a one.
    empty = empty if 2 * empty >= n_to_come else idle
    if earlier > 1:
        surprise = _SHOCK_SHAPE * math.log1p(total / earlier / _SHOCK_SHAPE)
        if earlier_empty:
            surprise = min(surprise, math.log(earlier / earlier_empty))
        counts[SOLD], counts[CHANCE] = empty == 0, -math.expm1(-surprise)
        counts[EMPTY], counts[SURPRISE] = empty, empty * surprise


@kernel
def count_signs(grid: Grid, to_come: Ints, open_rows: Floats, steps: Floats, tails: Floats) -> None:
    """Fill a row of each array of zeros for each market, given its departures still to come.

    `steps` and `tails` have one for the order of periods as it was read, and one for the reverse.
    """
    for market in range(len(to_come)):
        cells = slice(grid.cell_offsets[market], grid.cell_offsets[market + 1])
        _count_open_rows(grid.sales[cells], grid.availability[cells], open_rows[market])
        for way in range(2):
            last_period = (1 - way) * (count_in(grid.period_offsets, market) - 1)
            _count_steps(grid, market, way == 1, steps[way, market])
            _judge_tail(grid, market, last_period, to_come[market], tails[way, market])
