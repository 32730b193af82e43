"""Maximising the full likelihood, equation 11, from the two-step estimate.

Each cell's sales are Poisson. The rates and the no-purchase utility are profiled out by step 2, and
the other parameters move by Fisher scoring with step halving, so the likelihood never falls.
"""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.maths.vectors import add_multiple, dot, fill, total
from fastdemand._kernels.two_step.arrivals import (
    OfferWeights,
    find_arrivals,
    locate,
    narrow,
    profile_height,
    search_limits,
    settle,
    weigh,
)
from fastdemand._kernels.two_step.design import Design
from fastdemand._kernels.two_step.logit import factorise, largest_change, solve
from fastdemand._kernels.two_step.records import (
    ENDLESS_MARKET,
    EVERYONE_BUYS,
    FOUND,
    TwoStepOptions,
)
from fastdemand._kernels.two_step.report import conditional_log_likelihood
from fastdemand._kernels.two_step.steps import SolverProgress, State
from fastdemand._kernels.two_step.uncertainty import find_sensitivity


@step
def _add_values(target: Floats, factor: float, values: Floats, product: int, window: int) -> None:
    """Add a multiple of what each parameter multiplies in one cell's utility."""
    target[product] += factor
    for term in range(len(values)):
        target[values.shape[1] + term] += factor * values[term, product, window]


@step
def _average_choices(
    averages: Floats,
    design: Design,
    offers: OfferWeights,
    utility: float,
    drift: Floats,
    window: int,
) -> None:
    """For each stretch of a window, how the log of the weight of all choices moves."""
    cells, no_purchase = design.cells, math.exp(utility)
    for stretch in range(len(averages)):
        average, all_choices = averages[stretch], no_purchase + offers.open_weight[stretch, window]
        fill(average, 0.0, len(average))
        add_multiple(average, no_purchase / all_choices, drift, len(average))
        for product in range(len(cells.sales)):
            if cells.availability[product, window] >= cells.stretch_end[stretch, window]:
                chance = offers.weights[product, window] / all_choices
                _add_values(average, chance, design.terms.values, product, window)


@helper
def score_in_full(design: Design, state: State, utility: float, drift: Floats) -> None:
    """Set the gradient and expected information of equation 11, as the utility follows `drift`."""
    cells, windows, offers, logit = design.cells, design.windows, state.offers, state.logit
    size, information = len(drift), logit.information
    averages, slope = np.empty((len(offers.reach), size)), np.empty(size)
    by_group = np.zeros((len(offers.rates), size))
    fill(logit.gradient, 0.0, size)
    for row in information:
        fill(row, 0.0, size)
    for window in range(len(windows.sales)):
        group = windows.group[window]
        arrivals = offers.rates[group] * windows.duration[window]
        _average_choices(averages, design, offers, utility, drift, window)
        for product in range(len(cells.sales)):
            if cells.availability[product, window] <= 0.0:
                continue
            exposure = 0.0
            fill(slope, 0.0, size)
            for stretch in range(len(averages)):
                if cells.availability[product, window] >= cells.stretch_end[stretch, window]:
                    exposure += offers.reach[stretch, window]
                    add_multiple(slope, -offers.reach[stretch, window], averages[stretch], size)
            for row in range(size):
                slope[row] /= exposure
            _add_values(slope, 1.0, design.terms.values, product, window)
            expected = arrivals * offers.weights[product, window] * exposure
            add_multiple(logit.gradient, cells.sales[product, window] - expected, slope, size)
            add_multiple(by_group[group], expected, slope, size)
            for row in range(size):
                add_multiple(information[row], expected * slope[row], slope, row + 1)
    for group in range(len(by_group)):
        if windows.group_sales[group] > 0.0:
            for row in range(size):
                factor = -by_group[group, row] / windows.group_sales[group]
                add_multiple(information[row], factor, by_group[group], row + 1)


