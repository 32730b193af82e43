"""Counts that show a table to mean something other than it was read as.

Each search leaves a market as soon as it has seen enough, which in sound data is at once.
"""

import math

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, kernel, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    Lanes,
    Mask,
    bits,
    keep_loops_short,
    load_part,
    prefetch,
    spread,
    total,
    where,
)
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, Market, count_in, market_of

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


@inlined
def _ones(applies: Mask) -> Lanes:
    return where(applies, 1.0, 0.0)


@inlined
def _count_closed(before: Lanes, after: Lanes, is_closed: Mask, counts: Floats) -> Lanes:
    """Gives the steps into a closed period. Few carry any sales, so those are counted apart."""
    carried = is_closed & (after > 0.0)
    if bits(carried):
        counts[CARRIED] += total(_ones(carried))
        counts[KEPT] += total(_ones(carried & (0.8 * before - 2.0 <= after) & (after <= before)))
    return _ones(is_closed)


@step
def _count_steps(market: Market, forwards: Floats, backwards: Floats) -> None:
    """Both orders at once: a rise in one is a fall in the other."""
    keep_loops_short()
    departure, period, sales = market.window_departure, market.window_period, market.sales
    rises = falls = held = cross = early_squares = late_squares = spread(0.0)
    early_steps = late_steps = closed_early = closed_late = spread(0.0)
    for window in range(1, len(sales) if market.n_periods > 1 else 0):
        if departure[window] != departure[window - 1]:
            # Sound sales often rise and often fall, and then the rest need not be read.
            fewer = min(total(rises), total(falls))
            steps = max(total(early_steps), total(late_steps))
            if (fewer >= _ENOUGH_FALLS and 3.0 * fewer > steps) or steps >= _MOST_STEPS:
                break
            continue
        last_time = window - market.n_periods
        recurs = last_time > 0 and period[last_time] == period[window]
        recurs = recurs and period[last_time - 1] == period[window - 1]
        for start in range(0, sales.shape[1], LANES):
            early = load_part(sales[window - 1], start, 0.0)
            late = load_part(sales[window], start, 0.0)
            # The next market's cells follow these.
            prefetch(sales[window], start + sales.size)
            prefetch(market.availability[window], start + sales.size)
            was = load_part(market.availability[window - 1], start, NOT_OFFERED)
            now = load_part(market.availability[window], start, NOT_OFFERED)
            offered = (was > NOT_OFFERED) & (now > NOT_OFFERED)
            sold_early, sold_late = offered & (early > 0.0), offered & (late > 0.0)
            rises += _ones(offered & (late > early))
            falls += _ones(offered & (late < early))
            held += _ones(sold_early & (late == early))
            early_steps += _ones(sold_early)
            late_steps += _ones(sold_late)
            closed_late += _count_closed(early, late, sold_early & (now == 0.0), forwards)
            closed_early += _count_closed(late, early, sold_late & (was == 0.0), backwards)
            if recurs:
                # Against the departure before, so that the periods' means drop out.
                early_change = early - load_part(sales[last_time - 1], start, 0.0)
                late_change = late - load_part(sales[last_time], start, 0.0)
                cross += early_change * late_change
                early_squares += early_change * early_change
                late_squares += late_change * late_change
    forwards[STEPS], backwards[STEPS] = total(early_steps), total(late_steps)
    forwards[RISES] = backwards[FALLS] = total(rises)
    forwards[FALLS] = backwards[RISES] = total(falls)
    forwards[CLOSED], backwards[CLOSED] = total(closed_late), total(closed_early)
    forwards[HELD] = backwards[HELD] = total(held)
    forwards[CROSS_PRODUCTS] = backwards[CROSS_PRODUCTS] = total(cross)
    forwards[SQUARES], backwards[SQUARES] = total(early_squares), total(late_squares)


@step
def _judge_tail(grid: Grid, market: int, period: int, n_to_come: int, counts: Floats) -> None:
    """Compare a period of the latest departures, as far as they sold nothing, with earlier ones."""
    n_products, first = count_in(grid.product_offsets, market), grid.window_offsets[market]
    first_to_come = count_in(grid.departure_offsets, market) - n_to_come
    empty = idle = earlier = earlier_empty = 0
    earlier_sales = idle_open = selling_open = 0.0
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
            idle_open += open_share * (open_share >= 0.5)
            empty += open_share >= 0.5 or grid.window_departure[first + window] >= first_to_come
            continue
        earlier, earlier_empty, earlier_sales = (
            earlier + 1,
            earlier_empty + (sold == 0.0),
            earlier_sales + sold,
        )
        selling_open += open_share * (sold > 0.0)
        if earlier == _EARLIER_DEPARTURES:
            break
    # A closed period is one yet to come only if most future departures have such a one.
    empty = empty if 2 * empty >= n_to_come else idle
    # A carrier that has begun to close its cheap classes has reason to sell nothing.
    if not n_to_come and idle_open * (earlier - earlier_empty) < 0.9 * selling_open * idle:
        empty = 0
    if earlier > 1:
        surprise = _SHOCK_SHAPE * math.log1p(earlier_sales / earlier / _SHOCK_SHAPE)
        if earlier_empty:
            surprise = min(surprise, math.log(earlier / earlier_empty))
        counts[SOLD], counts[CHANCE] = empty == 0, -math.expm1(-surprise)
        counts[EMPTY], counts[SURPRISE] = empty, empty * surprise


@kernel
def count_patterns(
    grid: Grid, to_come: Ints, open_rows: Floats, steps: Floats, tails: Floats
) -> None:
    """Fill a row of each array of zeros for each market, given its departures still to come.

    `steps` and `tails` have one for the order of periods as it was read, and one for the reverse.
    """
    for market in range(len(to_come)):
        cells = slice(grid.cell_offsets[market], grid.cell_offsets[market + 1])
        _count_open_rows(grid.sales[cells], grid.availability[cells], open_rows[market])
        _count_steps(market_of(grid, market), steps[0, market], steps[1, market])
        for way in range(2):
            last_period = (1 - way) * (count_in(grid.period_offsets, market) - 1)
            _judge_tail(grid, market, last_period, to_come[market], tails[way, market])
