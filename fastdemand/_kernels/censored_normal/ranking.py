"""Methods that work from a series in sorted order: Middleton (1997), and Kaplan and Meier (1958).

Only exact values are ranked. Censored ones count among those at risk, up to and including their
own value, so limits may differ between departures.
"""

import math

from fastdemand._kernels.censored_normal.series import NO_LIMIT, Workspace
from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.markets.censoring import is_exact
from fastdemand._kernels.markets.grid import Market
from fastdemand._kernels.maths.sorting import sort_in_place
from fastdemand._kernels.maths.truncated_normal import score_with_tail


@step
def _count_up_to(ordered: Floats, value: float) -> int:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@step
def _rank(market: Market, work: Workspace, index: int, values: Floats, at_risk: Floats) -> float:
    """Sort a series' exact values and count the cells at risk at each. Returns the largest cell."""
    series, limits = work.series, work.limits
    period, product = divmod(index, market.sales.shape[1])
    filled = 0
    for window in range(len(market.window_period)):
        if market.window_period[window] == period and is_exact(
            market.availability[window, product]
        ):
            values[filled] = market.sales[window, product]
            filled += 1
    sort_in_place(values)
    at_risk[:] = 0.0
    largest = values[-1]
    limit = series.last_limit[index]
    while limit != NO_LIMIT:
        largest = max(largest, limits.value[limit])
        outlived = _count_up_to(values, limits.value[limit])
        if outlived:
            at_risk[outlived - 1] += limits.copies[limit]
        limit = limits.previous[limit]
    running = 0.0
    for rank in range(len(values) - 1, -1, -1):
        running += at_risk[rank] + 1.0
        at_risk[rank] = running
    return largest


@step
def fit_probability_plot(
    market: Market, work: Workspace, index: int, by_hazard: bool, offset: float
) -> bool:
    """Fit a line to the normal probability plot. False if all exact values are equal.

    Normal scores: value on score, with rank i at (i - offset) / (n + 1 - 2 offset) (Figures 5 and
    9); ranks skip past censored values by Johnson's rule. Hazard: score on value, at the
    probability 1 - exp(-cumulative hazard) (Figure 7).
    """
    series = work.series
    n_exact = int(series.n_exact[index])
    values, at_risk = work.by_limit[0, :n_exact], work.by_limit[1, :n_exact]
    _rank(market, work, index, values, at_risk)
    if values[0] == values[-1]:
        return False
    size = series.n_exact[index] + series.n_censored[index]
    rank = log_tail = score_total = score_squares = products = 0.0
    for place in range(len(values)):
        if by_hazard:
            log_tail -= 1.0 / at_risk[place]
        else:
            rank += (size + 1.0 - rank) / (at_risk[place] + 1.0)
            log_tail = math.log1p(-(rank - offset) / (size + 1.0 - 2.0 * offset))
        score = score_with_tail(log_tail)
        score_total += score
        score_squares += score * score
        products += score * (values[place] - series.centre[index])
    mean_score = score_total / len(values)
    if by_hazard:
        series.sd[index] = series.squares[index] / products
    else:
        series.sd[index] = products / (score_squares - score_total * mean_score)
    series.mean[index] = series.centre[index] - series.sd[index] * mean_score
    return True


@step
def fit_product_limit(market: Market, work: Workspace, index: int) -> bool:
    """Moments of the Kaplan-Meier distribution, and its expected demand beyond each limit.

    Returns whether the largest cell is censored. What mass is left is then put at that cell.
    """
    series, limits = work.series, work.limits
    n_exact = int(series.n_exact[index])
    values, at_risk = work.by_limit[0, :n_exact], work.by_limit[1, :n_exact]
    largest = _rank(market, work, index, values, at_risk)
    # The mean of what lies at or beyond each rank, from the top down.
    beyond = work.by_limit[2, :n_exact]
    mean, variance = largest, 0.0
    for rank in range(len(values) - 1, -1, -1):
        chance, distance = 1.0 / at_risk[rank], values[rank] - mean
        variance = (1.0 - chance) * (variance + chance * distance * distance)
        mean += chance * distance
        beyond[rank] = mean
    series.mean[index], series.sd[index] = mean, math.sqrt(variance)
    limit = series.last_limit[index]
    while limit != NO_LIMIT:
        rank = _count_up_to(values, limits.value[limit])
        expected = beyond[rank] if rank < len(values) else largest
        limits.lost[limit] = max(expected - limits.value[limit], 0.0)
        limit = limits.previous[limit]
    return at_risk[-1] > 1.0
