"""What a panel can determine, and first estimates from its exact cells."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, step
from fastdemand._kernels.correlated_normal.panel import ABSENT, CENSORED, EXACT, Panel, Parameters
from fastdemand._kernels.markets.censoring import CONSTANT, FITTED, MIN_EXACT, NO_DEMAND, THIN

# An error variance may fall to this share of the total; one that does has no estimate.
ERROR_FLOOR = 1e-6


class PanelSurvey(NamedTuple):
    # By product and period.
    kind: Ints
    # By product; pooled over products where they share one error variance. The degrees of freedom
    # are those left to the errors once every mean and shock is fitted.
    freedom: Floats
    error_floor: Floats


class _Spread(NamedTuple):
    n_exact: float
    squares: float
    freedom: float
    within_squares: float


@step
def _classify(state: Ints, sales: Floats) -> tuple[int, float]:
    """The kind of a series, and the mean of its exact cells."""
    n_exact = n_offered = 0
    total, lowest, highest = 0.0, np.inf, -np.inf
    for departure in range(len(state)):
        exact, value = state[departure] == EXACT, sales[departure]
        n_exact += exact
        n_offered += state[departure] != ABSENT
        total += exact * value
        lowest = min(lowest, value if exact else np.inf)
        highest = max(highest, value if state[departure] <= CENSORED else -np.inf)
    if n_exact < MIN_EXACT:
        return (THIN if n_offered else NO_DEMAND), 0.0
    return (FITTED, total / n_exact) if highest > lowest else (CONSTANT, lowest)


@step
def _start_product(panel: Panel, product: int, fit: Parameters, rows: Floats) -> _Spread:
    """Set a product's shock variance to that of the shocks that fit each departure best."""
    _, n_periods, n_departures = panel.sales.shape
    rows.fill(0.0)
    exposure, response = rows[0], rows[1]
    count = squares = beyond = weight_squares = n_means = n_shocks = explained = 0.0
    for period in range(n_periods):
        if not panel.used[product, period]:
            continue
        state, sales = panel.state[product, period], panel.sales[product, period]
        mean, weight = fit.mean[product, period], panel.weights[product, period]
        n_means += 1.0
        weight_squares += weight * weight
        for departure in range(n_departures):
            exact, residual = 1.0 * (state[departure] == EXACT), sales[departure] - mean
            count += exact
            squares += exact * residual * residual
            beyond += (state[departure] == CENSORED) * max(residual, 0.0) ** 2
            exposure[departure] += exact * weight * weight
            response[departure] += exact * weight * residual
    for departure in range(n_departures):
        if exposure[departure] > 0.0:
            n_shocks += 1.0
            explained += response[departure] ** 2 / exposure[departure]
    if n_shocks:
        variance = max(explained, 0.1 * (squares + beyond)) / count
        fit.shock_covariance[product, product] = variance * n_means / weight_squares
    freedom = count - n_means - max(n_shocks - 1.0, 0.0)
    return _Spread(count, squares + beyond, freedom, squares - explained)


@helper
def start(panel: Panel, equal_errors: bool, fit: Parameters) -> PanelSurvey:
    """Choose the series to fit, and start from their exact cells, as Stefanescu suggests."""
    n_products, n_periods, n_departures = panel.sales.shape
    kind = np.zeros((n_products, n_periods), np.int8)
    rows, spreads = np.zeros((2, n_departures)), np.zeros((n_products, 4))
    for product in range(n_products):
        varies = False
        for period in range(n_periods):
            series = product, period
            kind[series], fit.mean[series] = _classify(panel.state[series], panel.sales[series])
            varies |= kind[series] == FITTED
        # A constant series borrows its spread from the product's others, if there are any.
        for period in range(n_periods):
            if varies and kind[product, period] == CONSTANT:
                kind[product, period] = FITTED
            panel.used[product, period] = kind[product, period] == FITTED
        spread = _start_product(panel, product, fit, rows)
        for field in range(4):
            spreads[0 if equal_errors else product, field] += spread[field]
    survey = PanelSurvey(kind, np.zeros(n_products), np.zeros(n_products))
    for product in range(n_products):
        count, squares, freedom, within_squares = spreads[0 if equal_errors else product]
        variance = squares / count if squares > 0.0 else 1.0
        within = within_squares / freedom if freedom > 0.0 else 0.5 * variance
        fit.error_variance[product] = max(within, 0.01 * variance)
        survey.freedom[product], survey.error_floor[product] = freedom, ERROR_FLOOR * variance
    return survey