@step
def _slope_in_full(design: Design, offers: OfferWeights, utility: float) -> float:
    """The derivative of equation 11 in the no-purchase utility, where products close in turn."""
    windows, cells, no_purchase = design.windows, design.cells, math.exp(utility)
    settle(windows, cells.stretch_length, offers, utility)
    find_arrivals(offers.rows[0], windows, offers.rates)
    slope = dot(offers.rows[0], offers.falling, len(offers.falling))
    for window in range(windows.n_selling):
        for product in range(len(cells.sales)):
            if cells.sales[product, window] > 0.0:
                exposure = falling = 0.0
                for stretch in range(len(offers.reach)):
                    if cells.availability[product, window] >= cells.stretch_end[stretch, window]:
                        reach = offers.reach[stretch, window]
                        exposure += reach
                        falling += reach / (no_purchase + offers.open_weight[stretch, window])
                slope -= cells.sales[product, window] * no_purchase * falling / exposure
    return slope


@step
def _climb(
    design: Design, offers: OfferWeights, utility: float, tolerance: float
) -> tuple[float, int]:
    """Where products close within a window, which of them sold also speaks of the utility."""
    low, high = search_limits(design.windows, offers)
    old, at_old, stride = utility, _slope_in_full(design, offers, utility), 0.1
    at_utility = at_old
    while at_utility * at_old > 0.0:
        if utility >= high if at_utility > 0.0 else utility <= low:
            return utility, ENDLESS_MARKET if at_utility > 0.0 else EVERYONE_BUYS
        old, at_old, stride = utility, at_utility, 2.0 * stride
        utility = min(max(utility + math.copysign(stride, at_old), low), high)
        at_utility = _slope_in_full(design, offers, utility)
    for _ in range(60):
        if at_utility == 0.0:
            break
        change = at_utility * (old - utility) / (at_utility - at_old)
        at_trial = _slope_in_full(design, offers, utility + change)
        old, at_old = narrow(old, at_old, utility, at_utility, at_trial)
        utility, at_utility = utility + change, at_trial
        if abs(change) < tolerance:
            break
    return utility, FOUND


@step
def _relocate(
    design: Design, state: State, share: float, tolerance: float
) -> tuple[float, int, float]:
    """Step 2 for new parameters: the utility, the outcome and equation 11 up to a constant."""
    weigh(design.cells, design.terms.values, state.logit.parameters, state.offers)
    utility, outcome = locate(design, state.offers, share, tolerance)
    if len(design.cells.stretch_end) > 1 and math.isnan(share):
        utility, outcome = _climb(design, state.offers, utility, tolerance)
    height = profile_height(design.windows, state.offers)
    return utility, outcome, height + conditional_log_likelihood(design, state, outcome)


@helper
def polish(
    design: Design, state: State, start: SolverProgress, settings: TwoStepOptions, share: float
) -> SolverProgress:
    logit, size, tolerance = state.logit, len(state.verdicts), settings.tolerance
    rounding = 1e-14 * total(design.windows.sales, design.windows.n_selling)
    utility, outcome, height = _relocate(design, state, share, tolerance)
    for iteration in range(start.iterations + 1, settings.max_iterations + 1):
        # At a limit of the search the utility stays where it is.
        drift = np.zeros(size)
        if outcome == FOUND:
            drift = find_sensitivity(design, state.offers, utility, share).drift
        score_in_full(design, state, utility, drift)
        if factorise(logit.information, logit.verdicts, logit.factor) >= 0:
            return SolverProgress(utility, outcome, iteration, False)
        solve(logit.factor, logit.verdicts, logit.gradient, logit.direction)
        change = largest_change(logit.direction, design.terms.scale)
        if change < tolerance or dot(logit.gradient, logit.direction, size) < rounding:
            return SolverProgress(utility, outcome, iteration, True)
        before, part = height, 1.0
        add_multiple(logit.parameters, 1.0, logit.direction, size)
        while True:
            utility, outcome, height = _relocate(design, state, share, tolerance)
            if height > before:
                break
            # No step that is worth taking gains anything.
            if part * change < tolerance:
                return SolverProgress(utility, outcome, iteration, True)
            part *= 0.5
            add_multiple(logit.parameters, -part, logit.direction, size)
    return SolverProgress(utility, outcome, settings.max_iterations, False)
