"""Maximum likelihood by Newton's method, for all of a market's series in step.

With `scale` = 1 / sd and `shift` = (mean - centre) / sd, a series has the log-likelihood

    n log(scale) - (scale^2 squares + n shift^2) / 2 + sum of log P(Z > scale gap - shift),

where n counts its exact values and `gap` is a limit less their centre. It is concave (Olsen 1978).
A series that is not fitted carries NaN throughout, and NaN never counts as movement.
"""

import math

from fastdemand._kernels.censored_normal.series import Sizes, Workspace
from fastdemand._kernels.compiler.jit import inlined, step
from fastdemand._kernels.markets.censoring import Rules
from fastdemand._kernels.maths.truncated_normal import (
    LOG_ROOT_TWO_PI,
    hazard_and_excess,
    log_survival,
    logarithm,
)

# Rows of `Workspace.by_series`: the parameters, then sums over each series' limits.
SHIFT, SCALE, HAZARD, HAZARD_GAP, SLOPE, SLOPE_GAP, SLOPE_GAP_SQUARED = range(7)


@step
def guess(work: Workspace, n_series: int) -> None:
    """A start that is exact without censoring, and close where all limits are equal."""
    series = work.series
    for index in range(n_series):
        censored = series.n_censored[index]
        shift = 1.6 * censored / (censored + series.n_exact[index])
        half = 0.5 * shift * series.reach[index] / max(censored, 1.0)
        sd = half + math.sqrt(half * half + series.squares[index] / series.n_exact[index])
        series.mean[index], series.sd[index] = series.centre[index] + shift * sd, sd


@step
def _sum_hazards(work: Workspace, sizes: Sizes) -> None:
    limits, sums = work.limits, work.by_series
    n_series, n_limits = sizes
    gap, hazard, slope = work.by_limit[0], work.by_limit[1], work.by_limit[2]
    for limit in range(n_limits):
        index = limits.series[limit]
        hazard[limit] = sums[SCALE, index] * gap[limit] - sums[SHIFT, index]
    for limit in range(n_limits):
        rate, excess = hazard_and_excess(hazard[limit])
        hazard[limit] = limits.copies[limit] * rate
        slope[limit] = limits.copies[limit] * rate * excess
    for row in range(HAZARD, SLOPE_GAP_SQUARED + 1):
        for index in range(n_series):
            sums[row, index] = 0.0
    for limit in range(n_limits):
        index, distance, rate, rise = limits.series[limit], gap[limit], hazard[limit], slope[limit]
        sums[HAZARD, index] += rate
        sums[HAZARD_GAP, index] += rate * distance
        sums[SLOPE, index] += rise
        sums[SLOPE_GAP, index] += rise * distance
        sums[SLOPE_GAP_SQUARED, index] += rise * distance * distance


@inlined
def _inverse_information(work: Workspace, index: int, sd: float) -> tuple[float, float, float]:
    """The variance of the shift, its covariance with the scale, and the variance of the scale."""
    sums, n_exact = work.by_series, work.series.n_exact[index]
    in_shift = n_exact + sums[SLOPE, index]
    in_scale = n_exact * sd * sd + work.series.squares[index] + sums[SLOPE_GAP_SQUARED, index]
    cross = sums[SLOPE_GAP, index]
    inverse = 1.0 / (in_shift * in_scale - cross * cross)
    return in_scale * inverse, cross * inverse, in_shift * inverse


@step
def _newton_step(work: Workspace, n_series: int, tolerance: float) -> int:
    """Move every series, and count those that moved by more than `tolerance`."""
    series, sums = work.series, work.by_series
    shift, scale = sums[SHIFT], sums[SCALE]
    moving = 0
    for index in range(n_series):
        n_exact, sd = series.n_exact[index], 1.0 / scale[index]
        to_shift = sums[HAZARD, index] - n_exact * shift[index]
        to_scale = n_exact * sd - scale[index] * series.squares[index] - sums[HAZARD_GAP, index]
        of_shift, of_both, of_scale = _inverse_information(work, index, sd)
        shift_step = of_shift * to_shift + of_both * to_scale
        scale_step = of_both * to_shift + of_scale * to_scale
        # A shortened step keeps the scale positive.
        length = 0.75 / max(0.75, -scale_step * sd)
        shift[index] += length * shift_step
        scale[index] += length * scale_step
        moving += abs(shift_step) + abs(scale_step * sd) > tolerance
    return moving


@step
def maximise(work: Workspace, sizes: Sizes, rules: Rules) -> tuple[int, bool]:
    """Improve each series' mean and sd. Returns the iterations, and whether all converged."""
    series, limits, sums = work.series, work.limits, work.by_series
    n_series, n_limits = sizes
    for limit in range(n_limits):
        work.by_limit[0, limit] = limits.value[limit] - series.centre[limits.series[limit]]
    for index in range(n_series):
        sums[SCALE, index] = 1.0 / series.sd[index]
        sums[SHIFT, index] = (series.mean[index] - series.centre[index]) / series.sd[index]
    iterations, moving = 0, 1
    while moving and iterations < rules.max_iterations:
        _sum_hazards(work, sizes)
        moving = _newton_step(work, n_series, rules.tolerance)
        iterations += 1
    for index in range(n_series):
        series.sd[index] = 1.0 / sums[SCALE, index]
        series.mean[index] = series.centre[index] + sums[SHIFT, index] / sums[SCALE, index]
    return iterations, moving == 0


@inlined
def standard_errors(work: Workspace, index: int) -> tuple[float, float]:
    """Of the mean and sd: the last Newton step's observed information, by the delta method."""
    sd = work.series.sd[index]
    rise = work.by_series[SHIFT, index] * sd
    of_shift, of_both, of_scale = _inverse_information(work, index, sd)
    of_mean = of_shift - 2.0 * rise * of_both + rise * rise * of_scale
    return sd * math.sqrt(of_mean), sd * sd * math.sqrt(of_scale)


@step
def impute(work: Workspace, sizes: Sizes) -> float:
    """Expected demand beyond each limit under the series' means and sds.

    Returns the log-likelihood of the fitted series.
    """
    series, limits = work.series, work.limits
    gap, sd = work.by_limit[0], work.by_limit[1]
    for limit in range(sizes.n_limits):
        index = limits.series[limit]
        gap[limit], sd[limit] = limits.value[limit] - series.mean[index], series.sd[index]
    total = 0.0
    for limit in range(sizes.n_limits):
        fitted, z = sd[limit] > 0.0, gap[limit] / sd[limit]
        # A constant series has a mean and no sd; a thin one has neither, and loses nothing.
        certain = -gap[limit] if gap[limit] < 0.0 else 0.0
        excess, log_chance = sd[limit] * hazard_and_excess(z)[1], log_survival(z)
        total += limits.copies[limit] * (log_chance if fitted else 0.0)
        limits.lost[limit] = excess if fitted else certain
    for index in range(sizes.n_series):
        n_exact, spread = series.n_exact[index], series.sd[index]
        squares = series.squares[index] + n_exact * (series.mean[index] - series.centre[index]) ** 2
        misfit = n_exact * (logarithm(spread) + LOG_ROOT_TWO_PI) + 0.5 * squares / spread**2
        total -= misfit if spread > 0.0 else 0.0
    return total
