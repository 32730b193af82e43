"""What every method estimates, and its Poisson log-likelihood (equation 2)."""

from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import LANES, bits, gather, load, spread, store, total
from fastdemand._kernels.compiler.scratch import Scratch, empty, zeros
from fastdemand._kernels.maths.lane_vectors import log, mix, ratio, weighted_logs
from fastdemand._kernels.primary_demand.open_sets import Collapsed


class Point(NamedTuple):
    weights: Floats
    # For each open set: its weight, the chance that an arrival leaves, and the arrivals expected.
    open_weights: Floats
    leaving: Floats
    set_expected: Floats
    # For each segment: the arrivals expected.
    expected: Floats


@inlined
def new_point(data: Collapsed, scratch: Scratch) -> Point:
    by_set = zeros(scratch, 3, len(data.sets.sales))
    weights = empty(scratch, len(data.product_sales))
    return Point(weights, by_set[0], by_set[1], by_set[2], zeros(scratch, len(data.segments.sales)))


@inlined
def weigh_sets(open_in: Floats, weights: Floats, point: Point) -> None:
    for start in range(0, len(point.leaving), LANES):
        open_weight = mix(weights, open_in, start)
        store(point.open_weights, start, open_weight)
        store(point.leaving, start, 1.0 / (1.0 + open_weight))


@inlined
def choice_log_likelihood(data: Collapsed, weights: Floats, leaving: Floats) -> float:
    """Each sale's log probability of being chosen by an arrival."""
    return total(
        weighted_logs(data.product_sales, weights) + weighted_logs(data.sets.sales, leaving)
    )


@inlined
def free_rate_log_likelihood(data: Collapsed, point: Point) -> float:
    """With each segment's own rate, and without the terms that no parameter enters."""
    segments, sums = data.segments, spread(0.0)
    for start in range(0, len(segments.sales), LANES):
        expected = load(point.expected, start)
        sums += load(segments.sales, start) * log(ratio(expected, load(segments.length, start)))
        sums -= expected * (1.0 - gather(point.leaving, segments.open_set, start))
    return total(sums) + choice_log_likelihood(data, point.weights, point.leaving)


@inlined
def duration_log_likelihood(data: Collapsed) -> float:
    """The constant that the length of each sale's window adds."""
    segments, sums = data.segments, spread(0.0)
    for start in range(0, len(segments.sales), LANES):
        length, fraction = load(segments.length, start), load(segments.fraction, start)
        if bits(length != fraction):
            sums += load(segments.sales, start) * log(ratio(length, fraction))
    return total(sums)
