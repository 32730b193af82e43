"""Belobaba's EMSR-b, as in Stefanescu's section 4.2.3, with the variance of the sum of demand."""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._kernels.maths.truncated_normal import score_with_tail


class Classes(NamedTuple):
    """Each departure's products by falling fare."""

    offsets: Ints
    fare: Floats
    mean: Floats
    # What the product adds to the variance of the demand for all before it.
    added_variance: Floats


@step
def _littlewood(mean: float, variance: float, revenue: float, next_fare: float) -> float:
    """The seat whose expected revenue from the pooled dearer products is `next_fare`."""
    if next_fare < 0.0:
        return math.inf
    chance = next_fare * mean / revenue if revenue > 0.0 else 1.0
    if chance >= 1.0:
        return 0.0
    if variance <= 0.0:
        return mean
    if chance == 0.0:
        return math.inf
    return mean + math.sqrt(variance) * score_with_tail(math.log(chance))


@kernel
def nest_limits(classes: Classes, seats: Floats, protection: Floats, limit: Floats) -> None:
    """Products with equal fares are one class. A departure whose `seats` are NaN is left alone."""
    offsets, fare, means, variances = classes
    for departure in range(len(seats)):
        first, stop, left = offsets[departure], offsets[departure + 1], seats[departure]
        if math.isnan(left):
            continue
        mean = variance = revenue = protected = 0.0
        for row in range(first, stop):
            mean += means[row]
            variance += variances[row]
            revenue += means[row] * fare[row]
            limit[row] = left - protected
            if row + 1 == stop:
                protected = left
            elif fare[row + 1] < fare[row]:
                wanted = _littlewood(mean, variance, revenue, fare[row + 1])
                protected = min(max(wanted, protected), left)
            else:
                continue
            for member in range(first, row + 1):
                protection[member] = protected
            first = row + 1
