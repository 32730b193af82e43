"""Which parameters of step 1 the data cannot determine, and why."""

import math

from fastdemand._kernels.compiler.jit import Floats, Ints, step
from fastdemand._kernels.markets.grid import NOT_OFFERED
from fastdemand._kernels.maths.linalg import solve_cholesky
from fastdemand._kernels.maths.vectors import fill, total
from fastdemand._kernels.two_step.design import Design, Terms, as_reported
from fastdemand._kernels.two_step.logit import (
    ChoiceData,
    LogitState,
    factorise,
    find_utilities,
    largest_change,
)
from fastdemand._kernels.two_step.records import (
    ABSORBED,
    COLLINEAR,
    ESTIMATED,
    FIXED,
    SEPARATED,
    TIED,
    UNCOMPARED,
    UNSOLD,
)

# In utility, for a change of 1 in the utility of the parameter in question.
TRACE = 1e-4


@step
def start_logit(
    choices: ChoiceData, logit: LogitState, availability: Floats, constants: bool
) -> int:
    """Start each constant at its sales per chance to sell. Returns the reference product."""
    reference, size = -1, availability.shape[1]
    for product in range(len(availability)):
        exposure, chances = choices.exposure[product], 0.0
        for window in range(choices.n_windows):
            chances += choices.window_sales[window] * max(exposure[window], 0.0)
        if total(availability[product], size) == NOT_OFFERED * size:
            logit.verdicts[product] = UNSOLD
            continue
        if constants:
            logit.parameters[product] = math.log(choices.observed[product] / chances)
        if reference < 0:
            reference = product
        if product == reference or not constants:
            logit.verdicts[product] = FIXED
    return reference


@step
def _find_null_direction(logit: LogitState, row: int) -> None:
    """The change in the parameters up to `row` that leaves every choice as it is."""
    fill(logit.direction, 0.0, len(logit.direction))
    for other in range(row):
        if logit.verdicts[other] == ESTIMATED:
            logit.direction[other] = -logit.information[row, other]
    solve_cholesky(logit.factor, row, logit.direction)
    logit.direction[row] = 1.0


@step
def _utility_spread(direction: Floats, values: Floats, availability: Floats, row: Floats) -> float:
    """How unevenly a change in the parameters moves utility, over all cells that are offered."""
    lowest, highest = math.inf, -math.inf
    n_products, size = availability.shape
    for product in range(n_products):
        for start in range(0, size, len(row)):
            count = min(len(row), size - start)
            find_utilities(row, direction, values, product, start, count)
            for window in range(count):
                if availability[product, start + window] >= 0.0:
                    lowest, highest = min(lowest, row[window]), max(highest, row[window])
    return highest - lowest


@step
def drop_collinear(
    design: Design, choices: ChoiceData, logit: LogitState, reference: int, doubts: Ints
) -> None:
    """Hold each parameter that those before it explain, after an evaluation.

    The others are still estimated, but `doubts` marks those that then stand for two things.
    """
    availability, size, scale = design.cells.availability, len(logit.parameters), choices.scale
    n_products, rounding = len(availability), 1e-20 * total(choices.window_sales, choices.n_windows)
    for row in range(n_products, size):
        if logit.information[row, row] < rounding * scale[row] ** 2:
            fill(logit.information[row], 0.0, row + 1)
    row = factorise(logit.information, logit.verdicts, logit.factor)
    while row >= 0:
        _find_null_direction(logit, row)
        spread = _utility_spread(logit.direction, choices.values, availability, logit.rows[0])
        verdict = ABSORBED if spread <= TRACE * scale[row] else UNCOMPARED
        for other in range(row):
            change = as_reported(logit.direction, design.terms.centre, reference, other)
            if abs(change) * scale[other] > TRACE * scale[row]:
                if (other < n_products) == (row < n_products):
                    verdict = max(verdict, COLLINEAR)
                    doubts[other] = max(doubts[other], verdict)
                elif verdict == UNCOMPARED and logit.verdicts[other] == ESTIMATED:
                    doubts[other] = max(doubts[other], TIED)
        logit.verdicts[row] = verdict
        row = factorise(logit.information, logit.verdicts, logit.factor)


@step
def mark_separated(terms: Terms, logit: LogitState, reference: int, doubts: Ints) -> None:
    """Mark the parameters that Newton's last direction was carrying off to infinity."""
    longest = largest_change(logit.direction, terms.scale)
    for row in range(len(doubts)):
        change = as_reported(logit.direction, terms.centre, reference, row)
        if abs(change) * terms.scale[row] >= TRACE * longest and logit.verdicts[row] == ESTIMATED:
            doubts[row] = SEPARATED
