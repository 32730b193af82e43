"""What would have sold with everything open, given the fit and what did sell."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.maths.vectors import add_multiple, fill
from fastdemand._kernels.two_step.arrivals import OfferWeights, find_arrivals
from fastdemand._kernels.two_step.design import Design, DesignCells, DesignWindows, add_while_open

TINY = 1e-300


class Flows(NamedTuple):
    # For each window: the customers expected, and one over the weight of all their choices.
    arrivals: Floats
    per_weight: Floats
    # Stretches by windows. The customers who came, given the sales:
    customers: Floats
    # ... the reach times the chance that a first choice was closed, and over the open choices.
    diverted: Floats
    crowded: Floats
    # For each window, of the product last traced.
    exposure: Floats
    spill: Floats
    recapture: Floats


@helper
def find_flows(design: Design, offers: OfferWeights, utility: float) -> Flows:
    cells, shape, no_purchase = design.cells, offers.reach.shape, math.exp(utility)
    size, rows = shape[1], offers.rows
    customers, diverted, crowded = np.zeros(shape), np.empty(shape), np.empty(shape)
    flows = Flows(rows[0], rows[1], customers, diverted, crowded, rows[2], rows[3], rows[4])
    find_arrivals(flows.arrivals, design.windows, offers.rates)
    for product in range(len(cells.sales)):
        shares, sales = cells.availability[product], cells.sales[product]
        add_while_open(flows.exposure, offers.reach, cells.stretch_end, shares)
        for stretch in range(len(customers)):
            for window in range(size):
                # A product's sales fall in each stretch as its chance of being chosen does.
                part = offers.reach[stretch, window] / max(flows.exposure[window], TINY)
                is_open = shares[window] >= cells.stretch_end[stretch, window]
                customers[stretch, window] += sales[window] * (part if is_open else 0.0)
    for window in range(size):
        flows.per_weight[window] = 1.0 / (no_purchase + offers.all_weight[window])
    for stretch in range(len(customers)):
        for window in range(size):
            reach, open_weight = offers.reach[stretch, window], offers.open_weight[stretch, window]
            customers[stretch, window] += flows.arrivals[window] * reach * no_purchase
            closed_weight = offers.all_weight[window] - open_weight
            diverted[stretch, window] = reach * closed_weight * flows.per_weight[window]
            crowded[stretch, window] = reach / (no_purchase + open_weight)
    return flows


@step
def trace_product(cells: DesignCells, offers: OfferWeights, flows: Flows, product: int) -> None:
    """One product's exposure, spill and recapture in each window."""
    shares, spill, recapture = cells.availability[product], flows.spill, flows.recapture
    add_while_open(flows.exposure, offers.reach, cells.stretch_end, shares)
    add_while_open(recapture, flows.diverted, cells.stretch_end, shares)
    fill(spill, 0.0, len(spill))
    for stretch in range(len(flows.customers)):
        for window in range(len(spill)):
            customers = flows.customers[stretch, window]
            is_open = shares[window] >= cells.stretch_end[stretch, window]
            spill[window] += 0.0 if is_open else customers
    for window in range(len(spill)):
        spill[window] *= offers.weights[product, window] * flows.per_weight[window]
    for window in range(len(spill)):
        recapture[window] *= cells.sales[product, window] / max(flows.exposure[window], TINY)


@step
def own_elasticity(
    design: Design, offers: OfferWeights, flows: Flows, price_slopes: Floats, product: int
) -> float:
    """The relative change in the last traced product's expected sales, as all its prices rise.

    It overwrites the spill.
    """
    terms, cells, weights = design.terms, design.cells, offers.weights[product]
    crowding, price_utility, size = offers.rows[5], flows.spill, len(weights)
    add_while_open(crowding, flows.crowded, cells.stretch_end, cells.availability[product])
    at_centre = 0.0
    for term in range(len(price_slopes)):
        at_centre += price_slopes[term] * terms.centre[term, product]
    fill(price_utility, at_centre, size)
    for term in range(len(price_slopes)):
        add_multiple(price_utility, price_slopes[term], terms.values[term, product], size)
    expected = response = 0.0
    for window in range(size):
        reached, exposure = flows.arrivals[window] * weights[window], flows.exposure[window]
        expected += reached * exposure
        response += (
            reached * (exposure - weights[window] * crowding[window]) * price_utility[window]
        )
    return response / expected if expected > 0.0 else math.nan


@step
def describe_series(
    series: NDArray[Any],
    design: Design,
    offers: OfferWeights,
    flows: Flows,
    product: int,
    sums: Floats,
) -> None:
    """The last traced product's demand per departure in each period.

    Demand is Poisson about an expectation that moves with prices, so its variance is the mean plus
    the variance of that expectation.
    """
    cells, period = design.cells, design.windows.period
    for row in sums:
        fill(row, 0.0, 4)
    for window in range(len(period)):
        row = sums[np.uint64(period[window])]
        expected = flows.arrivals[window] * offers.weights[product, window]
        expected *= flows.per_weight[window]
        row[0] += cells.availability[product, window] >= 0.0
        row[1] += cells.sales[product, window] + flows.spill[window] - flows.recapture[window]
        row[2] += expected
        row[3] += expected * expected
    for place in range(len(sums)):
        count = max(sums[place, 0], 1.0)
        mean = sums[place, 1] / count
        spread = max(sums[place, 3] / count - (sums[place, 2] / count) ** 2, 0.0)
        series[place]["mean"] = mean
        series[place]["sd"] = math.sqrt(max(mean, 0.0) + spread)


@step
def write_substitution(
    target: Floats, windows: DesignWindows, flows: Flows, n_products: int
) -> None:
    """The last traced product's cells, in the grid's order from its first."""
    for window in range(len(windows.source)):
        target[windows.source[window] * n_products] = flows.recapture[window] - flows.spill[window]
