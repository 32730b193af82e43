"""Step 2: the no-purchase utility and the arrival rate, from how much each window sold."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.maths.exponential import fast_exp
from fastdemand._kernels.maths.vectors import dot, dot_log, fill, total
from fastdemand._kernels.two_step.design import Design, DesignCells, DesignWindows
from fastdemand._kernels.two_step.logit import find_utilities
from fastdemand._kernels.two_step.records import ENDLESS_MARKET, EVERYONE_BUYS, FLAT, FOUND

# Products of three weights stay finite.
LARGEST_UTILITY = 200.0
# The search goes this far beyond the log of every open weight: shares of 0.1% and 99.9%.
MARGIN = 7.0
# ... but a stray price does not take it further than this from the average.
FARTHEST = 25.0
SCAN_STEP = 1.25


class OfferWeights(NamedTuple):
    # Products by windows: 0 where not offered.
    weights: Floats
    # For each window, and for each stretch of each window.
    all_weight: Floats
    open_weight: Floats
    # At the last no-purchase utility. For each window: the chance that a customer buys, and how
    # fast that falls as the utility rises.
    buying: Floats
    falling: Floats
    # For each group: equation 16, and the sum of `falling` over its time.
    rates: Floats
    group_falling: Floats
    # Stretches by windows: length over total weight. Times a weight, it is the chance of a choice.
    reach: Floats
    rows: Floats


@helper
def new_offers(design: Design) -> OfferWeights:
    n_products, size = design.cells.sales.shape
    n_stretches, n_groups = len(design.cells.stretch_end), len(design.windows.group_sales)
    return OfferWeights(
        np.empty((n_products, size)),
        np.empty(size),
        np.empty((n_stretches, size)),
        np.empty(size),
        np.empty(size),
        np.empty(n_groups),
        np.empty(n_groups),
        np.empty((n_stretches, size)),
        np.empty((6, size)),
    )


@step
def weigh(cells: DesignCells, values: Floats, parameters: Floats, offers: OfferWeights) -> None:
    size = len(offers.all_weight)
    fill(offers.all_weight, 0.0, size)
    for open_weight in offers.open_weight:
        fill(open_weight, 0.0, size)
    for product in range(len(offers.weights)):
        weights, shares = offers.weights[product], cells.availability[product]
        find_utilities(weights, parameters, values, product, 0, size)
        for window in range(size):
            weight = fast_exp(min(max(weights[window], -LARGEST_UTILITY), LARGEST_UTILITY))
            weights[window] = weight if shares[window] >= 0.0 else 0.0
            offers.all_weight[window] += weights[window]
        for stretch in range(len(offers.open_weight)):
            ends, open_weight = cells.stretch_end[stretch], offers.open_weight[stretch]
            for window in range(size):
                weight = weights[window]
                open_weight[window] += weight if shares[window] >= ends[window] else 0.0


@step
def sum_by_group(target: Floats, windows: DesignWindows, first: Floats, second: Floats) -> None:
    """For each group, the sum of `first * second` over its windows."""
    if len(target) == 1:
        target[0] = dot(first, second, len(first))
        return
    fill(target, 0.0, len(target))
    for window in range(len(first)):
        target[windows.group[window]] += first[window] * second[window]


@step
def find_arrivals(target: Floats, windows: DesignWindows, rates: Floats) -> None:
    """The customers expected in each window."""
    if len(rates) == 1:
        rate = rates[0]
        for window in range(len(target)):
            target[window] = rate * windows.duration[window]
        return
    for window in range(len(target)):
        target[window] = rates[windows.group[window]] * windows.duration[window]


@step
def _find_buying(
    windows: DesignWindows, lengths: Floats, offers: OfferWeights, no_purchase: float
) -> float:
    """Set `buying` and `falling`. Returns the sum of sales times `falling / buying`."""
    buying, falling, size, fall_of_sales = offers.buying, offers.falling, len(offers.buying), 0.0
    # Divisions set the pace, and windows of one stretch need only one.
    if len(lengths) == 1:
        for window in range(size):
            inverse = 1.0 / (no_purchase + offers.open_weight[0, window])
            bought, leaving = offers.open_weight[0, window] * inverse, no_purchase * inverse
            buying[window], falling[window] = bought, bought * leaving
            fall_of_sales += windows.sales[window] * leaving
        return fall_of_sales
    fill(buying, 0.0, size)
    fill(falling, 0.0, size)
    for stretch in range(len(lengths)):
        length, open_weight = lengths[stretch], offers.open_weight[stretch]
        for window in range(size):
            inverse = 1.0 / (no_purchase + open_weight[window])
            bought = length[window] * open_weight[window] * inverse
            buying[window] += bought
            falling[window] += bought * no_purchase * inverse
    for window in range(windows.n_selling):
        fall_of_sales += windows.sales[window] * falling[window] / buying[window]
    return fall_of_sales


@step
def profile_slope(
    windows: DesignWindows, lengths: Floats, offers: OfferWeights, utility: float
) -> float:
    """Equation 18. Leaves `offers` at this no-purchase utility."""
    fall_of_sales = _find_buying(windows, lengths, offers, math.exp(utility))
    sum_by_group(offers.rates, windows, windows.duration, offers.buying)
    for group in range(len(offers.rates)):
        sales = windows.group_sales[group]
        offers.rates[group] = sales / offers.rates[group] if sales > 0.0 else 0.0
    sum_by_group(offers.group_falling, windows, windows.duration, offers.falling)
    return dot(offers.rates, offers.group_falling, len(offers.rates)) - fall_of_sales


@step
def profile_height(windows: DesignWindows, offers: OfferWeights) -> float:
    """Equation 17 at the last no-purchase utility, less the logs of the durations."""
    height = dot_log(windows.sales, offers.buying, windows.n_selling)
    for group in range(len(offers.rates)):
        if offers.rates[group] > 0.0:
            height += windows.group_sales[group] * (math.log(offers.rates[group]) - 1.0)
    return height


@step
def search_limits(windows: DesignWindows, offers: OfferWeights) -> tuple[float, float]:
    lowest, highest = math.inf, 0.0
    for open_weight in offers.open_weight:
        for weight in open_weight:
            lowest = weight if 0.0 < weight < lowest else lowest
            highest = max(highest, weight)
    count = windows.n_selling
    average = dot_log(windows.sales, offers.open_weight[0], count) / total(windows.sales, count)
    low = max(math.log(lowest) - MARGIN, average - FARTHEST)
    return low, min(math.log(highest) + MARGIN, average + FARTHEST)


@step
def _is_flat(windows: DesignWindows, lengths: Floats, offers: OfferWeights) -> bool:
    """Whether every group has one open weight, so that its rate can make up for any utility."""
    seen = offers.rates
    fill(seen, 0.0, len(seen))
    for stretch in range(len(lengths)):
        for window in range(lengths.shape[1]):
            weight, group = offers.open_weight[stretch, window], windows.group[window]
            if weight > 0.0 and windows.group_sales[group] > 0.0:
                if seen[group] == 0.0:
                    seen[group] = weight
                elif abs(weight - seen[group]) > 1e-7 * weight:
                    return False
    return True


@step
def narrow(
    old: float, at_old: float, new: float, at_new: float, at_trial: float
) -> tuple[float, float]:
    """The far end of a bracket after a trial of regula falsi, by Anderson and Björck's rule."""
    if (at_trial > 0.0) != (at_new > 0.0):
        return new, at_new
    shrink = 1.0 - at_trial / at_new
    return old, at_old * (shrink if shrink > 0.0 else 0.5)


