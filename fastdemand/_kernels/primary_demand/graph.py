"""Whether the data can rank the products: the graph "i sold while j was open" must be connected."""

import numpy as np

from fastdemand._kernels.grid import Market, open_share
from fastdemand._kernels.jit import Floats, helper, step
from fastdemand._kernels.lanes import dot
from fastdemand._kernels.primary_demand.open_sets import Collapsed

# With this many sales among rivals, chance would not put them all on one product in each open set.
_CONTESTED_SALES = 20.0


@step
def _reaches_all(enter: Floats, leave: Floats, product_sales: Floats, reached: Floats) -> bool:
    """Spread from one product: a group that holds a reached one in `enter` adds all in `leave`."""
    reached.fill(0.0)
    n_sold, n_reached = 0, 1
    for product in range(len(product_sales)):
        n_sold += product_sales[product] > 0.0
        reached[product] = n_sold == 1 and product_sales[product] > 0.0
    while n_reached < n_sold:
        for group in range(len(enter)):
            if dot(enter[group], reached) > 0.0:
                for product in range(len(reached)):
                    joins = (leave[group, product] > 0.0) & (product_sales[product] > 0.0)
                    reached[product] = 1.0 if joins else reached[product]
        before, n_reached = n_reached, int(dot(reached, reached))
        if n_reached == before:
            return False
    return True


@helper
def strongly_connected(sold: Floats, was_open: Floats, product_sales: Floats) -> bool:
    """Rows are groups of windows that share an arrival rate."""
    reached = np.empty(len(product_sales))
    return _reaches_all(sold, was_open, product_sales, reached) and _reaches_all(
        was_open, sold, product_sales, reached
    )


@helper
def connected_within_periods(market: Market, product_sales: Floats) -> bool:
    """Pooled departures share each period's rate, so their windows can be set against each other."""
    shape = market.n_periods, len(product_sales)
    sold, was_open = np.zeros(shape), np.zeros(shape)
    for window, period in enumerate(market.window_period):
        for product in range(market.sales.shape[1]):
            sales = market.sales[window, product]
            sold[period, product] += sales
            was_open[period, product] += open_share(market.availability[window, product], sales) > 0
    return strongly_connected(sold, was_open, product_sales)


@step
def one_product_sells_at_a_time(data: Collapsed) -> bool:
    """The mark of everyone buying the lowest open fare, which no set of weights describes."""
    sets, contested = data.sets, 0.0
    for row in range(len(sets.sales)):
        n_selling = n_rivals = 0
        for product in range(len(data.product_sales)):
            n_selling += sets.product_sales[row, product] > 0.0
            n_rivals += sets.is_open[row, product] * data.product_sales[product] > 0.0
        if n_selling > 1:
            return False
        contested += sets.sales[row] if n_rivals > 1 else 0.0
    return contested >= _CONTESTED_SALES
