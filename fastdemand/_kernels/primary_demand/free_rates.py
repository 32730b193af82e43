"""The two methods that give every window its own arrival rate: the published EM, and the MLE."""

from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import LANES, bits, gather, load, size_of, store
from fastdemand._kernels.compiler.scratch import Scratch, empty, zeros
from fastdemand._kernels.maths.lane_vectors import mix, ratio, total_of
from fastdemand._kernels.primary_demand.open_sets import Collapsed, transpose
from fastdemand._kernels.primary_demand.point import Point, weigh_sets


@inlined
def _em_update(
    data: Collapsed, closed_in: Floats, weights: Floats, by_set: Floats, proposal: Floats
) -> None:
    """Section 3.5.3. A product is credited only with the windows in which it was offered."""
    sets, first_choices, demand_per_weight = data.sets, by_set[0], by_set[1]
    for start in range(0, len(sets.sales), LANES):
        open_weight = mix(weights, data.open_in, start)
        first_choice = (1.0 + open_weight) / (1.0 + open_weight + mix(weights, closed_in, start))
        store(first_choices, start, first_choice)
        store(demand_per_weight, start, first_choice * ratio(load(sets.sales, start), open_weight))
    for start in range(0, len(weights), LANES):
        spilled = mix(demand_per_weight, sets.is_closed, start)
        served = mix(demand_per_weight, sets.is_open, start)
        demand = mix(first_choices, sets.product_sales, start) + load(weights, start) * spilled
        store(proposal, start, ratio(demand, spilled + served))


@inlined
def mle_update(data: Collapsed, weights: Floats, by_set: Floats, proposal: Floats) -> None:
    """The minorise-maximise step of the conditional logit."""
    sets = data.sets
    for start in range(0, len(sets.sales), LANES):
        store(by_set, start, ratio(load(sets.sales, start), mix(weights, data.open_in, start)))
    for start in range(0, len(weights), LANES):
        exposure = mix(by_set, sets.is_open, start)
        store(proposal, start, ratio(load(data.product_sales, start), exposure))


@inlined
def accept(proposal: Floats, total_weight: float, tolerance: float, weights: Floats) -> bool:
    """Rescale `proposal` into `weights`. True if no weight moved by more than its `tolerance`."""
    scale, settled = total_weight / total_of(proposal), 255
    for start in range(0, len(weights), LANES):
        weight = scale * load(proposal, start)
        settled &= bits(size_of(weight - load(weights, start)) <= tolerance * weight)
        store(weights, start, weight)
    return settled == 255


@inlined
def fit_free_rates(
    data: Collapsed,
    published: bool,
    total_weight: float,
    tolerance: float,
    max_iterations: int,
    point: Point,
    scratch: Scratch,
) -> tuple[int, bool]:
    """Improve the weights in place, and expect arrivals by equation 15."""
    weights, n_sets = point.weights, len(data.sets.sales)
    by_set, proposal = empty(scratch, 2, n_sets), empty(scratch, len(weights))
    closed_in = zeros(scratch, len(data.open_in) * published, n_sets)
    transpose(data.sets.is_closed, closed_in)
    iterations, converged = 0, False
    while iterations < max_iterations and not converged:
        if published:
            _em_update(data, closed_in, weights, by_set, proposal)
        else:
            mle_update(data, weights, by_set[0], proposal)
        converged = accept(proposal, total_weight, tolerance, weights)
        iterations += 1
    weigh_sets(data.open_in, weights, point)
    segments = data.segments
    for start in range(0, len(segments.sales), LANES):
        sales = load(segments.sales, start)
        open_weight = gather(point.open_weights, segments.open_set, start)
        store(point.expected, start, sales + ratio(sales, open_weight))
    for start in range(0, n_sets, LANES):
        sales = load(data.sets.sales, start)
        store(point.set_expected, start, sales + ratio(sales, load(point.open_weights, start)))
    return iterations, converged
