"""Whether the data can rank the products: the graph "i sold while j was open" must be connected."""

import math

from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.compiler.lanes import LANES, bits, load, spread, store, total, where
from fastdemand._kernels.compiler.scratch import Scratch, empty, zeros
from fastdemand._kernels.maths.lane_vectors import add_to
from fastdemand._kernels.primary_demand.open_sets import Collapsed

# With this many sales among rivals, chance would not put them all on one product in each open set.
_CONTESTED_SALES = 20.0


@step
def _reaches_all(enter: Floats, leave: Floats, product_sales: Floats, waiting: Floats) -> bool:
    """Spread from one product: a group that holds a reached one in `enter` adds all in `leave`.

    `waiting` holds the sales of the products not yet reached.
    """
    first = 0
    while product_sales[first] == 0.0:
        first += 1
    for start in range(0, len(waiting), LANES):
        store(waiting, start, load(product_sales, start))
    waiting[first], progress = 0.0, 1
    while progress:
        progress = 0
        for group in range(len(enter)):
            touched = left = 0
            for start in range(0, len(waiting), LANES):
                reached = load(waiting, start) < load(product_sales, start)
                touched |= bits(reached & (load(enter[group], start) > 0.0))
            least = 0.0 if touched else math.inf
            for start in range(0, len(waiting), LANES):
                sales = load(waiting, start)
                joins = (load(leave[group], start) > least) & (sales > 0.0)
                store(waiting, start, where(joins, 0.0, sales))
                progress |= bits(joins)
                left |= bits(sales > 0.0) ^ bits(joins)
            if not left:
                return True
    return False


@inlined
def strongly_connected(
    sold: Floats, was_open: Floats, product_sales: Floats, scratch: Scratch
) -> bool:
    """Rows are groups of windows that share an arrival rate."""
    waiting = empty(scratch, len(product_sales))
    return _reaches_all(sold, was_open, product_sales, waiting) and _reaches_all(
        was_open, sold, product_sales, waiting
    )


@inlined
def connected_within_periods(data: Collapsed, scratch: Scratch) -> bool:
    """Pooled departures share each period's rate, so their windows can be compared."""
    segments, width = data.segments, len(data.product_sales)
    sold, was_open = zeros(scratch, data.n_periods, width), zeros(scratch, data.n_periods, width)
    for start in range(0, width, LANES):
        for segment in range(data.n_segments):
            period, row = segments.period[segment], segments.open_set[segment]
            add_to(sold[period], start, load(segments.product_sales[segment], start))
            add_to(was_open[period], start, load(data.sets.is_open[row], start))
    return strongly_connected(sold, was_open, data.product_sales, scratch)


@inlined
def one_product_sells_at_a_time(data: Collapsed) -> bool:
    """The mark of everyone buying the lowest open fare, which no set of weights describes."""
    sets, contested = data.sets, 0.0
    for row in range(data.n_sets):
        selling, rivals = spread(0.0), spread(0.0)
        for start in range(0, len(data.product_sales), LANES):
            selling += where(load(sets.product_sales[row], start) > 0.0, 1.0, 0.0)
            rivals += where(
                load(data.product_sales, start) > 0.0, load(sets.is_open[row], start), 0.0
            )
        if total(selling) > 1.0:
            return False
        contested += sets.sales[row] if total(rivals) > 1.0 else 0.0
    return contested >= _CONTESTED_SALES
