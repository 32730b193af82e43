"""The parts of the log-likelihood that every method shares."""

import math

import numpy as np

from fastdemand._kernels.grid import Market, open_share
from fastdemand._kernels.jit import Floats, step
from fastdemand._kernels.primary_demand.open_sets import Collapsed

_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(256)])


@step
def choice_log_likelihood(data: Collapsed, weights: Floats, open_weights: Floats) -> float:
    """Each sale's log probability of being chosen by an arrival."""
    total = 0.0
    for product in range(len(weights)):
        if data.product_sales[product] > 0.0:
            total += data.product_sales[product] * math.log(weights[product])
    for row in range(len(open_weights)):
        if data.sets.sales[row] > 0.0:
            total -= data.sets.sales[row] * math.log(1.0 + open_weights[row])
    return total


@step
def constant_log_likelihood(market: Market, durations: Floats, data: Collapsed) -> float:
    """The terms that no parameter enters: factorials, and the time each sale had to happen in."""
    total = 0.0
    for window in range(len(durations)):
        for product in range(market.sales.shape[1]):
            sales = market.sales[window, product]
            count = np.uint8(min(sales, 255.0))
            total -= _LOG_FACTORIALS[count] if count == sales else math.lgamma(sales + 1.0)
    segments = data.segments
    for segment in range(len(segments.window)):
        window = segments.window[segment]
        if durations[window] != 1.0:
            total += segments.sales[segment] * math.log(durations[window])
        if segments.fraction[segment] < 1.0 and (
            segment == 0 or segments.window[segment - 1] != window
        ):
            for product in range(market.sales.shape[1]):
                sales = market.sales[window, product]
                if sales > 0.0:
                    total += sales * math.log(
                        open_share(market.availability[window, product], sales)
                    )
    return total
