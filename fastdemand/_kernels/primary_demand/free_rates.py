"""The two methods that give every window its own arrival rate: the published EM, and the MLE."""

import math

import numpy as np

from fastdemand._kernels.jit import Floats, helper, step
from fastdemand._kernels.lanes import add_scaled, dot
from fastdemand._kernels.primary_demand.open_sets import Collapsed, total_of


@step
def _em_update(data: Collapsed, weights: Floats, proposal: Floats, scratch: Floats) -> None:
    """Section 3.5.3. A product is credited only with the windows in which it was offered."""
    sets, spilled, served = data.sets, scratch[0], scratch[1]
    proposal.fill(0.0)
    spilled.fill(0.0)
    served.fill(0.0)
    for row in range(len(sets.sales)):
        if sets.sales[row] > 0.0:
            open_weight = dot(sets.is_open[row], weights)
            closed_weight = dot(sets.is_closed[row], weights)
            first_choice = (1.0 + open_weight) / (1.0 + open_weight + closed_weight)
            demand_per_weight = first_choice * sets.sales[row] / open_weight
            add_scaled(proposal, first_choice, sets.product_sales[row])
            add_scaled(spilled, demand_per_weight, sets.is_closed[row])
            add_scaled(served, demand_per_weight, sets.is_open[row])
    for product in range(len(weights)):
        demand = proposal[product] + weights[product] * spilled[product]
        proposal[product] = demand / (spilled[product] + served[product]) if demand > 0.0 else 0.0


@step
def _mle_update(data: Collapsed, weights: Floats, proposal: Floats) -> None:
    """The minorise-maximise step of the conditional logit."""
    sets = data.sets
    proposal.fill(0.0)
    for row in range(len(sets.sales)):
        if sets.sales[row] > 0.0:
            is_open = sets.is_open[row]
            add_scaled(proposal, sets.sales[row] / dot(is_open, weights), is_open)
    for product in range(len(weights)):
        sales = data.product_sales[product]
        proposal[product] = sales / proposal[product] if sales > 0.0 else 0.0


@step
def accept(proposal: Floats, total_weight: float, tolerance: float, weights: Floats) -> bool:
    """Rescale `proposal` into `weights`. True if no weight moved by more than its `tolerance`."""
    scale, moved = total_weight / total_of(proposal), 0
    for product in range(len(weights)):
        weight = scale * proposal[product]
        moved += not abs(weight - weights[product]) <= tolerance * weight
        weights[product] = weight
    return moved == 0


@helper
def fit_free_rates(
    data: Collapsed,
    published: bool,
    total_weight: float,
    tolerance: float,
    max_iterations: int,
    weights: Floats,
    expected: Floats,
) -> tuple[int, bool]:
    """Improve `weights` in place, and fill in each segment's `expected` arrivals (equation 15)."""
    scratch = np.empty((3, len(weights)))
    iterations, converged = 0, False
    while iterations < max_iterations and not converged:
        if published:
            _em_update(data, weights, scratch[2], scratch)
        else:
            _mle_update(data, weights, scratch[2])
        converged = accept(scratch[2], total_weight, tolerance, weights)
        iterations += 1
    segments = data.segments
    for segment in range(len(expected)):
        sales = segments.sales[segment]
        open_weight = dot(data.sets.is_open[segments.open_set[segment]], weights)
        expected[segment] = sales + sales / open_weight if sales > 0.0 else 0.0
    return iterations, converged


@step
def rate_log_likelihood(data: Collapsed, open_weights: Floats, expected: Floats) -> float:
    """The part of the Poisson log-likelihood (equation 2) that the arrival rates enter."""
    segments, total = data.segments, 0.0
    for segment in range(len(expected)):
        open_weight = open_weights[segments.open_set[segment]]
        total -= expected[segment] * open_weight / (1.0 + open_weight)
        if segments.sales[segment] > 0.0:
            total += segments.sales[segment] * math.log(
                expected[segment] / segments.length[segment]
            )
    return total
