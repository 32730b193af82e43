"""Demand from a fit: what sold, less what was recaptured, plus what was spilled.

In a state, the customers lost are those expected in its ideal less those expected in it. The sales
recaptured are each product's in the ratio of its extra rate. The two together are the spill, which
is shared among the products whose rates fell.
"""

from typing import NamedTuple

from fastdemand._kernels.borrowing.rates import add_multiple
from fastdemand._kernels.borrowing.records import Outputs
from fastdemand._kernels.borrowing.scoring import Problem
from fastdemand._kernels.borrowing.shocks import OWN_CLOSURES, PARTY, VARIANCE, expect
from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    keep_loops_short,
    load,
    spread,
    store,
    total,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, empty, zeros
from fastdemand._kernels.markets.grid import (
    Grid,
    Market,
)
from fastdemand._kernels.maths.lane_vectors import add_to, dot, ratio
from fastdemand._kernels.maths.signed import signed


class _Shares(NamedTuple):
    """States by products."""

    # Of the product's sales, the part that was recaptured; and of the spill, the product's part.
    recaptured: Floats
    spilled: Floats
    # For each state, the rate of lost customers.
    lost: Floats


@step
def _fill_shares(problem: Problem, shares: _Shares) -> None:
    keep_loops_short()
    now, ideal = problem.now, problem.data.states.ideal
    for state in range(len(now.totals)):
        rates, wanted, fallen = now.rates[state], now.rates[ideal[state]], spread(0.0)
        for start in range(0, len(rates), LANES):
            rate = load(rates, start)
            fall = load(wanted, start) - rate
            store(shares.recaptured[state], start, ratio(where(fall < 0.0, 0.0 - fall, 0.0), rate))
            store(shares.spilled[state], start, where(fall > 0.0, fall, 0.0))
            fallen += load(shares.spilled[state], start)
        scale = 1.0 / total(fallen) if total(fallen) > 0.0 else 0.0
        for start in range(0, len(rates), LANES):
            store(shares.spilled[state], start, scale * load(shares.spilled[state], start))
            if not scale:
                store(shares.recaptured[state], start, 0.0)
        shares.lost[state] = max(now.totals[ideal[state]] - now.totals[state], 0.0) * (scale > 0.0)


@step
def _sum_states(problem: Problem, shares: _Shares, by_product: Floats, by_series: Floats) -> None:
    """Rows of `by_product`: predicted sales, spill, recapture. `by_series` is demand by period."""
    keep_loops_short()
    local, now = problem.derivatives, problem.now
    for state in range(len(now.totals)):
        sales, exposure = local.sales[state], local.exposure[state]
        moved = dot(sales, shares.recaptured[state]) + exposure * shares.lost[state]
        demand = by_series[problem.data.states.period[state]]
        for start in range(0, len(sales), LANES):
            spill = moved * load(shares.spilled[state], start)
            recapture = load(sales, start) * load(shares.recaptured[state], start)
            add_to(by_product[0], start, exposure * load(now.rates[state], start))
            add_to(by_product[1], start, spill)
            add_to(by_product[2], start, recapture)
            add_to(demand, start, load(sales, start) + spill - recapture)


@step
def _sum_offered(problem: Problem, durations: Floats, counts: Floats, sums: Floats) -> None:
    """Fill each state's windows and length, and then by period: the windows that offered each
    product, and the demand that they would have without shocks.
    """
    keep_loops_short()
    states, segments, n_periods = problem.data.states, problem.data.segments, problem.data.n_periods
    for segment in range(len(segments.length)):
        window, state = segments.window[segment], segments.state[segment]
        if segment == 0 or segments.window[segment - 1] != window:
            counts[0, state] += 1.0
            counts[1, state] += durations[window]
    for state in range(len(states.period)):
        period, wanted = signed(states.period[state]), problem.now.rates[states.ideal[state]]
        add_multiple(sums[period], 0, counts[0, state], states.is_offered[state])
        add_multiple(sums[n_periods + period], 0, counts[1, state], wanted)