@step
def scan(
    windows: DesignWindows, lengths: Floats, offers: OfferWeights, tolerance: float
) -> tuple[float, int]:
    """The best no-purchase utility, and the outcome. Equation 17 may have several peaks."""
    low, high = search_limits(windows, offers)
    if _is_flat(windows, lengths, offers):
        return 0.5 * (low + high), FLAT
    n_steps = math.ceil((high - low) / SCAN_STEP)
    best, best_height, outcome = low, -math.inf, EVERYONE_BUYS
    left, at_left = low, 0.0
    for point in range(n_steps + 1):
        right = low + (high - low) * point / n_steps
        at_right = profile_slope(windows, lengths, offers, right)
        peak, kind = right, -1
        if point == 0:
            kind = EVERYONE_BUYS if at_right <= 0.0 else -1
        elif at_left > 0.0 >= at_right:
            kind, old, at_old, at_peak = FOUND, left, at_left, at_right
            for _ in range(60):
                change = at_peak * (old - peak) / (at_peak - at_old)
                at_trial = profile_slope(windows, lengths, offers, peak + change)
                if at_trial != 0.0:
                    old, at_old = narrow(old, at_old, peak, at_peak, at_trial)
                peak, at_peak = peak + change, at_trial
                if abs(change) < tolerance or at_trial == 0.0:
                    break
        elif point == n_steps and at_right > 0.0:
            kind = ENDLESS_MARKET
        if kind >= 0:
            height = profile_height(windows, offers)
            if height > best_height:
                best, best_height, outcome = peak, height, kind
        left, at_left = right, at_right
    return best, outcome


