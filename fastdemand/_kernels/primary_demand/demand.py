"""First-choice demand given the weights and each segment's expected arrivals (equations 6 and 7)."""

import math

import numpy as np

from fastdemand._kernels.grid import Market
from fastdemand._kernels.jit import Floats, helper, step
from fastdemand._kernels.lanes import add_scaled, dot
from fastdemand._kernels.primary_demand.open_sets import Collapsed, sales_in_segment


@step
def add_segment_sales(
    market: Market, data: Collapsed, segment: int, scale: float, totals: Floats
) -> None:
    segments = data.segments
    window, fraction = segments.window[segment], segments.fraction[segment]
    sales = market.sales[window]
    if fraction == 1.0:
        for product in range(len(sales)):
            totals[product] += scale * sales[product]
    else:
        is_open = data.sets.is_open[segments.open_set[segment]]
        for product in range(len(sales)):
            part = sales_in_segment(market.availability[window, product], sales[product], fraction)
            totals[product] += scale * part * is_open[product]


@step
def fill_series(
    demand: Floats, offered: Floats, variation: float, means: Floats, sds: Floats
) -> None:
    """From totals by period and product. Demand is Poisson about a mean that varies by departure."""
    n_periods = len(demand)
    for product in range(len(means) // n_periods):
        for period in range(n_periods):
            means[product * n_periods + period] = demand[period, product] / offered[period, product]
    for series in range(len(means)):
        sds[series] = math.sqrt(means[series] * (1.0 + means[series] * variation))


@helper
def departure_variation(data: Collapsed, demand: Floats) -> float:
    """The squared coefficient of variation of departures beyond Poisson noise, by moments."""
    segments = data.segments
    periods, departures = np.zeros((2, data.n_periods)), np.zeros((2, data.n_departures))
    for segment in range(len(demand)):
        periods[0, segments.period[segment]] += demand[segment]
        periods[1, segments.period[segment]] += segments.length[segment]
    for segment in range(len(demand)):
        period, departure = segments.period[segment], segments.departure[segment]
        departures[0, departure] += demand[segment]
        departures[1, departure] += (
            periods[0, period] / periods[1, period] * segments.length[segment]
        )
    excess = squares = 0.0
    for departure in range(data.n_departures):
        usual = departures[1, departure]
        excess += (departures[0, departure] - usual) ** 2 - usual
        squares += usual**2
    return max(excess / squares, 0.0)


@helper
def estimate_demand(
    market: Market,
    data: Collapsed,
    weights: Floats,
    open_weights: Floats,
    expected: Floats,
    shape: float,
    means: Floats,
    sds: Floats,
    cells: Floats,
) -> tuple[Floats, float]:
    """Fill the series, and `cells` unless empty. Returns product rows and the total arrivals.

    The rows are spill, recapture and predicted sales (equation 21).
    """
    sets, segments, width = data.sets, data.segments, len(weights)
    n_sets, n_products = len(open_weights), market.sales.shape[1]
    by_set, by_period = np.zeros((4, n_sets)), np.zeros((3, market.n_periods, width))
    per_arrival, substituting, set_arrivals, set_expected = (
        by_set[0],
        by_set[1],
        by_set[2],
        by_set[3],
    )
    direct, closed_arrivals, offered = by_period[0], by_period[1], by_period[2]
    for row in range(n_sets):
        closed_weight = dot(sets.is_closed[row], weights)
        per_arrival[row] = 1.0 / (1.0 + open_weights[row] + closed_weight)
        substituting[row] = closed_weight * per_arrival[row]

    cells.fill(0.0)
    demand, total_arrivals = np.empty(len(expected)), 0.0
    for segment in range(len(expected)):
        row, period = segments.open_set[segment], segments.period[segment]
        arrivals = segments.sales[segment] + expected[segment] / (1.0 + open_weights[row])
        set_arrivals[row] += arrivals
        set_expected[row] += expected[segment]
        total_arrivals += arrivals
        first_choice = 1.0 - substituting[row]
        demand[segment] = segments.sales[segment] * first_choice + arrivals * substituting[row]
        add_segment_sales(market, data, segment, first_choice, direct[period])
        add_scaled(closed_arrivals[period], arrivals * per_arrival[row], sets.is_closed[row])
        add_scaled(offered[period], segments.fraction[segment], sets.is_open[row])
        add_scaled(offered[period], segments.fraction[segment], sets.is_closed[row])
        if len(cells):
            window = cells[np.int64(segments.window[segment]) * n_products :]
            add_segment_sales(market, data, segment, first_choice, window)
            for product in range(n_products):
                spill = arrivals * per_arrival[row] * weights[product]
                window[product] += spill * sets.is_closed[row, product]

    for period in range(market.n_periods):
        for product in range(width):
            direct[period, product] += closed_arrivals[period, product] * weights[product]
    variation = 1.0 / shape if shape == shape else departure_variation(data, demand)
    fill_series(direct, offered, variation, means, sds)

    products = np.zeros((3, width))
    for row in range(n_sets):
        add_scaled(products[0], set_arrivals[row] * per_arrival[row], sets.is_closed[row])
        add_scaled(products[1], substituting[row], sets.product_sales[row])
        add_scaled(products[2], set_expected[row] / (1.0 + open_weights[row]), sets.is_open[row])
    for product in range(width):
        products[0, product] *= weights[product]
        products[2, product] *= weights[product]
    return products, total_arrivals
