"""Methods that fill in each censored value and then take the sample's mean and sd."""

import math

from fastdemand._kernels.censored_normal.series import NO_LIMIT, Workspace
from fastdemand._kernels.compiler.jit import step
from fastdemand._kernels.markets.censoring import Rules
from fastdemand._kernels.maths.truncated_normal import (
    hazard_and_excess,
    log_survival,
    score_with_tail,
    variance_above,
)

# A censored value is filled with its conditional mean and variance, its conditional median, or
# its sales.
EM, PROJECTION, NAIVE = range(3)


@step
def _filled(method: int, gap: float, mean: float, sd: float) -> tuple[float, float]:
    """The value that stands in for demand above `gap`, and its variance."""
    if method == NAIVE:
        return gap, 0.0
    z = (gap - mean) / sd
    if method == PROJECTION:
        return mean + sd * score_with_tail(log_survival(z) - math.log(2.0)), 0.0
    return mean + sd * hazard_and_excess(z)[0], sd * sd * variance_above(z)


@step
def fill_and_refit(work: Workspace, index: int, method: int, rules: Rules) -> tuple[int, bool]:
    """Iterate one series from its present mean and sd. Returns iterations and convergence."""
    series, limits = work.series, work.limits
    centre, size = series.centre[index], series.n_exact[index] + series.n_censored[index]
    mean, sd = series.mean[index] - centre, series.sd[index]
    iterations, converged = 0, False
    while not converged and iterations < rules.max_iterations:
        total, squares = 0.0, series.squares[index]
        limit = series.last_limit[index]
        while limit != NO_LIMIT:
            value, variance = _filled(method, limits.value[limit] - centre, mean, sd)
            total += limits.copies[limit] * value
            squares += limits.copies[limit] * (value * value + variance)
            limit = limits.previous[limit]
        new_mean = total / size
        new_sd = math.sqrt(squares / size - new_mean * new_mean)
        moved = abs(new_mean - mean) + abs(new_sd - sd)
        converged = method == NAIVE or moved <= rules.tolerance * new_sd
        mean, sd = new_mean, new_sd
        iterations += 1
    series.mean[index], series.sd[index] = centre + mean, sd
    return iterations, converged
