"""Talluri and van Ryzin's EM on slices of time, equations 5 and 6.

A slice holds at most one customer, so it records at most one sale. The slices of a window are alike
and collapse into counts. The M-step is the logit of step 1 with not buying as one more product.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.maths.exponential import fast_log
from fastdemand._kernels.maths.vectors import add_multiple, dot_log, fill, multiply
from fastdemand._kernels.two_step.arrivals import search_limits, settle, sum_by_group, weigh
from fastdemand._kernels.two_step.design import Design
from fastdemand._kernels.two_step.logit import (
    ChoiceData,
    LogitState,
    evaluate,
    maximise,
    new_logit,
    observe,
)
from fastdemand._kernels.two_step.records import (
    ENDLESS_MARKET,
    EVERYONE_BUYS,
    FOUND,
    SLICES_FULL,
    TwoStepOptions,
)
from fastdemand._kernels.two_step.steps import SolverProgress, State, find_exposure

# The chance of a customer in a slice cannot pass 1: beyond this it has run into that bound.
FULL = 0.999


class Slices(NamedTuple):
    # For each window: its length in slices, and the slices with a sale.
    length: Floats
    selling: Floats
    # Choices by windows, not buying last: the slices in which each was made.
    chosen: Floats
    choices: ChoiceData
    logit: LogitState
    # For each group, its slices.
    group_count: Floats


@helper
def _cut_slices(design: Design, state: State, slice_length: float) -> Slices:
    windows, terms = design.windows, design.terms
    n_terms, n_products, size = terms.values.shape
    count, selling = np.empty(size), np.empty(size)
    chosen, values = np.zeros((n_products + 1, size)), np.zeros((n_terms, n_products + 1, size))
    for window in range(size):
        count[window] = max(windows.duration[window] / slice_length, 1.0)
        # Sales fall in the slices at random, and those that share a slice are seen as one.
        sales = windows.sales[window]
        selling[window] = min(count[window] * (1.0 - (1.0 - 1.0 / count[window]) ** sales), sales)
        for product in range(n_products):
            sold = design.cells.sales[product, window]
            chosen[product, window] = sold * selling[window] / sales if sold > 0.0 else 0.0
            for term in range(n_terms):
                values[term, product, window] = terms.values[term, product, window]
    logit = new_logit(n_products + 1, n_terms)
    scale = np.empty(len(logit.parameters))
    scale[n_products] = 1.0
    for row in range(len(terms.scale)):
        place = row + (row >= n_products)
        scale[place], logit.verdicts[place] = terms.scale[row], state.logit.verdicts[row]
    exposure, group_count = np.empty(chosen.shape), np.zeros(len(windows.group_sales))
    for window in range(size):
        group_count[windows.group[window]] += count[window]
    choices = ChoiceData(size, values, exposure, np.empty(size), np.empty(len(scale)), scale)
    return Slices(count, selling, chosen, choices, logit, group_count)


@step
def _adopt(point: Floats, design: Design, state: State) -> float:
    """A point holds the M-step's parameters, then each group's log chance of a customer."""
    n_products, parameters = len(design.cells.sales), state.logit.parameters
    for row in range(len(parameters)):
        parameters[row] = point[row + (row >= n_products)]
    utility = min(max(point[n_products], -200.0), 200.0)
    weigh(design.cells, design.terms.values, parameters, state.offers)
    settle(design.windows, design.cells.stretch_length, state.offers, utility)
    return utility


@step
def _iterate(point: Floats, after: Floats, design: Design, state: State, slices: Slices) -> float:
    """One E-step and M-step from `point`. Returns equation 5 at `point`."""
    windows, offers, choices, logit = design.windows, state.offers, slices.choices, slices.logit
    n_products, size = design.cells.sales.shape
    n_parameters, row, leaving = len(logit.parameters), offers.rows[0], slices.chosen[n_products]
    _adopt(point, design, state)
    find_exposure(choices.exposure, design.cells, offers)
    fill(choices.exposure[n_products], 0.0, size)
    for reach in offers.reach:
        add_multiple(choices.exposure[n_products], 1.0, reach, size)
    log_likelihood, chances = 0.0, offers.rates
    for product in range(n_products):
        multiply(row, choices.exposure[product], offers.weights[product], size)
        log_likelihood += dot_log(slices.chosen[product], row, size)
    for group in range(len(chances)):
        chances[group] = min(math.exp(min(point[n_parameters + group], 0.0)), 1.0 - 1e-9)
    for window in range(size):
        chance, buying = chances[windows.group[window]], offers.buying[window]
        quiet = slices.length[window] - slices.selling[window]
        leaving[window] = quiet * chance * max(1.0 - buying, 0.0) / (1.0 - chance * buying)
        choices.window_sales[window] = max(slices.selling[window] + leaving[window], 0.0)
        log_likelihood += slices.selling[window] * fast_log(chance)
        log_likelihood += quiet * fast_log(1.0 - chance * buying)
    fill(row, 1.0, size)
    sum_by_group(chances, windows, choices.window_sales, row)
    for group in range(len(chances)):
        customers = chances[group] if windows.group_sales[group] > 0.0 else 0.0
        chance = customers / max(slices.group_count[group], 1.0)
        after[n_parameters + group] = math.log(max(chance, 1e-300))
    observe(choices.observed, slices.chosen, choices.values, size)
    for place in range(n_parameters):
        logit.parameters[place] = point[place]
    maximise(choices, logit, evaluate(choices, logit), 1e-8, n_parameters + 20)
    for place in range(n_parameters):
        after[place] = logit.parameters[place]
    return log_likelihood


@step
def _extrapolate(points: Floats, scale: Floats, longest: float) -> tuple[float, float]:
    """SQUAREM (Varadhan and Roland): from three iterates in a row, put a leap in the fourth.

    Returns the length of the leap in iterations, and the size of the first iteration.
    """
    first, second, third, leap = points[0], points[1], points[2], points[3]
    moved = bent = largest = 0.0
    for place in range(len(first)):
        unit = scale[place] if place < len(scale) else 1.0
        move = (second[place] - first[place]) * unit
        moved += move**2
        bent += ((third[place] - second[place]) * unit - move) ** 2
        largest = max(largest, abs(move))
    length = min(max(math.sqrt(moved / max(bent, 1e-300)), 1.0), longest)
    for place in range(len(first)):
        move = second[place] - first[place]
        bend = third[place] - second[place] - move
        leap[place] = first[place] + 2.0 * length * move + length**2 * bend
    return length, largest


@helper
def fit_slices(
    design: Design, state: State, start: SolverProgress, settings: TwoStepOptions
) -> SolverProgress:
    """EM from the two-step estimate. Leaps shorten its path and leave its fixed point alone."""
    slices, rates = _cut_slices(design, state, settings.slice_length), state.offers.rates
    n_products, n_parameters = len(design.cells.sales), len(slices.logit.parameters)
    points = np.empty((5, n_parameters + len(rates)))
    point, iterations, longest, converged = points[0], start.iterations, 4.0, False
    for row in range(len(state.verdicts)):
        point[row + (row >= n_products)] = state.logit.parameters[row]
    point[n_products] = start.utility
    for group in range(len(rates)):
        chance = min(rates[group] * settings.slice_length, 0.9)
        point[n_parameters + group] = math.log(max(chance, 1e-300))
    while iterations + 3 <= settings.max_iterations and not converged:
        _iterate(point, points[1], design, state, slices)
        height = _iterate(points[1], points[2], design, state, slices)
        length, change = _extrapolate(points, slices.choices.scale, longest)
        gained = _iterate(points[3], points[4], design, state, slices) >= height - 0.01
        for place in range(len(point)):
            point[place] = points[4 if gained else 2, place]
        if not gained:
            longest = max(0.25 * length, 1.0)
        elif length == longest:
            longest *= 4.0
        iterations, converged = iterations + 3, change < settings.tolerance
    utility, outcome = _adopt(point, design, state), FOUND
    for group in range(len(rates)):
        chance = math.exp(point[n_parameters + group]) if rates[group] > 0.0 else 0.0
        rates[group] = chance / settings.slice_length
        outcome = SLICES_FULL if chance > FULL else outcome
    low, high = search_limits(design.windows, state.offers)
    if outcome == FOUND and not low < utility < high:
        outcome = EVERYONE_BUYS if utility <= low else ENDLESS_MARKET
    return SolverProgress(utility, outcome, iterations, converged)
