"""The M step for the covariance of the shock.

Taking the shocks themselves as the missing data makes EM crawl as the covariance nears singular.
Here the complete data are one noisy reading of each departure's shock, as sharp as the sharpest
that any departure gives. Little is then missing, and a variance can reach 0 in one step.

All matrices are in units of that noise, so the readings have the covariance `shock + I`.
"""

import math

from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.correlated_normal.matrices import (
    copy_matrix,
    invert,
    keep_positive_part,
    times_transpose,
)
from fastdemand._kernels.correlated_normal.panel import Shocks
from fastdemand._kernels.maths.linalg import cholesky, solve_cholesky

FULL, DIAGONAL, EQUICORRELATED = range(3)
N_SCRATCH_MATRICES = 8


@step
def expected_readings(prior: Floats, shocks: Shocks, sharpness: Floats, matrices: Floats) -> None:
    """Put the readings' expected covariance in `matrices[0]`, and the present shock's in [1].

    `sharpness` receives one over the noise's sd, or 0 for a shock of which nothing is seen.
    """
    n_products, n_departures = shocks.mean.shape
    readings, present, slope, product_of_two = matrices[0], matrices[1], matrices[2], matrices[3]
    scores, mean_score = shocks.scratch, product_of_two[0]
    for row in range(n_products):
        precision = shocks.precision[row]
        total = total_precision = sharpest = 0.0
        for departure in range(n_departures):
            score = shocks.evidence[row, departure]
            scores[row, departure] = score - precision[departure] * shocks.mean[row, departure]
            total += scores[row, departure]
            total_precision += precision[departure]
        for departure in range(n_departures):
            if precision[departure] > sharpest:
                sharpest = precision[departure]
        sharpness[row], mean_score[row] = math.sqrt(sharpest), total / n_departures
        for other in range(row + 1):
            covariance, other_precision = shocks.covariance[row, other], shocks.precision[other]
            total = -total_precision if other == row else 0.0
            for departure in range(n_departures):
                total += scores[row, departure] * scores[other, departure]
                total += precision[departure] * covariance[departure] * other_precision[departure]
            # Twice the slope of the log-likelihood in this covariance, the mean shock set aside.
            total = total / n_departures - mean_score[row] * mean_score[other]
            unit = sharpness[row] * sharpness[other]
            slope[row, other] = slope[other, row] = total / unit if unit > 0.0 else 0.0
            present[row, other] = present[other, row] = prior[row, other] * unit + (other == row)
    times_transpose(present, slope, product_of_two)
    times_transpose(product_of_two, present, readings)
    for row in range(n_products):
        for other in range(n_products):
            readings[row, other] += present[row, other]
        present[row, row] -= 1.0


@step
def maximise_unstructured(diagonal: bool, basis: Floats, matrices: Floats) -> None:
    """Put in `matrices[1]` the full or diagonal covariance that best explains the readings."""
    readings, shock = matrices[0], matrices[1]
    for row in range(len(shock)):
        for other in range(len(shock)):
            shock[row, other] = 0.0 if diagonal else readings[row, other]
        shock[row, row] = readings[row, row] - 1.0
    keep_positive_part(shock, basis, matrices[2], matrices[3])


@step
def split_equicorrelated(covariance: Floats, point: Floats) -> None:
    """Put each sd in `point`, and last the correlation that keeps the total covariance."""
    total = possible = 0.0
    for row in range(len(covariance)):
        point[row] = math.sqrt(max(covariance[row, row], 0.0))
        for other in range(row):
            total += covariance[row, other]
            possible += point[row] * point[other]
    point[-1] = total / possible if possible > 0.0 else 0.0


@step
def _lowest_correlation(point: Floats) -> float:
    n_shocks = 0
    for row in range(len(point) - 1):
        n_shocks += point[row] > 0.0
    return -1.0 / max(n_shocks - 1, 1)


