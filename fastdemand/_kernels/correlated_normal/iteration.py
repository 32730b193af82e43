"""What both methods do in an iteration: update the error variances, and measure the movement."""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.correlated_normal.panel import Panel, Parameters


class PanelSettings(NamedTuple):
    closed_zero_censored: bool
    tolerance: float
    max_iterations: int
    # The structure of the shock's covariance.
    structure: int
    equal_errors: bool


class Extras(NamedTuple):
    """Given for the published method, covariates or equicorrelated shocks, and otherwise None.

    None removes their branches before compiling, so a default run does not wait for them.
    """

    published: bool


class Convergence(NamedTuple):
    iterations: int
    converged: bool
    log_likelihood: float


@step
def scale_errors(
    seen: Floats, expected: Floats, equal: bool, floor: Floats, variance: Floats
) -> float:
    """Multiply each variance by seen / expected. The factor is left in `seen`.

    Returns the largest relative change of an sd.
    """
    all_seen = all_expected = moved = 0.0
    for product in range(len(seen)):
        all_seen += seen[product]
        all_expected += expected[product]
    for product in range(len(seen)):
        above, below = (all_seen, all_expected) if equal else (seen[product], expected[product])
        factor = max(above / below, floor[product] / variance[product]) if below > 0.0 else 1.0
        variance[product] *= factor
        seen[product] = factor
        moved = max(moved, 0.5 * abs(factor - 1.0))
    return moved


@step
def replace_covariance(panel: Panel, fit: Parameters, new: Floats, units: Floats) -> float:
    """Returns the largest change, relative to the variance of demand. `units` is scratch."""
    moved = 0.0
    for row in range(len(new)):
        weight = 0.0
        for period in range(panel.used.shape[1]):
            if panel.used[row, period]:
                weight = max(weight, abs(panel.weights[row, period]))
        units[row] = weight / math.sqrt(weight * weight * new[row, row] + fit.error_variance[row])
        for other in range(row + 1):
            change = abs(new[row, other] - fit.shock_covariance[row, other])
            moved = max(moved, change * units[row] * units[other])
            fit.shock_covariance[row, other] = fit.shock_covariance[other, row] = new[row, other]
    return moved


@step
def demand_sd(panel: Panel, fit: Parameters, product: int, period: int) -> float:
    shock_variance = panel.weights[product, period] ** 2 * fit.shock_covariance[product, product]
    return math.sqrt(shock_variance + fit.error_variance[product])
