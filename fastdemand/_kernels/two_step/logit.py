"""Step 1: the logit of the choice among products, given that one was bought (equation 12)."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, step
from fastdemand._kernels.maths.exponential import fast_exp
from fastdemand._kernels.maths.linalg import cholesky, solve_cholesky
from fastdemand._kernels.maths.vectors import (
    add_multiple,
    dot,
    dot_log,
    fill,
    multiply,
    quadratic_form,
    total,
)
from fastdemand._kernels.two_step.records import ESTIMATED

# Windows worked on at once: few enough that their scratch stays in the processor's cache.
BLOCK = 256
LOWEST_UTILITY = -700.0
# A parameter is lost when the others explain it to within this part of its information.
SINGULAR = 1e-11
SETTLED, UNFINISHED, DIVERGING = range(3)


class ChoiceData(NamedTuple):
    n_windows: int
    # Terms by products by windows.
    values: Floats
    # Products by windows: a factor on the weight. Not above 0 where the product was closed.
    exposure: Floats
    window_sales: Floats
    # For each parameter, the sum over all sales of what it multiplies.
    observed: Floats
    scale: Floats


class LogitState(NamedTuple):
    parameters: Floats
    verdicts: Ints
    # At the last evaluation. Matrices hold their lower triangle.
    gradient: Floats
    information: Floats
    # At the last solve: the Cholesky factor of the information and Newton's direction.
    factor: Floats
    direction: Floats
    first_information: Floats
    # Scratch for a block: products, terms by products, and three rows.
    chances: Floats
    deviations: Floats
    rows: Floats


@helper
def new_logit(n_products: int, n_terms: int) -> LogitState:
    size = n_products + n_terms
    return LogitState(
        np.zeros(size),
        np.zeros(size, np.int64),
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros(size),
        np.zeros((size, size)),
        np.empty((n_products, BLOCK)),
        np.empty((n_terms, n_products, BLOCK)),
        np.empty((3, BLOCK)),
    )


@step
def observe(observed: Floats, sales: Floats, values: Floats, n_windows: int) -> None:
    n_products = len(sales)
    fill(observed, 0.0, len(observed))
    for product in range(n_products):
        observed[product] = total(sales[product], n_windows)
        for term in range(len(values)):
            observed[n_products + term] += dot(sales[product], values[term, product], n_windows)


@step
def find_utilities(
    target: Floats, parameters: Floats, values: Floats, product: int, start: int, size: int
) -> None:
    fill(target, parameters[product], size)
    for term in range(len(values)):
        coefficient = parameters[values.shape[1] + term]
        add_multiple(target, coefficient, values[term, product, start:], size)


@step
def _find_chances(choices: ChoiceData, logit: LogitState, start: int, size: int) -> float:
    """Equation 3 for a block. Returns the sum over its sales of the log of the open weight."""
    highest, open_weight = logit.rows[0], logit.rows[1]
    fill(highest, -1e300, size)
    fill(open_weight, 0.0, size)
    for product in range(len(logit.chances)):
        utility, exposure = logit.chances[product], choices.exposure[product, start:]
        find_utilities(utility, logit.parameters, choices.values, product, start, size)
        for window in range(size):
            higher = (exposure[window] > 0.0) & (utility[window] > highest[window])
            highest[window] = utility[window] if higher else highest[window]
    for product in range(len(logit.chances)):
        chance, exposure = logit.chances[product], choices.exposure[product, start:]
        for window in range(size):
            relative = min(max(chance[window] - highest[window], LOWEST_UTILITY), 0.0)
            chance[window] = fast_exp(relative) * max(exposure[window], 0.0)
            open_weight[window] += chance[window]
    sales = choices.window_sales[start:]
    normaliser = dot(sales, highest, size) + dot_log(sales, open_weight, size)
    for window in range(size):
        open_weight[window] = 1.0 / open_weight[window]
    for chance in logit.chances:
        for window in range(size):
            chance[window] *= open_weight[window]
    return normaliser


@step
def _add_moments(choices: ChoiceData, logit: LogitState, start: int, size: int) -> None:
    """A block's expected values and covariances. A constant touches one product, so is cheap."""
    chances, deviations, information = logit.chances, logit.deviations, logit.information
    n_products, sales = len(chances), choices.window_sales[start:]
    mean, expected, weighted = logit.rows[0], logit.rows[1], logit.rows[2]
    for term in range(len(deviations)):
        fill(mean, 0.0, size)
        for product in range(n_products):
            values = choices.values[term, product, start:]
            for window in range(size):
                mean[window] += chances[product, window] * values[window]
        logit.gradient[n_products + term] -= dot(sales, mean, size)
        for product in range(n_products):
            values = choices.values[term, product, start:]
            for window in range(size):
                deviations[term, product, window] = values[window] - mean[window]
    for product in range(n_products):
        logit.gradient[product] -= multiply(expected, sales, chances[product], size)
        for other in range(product):
            shared = dot(expected, chances[other], size)
            information[product, other] -= shared
            information[product, product] += shared
            information[other, other] += shared
        for term in range(len(deviations)):
            row = information[n_products + term]
            row[product] += multiply(weighted, expected, deviations[term, product], size)
            for other in range(term + 1):
                row[n_products + other] += dot(weighted, deviations[other, product], size)


