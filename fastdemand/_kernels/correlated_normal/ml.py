"""Approximate maximum likelihood: EM that keeps the uncertainty of each departure's shock."""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.correlated_normal.covariance import (
    DIAGONAL,
    EQUICORRELATED,
    N_SCRATCH_MATRICES,
    expected_readings,
    improve_equicorrelated,
    maximise_unstructured,
)
from fastdemand._kernels.correlated_normal.covariates import move_effects
from fastdemand._kernels.correlated_normal.iteration import (
    Convergence,
    Extras,
    PanelSettings,
    demand_sd,
    replace_covariance,
    scale_errors,
)
from fastdemand._kernels.correlated_normal.panel import CellTerms, Panel, Parameters, Shocks
from fastdemand._kernels.correlated_normal.propagation import conclude, infer_shocks, revise_series


@step
def _move_means(
    panel: Panel, fit: Parameters, cells: CellTerms, shocks: Shocks, seen: Floats, expected: Floats
) -> float:
    """Revise the readings and take a Newton step in each mean. Returns the largest step, in sds.

    `seen` and `expected` receive each product's squared scores and their expectation.
    """
    n_products, n_periods, n_departures = panel.sales.shape
    moved = 0.0
    for product in range(n_products):
        # The shocks have mean 0, so what they have in common belongs to the means.
        mean_shock = 0.0
        for departure in range(n_departures):
            mean_shock += shocks.mean[product, departure] / n_departures
        seen[product] = expected[product] = 0.0
        for period in range(n_periods):
            if panel.used[product, period]:
                sums = revise_series(panel, fit, cells, shocks, (product, period))
                move = sums.score / sums.precision + panel.weights[product, period] * mean_shock
                fit.mean[product, period] += move
                moved = max(moved, abs(move) / demand_sd(panel, fit, product, period))
                seen[product] += sums.score_squared
                expected[product] += sums.curvature
    return moved


@helper
def fit_ml(
    panel: Panel,
    fit: Parameters,
    cells: CellTerms,
    shocks: Shocks,
    error_floor: Floats,
    lost: Floats,
    settings: PanelSettings,
    extras: Extras | None,
) -> Convergence:
    size = len(error_floor)
    matrices, basis = np.zeros((N_SCRATCH_MATRICES, size, size)), np.zeros((size, size))
    system = np.zeros((size + 4, size + 1))
    sharpness, seen, expected = np.zeros(size), np.zeros(size), np.zeros(size)
    for row in range(size):
        basis[row, row] = 1.0
    iterations, moved = 0, math.inf
    while moved > settings.tolerance and iterations < settings.max_iterations:
        iterations += 1
        infer_shocks(panel, fit, cells, shocks, False)
        expected_readings(fit.shock_covariance, shocks, sharpness, matrices)
        moved = _move_means(panel, fit, cells, shocks, seen, expected)
        if extras is not None:
            moved = max(moved, move_effects(panel, fit, cells, shocks))
        # MacKay's (1992) update has the fixed point of EM's, and takes longer strides.
        errors = fit.error_variance
        moved = max(moved, scale_errors(seen, expected, settings.equal_errors, error_floor, errors))
        # The readings' noise has changed with the errors.
        readings, shock = matrices[0], matrices[1]
        for row in range(size):
            sharpness[row] /= math.sqrt(seen[row])
            for other in range(size):
                readings[row, other] /= math.sqrt(seen[row] * seen[other])
                shock[row, other] /= math.sqrt(seen[row] * seen[other])
        if settings.structure != EQUICORRELATED:
            maximise_unstructured(settings.structure == DIAGONAL, basis, matrices)
        elif extras is not None:
            improve_equicorrelated(matrices, system)
        for row in range(size):
            for other in range(size):
                unit = sharpness[row] * sharpness[other]
                shock[row, other] = shock[row, other] / unit if unit > 0.0 else 0.0
        moved = max(moved, replace_covariance(panel, fit, shock, sharpness))
    log_likelihood = conclude(panel, fit, cells, shocks, lost)
    return Convergence(iterations, moved <= settings.tolerance, log_likelihood)
