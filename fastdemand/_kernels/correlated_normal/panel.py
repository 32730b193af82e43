"""A market as a dense panel, and the parameters and working state of a fit."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, helper, step
from fastdemand._kernels.markets.censoring import is_censored, is_exact
from fastdemand._kernels.markets.grid import Market

# The first two say something about demand.
EXACT, CENSORED, UNOBSERVED, ABSENT = range(4)


class Panel(NamedTuple):
    # By product, period and departure.
    state: Ints
    sales: Floats
    # By covariate, product, period and departure.
    covariates: Floats
    # By product and period: the weight of the shock, and whether the series enters the fit.
    weights: Floats
    used: Flags


class Parameters(NamedTuple):
    # By product and period, with covariates at 0.
    mean: Floats
    effects: Floats
    shock_covariance: Floats
    error_variance: Floats


class Shocks(NamedTuple):
    """What each departure's sales say of its shock. The last axis is the departure."""

    # By product: the precision of the evidence, and its precision times its mean.
    precision: Floats
    evidence: Floats
    # The posterior. Only the lower triangle of the covariance is kept.
    mean: Floats
    covariance: Floats
    scratch: Floats


class CellTerms(NamedTuple):
    # Sales less the covariates' effects.
    net_sales: Floats
    # A cell acts as a reading of its own mean demand with this precision, lying
    # `pull / precision` above its sales.
    precision: Floats
    pull: Floats
    # The slope of the log-likelihood in the cell's mean.
    score: Floats


@helper
def new_panel(n_covariates: int, n_products: int, n_periods: int, n_departures: int) -> Panel:
    shape = n_products, n_periods, n_departures
    return Panel(
        np.full(shape, ABSENT, np.int8),
        np.zeros(shape),
        np.zeros((n_covariates, *shape)),
        np.zeros(shape[:2]),
        np.zeros(shape[:2], np.bool_),
    )


@helper
def new_parameters(panel: Panel) -> Parameters:
    n_covariates, n_products, n_periods, _ = panel.covariates.shape
    return Parameters(
        np.zeros((n_products, n_periods)),
        np.zeros(n_covariates),
        np.zeros((n_products, n_products)),
        np.zeros(n_products),
    )


@helper
def new_state(panel: Panel) -> tuple[Shocks, CellTerms]:
    shape = n_products, _, n_departures = panel.sales.shape
    shocks = Shocks(
        np.zeros((n_products, n_departures)),
        np.zeros((n_products, n_departures)),
        np.zeros((n_products, n_departures)),
        np.zeros((n_products, n_products, n_departures)),
        np.zeros((n_products + 2, n_departures)),
    )
    return shocks, CellTerms(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape))


@step
def fill_panel(
    market: Market, covariates: Floats, first_cell: int, closed_zero_censored: bool, panel: Panel
) -> None:
    """`covariates` has a row for each covariate, in which the market starts at `first_cell`."""
    n_windows, n_products = market.sales.shape
    for window in range(n_windows):
        period, departure = market.window_period[window], market.window_departure[window]
        for product in range(n_products):
            sales, share = market.sales[window, product], market.availability[window, product]
            state = UNOBSERVED if share >= 0.0 else ABSENT
            state = CENSORED if is_censored(share, sales, closed_zero_censored) else state
            panel.state[product, period, departure] = EXACT if is_exact(share) else state
            panel.sales[product, period, departure] = sales
            for covariate in range(len(covariates)):
                value = covariates[covariate, first_cell + window * n_products + product]
                panel.covariates[covariate, product, period, departure] = value


@step
def fill_weights(market: Market, given: Floats, weights: Floats) -> bool:
    """One weight for each series from a column, or 1 if it is empty. False if a series has two."""
    n_windows, n_products = market.sales.shape
    weights.fill(math.nan if len(given) else 1.0)
    for window in range(n_windows if len(given) else 0):
        for product in range(n_products):
            series = product, market.window_period[window]
            weight = given[window * n_products + product]
            if math.isfinite(weight):
                if math.isfinite(weights[series]) and weights[series] != weight:
                    return False
                weights[series] = weight
    return True


@step
def subtract_effects(panel: Panel, effects: Floats, cells: CellTerms) -> None:
    n_products, n_periods, n_departures = panel.sales.shape
    for product in range(n_products):
        for period in range(n_periods):
            net, sales = cells.net_sales[product, period], panel.sales[product, period]
            for departure in range(n_departures):
                net[departure] = sales[departure]
            for covariate in range(len(effects)):
                values = panel.covariates[covariate, product, period]
                for departure in range(n_departures):
                    net[departure] -= effects[covariate] * values[departure]
