"""Standard errors of the weights, from the information about their logs, given their fixed sum."""

import math

import numpy as np

from fastdemand._kernels.jit import Floats, helper, step
from fastdemand._kernels.lanes import add_scaled, dot, padded
from fastdemand._kernels.primary_demand.open_sets import Collapsed, total_of


@step
def _add_outer(matrix: Floats, scale: float, vector: Floats, size: int) -> None:
    """Only the lower triangle is kept up."""
    for row in range(size):
        add_scaled(matrix[row, : padded(row + 1)], scale * vector[row], vector)


@helper
def _add_rate_information(
    data: Collapsed, open_weights: Floats, expected: Floats, shape: float, size: int, matrix: Floats
) -> Floats:
    """What total sales say once departures share rates, less what rates and shocks absorb.

    The absorbed part is taken off here. Returned is each open set's own part, as a coefficient.
    """
    segments, is_open, width = data.segments, data.sets.is_open, len(matrix)
    by_period, period_mean = np.zeros((data.n_periods, width)), np.zeros(data.n_periods)
    by_departure, own = np.zeros(width), np.zeros(len(open_weights))
    for segment in range(len(expected)):
        row, period = segments.open_set[segment], segments.period[segment]
        leaving = 1.0 / (1.0 + open_weights[row])
        add_scaled(by_period[period], expected[segment] * leaving * leaving, is_open[row])
        period_mean[period] += expected[segment] * leaving * open_weights[row]
        own[row] += expected[segment] * leaving**3
    for period in range(data.n_periods):
        period_mean[period] = 1.0 / period_mean[period] if period_mean[period] > 0.0 else 0.0
        _add_outer(matrix, -period_mean[period], by_period[period], size)
    departure_mean = 0.0
    for segment in range(len(expected)):
        row, period = segments.open_set[segment], segments.period[segment]
        leaving = 1.0 / (1.0 + open_weights[row])
        mean = expected[segment] * leaving * open_weights[row]
        add_scaled(by_departure, expected[segment] * leaving * leaving, is_open[row])
        add_scaled(by_departure, -mean * period_mean[period], by_period[period])
        departure_mean += mean
        following = segment + 1
        if (
            following == len(expected)
            or segments.departure[following] != segments.departure[segment]
        ):
            _add_outer(matrix, -1.0 / (shape + departure_mean), by_departure, size)
            by_departure.fill(0.0)
            departure_mean = 0.0
    return own


@step
def _invert_factor(matrix: Floats, size: int, inverse: Floats) -> bool:
    """Fill `inverse` with the rows of the inverse of the lower triangle's Cholesky factor."""
    for row in range(size):
        reach = padded(row + 1)
        solved, given = inverse[row, :reach], matrix[row]
        pivot = given[row]
        for earlier in range(row):
            known = inverse[earlier, : padded(earlier + 1)]
            factor = dot(known, given)
            pivot -= factor * factor
            add_scaled(solved[: len(known)], -factor, known)
        if not pivot > 1e-13 * given[row]:
            return False
        solved[row], scale = 1.0, 1.0 / math.sqrt(pivot)
        for column in range(row + 1):
            solved[column] *= scale
    return True


@helper
def weight_covariance_root(
    data: Collapsed,
    weights: Floats,
    open_weights: Floats,
    expected: Floats,
    shape: float,
    size: int,
) -> Floats:
    """A matrix R such that R'R is the covariance of the weights; NaN if there is none.

    The information is the conditional logit's, and for a finite `shape` the pooled rates' too.
    """
    sets, width = data.sets, len(weights)
    matrix, root, diagonal = np.zeros((width, width)), np.zeros((width, width)), np.zeros(width)
    own = diagonal[:0]
    if shape == shape:
        own = _add_rate_information(data, open_weights, expected, shape, size, matrix)
    for row in range(len(open_weights)):
        if open_weights[row] > 0.0:
            per_weight = sets.sales[row] / open_weights[row]
            scale = ((own[row] if len(own) else 0.0) - per_weight) / open_weights[row]
            _add_outer(matrix, scale, sets.is_open[row], size)
            add_scaled(diagonal, per_weight, sets.is_open[row])
    # A multiple of ones fixes the free scale, and cancels once the sum is held fixed below.
    anchor = total_of(data.product_sales) / total_of(weights) ** 2
    for row in range(size):
        for column in range(row + 1):
            both_sold = weights[row] * weights[column] > 0.0
            matrix[row, column] = matrix[row, column] + anchor if both_sold else 0.0
        matrix[row, row] += diagonal[row] / weights[row] if weights[row] > 0.0 else 1.0
    if not _invert_factor(matrix, size, root):
        root.fill(math.nan)
        return root
    # Project out the direction in which the sum of the weights would move.
    sold, along, shift = diagonal, matrix[0], matrix[1]
    for product in range(width):
        sold[product] = weights[product] > 0.0
    along.fill(0.0)
    shift.fill(0.0)
    for row in range(size):
        along[row] = dot(root[row], sold)
        add_scaled(shift, along[row], root[row])
    norm = dot(along, along)
    for row in range(size):
        add_scaled(root[row], -along[row] / norm, shift)
    return root


@step
def weight_errors(root: Floats, weights: Floats, errors: Floats) -> None:
    errors.fill(0.0)
    for row in range(len(errors)):
        for product in range(len(errors)):
            errors[product] += root[row, product] ** 2
    for product in range(len(errors)):
        errors[product] = math.sqrt(errors[product]) if weights[product] > 0.0 else math.nan


@helper
def relative_error_of_arrivals(
    data: Collapsed, open_weights: Floats, expected: Floats, pooled: bool, root: Floats
) -> float:
    """By the delta method: the noise of the sales that are scaled up, and that of the scale."""
    segments, total = data.segments, total_of(expected)
    n_groups = data.n_periods if pooled else len(expected)
    groups, slope = np.zeros((2, n_groups)), np.zeros(len(root))
    for segment in range(len(expected)):
        group = np.int64(segments.period[segment]) if pooled else segment
        groups[0, group] += segments.sales[segment]
        groups[1, group] += expected[segment] / total
    for segment in range(len(expected)):
        group = np.int64(segments.period[segment]) if pooled else segment
        row = segments.open_set[segment]
        if groups[0, group] > 0.0:
            scale = groups[1, group] / groups[0, group] * expected[segment]
            add_scaled(slope, scale / (1.0 + open_weights[row]) ** 2, data.sets.is_open[row])
    variance = 0.0
    for group in range(n_groups):
        variance += groups[1, group] ** 2 / groups[0, group] if groups[0, group] > 0.0 else 0.0
    for row in range(len(root)):
        variance += dot(root[row], slope) ** 2
    return math.sqrt(variance)
