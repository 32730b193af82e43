"""The baselines of section 5.1.1, which fill in each product alone and know nothing of recapture."""

import math

import numpy as np

from fastdemand._kernels.grid import NOT_OFFERED, Grid, Market, market_of, open_share, part_of
from fastdemand._kernels.jit import Floats, helper, kernel, step
from fastdemand._kernels.lanes import add_scaled
from fastdemand._kernels.primary_demand import outputs as why
from fastdemand._kernels.primary_demand.coverage import count_never_open
from fastdemand._kernels.primary_demand.demand import departure_variation, fill_series
from fastdemand._kernels.primary_demand.fit import FAR_MULTIPLE, MAX_SEGMENT_CELLS
from fastdemand._kernels.primary_demand.free_rates import accept, rate_log_likelihood
from fastdemand._kernels.primary_demand.likelihood import (
    choice_log_likelihood,
    constant_log_likelihood,
)
from fastdemand._kernels.primary_demand.open_sets import (
    collapse,
    most_segments,
    product_stamps,
    total_of,
    weigh_sets,
)
from fastdemand._kernels.primary_demand.outputs import Outputs

_SMOOTHING_STEPS = 10


@step
def _open_rate(market: Market, durations: Floats, product: int) -> float:
    sales = time = 0.0
    for window in range(len(durations)):
        sold = market.sales[window, product]
        sales += sold
        time += max(open_share(market.availability[window, product], sold), 0.0) * durations[window]
    return sales / time if sales > 0.0 else 0.0


@step
def _fill(
    market: Market,
    durations: Floats,
    product: int,
    usual_rate: float,
    smoothing: tuple[float, float],
    demand: Floats,
) -> float:
    """Holt's method on each departure's cumulative demand; returns its squared one-step errors.

    Closed time gets the trend, which starts at `usual_rate` and stays there with no smoothing.
    """
    squares = total = level = trend = 0.0
    for window in range(len(durations)):
        if window == 0 or market.window_departure[window] != market.window_departure[window - 1]:
            total, level, trend = 0.0, 0.0, usual_rate
        sales = market.sales[window, product]
        share = open_share(market.availability[window, product], sales)
        demand[window, product] = 0.0
        if share != NOT_OFFERED:
            demand[window, product] = sales + (1.0 - share) * durations[window] * max(trend, 0.0)
            total += demand[window, product]
            level += trend * durations[window]
            error = share * (total - level)
            squares += error * error
            level += smoothing[0] * error
            trend += smoothing[0] * smoothing[1] * error / durations[window]
    return squares


@helper
def _fill_products(market: Market, durations: Floats, smooth: bool) -> Floats:
    demand = np.empty(market.sales.shape)
    for product in range(demand.shape[1]):
        rate = _open_rate(market, durations, product)
        best, least = (0.0, 0.0), math.inf
        for level_step in range(1, (_SMOOTHING_STEPS + 1) * smooth):
            for trend_step in range(1, _SMOOTHING_STEPS + 1):
                smoothing = level_step / _SMOOTHING_STEPS, trend_step / _SMOOTHING_STEPS
                squares = _fill(market, durations, product, rate, smoothing, demand)
                if squares < least * (1.0 - 1e-12):
                    best, least = smoothing, squares
        _fill(market, durations, product, rate, best, demand)
    return demand


@kernel
def fit_baselines(
    grid: Grid, durations: Floats, shares: Floats, smooth: bool, out: Outputs
) -> None:
    """The naive method, or if `smooth` double exponential smoothing. Weights follow equation 14."""
    markets, products = out.markets, out.products
    for number in range(len(shares)):
        market = market_of(grid, number)
        lengths = part_of(durations, grid.window_offsets, number)
        first, n_products = grid.product_offsets[number], market.sales.shape[1]
        capacity = most_segments(market)
        if capacity * n_products > MAX_SEGMENT_CELLS:
            markets.cause[number] = why.TOO_MANY_SEGMENTS
            continue
        data = collapse(market, lengths, product_stamps(n_products), capacity)
        sales, width = total_of(data.product_sales), len(data.product_sales)
        markets.never_open[number] = count_never_open(data, n_products)
        if sales == 0.0:
            all_closed = markets.never_open[number] == n_products
            markets.cause[number] = why.ALL_CLOSED if all_closed else why.NO_SALES
            continue

        demand = _fill_products(market, lengths, smooth)
        cells = part_of(out.demand, grid.cell_offsets, number)
        by_period, totals = np.zeros((2, market.n_periods, width)), np.zeros((3, width))
        product_demand, weights, predicted = totals[0], totals[1], totals[2]
        for window, period in enumerate(market.window_period):
            for product in range(n_products):
                product_demand[product] += demand[window, product]
                by_period[0, period, product] += demand[window, product]
                by_period[1, period, product] += market.availability[window, product] >= 0.0
                if len(cells):
                    cells[window * n_products + product] = demand[window, product]
        accept(product_demand, shares[number] / (1.0 - shares[number]), 0.0, weights)

        segments, open_weights = data.segments, np.empty(len(data.sets.sales))
        weigh_sets(data.sets.is_open, weights, open_weights)
        expected = np.empty(len(segments.sales))
        for segment in range(len(expected)):
            expected[segment] = (
                total_of(demand[segments.window[segment]]) * segments.fraction[segment]
            )
        fill_series(
            by_period[0],
            by_period[1],
            departure_variation(data, expected),
            part_of(out.mean, grid.series_offsets, number),
            part_of(out.sd, grid.series_offsets, number),
        )
        for segment in range(len(expected)):
            row = segments.open_set[segment]
            expected[segment] /= shares[number]
            add_scaled(
                predicted, expected[segment] / (1.0 + open_weights[row]), data.sets.is_open[row]
            )

        markets.total_weight[number], markets.arrivals[number] = (
            total_of(weights),
            total_of(expected),
        )
        markets.log_likelihood[number] = (
            rate_log_likelihood(data, open_weights, expected)
            + choice_log_likelihood(data, weights, open_weights)
            + constant_log_likelihood(market, lengths, data)
        )
        for product in range(n_products):
            spill = product_demand[product] - data.product_sales[product]
            products.weight[first + product] = weights[product]
            products.spill[first + product], products.recapture[first + product] = (
                max(spill, 0.0),
                0,
            )
            products.predicted_sales[first + product] = predicted[product] * weights[product]
        # With no standard error to vouch for it, only a moderate extrapolation is given.
        if not total_of(product_demand) < 2.0 * FAR_MULTIPLE * sales:
            markets.cause[number] = why.EXTRAPOLATED
