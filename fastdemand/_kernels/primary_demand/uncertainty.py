"""Standard errors of the weights, from the information about them, given their fixed sum."""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import (
    LANES,
    gather,
    load,
    spread,
    sqrt,
    store,
    store_part,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, empty, zeros
from fastdemand._kernels.maths.lane_vectors import (
    ROWS,
    add_to,
    dot,
    mix,
    padded,
    ratio,
    sum_by,
    total_of,
)
from fastdemand._kernels.primary_demand.open_sets import Collapsed
from fastdemand._kernels.primary_demand.point import Point


@inlined
def _absorbed_information(
    data: Collapsed, point: Point, shape: float, vectors: Floats, scales: Floats, scratch: Scratch
) -> None:
    """What each period's rate and then each departure's shock absorbs, as outer products."""
    segments, is_open, n_periods = data.segments, data.sets.is_open, data.n_periods
    by_departure, departure_scales = vectors[n_periods:], scales[n_periods:]
    means, slopes = empty(scratch, len(point.expected)), empty(scratch, len(point.expected))
    for start in range(0, len(means), LANES):
        leaving = gather(point.leaving, segments.open_set, start)
        store(means, start, load(point.expected, start) * (1.0 - leaving))
        store(slopes, start, load(point.expected, start) * leaving * leaving)
    sum_by(segments.period, means, scales[: padded(n_periods)], scratch)
    for start in range(0, n_periods, LANES):
        mean = load(scales, start)
        store(scales, start, where(mean > 0.0, -1.0 / mean, 0.0))
    sum_by(segments.departure, means, departure_scales[: padded(data.n_departures)], scratch)
    for start in range(0, data.n_departures, LANES):
        store(departure_scales, start, -1.0 / (shape + load(departure_scales, start)))
    for start in range(0, vectors.shape[1], LANES):
        for segment in range(data.n_segments):
            own = slopes[segment] * load(is_open[segments.open_set[segment]], start)
            add_to(vectors[segments.period[segment]], start, own)
        sums, previous = spread(0.0), -1
        for segment in range(data.n_segments):
            departure, period = segments.departure[segment], segments.period[segment]
            if departure != previous:
                sums, previous = spread(0.0), departure
            own = slopes[segment] * load(is_open[segments.open_set[segment]], start)
            sums += own + means[segment] * scales[period] * load(vectors[period], start)
            store(by_departure[departure], start, sums)


@inlined
def _sum_outer_products(vectors: Floats, scales: Floats, base: float, matrix: Floats) -> None:
    """Only the upper triangle, each entry starting from `base`."""
    for group in range(len(matrix) // ROWS):
        row = ROWS * group
        for start in range(row & -LANES, vectors.shape[1], LANES):
            a, b, c, d = spread(base), spread(base), spread(base), spread(base)
            for term in range(len(vectors)):
                vector = vectors[term]
                scaled = scales[term] * load(vector, start)
                a += vector[row] * scaled
                b += vector[row + 1] * scaled
                c += vector[row + 2] * scaled
                d += vector[row + 3] * scaled
            store(matrix[row], start, a)
            store(matrix[row + 1], start, b)
            store(matrix[row + 2], start, c)
            store(matrix[row + 3], start, d)


@inlined
def _eliminate(matrix: Floats, root: Floats, weights: Floats, inverse_pivots: Floats) -> bool:
    """Gaussian elimination among the products sold. `root` starts at 0 and records the steps."""
    for row in range(len(matrix)):
        if weights[row] > 0.0:
            given, block = matrix[row, row], row & -LANES
            for start in range(block, len(weights), LANES):
                sums = load(matrix[row], start)
                for above in range(row):
                    sums -= matrix[above, row] * inverse_pivots[above] * load(matrix[above], start)
                store(matrix[row], start, sums)
            if not matrix[row, row] > 1e-13 * given:
                return False
            inverse_pivots[row] = 1.0 / matrix[row, row]
    for row in range(len(matrix)):
        root[row, row] = 1.0
    for row in range(len(matrix)):
        for start in range(0, row * (weights[row] > 0.0), LANES):
            sums = load(root[row], start)
            for above in range(start, row):
                sums -= matrix[above, row] * inverse_pivots[above] * load(root[above], start)
            store(root[row], start, sums)
    return True


@inlined
def fill_covariance_root(
    data: Collapsed, point: Point, shape: float, root: Floats, scratch: Scratch
) -> bool:
    """Make `root`, all 0, such that `root.T @ root` is the weights' covariance, if there is one.

    The information is the conditional logit's, and for a finite `shape` the pooled rates' too.
    """
    sets, weights, width = data.sets, point.weights, len(point.weights)
    pooled, n_sets = shape == shape, data.n_sets
    n_terms = n_sets + (data.n_periods + data.n_departures) * pooled
    vectors, scales = zeros(scratch, n_terms, width), zeros(scratch, n_terms + LANES)
    per_weight, diagonal = empty(scratch, len(sets.sales)), empty(scratch, width)
    for start in range(0, len(sets.sales), LANES):
        open_weight, leaving = load(point.open_weights, start), load(point.leaving, start)
        inverse = 1.0 / where(open_weight > 0.0, open_weight, math.inf)
        own = (
            (1.0 if pooled else 0.0) * load(point.set_expected, start) * leaving * leaving * leaving
        )
        store(per_weight, start, load(sets.sales, start) * inverse)
        store(scales, start, (own - load(per_weight, start)) * inverse)
    for start in range(0, width, LANES):
        store(diagonal, start, ratio(mix(per_weight, sets.is_open, start), load(weights, start)))
        for row in range(data.n_sets):
            store(vectors[row], start, load(sets.is_open[row], start))
    if pooled:
        _absorbed_information(data, point, shape, vectors[n_sets:], scales[n_sets:], scratch)
    # A multiple of ones fixes the free scale, and cancels once the sum is held fixed below.
    anchor = total_of(data.product_sales) / total_of(weights) ** 2
    matrix, inverse_pivots = empty(scratch, len(root), width), zeros(scratch, width)
    _sum_outer_products(vectors, scales, anchor, matrix)
    for row in range(len(root)):
        matrix[row, row] += diagonal[row] if weights[row] > 0.0 else 0.0
    if not _eliminate(matrix, root, weights, inverse_pivots):
        return False
    _fix_sum(root, inverse_pivots, diagonal)
    return True


@inlined
def _fix_sum(root: Floats, inverse_pivots: Floats, along: Floats) -> None:
    """Scale the rows, and project out the direction in which the sum of the weights would move."""
    scales = inverse_pivots
    for start in range(0, len(scales), LANES):
        store(scales, start, sqrt(load(inverse_pivots, start)))
        store(along, start, 0.0)
    norm = 0.0
    for row in range(len(root)):
        along[row] = scales[row] * total_of(root[row])
        norm += along[row] ** 2
    for start in range(0, len(scales), LANES):
        shift = spread(0.0)
        for row in range(len(root)):
            shift += along[row] * scales[row] * load(root[row], start)
        shift *= 1.0 / norm
        for row in range(len(root)):
            store(root[row], start, scales[row] * load(root[row], start) - along[row] * shift)


@inlined
def weight_errors(root: Floats, weights: Floats, errors: Floats) -> None:
    for start in range(0, len(weights), LANES):
        variance = spread(0.0)
        for row in range(len(root)):
            variance += load(root[row], start) * load(root[row], start)
        store_part(errors, start, where(load(weights, start) > 0.0, sqrt(variance), math.nan))


@inlined
def relative_error_of_arrivals(
    data: Collapsed, point: Point, pooled: bool, root: Floats, scratch: Scratch
) -> float:
    """By the delta method: the noise of the sales that are scaled up, and that of the scale."""
    segments, expected = data.segments, point.expected
    n_groups, everyone = data.n_periods if pooled else data.n_segments, total_of(expected)
    sales, shares = zeros(scratch, n_groups), zeros(scratch, n_groups)
    by_set, slope = zeros(scratch, len(point.leaving)), empty(scratch, len(point.weights))
    for segment in range(data.n_segments):
        group = np.int64(segments.period[segment]) if pooled else segment
        sales[group] += segments.sales[segment]
        shares[group] += expected[segment] / everyone
    for segment in range(data.n_segments):
        group, row = (
            np.int64(segments.period[segment]) if pooled else segment,
            segments.open_set[segment],
        )
        if sales[group] > 0.0:
            by_set[row] += (
                shares[group] / sales[group] * expected[segment] * point.leaving[row] ** 2
            )
    for start in range(0, len(slope), LANES):
        store(slope, start, mix(by_set, data.sets.is_open, start))
    variance = 0.0
    for group in range(n_groups):
        variance += shares[group] ** 2 / sales[group] if sales[group] > 0.0 else 0.0
    for product in range(len(root)):
        variance += dot(root[product], slope) ** 2
    return math.sqrt(variance)