@step
def join_equicorrelated(point: Floats, covariance: Floats) -> None:
    correlation = min(max(point[-1], _lowest_correlation(point)), 1.0)
    for row in range(len(covariance)):
        for other in range(len(covariance)):
            covariance[row, other] = point[row] * point[other] * correlation
        covariance[row, row] = point[row] * point[row]


@step
def _misfit(point: Floats, matrices: Floats) -> float:
    """Minus twice the readings' log-likelihood. Leaves their inverse covariance in matrices[3]."""
    readings, total, inverse = matrices[0], matrices[2], matrices[3]
    join_equicorrelated(point, total)
    for row in range(len(total)):
        total[row, row] += 1.0
    misfit = invert(total, inverse)
    for row in range(len(total)):
        for other in range(len(total)):
            misfit += inverse[row, other] * readings[row, other]
    return misfit


@step
def _scoring_system(point: Floats, matrices: Floats, information: Floats, slope: Floats) -> None:
    """The slope and information in the sds and the correlation, just after `_misfit`."""
    size, inverse, scratch = len(point) - 1, matrices[3], matrices[2]
    gain, change, weighted, twice = matrices[4], matrices[5], matrices[6], matrices[7]
    times_transpose(inverse, matrices[0], scratch)
    times_transpose(scratch, inverse, gain)
    # Raising an sd adds its row of `change` to that row and column of the covariance.
    for row in range(size):
        slope[row] = 0.0
        for other in range(size):
            gain[row, other] -= inverse[row, other]
            change[row, other] = point[other] * (1.0 if other == row else point[size])
            slope[row] += change[row, other] * gain[row, other]
    times_transpose(change, inverse, weighted)
    times_transpose(weighted, change, twice)
    for row in range(size):
        for other in range(size):
            information[row, other] = weighted[row, other] * weighted[other, row]
            information[row, other] += inverse[row, other] * twice[row, other]
            scratch[row, other] = 0.0 if other == row else point[row] * point[other]
        # The information vanishes with the sd, but the curvature that draws it to 0 does not.
        information[row, row] += max(-gain[row, row], 0.0)
    times_transpose(inverse, scratch, change)
    slope[size] = information[size, size] = 0.0
    for row in range(size):
        information[size, row] = 0.0
        for other in range(size):
            slope[size] += 0.5 * gain[row, other] * scratch[row, other]
            information[size, size] += 0.5 * change[row, other] * change[other, row]
            information[size, row] += weighted[row, other] * change[row, other]


@step
def improve_equicorrelated(matrices: Floats, system: Floats) -> None:
    """One scoring step on `matrices[1]`. `system` is scratch, 3 rows more than its n + 1 square."""
    size = len(matrices[1])
    point, trial, move = system[-1], system[-2], system[-3]
    split_equicorrelated(matrices[1], point)
    before = _misfit(point, matrices)
    _scoring_system(point, matrices, system, move)
    bound = 1.0 if move[size] > 0.0 else _lowest_correlation(point)
    for row in range(size + 1):
        system[row, row] = system[row, row] * (1.0 + 1e-6) + 1e-12
        if point[row] == 0.0 if row < size else abs(point[row] - bound) < 1e-9:
            move[row] = 0.0
            for other in range(size + 1):
                system[row, other] = system[other, row] = 1.0 * (other == row)
    if cholesky(system, size + 1, 0.0) >= 0:
        return
    solve_cholesky(system, size + 1, move)
    length = 1.0
    for _ in range(30):
        for row in range(size):
            # An sd of exactly 0 could never grow again.
            lowest = max(0.1 * point[row], min(point[row], 1e-5))
            trial[row] = max(point[row] + length * move[row], lowest)
        trial[size] = point[size] + length * move[size]
        if _misfit(trial, matrices) <= before + 1e-12 * abs(before):
            join_equicorrelated(trial, matrices[2])
            copy_matrix(matrices[2], matrices[1])
            return
        length *= 0.5
