"""The primary-demand kernel: `pooled`, `em` and `mle` over a batch of markets."""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, inlined, kernel, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    keep_loops_short,
    load,
    load_part,
    store,
    store_part,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, cleared, new_scratch, zeros
from fastdemand._kernels.markets.grid import Grid, Market, market_of
from fastdemand._kernels.maths.lane_vectors import copy, dot, total_of
from fastdemand._kernels.primary_demand import demand, uncertainty
from fastdemand._kernels.primary_demand import outputs as why
from fastdemand._kernels.primary_demand.coverage import blind_share, record_sales
from fastdemand._kernels.primary_demand.free_rates import accept, fit_free_rates, mle_update
from fastdemand._kernels.primary_demand.graph import (
    connected_within_periods,
    one_product_sells_at_a_time,
    strongly_connected,
)
from fastdemand._kernels.primary_demand.open_sets import Collapsed, collapse
from fastdemand._kernels.primary_demand.outputs import Outputs, outputs_of, withhold_demand
from fastdemand._kernels.primary_demand.point import (
    Point,
    duration_log_likelihood,
    free_rate_log_likelihood,
    new_point,
)
from fastdemand._kernels.primary_demand.pooled import fit_pooled
from fastdemand._kernels.primary_demand.survey import MAX_SEGMENT_CELLS, scratch_size, survey

POOLED, EM, MLE = range(3)
# Demand this many times sales is given only if its relative standard error is below the next.
FAR_MULTIPLE, FAR_ERROR = 5.0, 0.3
MAX_BLIND_SHARE = 0.75
_MAX_TOTAL_WEIGHT = 1e4


class Settings(NamedTuple):
    method: int
    tolerance: float
    max_iterations: int
    # The share is the one seen under actual availability, not with everything open.
    observed_share: bool


class Inputs(NamedTuple):
    # For each window.
    durations: Floats
    # For each market.
    shares: Floats
    # For each product: how much it counts in a full offer, and a starting weight, or nothing.
    together: Floats
    warm: Floats


class Solution(NamedTuple):
    cause: int
    iterations: int
    # NaN unless arrivals were pooled.
    shape: float
    log_likelihood: float


@inlined
def _start_weights(data: Collapsed, warm: Floats, pooled: bool, point: Point) -> None:
    """An earlier fit's weights where there are any, else sales (equation 19)."""
    weights = point.weights
    copy(data.product_sales, weights)
    for start in range(0, len(warm), LANES):
        sales, earlier = load(weights, start), load_part(warm, start, 0.0)
        store(weights, start, where((sales > 0.0) & (earlier > 0.0), earlier, sales))
    if pooled and not len(warm):
        # It saves most of an iteration, for a tenth of the cost.
        mle_update(data, data.product_sales, point.leaving, weights)


@inlined
def _absent_weight(weights: Floats, together: Floats) -> float:
    """The weight that a full offer lacks, on average."""
    absent = 0.0
    for product in range(len(together)):
        absent += (1.0 - together[product]) * weights[product]
    return absent


@inlined
def _solve(
    data: Collapsed,
    pooled: bool,
    share: float,
    together: Floats,
    settings: Settings,
    point: Point,
    scratch: Scratch,
) -> Solution:
    """Fit the weights, and search for their scale where the share does not give their sum.

    That is so for an observed share (section 6.1), and where no window offers every product.
    """
    tolerance, limit, published = settings.tolerance, settings.max_iterations, settings.method == EM
    sales, total_weight = total_of(data.product_sales), share / (1.0 - share)
    iterations, shape, used = 0, math.nan, scratch.used[0]
    move = previous_miss = log_likelihood = 0.0
    for _ in range(50):
        accept(point.weights, total_weight, tolerance, point.weights)
        if pooled:
            count, converged, shape, log_likelihood = fit_pooled(
                data, total_weight, tolerance, limit, point, scratch
            )
        else:
            count, converged = fit_free_rates(
                data, published, total_weight, tolerance, limit, point, scratch
            )
            log_likelihood = free_rate_log_likelihood(data, point)
        iterations, scratch.used[0] = iterations + count, used
        absent = _absent_weight(point.weights, together)
        has_scale = not settings.observed_share and absent == 0.0
        if has_scale or not converged:
            return Solution(why.FINE if converged else why.SLOW, iterations, shape, log_likelihood)
        # The log of how many times too many customers leave.
        leaving = 1.0 / (total_weight - absent)
        if settings.observed_share:
            leaving = dot(point.set_expected, point.leaving) / sales
        miss = math.log(leaving * share / (1.0 - share))
        if abs(miss) <= 10.0 * tolerance:
            return Solution(why.FINE, iterations, shape, log_likelihood)
        slope = (previous_miss - miss) / move if move else 1.0
        move, previous_miss = min(max(miss / max(slope, 0.01), -2.0), 2.0), miss
        total_weight *= math.exp(move)
        if not total_weight < _MAX_TOTAL_WEIGHT:
            break
    return Solution(why.SHARE_UNREACHABLE, iterations, shape, log_likelihood)


