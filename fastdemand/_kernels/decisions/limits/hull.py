"""Adjusted fares: the slopes of the upper concave hull of revenue against sales.

Fiig, Isler, Hopperstad and Belobaba (2010), the marginal revenue transformation.
"""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step


@step
def _pool(sales: Floats, net_fare: Floats, starts: Ints, pooled: Floats, out: Floats) -> None:
    """A class that earns no less for a sale than a dearer one joins it, at their mean."""
    size = 0
    for row in range(len(sales)):
        if sales[row] <= 0.0:
            continue
        start, total, slope = row, sales[row], net_fare[row]
        while size > 0 and out[starts[size - 1]] <= slope:
            size -= 1
            start, total = starts[size], total + pooled[size]
            slope += (out[start] - slope) * pooled[size] / total
        starts[size], pooled[size] = start, total
        out[start : row + 1].fill(slope)
        size += 1


@step
def _place_unsold(fare: Floats, out: Floats) -> None:
    """A class that adds no sales keeps its fare, as far as the order of the others allows."""
    floor = -math.inf
    for row in range(len(out) - 1, -1, -1):
        if not math.isnan(out[row]):
            floor = out[row]
        elif row + 1 < len(out) and fare[row] == fare[row + 1]:
            out[row] = out[row + 1]
        else:
            out[row] = max(fare[row], floor)
    for row in range(1, len(out)):
        out[row] = min(out[row], out[row - 1])


@kernel
def hull_fares(offsets: Ints, fare: Floats, sales: Floats, net_fare: Floats, out: Floats) -> None:
    """Each departure's classes are in the order in which they open.

    `sales` are what opening a class adds, and `net_fare` is the revenue that it adds for each. A
    departure with a fare of NaN gets NaN throughout.
    """
    starts, pooled = np.empty(len(fare), np.int64), np.empty(len(fare))
    out.fill(np.nan)
    for departure in range(len(offsets) - 1):
        rows = slice(offsets[departure], offsets[departure + 1])
        known = True
        for row in range(rows.start, rows.stop):
            known = known and not math.isnan(fare[row] + net_fare[row])
        if known:
            _pool(sales[rows], net_fare[rows], starts, pooled, out[rows])
            _place_unsold(fare[rows], out[rows])
