"""Pooled arrivals: a rate for each period times a Gamma shock for each departure.

An EM step maps a state, the weights and then the shocks, to a proposal. The rates follow from the
state, and the shape takes a Newton step on the way.
"""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import (
    LANES,
    bits,
    gather,
    lane,
    load,
    scatter_add,
    size_of,
    spread,
    sqrt,
    store,
    total,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, empty, zeros
from fastdemand._kernels.maths.lane_vectors import (
    add_to,
    copy,
    mix,
    padded,
    ratio,
    sum_by,
    sum_parts,
    total_of,
    weighted_logs,
)
from fastdemand._kernels.primary_demand.acceleration import RecentSteps, extrapolate
from fastdemand._kernels.primary_demand.open_sets import Collapsed
from fastdemand._kernels.primary_demand.point import Point, choice_log_likelihood, weigh_sets
from fastdemand._kernels.primary_demand.shock import assess_shape, moved_shape, starting_shape
from fastdemand._kernels.primary_demand.strips import Strips, lay_strips

# After this many retreats the shape stands still, and a plain EM step cannot lower the likelihood.
_MOST_RETREATS = 6
# A fall of this share of the likelihood's terms is rounding.
_ROUNDING = 1e-14


class Pool(NamedTuple):
    strips: Strips
    # For each lane of a strip: its length times the chance that an arrival buys.
    buying: Floats
    period_sales: Floats
    rates: Floats
    period_exposure: Floats
    departure_sales: Floats
    # A departure's expected sales without its shock.
    departure_expected: Floats
    set_parts: Floats
    set_exposure: Floats


@inlined
def _new_pool(data: Collapsed, point: Point, scratch: Scratch) -> Pool:
    segments, n_sets = data.segments, len(data.sets.sales)
    strips = lay_strips(data, point.open_weights, scratch)
    period = zeros(scratch, 3, padded(data.n_periods))
    departure = zeros(scratch, 2, padded(data.n_departures + 1))
    sum_by(segments.period, segments.sales, period[0], scratch)
    sum_by(segments.departure, segments.sales, departure[0], scratch)
    return Pool(
        strips, empty(scratch, len(strips.departure) * LANES), period[0], period[1], period[2],
        departure[0], departure[1], zeros(scratch, LANES, n_sets), empty(scratch, n_sets),
    )  # fmt: skip


@inlined
def _update_rates(pool: Pool, leaving: Floats, shocks: Floats) -> None:
    strips, exposure = pool.strips, pool.period_exposure
    # The sums of one run of periods stay in a register for as long as the strips keep to it.
    sums, held = spread(0.0), 0
    for strip in range(len(strips.departure)):
        if strips.first_period[strip] != held:
            add_to(exposure, held, sums)
            sums, held = spread(0.0), strips.first_period[strip]
        start = strip * LANES
        buying = load(strips.length, start) * (1.0 - gather(leaving, strips.open_set, start))
        store(pool.buying, start, buying)
        sums += shocks[strips.departure[strip]] * buying
    add_to(exposure, held, sums)
    for start in range(0, len(exposure), LANES):
        store(pool.rates, start, ratio(load(pool.period_sales, start), load(exposure, start)))
        store(exposure, start, 0.0)
    expected, previous = 0.0, -1
    for strip in range(len(strips.departure)):
        departure = strips.departure[strip]
        sales = load(pool.buying, strip * LANES) * load(pool.rates, strips.first_period[strip])
        expected = expected + total(sales) if departure == previous else total(sales)
        pool.departure_expected[departure], previous = expected, departure


@inlined
def _propose_shocks(pool: Pool, shape: float, shocks: Floats) -> None:
    for start in range(0, len(shocks), LANES):
        posterior = shape + load(pool.departure_sales, start)
        store(shocks, start, posterior / (shape + load(pool.departure_expected, start)))


@inlined
def _centre(shocks: Floats, n_departures: int) -> None:
    """Moving the mean shock into the rates is parameter-expanded EM: as safe, and much faster."""
    scale = n_departures / (total_of(shocks) - (len(shocks) - n_departures))
    for start in range(0, len(shocks), LANES):
        store(shocks, start, scale * load(shocks, start))


@inlined
def _expect_arrivals(pool: Pool, set_sales: Floats, shocks: Floats, point: Point) -> None:
    strips = pool.strips
    for strip in range(len(strips.departure)):
        rates = shocks[strips.departure[strip]] * load(pool.rates, strips.first_period[strip])
        expected = rates * load(strips.length, strip * LANES)
        scatter_add(pool.set_parts, strips.open_set, strip * LANES, expected)
    sum_parts(pool.set_parts, point.set_expected)
    for start in range(0, len(set_sales), LANES):
        expected, leaving = load(point.set_expected, start), load(point.leaving, start)
        store(pool.set_exposure, start, (load(set_sales, start) + expected * leaving) * leaving)


@inlined
def _least_multiplier(sales: Floats, exposure: Floats, total_weight: float) -> float:
    """Below it, one weight alone would exceed the total."""
    most = spread(-math.inf)
    for start in range(0, len(sales), LANES):
        each = load(sales, start) * (1.0 / total_weight) - load(exposure, start)
        most = where((load(sales, start) > 0.0) & (each > most), each, most)
    least = -math.inf
    for place in range(LANES):
        least = max(least, lane(most, place))
    return least


@inlined
def _propose_weights(
    data: Collapsed, pool: Pool, weights: Floats, total_weight: float, proposal: Floats
) -> None:
    """Sales over (multiplier + exposure), with the one multiplier that gives the total weight."""
    sales, exposure, surplus = data.product_sales, proposal, spread(0.0)
    for start in range(0, len(sales), LANES):
        store(exposure, start, mix(pool.set_exposure, data.sets.is_open, start))
        surplus += load(sales, start) - load(exposure, start) * load(weights, start)
    least = _least_multiplier(sales, exposure, total_weight)
    # Exact at the fixed point.
    multiplier = max(least, total(surplus) / total_weight)
    for _ in range(100):
        sums, slopes = spread(0.0), spread(0.0)
        for start in range(0, len(sales), LANES):
            sold = load(sales, start)
            inverse = 1.0 / where(sold > 0.0, multiplier + load(exposure, start), 1.0)
            sums, slopes = sums + sold * inverse, slopes + sold * inverse * inverse
        # Newton on the reciprocal of the sum, which is nearly a straight line.
        excess = total(sums) / total_weight - 1.0
        multiplier = max(least, multiplier + excess * total(sums) / total(slopes))
        if abs(excess) < 0.01:
            break
    for start in range(0, len(sales), LANES):
        store(proposal, start, ratio(load(sales, start), multiplier + load(exposure, start)))
    scale = total_weight / total_of(proposal)
    for start in range(0, len(sales), LANES):
        store(proposal, start, scale * load(proposal, start))


@inlined
def _record_step(history: RecentSteps, state: Floats, precision: Floats, tolerance: float) -> bool:
    """True if nothing would move by more than its `tolerance`."""
    settled = 255
    for start in range(0, len(state), LANES):
        proposed = load(history.proposals, start)
        step = (proposed - load(state, start)) / where(proposed > 0.0, proposed, 1.0)
        settled &= bits(size_of(step) <= tolerance)
        store(history.steps, start, step * load(precision, start))
    return settled == 255


@inlined
def fit_pooled(
    data: Collapsed,
    total_weight: float,
    tolerance: float,
    max_iterations: int,
    point: Point,
    scratch: Scratch,
) -> tuple[int, bool, float, float]:
    """Improve `point` in place. Returns iterations, convergence, the shape and the log-likelihood.

    A state that lowers the likelihood is dropped for the one before. The step from there is taken
    again with no extrapolation, and then with ever less of the shape's.
    """
    weigh_sets(data.open_in, point.weights, point)
    pool, width = _new_pool(data, point, scratch), len(point.weights)
    size = width + len(pool.departure_sales)
    state, kept, precision = empty(scratch, size), empty(scratch, size), empty(scratch, size)
    history = RecentSteps(zeros(scratch, 3, size), zeros(scratch, 3, size))
    weights, shocks = state[:width], state[width:]
    new_weights, new_shocks = history.proposals[0][:width], history.proposals[0][width:]
    for start in range(0, width, LANES):
        store(weights, start, load(point.weights, start))
        store(precision, start, sqrt(load(data.product_sales, start)))
    for start in range(0, len(shocks), LANES):
        store(shocks, start, 1.0)
        store(precision, width + start, sqrt(load(pool.departure_sales, start)))

    sales, best = total_of(data.product_sales), -math.inf
    iterations = depth = retreats = 0
    shape = kept_shape = 0.0
    converged = again = False
    while True:
        weigh_sets(data.open_in, weights, point)
        _update_rates(pool, point.leaving, shocks)
        shape = shape or starting_shape(pool.departure_sales, pool.departure_expected)
        value, change = assess_shape(shape, pool.departure_sales, pool.departure_expected)
        value += choice_log_likelihood(data, weights, point.leaving)
        value += total(weighted_logs(pool.period_sales, pool.rates))
        if not again:
            rounding = _ROUNDING * (10.0 * (sales + len(shocks) * shape) + abs(value))
            if iterations and retreats < _MOST_RETREATS and not value >= best - rounding:
                copy(kept, state)
                shape, depth, retreats, again = kept_shape, 0, retreats + 1, True
                continue
            copy(state, kept)
            kept_shape, best, iterations, retreats = shape, value, iterations + 1, 0
        if retreats > 1:
            change = change * 0.25 ** (retreats - 1) if retreats < _MOST_RETREATS else 0.0
        shape = moved_shape(shape, change)
        _propose_shocks(pool, shape, new_shocks)
        _expect_arrivals(pool, data.sets.sales, new_shocks, point)
        _propose_weights(data, pool, weights, total_weight, new_weights)
        _centre(new_shocks, data.n_departures)
        converged = _record_step(history, state, precision, tolerance)
        if converged or iterations == max_iterations:
            break
        extrapolate(history, depth, state)
        depth, again = depth + 1, False

    copy(weights, point.weights)
    _propose_shocks(pool, shape, shocks)
    segments = data.segments
    for start in range(0, len(segments.length), LANES):
        rates = gather(shocks, segments.departure, start) * gather(
            pool.rates, segments.period, start
        )
        store(point.expected, start, rates * load(segments.length, start))
    sum_by(segments.open_set, point.expected, point.set_expected, scratch)
    return iterations, converged, shape, best
