"""The Gamma shape of the departure shock, from the negative-binomial likelihood of total sales.

Vectors over departures end in at least one lane of padding. Having no sales and expecting none, it
gives the terms of the shape alone, which every departure subtracts.
"""

from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import LANES, Lanes, lane, load, spread, total
from fastdemand._kernels.maths.lane_vectors import log

MIN_SHAPE, MAX_SHAPE = 0.5, 2000.0
# Stirling's series holds twelve digits from here up.
_STIRLING = 8.0


@inlined
def _log_gamma(x: Lanes, least: float) -> tuple[Lanes, Lanes, Lanes]:
    """Up to a constant, with its first two derivatives. No lane is below `least`."""
    value, first, second = spread(0.0), spread(0.0), spread(0.0)
    if least < _STIRLING:
        product, slope, bend = spread(1.0), spread(0.0), spread(0.0)
        while least < _STIRLING:
            product, slope, bend = product * x, slope * x + product, bend * x + 2.0 * slope
            x, least = x + 1.0, least + 1.0
        inverse = 1.0 / product
        value, first = log(inverse), 0.0 - slope * inverse
        second = first * first - bend * inverse
    log_x, inverse = log(x), 1.0 / x
    square = inverse * inverse
    tail = 1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square * (1 / 1188)))
    value += (x - 0.5) * log_x - x + inverse * (1 / 12 - square * tail)
    tail = 1 / 120 - square * (1 / 252 - square * (1 / 240 - square * (1 / 132)))
    first += log_x - 0.5 * inverse - square * (1 / 12 - square * tail)
    second += inverse + square * (0.5 + inverse * (1 / 6 - square * (1 / 30 - square * (1 / 42))))
    return value, first, second


@inlined
def assess_shape(shape: float, sales: Floats, expected: Floats) -> tuple[float, float]:
    """The log-likelihood with the shocks integrated out, and a step for their variance, 1 / shape.

    The step is Newton's, or Fisher's where the likelihood hardly bends.
    """
    values, slopes, bends, information = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    value, slope, bend = values, slopes, bends
    for start in range(0, len(sales), LANES):
        posterior, mean = shape + load(sales, start), load(expected, start)
        value, slope, bend = _log_gamma(posterior, shape)
        log_rate, inverse = log(shape + mean), 1.0 / (shape + mean)
        value -= posterior * log_rate
        slope -= log_rate + posterior * inverse
        bend += inverse * (posterior * inverse - 2.0)
        values, slopes, bends = values + value, slopes + slope, bends + bend
        information += (mean * inverse) * (mean * inverse)
    turns, last = len(sales) // LANES, LANES - 1
    first = total(slopes - turns * lane(slope, last))
    second = total(bends - turns * lane(bend, last))
    observed, fisher = -shape * (2.0 * first + shape * second), 0.5 * total(information)
    change = -first / (observed if observed > 0.1 * fisher else fisher)
    return total(values - turns * lane(value, last)), change


@inlined
def moved_shape(shape: float, change: float) -> float:
    variance = 1.0 / shape + change
    return max(1.0 / variance, MIN_SHAPE) if variance > 1.0 / MAX_SHAPE else MAX_SHAPE


@inlined
def starting_shape(sales: Floats, expected: Floats) -> float:
    """By the method of moments."""
    excess, squares = spread(0.0), spread(0.0)
    for start in range(0, len(sales), LANES):
        sold, mean = load(sales, start), load(expected, start)
        excess += (sold - mean) * (sold - mean) - sold
        squares += mean * mean
    return moved_shape(MAX_SHAPE, total(excess) / total(squares))
