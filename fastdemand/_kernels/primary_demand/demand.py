"""First-choice demand from the weights and each segment's expected arrivals (equations 6, 7)."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import (
    LANES,
    load,
    load_part,
    spread,
    sqrt,
    store,
    store_part,
    total,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, empty, zeros
from fastdemand._kernels.markets.grid import NOT_OFFERED, Market
from fastdemand._kernels.maths.lane_vectors import add_to, dot, mix, total_of
from fastdemand._kernels.primary_demand.open_sets import Collapsed
from fastdemand._kernels.primary_demand.outputs import Outputs, ProductOutputs
from fastdemand._kernels.primary_demand.point import Point


class Substitution(NamedTuple):
    """For each open set."""

    # One over the weight of all that is offered, with not buying.
    per_arrival: Floats
    # The share of arrivals whose first choice is closed.
    substituting: Floats


@inlined
def substitution(data: Collapsed, point: Point, scratch: Scratch) -> Substitution:
    per_arrival = empty(scratch, len(point.leaving))
    substituting = zeros(scratch, len(point.leaving))
    for row in range(data.n_sets):
        substituting[row] = dot(point.weights, data.sets.is_closed[row])
    for start in range(0, len(per_arrival), LANES):
        closed_weight = load(substituting, start)
        inverse = 1.0 / (1.0 + load(point.open_weights, start) + closed_weight)
        store(per_arrival, start, inverse)
        store(substituting, start, closed_weight * inverse)
    return Substitution(per_arrival, substituting)


@inlined
def fill_predicted_sales(data: Collapsed, point: Point, sales: Floats, scratch: Scratch) -> None:
    """Equation 21."""
    per_weight = empty(scratch, len(point.leaving))
    for start in range(0, len(per_weight), LANES):
        store(per_weight, start, load(point.set_expected, start) * load(point.leaving, start))
    for start in range(0, len(point.weights), LANES):
        predicted = load(point.weights, start) * mix(per_weight, data.sets.is_open, start)
        store_part(sales, start, predicted)


@inlined
def fill_spill(
    data: Collapsed, point: Point, shift: Substitution, products: ProductOutputs, scratch: Scratch
) -> None:
    sets, per_weight = data.sets, empty(scratch, len(point.leaving))
    for start in range(0, len(per_weight), LANES):
        left = load(point.set_expected, start) * load(point.leaving, start)
        store(per_weight, start, (load(sets.sales, start) + left) * load(shift.per_arrival, start))
    for start in range(0, len(point.weights), LANES):
        spill = load(point.weights, start) * mix(per_weight, sets.is_closed, start)
        store_part(products.spill, start, spill)
        store_part(products.recapture, start, mix(shift.substituting, sets.product_sales, start))


@inlined
def first_choices(data: Collapsed, point: Point, shift: Substitution) -> None:
    """Turn each segment's sales by product into its demand, in place."""
    segments = data.segments
    for start in range(0, len(point.weights), LANES):
        weights = load(point.weights, start)
        for segment in range(data.n_segments):
            row, cells = segments.open_set[segment], segments.product_sales[segment]
            arrivals = segments.sales[segment] + point.expected[segment] * point.leaving[row]
            spill = arrivals * shift.per_arrival[row] * load(data.sets.is_closed[row], start)
            kept = (1.0 - shift.substituting[row]) * load(cells, start)
            store(cells, start, kept + spill * weights)


@inlined
def fill_cells(data: Collapsed, demand: Floats, cells: Floats) -> None:
    """From `demand` by segment and product."""
    cells.fill(0.0)
    for segment in range(data.n_segments):
        first = np.int64(data.segments.window[segment]) * data.n_products
        window = cells[first : first + data.n_products]
        for start in range(0, data.n_products, LANES):
            store_part(window, start, load_part(window, start, 0.0) + load(demand[segment], start))


@inlined
def fill_departures(data: Collapsed, demand: Floats, out: Outputs) -> None:
    """From `demand` by segment and product."""
    segments, segment = data.segments, 0
    for departure in range(data.n_departures):
        sales, wanted = 0.0, spread(0.0)
        while segment < data.n_segments and segments.departure[segment] == departure:
            sales += segments.sales[segment]
            for start in range(0, demand.shape[1], LANES):
                wanted += load(demand[segment], start)
            segment += 1
        out.departure_sales[departure], out.departure_lost[departure] = sales, total(wanted) - sales


@inlined
def fill_means(
    market: Market, data: Collapsed, demand: Floats, means: Floats, scratch: Scratch
) -> None:
    """From `demand` by segment and product: each series' mean over departures that offered it."""
    n_periods, width = data.n_periods, demand.shape[1]
    sums, offered = zeros(scratch, n_periods, width), zeros(scratch, n_periods, width)
    for start in range(0, width, LANES):
        for segment in range(data.n_segments):
            add_to(sums[data.segments.period[segment]], start, load(demand[segment], start))
        for window in range(len(market.window_period)):
            share = load_part(market.availability[window], start, 0.0)
            counts = offered[np.uint32(market.window_period[window])]
            add_to(counts, start, where(share > NOT_OFFERED, 1.0, 0.0))
    for start in range(0, sums.size, LANES):
        store(sums, start, load(sums, start) / load(offered, start))
    for product in range(data.n_products):
        series = means[product * n_periods :]
        for period in range(n_periods):
            series[period] = sums[period, product]


@inlined
def fill_sds(means: Floats, variation: float, sds: Floats) -> None:
    """Demand is Poisson about a mean that varies by departure."""
    for start in range(0, len(means), LANES):
        mean = load_part(means, start, 0.0)
        store_part(sds, start, sqrt(mean * (1.0 + mean * variation)))


@inlined
def departure_variation(data: Collapsed, demand: Floats, scratch: Scratch) -> float:
    """The squared coefficient of variation of departures beyond Poisson noise, by moments."""
    segments = data.segments
    rates, times = zeros(scratch, data.n_periods), zeros(scratch, data.n_periods)
    found, usual = zeros(scratch, data.n_departures), zeros(scratch, data.n_departures)
    for segment in range(data.n_segments):
        wanted, period = total_of(demand[segment]), segments.period[segment]
        found[segments.departure[segment]] += wanted
        rates[period] += wanted
        times[period] += segments.length[segment]
    for each in range(data.n_periods):
        rates[each] /= times[each]
    for segment in range(data.n_segments):
        rate = rates[segments.period[segment]]
        usual[segments.departure[segment]] += rate * segments.length[segment]
    excess = squares = 0.0
    for departure in range(data.n_departures):
        excess += (found[departure] - usual[departure]) ** 2 - usual[departure]
        squares += usual[departure] ** 2
    return max(excess / squares, 0.0)
