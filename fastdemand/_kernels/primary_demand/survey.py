"""The first look at a market's cells: how much room it needs, and its likelihood's constant."""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import inlined, step
from fastdemand._kernels.compiler.lanes import LANES, bits, keep_loops_short, load_part, lowest_bit
from fastdemand._kernels.markets.grid import Market
from fastdemand._kernels.maths.lane_vectors import padded

MAX_SEGMENT_CELLS = 40_000_000
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(256)])
_CELLS_AT_ONCE = 56


@step
def survey(market: Market) -> tuple[int, float]:
    """The most segments there can be, and the log-likelihood's factorials and open shares."""
    keep_loops_short()
    sales, availability = market.sales, market.availability
    most_segments, constant = len(sales), 0.0
    for first in range(0, sales.size, _CELLS_AT_ONCE):
        # Most cells add to neither, so find the others without a branch for each.
        unusual = 0
        for start in range(first, min(first + _CELLS_AT_ONCE, sales.size), LANES):
            sold, share = load_part(sales, start, 0.0), load_part(availability, start, 0.0)
            found = (sold * sold != sold) | (share * share < share)
            unusual |= bits(found) << (start - first)
        while unusual:
            cell = np.uint64(first + lowest_bit(unusual))
            unusual &= unusual - 1
            count, fraction = sales.flat[cell], availability.flat[cell]
            whole = np.uint8(min(count, 255.0))
            constant -= _LOG_FACTORIALS[whole] if whole == count else math.lgamma(count + 1.0)
            if 0.0 < fraction < 1.0:
                most_segments += 1
                constant += count * math.log(fraction)
    return most_segments, constant


@inlined
def most_sets(n_products: int, most_segments: int) -> int:
    """A product is open, closed or not offered."""
    return padded(min(most_segments, 3**n_products) if n_products < 16 else most_segments)


@step
def scratch_size(market: Market, most_segments: int) -> int:
    """An upper bound on all that a fit takes. Only the part that is used costs anything."""
    n_products = market.sales.shape[1]
    width, n_sets = padded(n_products), most_sets(n_products, most_segments)
    n_groups = padded(market.n_departures + 1) + padded(market.n_periods)
    return (
        (width + 36) * padded(most_segments)
        + (6 * width + 32) * (n_sets + n_groups + 2 * LANES)
        + 2 * width * width
    )