@step
def _fill_cells(problem: Problem, market: Market, shares: _Shares, cells: Floats) -> None:
    data, rates, size = problem.data, problem.now.rates, problem.data.n_products
    segments, triggers, first = data.segments, problem.derivatives.triggers, 0
    for window in range(len(market.sales)):
        stop, demand = first, cells[window * size :]
        while stop < len(segments.length) and segments.window[stop] == window:
            stop += 1
        demand[:size].fill(0.0)
        has_triggers = stop > first + 1 and problem.shocks.noise[OWN_CLOSURES] > 0.0
        for segment in range(first, stop):
            state, length = segments.state[segment], segments.length[segment]
            shock = problem.shocks.mean[segments.departure[segment]]
            moved = shock * length * shares.lost[state]
            for product in range(size):
                if market.sales[window, product] > 0.0:
                    whole = 1e-300
                    for other in range(first, stop):
                        whole += segments.length[other] * rates[segments.state[other], product]
                        whole += triggers[other, product] if has_triggers else 0.0
                    weight = length * rates[state, product]
                    weight += triggers[segment, product] if has_triggers else 0.0
                    sold = market.sales[window, product] * weight / whole
                    demand[product] += sold * (1.0 - shares.recaptured[state, product])
                    moved += sold * shares.recaptured[state, product]
            for product in range(size):
                demand[product] += moved * shares.spilled[state, product]
        first = stop


@step
def _fill_departures(
    problem: Problem, shares: _Shares, first: int, number: int, out: Outputs
) -> None:
    shocks, size = problem.shocks, problem.data.n_departures
    lost, centres, squares, lifts = out.departure_lost[first : first + size], 0.0, 0.0, 0.0
    expect(problem.data, shares.lost, lost)
    for departure in range(size):
        lost[departure] *= shocks.mean[departure]
        out.departure_centre[first + departure] = shocks.calendar[departure]
        out.departure_sales[first + departure] = shocks.sales[departure]
        out.departure_expected[first + departure] = shocks.expected[departure]
        centres += shocks.calendar[departure] / size
        squares += shocks.calendar[departure] ** 2 / size
        lifts += (shocks.lift[departure] - 1.0) ** 2 / size
    out.markets.centre_mean[number] = centres
    out.markets.centre_variance[number] = max(squares / centres**2 - 1.0, 0.0)
    out.markets.lift_variance[number] = lifts * (1.0 + shocks.noise[VARIANCE])
    out.markets.variance[number] = shocks.noise[VARIANCE] + out.markets.lift_variance[number]


@step
def report(
    problem: Problem,
    grid: Grid,
    number: int,
    market: Market,
    durations: Floats,
    out: Outputs,
    scratch: Scratch,
) -> None:
    data, (n_states, width) = problem.data, problem.now.rates.shape
    n_periods, n_products = data.n_periods, data.n_products
    shares = _Shares(
        recaptured=empty(scratch, n_states, width),
        spilled=empty(scratch, n_states, width),
        lost=empty(scratch, n_states),
    )
    by_product, demand = zeros(scratch, 3, width), zeros(scratch, n_periods, width)
    sums = zeros(scratch, 2 * n_periods, width)
    _fill_shares(problem, shares)
    _sum_states(problem, shares, by_product, demand)
    _sum_offered(problem, durations, zeros(scratch, 2, n_states), sums)
    _fill_departures(problem, shares, grid.departure_offsets[number], number, out)
    offered, wanted = sums[:n_periods], sums[n_periods:]
    for product in range(n_products):
        row = grid.product_offsets[number] + product
        out.predicted_sales[row], out.spill[row] = by_product[0, product], by_product[1, product]
        out.recapture[row] = by_product[2, product]
        first = grid.series_offsets[number] + product * n_periods
        for period in range(n_periods):
            per_window = 1.0 / offered[period, product]
            out.mean[first + period] = demand[period, product] * per_window
            usual = wanted[period, product] * out.markets.centre_mean[number]
            out.usual[first + period] = usual * per_window
    for period in range(n_periods):
        out.response[grid.period_offsets[number] + period] = problem.now.response[period]
    out.markets.switching[number] = problem.now.switching[0]
    out.markets.own_closures[number] = problem.shocks.noise[OWN_CLOSURES]
    out.markets.party[number] = problem.shocks.noise[PARTY]
    if len(out.cell_demand):
        _fill_cells(problem, market, shares, out.cell_demand[grid.cell_offsets[number] :])
