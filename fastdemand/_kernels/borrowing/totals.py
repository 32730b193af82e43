"""Windows' total sales: level × the period's own factor × the departure's shock × exposure.

*Exposure* is a window's length times the share of its customers that its offer keeps. Own factors
and shocks are Gamma with mean 1. Sales count as parties, so a shape times the party size is the
number of seats for which the prior speaks.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing.ladders import follows
from fastdemand._kernels.borrowing.substitution import store_series
from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel, step
from fastdemand._kernels.markets.grid import Grid, count_in, open_share, part_of

_MOST_ROUNDS = 200


class TotalsPrior(NamedTuple):
    # For each period, the network's booking curve. For each departure, its shock's mean.
    curve: Floats
    centre: Floats
    # For each market, in seats.
    period_weight: Floats
    shock_weight: Floats


class Levels(NamedTuple):
    """The first two also start the fit."""

    # For each period, its demand in a unit of time. For each departure, its shock.
    rate: Floats
    shock: Floats
    # For each period: its sales, and what the market's level and the curve alone would give.
    sales: Floats
    predicted: Floats


@kernel
def fit_levels(
    grid: Grid,
    sold: Floats,
    exposure: Floats,
    prior: TotalsPrior,
    tolerance: float,
    moving: Flags,
    out: Levels,
) -> None:
    """Posterior means, in turn, until no rate moves by `tolerance` of the market's mean rate."""
    for market in range(len(moving)):
        if not moving[market]:
            continue
        windows = range(grid.window_offsets[market], grid.window_offsets[market + 1])
        rate, curve = (
            part_of(out.rate, grid.period_offsets, market),
            part_of(prior.curve, grid.period_offsets, market),
        )
        sales, seen = (
            part_of(out.sales, grid.period_offsets, market),
            part_of(out.predicted, grid.period_offsets, market),
        )
        shock = part_of(out.shock, grid.departure_offsets, market)
        centre = part_of(prior.centre, grid.departure_offsets, market)
        booked, expected = np.zeros(len(shock)), np.zeros(len(shock))
        sales.fill(0.0)
        for window in windows:
            sales[grid.window_period[window]] += sold[window]
            booked[grid.window_departure[window]] += sold[window]
        own, weight = prior.period_weight[market], prior.shock_weight[market]
        for _ in range(_MOST_ROUNDS):
            seen.fill(0.0)
            for window in windows:
                seen[grid.window_period[window]] += (
                    shock[grid.window_departure[window]] * exposure[window]
                )
            level = sales.sum() / ((seen * curve).sum() + 1e-300)
            # The level at which the own factors average 1.
            for _ in range(4):
                above = below = 1e-300
                for period in range(len(rate)):
                    usual = level * curve[period] * seen[period]
                    above, below = (
                        above + sales[period] / (own + usual),
                        below + usual / (own + usual),
                    )
                level *= above / below
            moved = whole = 0.0
            for period in range(len(rate)):
                seen[period] *= level * curve[period]
                new = level * curve[period] * (own + sales[period]) / (own + seen[period])
                moved, whole, rate[period] = moved + abs(new - rate[period]), whole + new, new
            expected.fill(0.0)
            for window in windows:
                expected[grid.window_departure[window]] += (
                    rate[grid.window_period[window]] * exposure[window]
                )
            mean = 0.0
            for each in range(len(shock)):
                shock[each] = (weight + booked[each]) / (weight + centre[each] * expected[each])
                mean += shock[each] / len(shock)
            for each in range(len(shock)):
                shock[each] *= centre[each] / mean
            if moved <= tolerance * whole:
                break


class Errors(NamedTuple):
    """For each window."""

    # Its sales less their forecast from the departure's earlier windows.
    error: Floats
    # That forecast's shock over the shock's centre, and the prior's share of the say in it.
    surprise: Floats
    prior_share: Floats
    # The error's variance over that of the sales around a known shock.
    spread: Floats


