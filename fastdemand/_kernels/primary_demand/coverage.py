"""The parts of a market's history that say nothing, and so are left out of its demand."""

from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import (
    LANES,
    bits,
    gather,
    load,
    spread,
    store_part,
    total,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, zeros
from fastdemand._kernels.maths.lane_vectors import padded, total_of
from fastdemand._kernels.primary_demand.open_sets import Collapsed
from fastdemand._kernels.primary_demand.outputs import ALL_CLOSED, FINE, NO_SALES, Outputs


@inlined
def blind_share(data: Collapsed, open_weights: Floats, pooled: bool, scratch: Scratch) -> float:
    """The share of time with nothing open that ever sold; if pooled, in any departure."""
    segments, shut = data.segments, False
    for row in range(data.n_sets):
        shut |= open_weights[row] == 0.0
    if not shut:
        return 0.0
    seen, blind = zeros(scratch, padded(data.n_periods)), spread(0.0)
    for segment in range(data.n_segments * pooled):
        seen[segments.period[segment]] += open_weights[segments.open_set[segment]]
    for start in range(0, len(segments.length), LANES):
        weight = gather(open_weights, segments.open_set, start)
        unseen = weight + gather(seen, segments.period, start) == 0.0
        if bits(unseen):
            blind += where(unseen, load(segments.length, start), 0.0)
    return total(blind) / total_of(segments.length)


@inlined
def _count_never_open(data: Collapsed) -> int:
    ever_open = spread(0.0)
    for start in range(0, len(data.product_sales), LANES):
        sets = spread(0.0)
        for row in range(data.n_sets):
            sets += load(data.sets.is_open[row], start)
        ever_open += where(sets > 0.0, 1.0, 0.0)
    return data.n_products - int(total(ever_open))


@inlined
def record_sales(data: Collapsed, out: Outputs, market: int) -> int:
    """What every method reports of any market. Returns FINE, or why nothing was sold."""
    for start in range(0, len(data.product_sales), LANES):
        store_part(out.products.sales, start, load(data.product_sales, start))
    never_open = out.markets.never_open[market] = _count_never_open(data)
    if total_of(data.product_sales) == 0.0:
        return ALL_CLOSED if never_open == data.n_products else NO_SALES
    return FINE
