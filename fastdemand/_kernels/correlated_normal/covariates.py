"""The effects of covariates, shared by all products and periods."""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, helper, step
from fastdemand._kernels.correlated_normal.panel import (
    CENSORED,
    EXACT,
    CellTerms,
    Panel,
    Parameters,
    Shocks,
    subtract_effects,
)
from fastdemand._kernels.maths.linalg import cholesky, solve_cholesky
from fastdemand._kernels.maths.vectors import dot


@step
def _centre(panel: Panel, centres: Floats) -> None:
    """Take from each covariate its mean over the series' informative cells; a null gets that mean.

    The effects then hardly move with the series' means.
    """
    n_covariates, n_products, n_periods, n_departures = panel.covariates.shape
    for covariate in range(n_covariates):
        for product in range(n_products):
            for period in range(n_periods):
                values = panel.covariates[covariate, product, period]
                # A running mean is exact for a constant, which must leave no rounding to fit.
                centre = count = 0.0
                for departure in range(n_departures):
                    informative = panel.state[product, period, departure] <= CENSORED
                    if informative and math.isfinite(values[departure]):
                        count += 1.0
                        centre += (values[departure] - centre) / count
                centres[covariate, product, period] = centre
                for departure in range(n_departures):
                    known = math.isfinite(values[departure])
                    values[departure] = values[departure] - centre if known else 0.0


@step
def _information(panel: Panel, precision: Floats, information: Floats) -> None:
    """The information on the effects were the shocks known; 1 on the diagonal where it has none."""
    n_covariates, n_products, n_periods, n_departures = panel.covariates.shape
    for row in range(n_covariates):
        for other in range(row + 1):
            total = 0.0
            for product in range(n_products):
                for period in range(n_periods):
                    one = panel.covariates[row, product, period]
                    two = panel.covariates[other, product, period]
                    weight = precision[product, period]
                    for departure in range(n_departures if panel.used[product, period] else 0):
                        total += weight[departure] * one[departure] * two[departure]
            information[row, other] = total


@helper
def prepare_covariates(panel: Panel) -> tuple[Floats, Flags]:
    """Centre the covariates and blank those that add nothing. Returns centres, and which are known.

    Only exact cells count: an effect seen in censored cells alone has its maximum at infinity.
    """
    n_covariates, n_products, n_periods, n_departures = panel.covariates.shape
    centres = np.zeros((n_covariates, n_products, n_periods))
    known = np.zeros(n_covariates, np.bool_)
    if n_covariates == 0:
        return centres, known
    _centre(panel, centres)
    spread, factor = np.zeros((n_covariates, n_covariates)), np.zeros((n_covariates, n_covariates))
    running, distance = np.zeros(n_covariates), np.zeros(n_covariates)
    for product in range(n_products):
        for period in range(n_periods):
            count = 0.0
            for departure in range(n_departures if panel.used[product, period] else 0):
                if panel.state[product, period, departure] == EXACT:
                    count += 1.0
                    for row in range(n_covariates):
                        value = panel.covariates[row, product, period, departure]
                        distance[row] = value - running[row]
                        running[row] = running[row] + distance[row] / count if count > 1 else value
                        for other in range(row + 1):
                            spread[row, other] += (1 - 1 / count) * distance[row] * distance[other]
    known.fill(True)
    while True:
        for row in range(n_covariates):
            for other in range(row + 1):
                factor[row, other] = spread[row, other]
        redundant = cholesky(factor, n_covariates, 1e-10)
        if redundant < 0:
            return centres, known
        # Those it is a combination of absorb its effect, so theirs are unknown too.
        solve_cholesky(factor, redundant, spread[redundant])
        for other in range(redundant):
            share = spread[redundant, other] ** 2 * spread[other, other]
            known[other] &= share <= 1e-10 * spread[redundant, redundant]
        for other in range(n_covariates):
            spread[redundant, other] = spread[other, redundant] = 1.0 * (other == redundant)
        known[redundant] = False
        panel.covariates[redundant].fill(0.0)


@helper
def _discount_shocks(panel: Panel, cells: CellTerms, shocks: Shocks, information: Floats) -> None:
    """Remove the information that the shocks could explain as well."""
    n_covariates, n_products, n_periods, n_departures = panel.covariates.shape
    exposure = np.zeros((n_covariates, n_products, n_departures))
    for row in range(n_covariates):
        for product in range(n_products):
            for period in range(n_periods):
                values = panel.covariates[row, product, period]
                weight, precision = panel.weights[product, period], cells.precision[product, period]
                for departure in range(n_departures if panel.used[product, period] else 0):
                    exposure[row, product, departure] += (
                        weight * precision[departure] * values[departure]
                    )
        for other in range(row + 1):
            for first in range(n_products):
                for second in range(n_products):
                    covariance = shocks.covariance[max(first, second), min(first, second)]
                    one, two = exposure[row, first], exposure[other, second]
                    total = 0.0
                    for departure in range(n_departures):
                        total += one[departure] * covariance[departure] * two[departure]
                    information[row, other] -= total


@helper
def move_effects(panel: Panel, fit: Parameters, cells: CellTerms, shocks: Shocks | None) -> float:
    """A Newton step from the cells' scores, with the shocks held fixed if they are not given.

    Returns the size of the step, as the root mean square change of a cell's mean in error sds.
    """
    n_covariates, n_products, n_periods, _ = panel.covariates.shape
    if n_covariates == 0:
        return 0.0
    information, move = np.zeros((n_covariates, n_covariates)), np.zeros(n_covariates)
    _information(panel, cells.precision, information)
    spread = np.zeros(n_covariates)
    for row in range(n_covariates):
        spread[row] = math.sqrt(information[row, row] / cells.score.size)
    if shocks is not None:
        _discount_shocks(panel, cells, shocks, information)
    for row in range(n_covariates):
        information[row, row] += spread[row] == 0.0
        for product in range(n_products):
            for period in range(n_periods):
                values = panel.covariates[row, product, period]
                move[row] += dot(values, cells.score[product, period], len(values))
    if cholesky(information, n_covariates, 0.0) >= 0:
        return math.inf
    solve_cholesky(information, n_covariates, move)
    moved = 0.0
    for row in range(n_covariates):
        fit.effects[row] += move[row]
        moved = max(moved, abs(move[row]) * spread[row])
    subtract_effects(panel, fit.effects, cells)
    return moved