@inlined
def _graph_obstacle(data: Collapsed, pooled: bool, scratch: Scratch) -> int:
    if strongly_connected(data.sets.product_sales, data.sets.is_open, data.product_sales, scratch):
        return why.FINE
    if one_product_sells_at_a_time(data):
        return why.LOWEST_FARE
    if pooled and connected_within_periods(data, scratch):
        return why.FINE
    return why.DISCONNECTED


@inlined
def _fill_demand(
    market: Market, data: Collapsed, point: Point, shape: float, out: Outputs, scratch: Scratch
) -> None:
    shift = demand.substitution(data, point, scratch)
    demand.fill_spill(data, point, shift, out.products, scratch)
    demand.first_choices(data, point, shift)
    wanted = data.segments.product_sales
    demand.fill_means(market, data, wanted, out.mean, scratch)
    demand.fill_departures(data, wanted, out)
    variation = 1.0 / shape if shape == shape else demand.departure_variation(data, wanted, scratch)
    demand.fill_sds(out.mean, variation, out.sd)
    if len(out.demand):
        demand.fill_cells(data, wanted, out.demand)


@step
def _fit_market(
    grid: Grid,
    number: int,
    market: Market,
    most_segments: int,
    inputs: Inputs,
    settings: Settings,
    everything: Outputs,
    scratch: Scratch,
) -> int:
    """Returns the cause of its status."""
    keep_loops_short()
    out, markets = outputs_of(everything, grid, number), everything.markets
    durations = inputs.durations[grid.window_offsets[number] : grid.window_offsets[number + 1]]
    products = slice(grid.product_offsets[number], grid.product_offsets[number + 1])
    together = inputs.together[products]
    data = collapse(market, durations, most_segments, scratch)
    width, pooled = len(data.product_sales), settings.method == POOLED and data.n_departures > 1
    obstacle = record_sales(data, out, number)
    if obstacle == why.FINE:
        obstacle = _graph_obstacle(data, pooled, scratch)
    if obstacle != why.FINE:
        return obstacle

    point = new_point(data, scratch)
    _start_weights(data, inputs.warm[products], pooled, point)
    cause, markets.iterations[number], shape, log_likelihood = _solve(
        data, pooled, inputs.shares[number], together, settings, point, scratch
    )
    if cause == why.SHARE_UNREACHABLE:
        return cause
    for start in range(0, width, LANES):
        store_part(out.products.weight, start, load(point.weights, start))
    markets.log_likelihood[number] = log_likelihood + duration_log_likelihood(data)
    markets.total_weight[number] = total_of(point.weights) - _absent_weight(point.weights, together)
    markets.shock_shape[number] = shape
    demand.fill_predicted_sales(data, point, out.products.predicted_sales, scratch)

    root = zeros(scratch, len(data.open_in), width)
    has_errors = uncertainty.fill_covariance_root(data, point, shape, root, scratch)
    if has_errors:
        uncertainty.weight_errors(root, point.weights, out.products.weight_se)

    markets.blind_share[number] = blind_share(data, point.open_weights, pooled, scratch)
    if markets.blind_share[number] > MAX_BLIND_SHARE:
        return why.MOSTLY_CLOSED
    _fill_demand(market, data, point, shape, out, scratch)
    sales, lost = total_of(data.product_sales), 0.0
    markets.arrivals[number] = sales + dot(point.set_expected, point.leaving)
    for product in range(data.n_products):
        lost += out.products.spill[product] - out.products.recapture[product]
    if lost < (FAR_MULTIPLE - 1.0) * sales:
        return cause
    error = uncertainty.relative_error_of_arrivals(data, point, pooled, root, scratch)
    return cause if has_errors and error < FAR_ERROR else why.EXTRAPOLATED


@kernel
def fit_markets(grid: Grid, inputs: Inputs, settings: Settings, out: Outputs) -> None:
    scratch, causes, log_likelihoods = new_scratch(), out.markets.cause, out.markets.log_likelihood
    for number in range(len(causes)):
        market = market_of(grid, number)
        most_segments, constant = survey(market)
        if most_segments * market.sales.shape[1] > MAX_SEGMENT_CELLS:
            causes[number] = why.TOO_MANY_SEGMENTS
            withhold_demand(out, grid, number)
            continue
        scratch = cleared(scratch, scratch_size(market, most_segments))
        causes[number] = _fit_market(
            grid, number, market, most_segments, inputs, settings, out, scratch
        )
        log_likelihoods[number] += constant
        if causes[number] > why.SLOW:
            withhold_demand(out, grid, number)
