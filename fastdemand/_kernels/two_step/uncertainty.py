"""Standard errors and the profile likelihood of step 2, with the error of step 1 carried in.

Step 1 sees which products sold given each window's total, and step 2 sees the totals. So their
scores are uncorrelated, and stacking them gives: step 2's estimate moves by `drift` times the error
of step 1, plus an independent error of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.maths.vectors import dot, fill, multiply, total
from fastdemand._kernels.two_step.arrivals import (
    OfferWeights,
    find_arrivals,
    narrow,
    profile_height,
    profile_slope,
    search_limits,
    sum_by_group,
)
from fastdemand._kernels.two_step.design import Design, DesignWindows, add_while_open
from fastdemand._kernels.two_step.logit import LogitState, solve

NORMAL_975 = 1.959963984540054


class Sensitivity(NamedTuple):
    # How the no-purchase utility moves with each parameter of step 1.
    drift: Floats
    # Its variance with those parameters known: 0 where a share fixes it.
    own_variance: float


@step
def carried_variance(logit: LogitState, combination: Floats) -> float:
    """The variance of a combination of the parameters of step 1."""
    solve(logit.factor, logit.verdicts, combination, logit.direction)
    return dot(combination, logit.direction, len(combination))


@step
def _add_product(target: Floats, values: Floats, product: int, by_window: Floats) -> None:
    """Add what each parameter multiplies in one product's utility, weighted `by_window`."""
    size = len(by_window)
    target[product] += total(by_window, size)
    for term in range(len(values)):
        target[values.shape[1] + term] += dot(by_window, values[term, product], size)


@helper
def _buying_gradient(
    design: Design, offers: OfferWeights, utility: float, by_window: Floats
) -> Floats:
    """The gradient, in the parameters of step 1, of the sum of `by_window * offers.buying`."""
    cells, no_purchase = design.cells, math.exp(utility)
    by_stretch, gradient = np.empty(offers.reach.shape), np.zeros(len(design.terms.scale))
    for stretch in range(len(by_stretch)):
        for window in range(len(by_window)):
            leaving = no_purchase / (no_purchase + offers.open_weight[stretch, window])
            by_stretch[stretch, window] = (
                by_window[window] * offers.reach[stretch, window] * leaving
            )
    row = offers.rows[0]
    for product in range(len(offers.weights)):
        add_while_open(row, by_stretch, cells.stretch_end, cells.availability[product])
        for window in range(len(row)):
            row[window] *= offers.weights[product, window]
        _add_product(gradient, design.terms.values, product, row)
    return gradient


@helper
def _share_sensitivity(design: Design, offers: OfferWeights, utility: float) -> Sensitivity:
    no_purchase, size = math.exp(utility), len(offers.all_weight)
    drift, row, by_window = np.zeros(len(design.terms.scale)), offers.rows[0], offers.rows[1]
    for window in range(size):
        by_window[window] = design.windows.duration[window]
        by_window[window] /= (no_purchase + offers.all_weight[window]) ** 2
    whole = dot(by_window, offers.all_weight, size)
    for product in range(len(offers.weights)):
        multiply(row, by_window, offers.weights[product], size)
        _add_product(drift, design.terms.values, product, row)
    for parameter in range(len(drift)):
        drift[parameter] /= whole
    return Sensitivity(drift, 0.0)


@helper
def find_sensitivity(
    design: Design, offers: OfferWeights, utility: float, share: float
) -> Sensitivity:
    """From the expected information of equation 13, with the rates profiled out."""
    if not math.isnan(share):
        return _share_sensitivity(design, offers, utility)
    windows, arrivals, by_window = design.windows, offers.rows[1], offers.rows[2]
    find_arrivals(arrivals, windows, offers.rates)
    usual = np.empty(len(offers.rates))
    sum_by_group(usual, windows, arrivals, offers.falling)
    for group in range(len(usual)):
        usual[group] /= max(windows.group_sales[group], 1e-300)
    information = 0.0
    for window in range(len(arrivals)):
        buying = offers.buying[window]
        unusual = offers.falling[window] / max(buying, 1e-300) - usual[windows.group[window]]
        by_window[window] = arrivals[window] * unusual
        information += by_window[window] * buying * unusual
    drift = _buying_gradient(design, offers, utility, by_window)
    for parameter in range(len(drift)):
        drift[parameter] /= information
    return Sensitivity(drift, 1.0 / information)


