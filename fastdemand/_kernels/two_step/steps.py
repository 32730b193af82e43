"""Both steps for one market."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, step
from fastdemand._kernels.maths.vectors import add_multiple
from fastdemand._kernels.two_step.arrivals import OfferWeights, locate, new_offers, weigh
from fastdemand._kernels.two_step.design import Design, DesignCells, add_while_open
from fastdemand._kernels.two_step.identify import drop_collinear, mark_separated, start_logit
from fastdemand._kernels.two_step.logit import (
    DIVERGING,
    SETTLED,
    UNFINISHED,
    ChoiceData,
    LogitState,
    evaluate,
    largest_change,
    maximise,
    new_logit,
    observe,
)
from fastdemand._kernels.two_step.records import (
    ESTIMATED,
    NOT_REACHED,
    UNCOMPARED,
    TwoStepOptions,
)


class State(NamedTuple):
    """A market's fit, in the centred terms of its design."""

    logit: LogitState
    offers: OfferWeights
    # For each parameter, the verdict to report. The logit's own say only which ones it moves.
    verdicts: Ints
    # The product whose constant is 0: the first that has a weight.
    reference: int


class SolverProgress(NamedTuple):
    # Finite even where the outcome says that it is not an estimate.
    utility: float
    outcome: int
    iterations: int
    converged: bool


@step
def find_exposure(exposure: Floats, cells: DesignCells, offers: OfferWeights) -> None:
    """Each product's chance of being chosen in each window, over its weight."""
    for product in range(len(cells.availability)):
        shares = cells.availability[product]
        add_while_open(exposure[product], offers.reach, cells.stretch_end, shares)


@helper
def _choices_of(design: Design) -> ChoiceData:
    windows, cells, terms = design
    observed = np.empty(len(terms.scale))
    observe(observed, cells.sales, terms.values, windows.n_selling)
    exposure = cells.availability if len(cells.stretch_end) == 1 else cells.availability.copy()
    return ChoiceData(
        windows.n_selling, terms.values, exposure, windows.sales, observed, terms.scale
    )


@step
def _gather_verdicts(state: State) -> int:
    """Complete the verdicts to report, and return the worst."""
    worst = ESTIMATED
    for row in range(len(state.verdicts)):
        state.verdicts[row] = max(state.verdicts[row], state.logit.verdicts[row])
        worst = max(worst, state.verdicts[row])
    return worst


@step
def _alternate(
    design: Design,
    choices: ChoiceData,
    state: State,
    settings: TwoStepOptions,
    share: float,
    before: Floats,
) -> SolverProgress:
    """Step 1, then step 2.

    Where products close within a window, those left open gain by an amount that depends on both
    steps. Step 1 takes that as a known exposure, and the steps repeat until it stops changing.
    """
    logit, size = state.logit, len(before)
    utility, outcome, iterations = 0.0, NOT_REACHED, 0
    while True:
        log_likelihood = evaluate(choices, logit)
        if iterations == 0:
            drop_collinear(design, choices, logit, state.reference, state.verdicts)
        for row in range(size):
            before[row] = logit.parameters[row]
        left = settings.max_iterations - iterations
        end, taken = maximise(choices, logit, log_likelihood, settings.tolerance, left)
        iterations += taken
        if end == DIVERGING:
            mark_separated(design.terms, logit, state.reference, state.verdicts)
        weigh(design.cells, design.terms.values, logit.parameters, state.offers)
        if _gather_verdicts(state) >= UNCOMPARED:
            return SolverProgress(utility, NOT_REACHED, iterations, end != UNFINISHED)
        was_located = outcome != NOT_REACHED
        utility, outcome = locate(design, state.offers, share, settings.tolerance)
        if end != SETTLED or len(design.cells.stretch_end) == 1:
            return SolverProgress(utility, outcome, iterations, end == SETTLED)
        add_multiple(before, -1.0, logit.parameters, size)
        still = was_located and largest_change(before, choices.scale) < settings.tolerance
        if still or iterations >= settings.max_iterations:
            return SolverProgress(utility, outcome, iterations, still)
        find_exposure(choices.exposure, design.cells, state.offers)


@helper
def fit_both_steps(
    design: Design, settings: TwoStepOptions, share: float, start: Floats
) -> tuple[State, SolverProgress]:
    """Fit a market that has sales. `start` holds parameters to begin from, or is empty."""
    choices = _choices_of(design)
    logit = new_logit(len(design.cells.sales), len(design.terms.values))
    reference = start_logit(choices, logit, design.cells.availability, settings.constants)
    for row in range(len(start)):
        logit.parameters[row] = start[row]
    size = len(logit.parameters)
    state = State(logit, new_offers(design), np.zeros(size, np.int64), reference)
    return state, _alternate(design, choices, state, settings, share, np.empty(size))


@step
def find_baseline(target: Floats, centre: Floats, product: int) -> None:
    """The combination of parameters that is a product's utility when every term is 0."""
    n_products = centre.shape[1]
    for row in range(len(target)):
        target[row] = 1.0 * (row == product)
    for term in range(len(centre)):
        target[n_products + term] = -centre[term, product]
