"""The Gamma shape of the departure shock, from the negative-binomial likelihood of total sales."""

import math

from fastdemand._kernels.jit import Floats, step

MIN_SHAPE, MAX_SHAPE = 0.5, 2000.0
# Within this distance in log shape the likelihood is so near a parabola that a Newton step gains.
_TRUSTED_STEP = 0.2


@step
def _gamma_derivatives(x: float) -> tuple[float, float, float]:
    """`(y, a, b)` such that digamma(x) is log(y) + a and trigamma(x) is b."""
    first = second = 0.0
    while x < 8.0:
        first, second, x = first - 1.0 / x, second + 1.0 / (x * x), x + 1.0
    inverse = 1.0 / x
    square = inverse * inverse
    tail = 1 / 12 - square * (1 / 120 - square * (1 / 252 - square * (1 / 240 - square / 132)))
    first -= 0.5 * inverse + square * tail
    second += inverse + square * (0.5 + inverse * (1 / 6 - square * (1 / 30 - square / 42)))
    return x, first, second


@step
def _slope_and_curvature(shape: float, sales: Floats, expected: Floats) -> tuple[float, float]:
    """Derivatives of `shock_log_likelihood` in the log of the shape."""
    base, first, second = _gamma_derivatives(shape)
    slope, curvature = -len(sales) * first, len(sales) * (1.0 / shape - second)
    ratios = 1.0
    for departure in range(len(sales)):
        argument, first, second = _gamma_derivatives(shape + sales[departure])
        inverse = 1.0 / (shape + expected[departure])
        surplus = (expected[departure] - sales[departure]) * inverse
        slope += first + surplus
        curvature += second - inverse * (1.0 + surplus)
        # One logarithm of a product in place of one for each departure.
        ratios *= argument * inverse * (shape / base)
        if not 1e-100 < ratios < 1e100:
            slope, ratios = slope + math.log(ratios), 1.0
    slope += math.log(ratios)
    return shape * slope, shape * (slope + shape * curvature)


@step
def improve_shape(shape: float, sales: Floats, expected: Floats) -> float:
    """Climb towards the best shape. The last, small Newton step is left for later calls to refine."""
    low, high = 0.0, math.inf
    for _ in range(40):
        slope, curvature = _slope_and_curvature(shape, sales, expected)
        if (shape == MAX_SHAPE and slope >= 0.0) or (shape == MIN_SHAPE and slope <= 0.0):
            break
        low, high = (shape, high) if slope > 0.0 else (low, shape)
        change = -slope / curvature if curvature < 0.0 else math.copysign(2.0, slope)
        shape = min(max(shape * math.exp(min(max(change, -2.0), 2.0)), MIN_SHAPE), MAX_SHAPE)
        if not abs(change) > _TRUSTED_STEP:
            break
        if not low < shape < high:
            shape = math.sqrt(max(low, MIN_SHAPE) * min(high, MAX_SHAPE))
    return shape


@step
def starting_shape(sales: Floats, expected: Floats) -> float:
    """By the method of moments."""
    excess = squares = 0.0
    for departure in range(len(sales)):
        excess += (sales[departure] - expected[departure]) ** 2 - sales[departure]
        squares += expected[departure] ** 2
    return max(squares / excess, MIN_SHAPE) if excess * MAX_SHAPE > squares else MAX_SHAPE


@step
def shock_log_likelihood(shape: float, sales: Floats, expected: Floats) -> float:
    """With each departure's shock integrated out."""
    total = len(sales) * (shape * math.log(shape) - math.lgamma(shape))
    for departure in range(len(sales)):
        posterior = shape + sales[departure]
        total += math.lgamma(posterior) - posterior * math.log(shape + expected[departure])
    return total