@helper
def mean_rate(windows: DesignWindows, offers: OfferWeights) -> tuple[float, Floats]:
    """The arrival rate averaged over the time that has one, and each group's part of it."""
    parts, ones = np.empty(len(offers.rates)), offers.rows[0]
    fill(ones, 1.0, len(ones))
    observed = np.empty(len(parts))
    sum_by_group(parts, windows, windows.duration, ones)
    sum_by_group(observed, windows, windows.duration, offers.buying)
    time = 0.0
    for group in range(len(parts)):
        time += parts[group] if observed[group] > 0.0 else 0.0
    for group in range(len(parts)):
        parts[group] *= offers.rates[group] / time
    return total(parts, len(parts)), parts


@helper
def rate_error(
    design: Design,
    logit: LogitState,
    offers: OfferWeights,
    utility: float,
    sensitivity: Sensitivity,
) -> float:
    """The standard error of the mean rate, by the delta method on equation 16."""
    windows, by_window = design.windows, offers.rows[1]
    _, parts = mean_rate(windows, offers)
    variance = 0.0
    for group in range(len(parts)):
        sales = max(windows.group_sales[group], 1e-300)
        variance += parts[group] ** 2 / sales
        parts[group] *= offers.rates[group] / sales
    find_arrivals(by_window, windows, parts)
    by_utility = dot(by_window, offers.falling, len(by_window))
    gradient = _buying_gradient(design, offers, utility, by_window)
    for parameter in range(len(gradient)):
        gradient[parameter] -= by_utility * sensitivity.drift[parameter]
    variance += by_utility**2 * sensitivity.own_variance
    return math.sqrt(variance + carried_variance(logit, gradient))


@step
def _depth(
    windows: DesignWindows, lengths: Floats, offers: OfferWeights, top: float, utility: float
) -> float:
    """How many standard errors' worth equation 17 lies below its top."""
    profile_slope(windows, lengths, offers, utility)
    return math.sqrt(2.0 * max(top - profile_height(windows, offers), 0.0))


@step
def _distance_to_end(
    design: Design, offers: OfferWeights, top: float, utility: float, limit: float, error: float
) -> float:
    """From the peak towards `limit`, the distance to the end of the 95% interval, or infinity."""
    windows, lengths = design.windows, design.cells.stretch_length
    old, at_old, new = utility, -NORMAL_975, limit
    at_new = _depth(windows, lengths, offers, top, limit) - NORMAL_975
    if at_new <= 0.0:
        return math.inf
    trial = utility + math.copysign(NORMAL_975 * error, limit - utility)
    if not abs(trial - utility) < abs(limit - utility):
        trial = 0.5 * (utility + limit)
    for _ in range(60):
        at_trial = _depth(windows, lengths, offers, top, trial) - NORMAL_975
        if abs(at_trial) < 1e-5:
            break
        old, at_old = narrow(old, at_old, new, at_new, at_trial)
        new, at_new = trial, at_trial
        trial = new + at_new * (old - new) / (at_new - at_old)
    return abs(trial - utility)


@step
def trace_profile(
    design: Design, offers: OfferWeights, utility: float, own: float, carried: float, curve: Floats
) -> tuple[float, float]:
    """Fill the curve and return how far the 95% interval reaches below and above `utility`.

    Each distance from the peak of equation 17 is widened in quadrature by the variance carried from
    step 1. Where both likelihoods are quadratic, that is exactly the profile over all parameters.
    `own` is NaN where there is no peak. `offers` does not stay at `utility`.
    """
    windows, lengths = design.windows, design.cells.stretch_length
    top = profile_height(windows, offers)
    low, high = search_limits(windows, offers)
    below = above = math.inf
    if not math.isnan(own):
        below = _distance_to_end(design, offers, top, utility, low, math.sqrt(own))
        above = _distance_to_end(design, offers, top, utility, high, math.sqrt(own))
    low, high = max(low, utility - 2.0 * below), min(high, utility + 2.0 * above)
    half = curve.shape[1] // 2
    for point in range(2 * half + 1):
        span = high - utility if point > half else utility - low
        distance = span * (point - half) / half
        if math.isnan(own):
            distance = low + (high - low) * point / (2 * half) - utility
        depth = _depth(windows, lengths, offers, top, utility + distance)
        curve[0, point] = math.copysign(math.sqrt(distance**2 + depth**2 * carried), distance)
        curve[1, point] = -0.5 * depth**2
    widening = NORMAL_975**2 * carried
    return math.sqrt(below**2 + widening), math.sqrt(above**2 + widening)
