"""The iteration as Stefanescu publishes it, equations 9 to 12 and 15 to 19.

It treats each shock's point estimate as known, and so understates every variance.
"""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.correlated_normal.covariance import (
    DIAGONAL,
    EQUICORRELATED,
    join_equicorrelated,
    split_equicorrelated,
)
from fastdemand._kernels.correlated_normal.covariates import move_effects
from fastdemand._kernels.correlated_normal.iteration import (
    Convergence,
    PanelSettings,
    demand_sd,
    replace_covariance,
    scale_errors,
)
from fastdemand._kernels.correlated_normal.panel import (
    CENSORED,
    CellTerms,
    Panel,
    Parameters,
    Shocks,
)
from fastdemand._kernels.correlated_normal.shocks import condition
from fastdemand._kernels.maths.truncated_normal import hazard_and_excess


@step
def _expect_series(
    panel: Panel,
    fit: Parameters,
    cells: CellTerms,
    shocks: Shocks,
    series: tuple[int, int],
    lost: Floats,
) -> tuple[float, float, float]:
    """The E step. Returns the count, sum and sum of squares of the errors, in error sds."""
    product = series[0]
    mean, weight, variance = fit.mean[series], panel.weights[series], fit.error_variance[product]
    sd = math.sqrt(variance)
    count = total = squares = 0.0
    for departure in range(panel.sales.shape[2]):
        cell = product, series[1], departure
        if panel.state[cell] > CENSORED:
            continue
        shock = weight * shocks.mean[product, departure]
        error = z = (cells.net_sales[cell] - mean - shock) / sd
        if panel.state[cell] == CENSORED:
            error, excess = hazard_and_excess(z)
            lost[cell] = sd * excess
            squares += 1.0
        count += 1.0
        total += error
        squares += z * error
        cells.precision[cell], cells.score[cell] = 1.0 / variance, error / sd
        shocks.precision[product, departure] += weight * weight / variance
        shocks.evidence[product, departure] += weight * (shock + sd * error) / variance
    return count, total, squares


@step
def _shock_moments(shocks: Shocks, structure: int, moments: Floats, point: Floats) -> None:
    n_products, n_departures = shocks.mean.shape
    for row in range(n_products):
        for other in range(row + 1):
            total = 0.0
            for departure in range(0 if structure == DIAGONAL and other < row else n_departures):
                total += shocks.mean[row, departure] * shocks.mean[other, departure]
            moments[row, other] = moments[other, row] = total / n_departures
    if structure == EQUICORRELATED:
        split_equicorrelated(moments, point)
        join_equicorrelated(point, moments)


@helper
def fit_paper(
    panel: Panel,
    fit: Parameters,
    cells: CellTerms,
    shocks: Shocks,
    error_floor: Floats,
    lost: Floats,
    settings: PanelSettings,
) -> Convergence:
    n_products, n_periods, _ = panel.sales.shape
    moments, point = np.zeros((n_products, n_products)), np.zeros(n_products + 1)
    seen, expected = np.zeros(n_products), np.zeros(n_products)
    iterations, moved = 0, math.inf
    while moved > settings.tolerance and iterations < settings.max_iterations:
        iterations += 1
        moved = 0.0
        shocks.precision.fill(0.0)
        shocks.evidence.fill(0.0)
        for product in range(n_products):
            seen[product] = expected[product] = 0.0
            for period in range(n_periods):
                if panel.used[product, period]:
                    series = product, period
                    count, total, squares = _expect_series(panel, fit, cells, shocks, series, lost)
                    move = math.sqrt(fit.error_variance[product]) * total / count
                    fit.mean[series] += move
                    moved = max(moved, abs(move) / demand_sd(panel, fit, product, period))
                    seen[product] += squares
                    expected[product] += count
        if len(fit.effects):
            moved = max(moved, move_effects(panel, fit, cells, None))
        condition(fit.shock_covariance, shocks, False)
        _shock_moments(shocks, settings.structure, moments, point)
        errors = fit.error_variance
        moved = max(moved, scale_errors(seen, expected, settings.equal_errors, error_floor, errors))
        moved = max(moved, replace_covariance(panel, fit, moments, point))
    return Convergence(iterations, moved <= settings.tolerance, math.nan)