@kernel
def forecast_errors(
    grid: Grid, sold: Floats, expected: Floats, foreseen: Floats, weight: Floats, out: Errors
) -> None:
    """`expected` and `foreseen` hold the shock's centre, and `weight` is the prior's by market.

    A busy window closes sooner, so the plain error is not 0 on average. Sales less their mean under
    the shock *after* the window is, and this is that difference on the plain error's scale.
    """
    for market in range(len(weight)):
        booked = usual = weight[market]
        for window in range(grid.window_offsets[market], grid.window_offsets[market + 1]):
            if not follows(grid, market, window):
                booked = usual = weight[market]
            shock, after = booked / usual, usual + expected[window]
            out.surprise[window], out.prior_share[window] = shock, weight[market] / usual
            out.spread[window] = 1.0 + foreseen[window] / usual
            out.error[window] = (
                (sold[window] - shock * expected[window]) * out.spread[window] * usual / after
            )
            booked, usual = booked + sold[window], after


@kernel
def cross_sums(offsets: Ints, left: Floats, right: Floats, out: Floats) -> None:
    """For each range of columns, the sums of products of the rows of `left` and of `right`."""
    for part in range(len(offsets) - 1):
        for row in range(len(left)):
            first = left[row, offsets[part] : offsets[part + 1]]
            for column in range(len(right)):
                second, total = right[column, offsets[part] : offsets[part + 1]], 0.0
                for place in range(len(first)):
                    total += first[place] * second[place]
                out[part, row, column] = total


@kernel
def sums_to_come(offsets: Ints, values: Floats, out: Floats) -> None:
    """Within each range, half of each value and the whole of every later one."""
    for part in range(len(offsets) - 1):
        later = 0.0
        for place in range(offsets[part + 1] - 1, offsets[part] - 1, -1):
            out[place] = later + values[place] / 2.0
            later += values[place]


class Description(NamedTuple):
    # For each window: its sales, the closed share of what it offered, and 1 if a product was open
    # for only part of it.
    sold: Floats
    closed: Floats
    is_partial: Floats
    # For each series: its sales, the windows that offered it, and its open share of them, summed.
    sales: Floats
    offered: Floats
    open: Floats


@step
def _describe_market(grid: Grid, market: int, sums: Floats, out: Description) -> None:
    size, cell = sums.shape[2], grid.cell_offsets[market]
    for window in range(grid.window_offsets[market], grid.window_offsets[market + 1]):
        sales, shares = grid.sales[cell : cell + size], grid.availability[cell : cell + size]
        own = sums[grid.window_period[window]]
        total = offered = shut = partial = 0.0
        for product in range(size):
            is_offered = 1.0 if shares[product] >= 0.0 else 0.0
            share = open_share(shares[product], sales[product]) * is_offered
            total, offered = total + sales[product], offered + is_offered
            shut, partial = shut + (is_offered - share), partial + share * (1.0 - share)
            own[0, product] += sales[product]
            own[1, product] += is_offered
            own[2, product] += share
        out.sold[window], out.closed[window] = total, shut / max(offered, 1.0)
        out.is_partial[window] = partial > 0.0
        cell += size


@kernel
def describe(grid: Grid, out: Description) -> None:
    for market in range(len(grid.cell_offsets) - 1):
        size = count_in(grid.product_offsets, market)
        sums = np.zeros((count_in(grid.period_offsets, market), 3, size))
        _describe_market(grid, market, sums, out)
        store_series(grid, market, sums[:, 0], out.sales)
        store_series(grid, market, sums[:, 1], out.offered)
        store_series(grid, market, sums[:, 2], out.open)


@kernel
def sum_ranges(offsets: Ints, values: Floats, out: Floats) -> None:
    for part in range(len(out)):
        own, total = values[offsets[part] : offsets[part + 1]], 0.0
        for place in range(len(own)):
            total += own[place]
        out[part] = total
