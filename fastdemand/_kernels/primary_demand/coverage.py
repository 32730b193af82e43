"""The parts of a market's history that say nothing, and so are left out of its demand."""

import numpy as np

from fastdemand._kernels.jit import Floats, helper, step
from fastdemand._kernels.primary_demand.open_sets import Collapsed


@helper
def blind_share(data: Collapsed, open_weights: Floats, pooled: bool) -> float:
    """The share of time with nothing open that ever sold; if pooled, in any departure."""
    segments, seen = data.segments, np.zeros(data.n_periods)
    if pooled:
        for segment in range(len(segments.length)):
            if open_weights[segments.open_set[segment]] > 0.0:
                seen[segments.period[segment]] = 1.0
    blind = total = 0.0
    for segment in range(len(segments.length)):
        total += segments.length[segment]
        if open_weights[segments.open_set[segment]] + seen[segments.period[segment]] == 0.0:
            blind += segments.length[segment]
    return blind / total


@step
def count_never_open(data: Collapsed, n_products: int) -> int:
    count = 0
    for product in range(n_products):
        if data.product_sales[product] == 0.0:
            row = 0
            while row < len(data.sets.sales) and data.sets.is_open[row, product] == 0.0:
                row += 1
            count += row == len(data.sets.sales)
    return count