@step
def evaluate(choices: ChoiceData, logit: LogitState) -> float:
    """Equation 12 less the logs of the exposures. Sets its gradient and information."""
    for row in range(len(logit.parameters)):
        logit.gradient[row] = choices.observed[row]
        fill(logit.information[row], 0.0, row + 1)
    log_likelihood = dot(choices.observed, logit.parameters, len(logit.parameters))
    for start in range(0, choices.n_windows, BLOCK):
        size = min(BLOCK, choices.n_windows - start)
        log_likelihood -= _find_chances(choices, logit, start, size)
        _add_moments(choices, logit, start, size)
    return log_likelihood


@step
def factorise(information: Floats, verdicts: Ints, factor: Floats) -> int:
    """Factorise the information of the estimated parameters. Returns -1, or a singular row."""
    for row in range(len(verdicts)):
        for column in range(row + 1):
            both = verdicts[row] == ESTIMATED and verdicts[column] == ESTIMATED
            factor[row, column] = information[row, column] if both else 1.0 * (row == column)
    return cholesky(factor, len(verdicts), SINGULAR)


@step
def solve(factor: Floats, verdicts: Ints, given: Floats, solution: Floats) -> None:
    """The inverse information times `given`; 0 for parameters that are not estimated."""
    for row in range(len(verdicts)):
        solution[row] = given[row] if verdicts[row] == ESTIMATED else 0.0
    solve_cholesky(factor, len(verdicts), solution)


@step
def largest_change(direction: Floats, scale: Floats) -> float:
    largest = 0.0
    for row in range(len(scale)):
        largest = max(largest, abs(direction[row]) * scale[row])
    return largest


@step
def maximise(
    choices: ChoiceData,
    logit: LogitState,
    log_likelihood: float,
    tolerance: float,
    max_iterations: int,
) -> tuple[int, int]:
    """Newton's method with step halving, from the last evaluation. Returns its end and steps."""
    size, direction = len(logit.parameters), logit.direction
    negligible = 1e-11 * total(choices.window_sales, choices.n_windows)
    for row in range(size):
        for column in range(row + 1):
            logit.first_information[row, column] = logit.information[row, column]
    for iteration in range(1, max_iterations + 1):
        if factorise(logit.information, logit.verdicts, logit.factor) >= 0:
            return DIVERGING, iteration
        solve(logit.factor, logit.verdicts, logit.gradient, direction)
        gain = dot(logit.gradient, direction, size)
        add_multiple(logit.parameters, 1.0, direction, size)
        # The error left after a Newton step is about the step's square.
        if largest_change(direction, choices.scale) < min(math.sqrt(tolerance), 1e-3):
            return SETTLED, iteration
        # Under separation the steps stay long while the likelihood goes flat along them.
        if gain < min(negligible, 1e-6 * quadratic_form(logit.first_information, direction)):
            return DIVERGING, iteration
        before, part = log_likelihood, 1.0
        while True:
            log_likelihood = evaluate(choices, logit)
            if log_likelihood >= before + 0.2 * part * gain - negligible or part < 1e-12:
                break
            part *= 0.5
            add_multiple(logit.parameters, -part, direction, size)
    return UNFINISHED, max_iterations
