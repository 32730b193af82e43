"""The baselines of section 5.1.1, which fill in each product alone and ignore recapture."""

import math

from fastdemand._kernels.compiler.jit import Floats, inlined, kernel, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    Lanes,
    keep_loops_short,
    load,
    load_part,
    spread,
    store,
    store_part,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, cleared, empty, new_scratch, zeros
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, Market, market_of
from fastdemand._kernels.maths.lane_vectors import add_to, padded, ratio, sum_by, total_of
from fastdemand._kernels.primary_demand import demand
from fastdemand._kernels.primary_demand import outputs as why
from fastdemand._kernels.primary_demand.coverage import record_sales
from fastdemand._kernels.primary_demand.fit import FAR_MULTIPLE
from fastdemand._kernels.primary_demand.free_rates import accept
from fastdemand._kernels.primary_demand.open_sets import collapse, open_shares
from fastdemand._kernels.primary_demand.outputs import Outputs, outputs_of, withhold_demand
from fastdemand._kernels.primary_demand.point import (
    duration_log_likelihood,
    free_rate_log_likelihood,
    new_point,
    weigh_sets,
)
from fastdemand._kernels.primary_demand.survey import MAX_SEGMENT_CELLS, scratch_size, survey

_SMOOTHING_STEPS = 10


@inlined
def _open_rates(market: Market, durations: Floats, start: int) -> Lanes:
    sales, time = spread(0.0), spread(0.0)
    for window in range(len(durations)):
        share = open_shares(market.availability[window], market.sales[window], start)
        sales += load_part(market.sales[window], start, 0.0)
        time += where(share > 0.0, share, 0.0) * durations[window]
    return ratio(sales, time)


@inlined
def _fill(
    market: Market,
    durations: Floats,
    start: int,
    usual_rate: Lanes,
    smoothing: tuple[Lanes, Lanes],
    filled: Floats,
) -> Lanes:
    """Holt's method on each departure's cumulative demand; returns its squared one-step errors.

    Closed time gets the trend, which starts at `usual_rate` and stays there with no smoothing.
    """
    squares, behind, trend = spread(0.0), spread(0.0), usual_rate
    for window in range(len(durations)):
        if window and market.window_departure[window] != market.window_departure[window - 1]:
            behind, trend = spread(0.0), usual_rate
        share = open_shares(market.availability[window], market.sales[window], start)
        offered, pace = share > NOT_OFFERED, trend * durations[window]
        wanted = load_part(market.sales[window], start, 0.0)
        wanted += where(offered & (pace > 0.0), (1.0 - share) * pace, 0.0)
        store(filled[window], start, wanted)
        # How far the level is behind cumulative demand.
        behind += where(offered, wanted - pace, 0.0)
        error = where(offered, share * behind, 0.0)
        squares += error * error
        behind -= smoothing[0] * error
        trend += smoothing[0] * smoothing[1] * (1.0 / durations[window]) * error
    return squares


@inlined
def _fill_products(market: Market, durations: Floats, smooth: bool, filled: Floats) -> None:
    for start in range(0, filled.shape[1], LANES):
        rate = _open_rates(market, durations, start)
        best, least = (spread(0.0), spread(0.0)), spread(math.inf)
        for level_step in range(1, (_SMOOTHING_STEPS + 1) * smooth):
            for trend_step in range(1, _SMOOTHING_STEPS + 1):
                level = spread(level_step / _SMOOTHING_STEPS)
                trend = spread(trend_step / _SMOOTHING_STEPS)
                squares = _fill(market, durations, start, rate, (level, trend), filled)
                better = squares < least * (1.0 - 1e-12)
                best = where(better, level, best[0]), where(better, trend, best[1])
                least = where(better, squares, least)
        _fill(market, durations, start, rate, best, filled)


@step
def _fit_market(
    grid: Grid,
    number: int,
    market: Market,
    most_segments: int,
    durations: Floats,
    share: float,
    smooth: bool,
    everything: Outputs,
    scratch: Scratch,
) -> int:
    """Returns the cause of its status. Weights follow equation 14."""
    keep_loops_short()
    out, markets = outputs_of(everything, grid, number), everything.markets
    durations = durations[grid.window_offsets[number] : grid.window_offsets[number + 1]]
    data = collapse(market, durations, most_segments, scratch)
    segments, width, sales = data.segments, len(data.product_sales), total_of(data.product_sales)
    obstacle = record_sales(data, out, number)
    if obstacle != why.FINE:
        return obstacle

    filled, product_demand = empty(scratch, len(durations), width), zeros(scratch, width)
    _fill_products(market, durations, smooth, filled)
    point, wanted = new_point(data, scratch), segments.product_sales
    for segment in range(data.n_segments):
        for start in range(0, width, LANES):
            part = segments.fraction[segment] * load(filled[segments.window[segment]], start)
            store(wanted[segment], start, part)
            add_to(product_demand, start, part)
        point.expected[segment] = total_of(wanted[segment]) / share
    accept(product_demand, share / (1.0 - share), 0.0, point.weights)
    weigh_sets(data.open_in, point.weights, point)
    sum_by(segments.open_set, point.expected, point.set_expected, scratch)

    for start in range(0, width, LANES):
        spill = load(product_demand, start) - load(data.product_sales, start)
        store_part(out.products.weight, start, load(point.weights, start))
        store_part(out.products.spill, start, where(spill > 0.0, spill, 0.0))
    out.products.recapture.fill(0.0)
    demand.fill_predicted_sales(data, point, out.products.predicted_sales, scratch)
    demand.fill_means(market, data, wanted, out.mean, scratch)
    demand.fill_departures(data, wanted, out)
    demand.fill_sds(out.mean, demand.departure_variation(data, wanted, scratch), out.sd)
    if len(out.demand):
        demand.fill_cells(data, wanted, out.demand)
    markets.total_weight[number] = total_of(point.weights)
    markets.arrivals[number] = total_of(point.expected)
    markets.log_likelihood[number] = free_rate_log_likelihood(data, point)
    markets.log_likelihood[number] += duration_log_likelihood(data)
    # With no standard error to vouch for it, only a moderate extrapolation is given.
    return why.FINE if total_of(product_demand) < 2.0 * FAR_MULTIPLE * sales else why.EXTRAPOLATED


@kernel
def fit_baselines(
    grid: Grid, durations: Floats, shares: Floats, smooth: bool, out: Outputs
) -> None:
    """The naive method, or if `smooth` double exponential smoothing."""
    scratch, causes, log_likelihoods = new_scratch(), out.markets.cause, out.markets.log_likelihood
    for number in range(len(shares)):
        market = market_of(grid, number)
        most_segments, constant = survey(market)
        n_windows, n_products = market.sales.shape
        if most_segments * n_products > MAX_SEGMENT_CELLS:
            causes[number] = why.TOO_MANY_SEGMENTS
            withhold_demand(out, grid, number)
            continue
        size = scratch_size(market, most_segments) + n_windows * padded(n_products)
        scratch = cleared(scratch, size)
        causes[number] = _fit_market(
            grid, number, market, most_segments, durations, shares[number], smooth, out, scratch
        )
        log_likelihoods[number] += constant
        if causes[number] > why.SLOW:
            withhold_demand(out, grid, number)