@step
def share_at(windows: DesignWindows, offers: OfferWeights, utility: float) -> tuple[float, float]:
    """The share with everything open, averaged over time, and how fast it falls."""
    no_purchase = math.exp(utility)
    share = falling = time = 0.0
    for window in range(len(offers.all_weight)):
        weight = offers.all_weight[window]
        inverse = 1.0 / (no_purchase + weight)
        duration = windows.duration[window] if weight > 0.0 else 0.0
        share += duration * weight * inverse
        falling += duration * weight * inverse * no_purchase * inverse
        time += duration
    return share / time, falling / time


@step
def utility_for_share(windows: DesignWindows, offers: OfferWeights, share: float) -> float:
    """Newton's method on the log-odds of the share, which is close to a line of slope -1."""
    odds = math.log(share / (1.0 - share))
    utility = math.log(offers.all_weight[0]) - odds
    below, above = -math.inf, math.inf
    for _ in range(200):
        found, falling = share_at(windows, offers, utility)
        excess = math.log(found / max(1.0 - found, 1e-300)) - odds
        if abs(found - share) < 1e-13 * share:
            break
        below, above = (utility, above) if excess > 0.0 else (below, utility)
        change = excess * found * (1.0 - found) / falling
        utility += change if 0.0 < abs(change) < 5.0 else math.copysign(5.0, excess)
        if not below < utility < above:
            utility = 0.5 * (below + above)
    return utility


@step
def locate(
    design: Design, offers: OfferWeights, share: float, tolerance: float
) -> tuple[float, int]:
    """Step 2 for the weights in `offers`, which it leaves at the utility that it returns."""
    windows, lengths = design.windows, design.cells.stretch_length
    if math.isnan(share):
        utility, outcome = scan(windows, lengths, offers, tolerance)
    else:
        utility, outcome = utility_for_share(windows, offers, share), FOUND
    settle(windows, lengths, offers, utility)
    return utility, outcome


@step
def settle(windows: DesignWindows, lengths: Floats, offers: OfferWeights, utility: float) -> None:
    """Leave all of `offers` at a no-purchase utility."""
    profile_slope(windows, lengths, offers, utility)
    no_purchase = math.exp(utility)
    for stretch in range(len(lengths)):
        for window in range(lengths.shape[1]):
            all_choices = no_purchase + offers.open_weight[stretch, window]
            offers.reach[stretch, window] = lengths[stretch, window] / all_choices
