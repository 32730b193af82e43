"""Expectation propagation (Minka 2001) over the censored cells of each departure.

Each censored cell is replaced by the normal reading that has the same effect on the mean and
variance of its demand, given the readings of the departure's other cells. Exact cells need no
approximation, so without censoring everything here is exact.
"""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.correlated_normal.panel import (
    CENSORED,
    EXACT,
    CellTerms,
    Panel,
    Parameters,
    Shocks,
)
from fastdemand._kernels.correlated_normal.shocks import condition
from fastdemand._kernels.maths.truncated_normal import (
    LOG_ROOT_TWO_PI,
    hazard_and_excess,
    log_survival,
)

# All readings are revised at once, which overshoots where a whole departure is censored.
DAMPING = 0.7


class ScoreSums(NamedTuple):
    """Over the cells of one series."""

    score: float
    score_squared: float
    # Minus the second derivative in a cell's mean, with the shock unknown and with it known.
    curvature: float
    precision: float


@step
def infer_shocks(
    panel: Panel, fit: Parameters, cells: CellTerms, shocks: Shocks, with_determinant: bool
) -> float:
    """The posterior of every shock, from the cells' present readings."""
    n_products, n_periods, n_departures = panel.sales.shape
    shocks.precision.fill(0.0)
    shocks.evidence.fill(0.0)
    for product in range(n_products):
        precision, evidence = shocks.precision[product], shocks.evidence[product]
        for period in range(n_periods):
            series = product, period
            if not panel.used[series]:
                continue
            state, reading = panel.state[series], cells.precision[series]
            exact_precision = 1.0 / fit.error_variance[product]
            for departure in range(n_departures):
                held = reading[departure]
                reading[departure] = exact_precision if state[departure] == EXACT else held
            mean, weight = fit.mean[series], panel.weights[series]
            net_sales, pull = cells.net_sales[series], cells.pull[series]
            for departure in range(n_departures):
                residual = net_sales[departure] - mean
                precision[departure] += weight * weight * reading[departure]
                evidence[departure] += weight * (pull[departure] + reading[departure] * residual)
    return condition(fit.shock_covariance, shocks, with_determinant)


@inlined
def _without_reading(
    surplus: float, variance: float, precision: float, pull: float
) -> tuple[float, float]:
    """A cell's mean above its sales and the variance of that mean, from the other cells alone."""
    widening = 1.0 / max(1.0 - precision * variance, 1e-9)
    return (surplus - variance * pull) * widening, variance * widening


@step
def revise_series(
    panel: Panel, fit: Parameters, cells: CellTerms, shocks: Shocks, series: tuple[int, int]
) -> ScoreSums:
    """Revise the readings of a series' censored cells, and score all its cells."""
    product = series[0]
    state, net_sales, score = panel.state[series], cells.net_sales[series], cells.score[series]
    precision, pull = cells.precision[series], cells.pull[series]
    shock, shock_variance = shocks.mean[product], shocks.covariance[product, product]
    mean, weight, error = fit.mean[series], panel.weights[series], fit.error_variance[product]
    n_censored = 0
    curvature = 0.0
    for departure in range(len(state)):
        exact = (state[departure] == EXACT) / error
        score[departure] = exact * (net_sales[departure] - mean - weight * shock[departure])
        curvature += exact * (1.0 - exact * weight * weight * shock_variance[departure])
        n_censored += state[departure] == CENSORED
    for departure in range(len(state) if n_censored else 0):
        held_precision, held_pull = precision[departure], pull[departure]
        surplus, variance = _without_reading(
            mean + weight * shock[departure] - net_sales[departure],
            weight * weight * shock_variance[departure],
            held_precision,
            held_pull,
        )
        scale = 1.0 / math.sqrt(variance + error)
        hazard, excess = hazard_and_excess(-surplus * scale)
        censored = 1.0 * (state[departure] == CENSORED)
        slope, bend = censored * hazard * scale, censored * hazard * excess * scale * scale
        widening = 1.0 / (1.0 - bend * variance)
        rate = censored * DAMPING
        precision[departure] = held_precision + rate * (bend * widening - held_precision)
        pull[departure] = held_pull + rate * ((slope + bend * surplus) * widening - held_pull)
        score[departure] += slope
        curvature += bend
    total = squares = total_precision = 0.0
    for departure in range(len(state)):
        total += score[departure]
        squares += score[departure] * score[departure]
        total_precision += precision[departure]
    return ScoreSums(total, squares, curvature, total_precision)


@step
def conclude(
    panel: Panel, fit: Parameters, cells: CellTerms, shocks: Shocks, lost: Floats
) -> float:
    """Fill in each censored cell's expected demand beyond its sales; return the log-likelihood."""
    n_products, n_periods, n_departures = panel.sales.shape
    total = -0.5 * infer_shocks(panel, fit, cells, shocks, True)
    for product in range(n_products):
        error = fit.error_variance[product]
        exact_constant = 0.5 * math.log(error) + LOG_ROOT_TWO_PI
        for departure in range(n_departures):
            total += 0.5 * shocks.evidence[product, departure] * shocks.mean[product, departure]
        for period in range(n_periods):
            weight = panel.weights[product, period]
            for departure in range(n_departures if panel.used[product, period] else 0):
                cell = product, period, departure
                residual = cells.net_sales[cell] - fit.mean[product, period]
                if panel.state[cell] == EXACT:
                    total -= exact_constant + 0.5 * residual * residual / error
                elif panel.state[cell] == CENSORED:
                    precision, pull = cells.precision[cell], cells.pull[cell]
                    surplus, variance = _without_reading(
                        weight * shocks.mean[product, departure] - residual,
                        weight * weight * shocks.covariance[product, product, departure],
                        precision,
                        pull,
                    )
                    sd = math.sqrt(variance + error)
                    lost[cell] = sd * hazard_and_excess(-surplus / sd)[1]
                    # Swap the reading's share of the total for the true chance of the censoring.
                    overlap = 1.0 + precision * variance
                    exponent = pull * (pull * variance + 2.0 * surplus) - precision * surplus**2
                    total += log_survival(-surplus / sd) + 0.5 * math.log(overlap)
                    total -= 0.5 * exponent / overlap
                    total -= residual * (pull + 0.5 * precision * residual)
    return total
