"""A normal shock given bookings so far (Stefanescu, section 4.2.3), censored ones included."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.correlated_normal.panel import (
    CENSORED,
    EXACT,
    CellTerms,
    Panel,
    Parameters,
    Shocks,
    new_panel,
    new_parameters,
    new_state,
)
from fastdemand._kernels.correlated_normal.propagation import infer_shocks, revise_series
from fastdemand._kernels.decisions.forecast.usual import Bookings, Usual, series_of
from fastdemand._kernels.markets.censoring import is_censored, is_exact
from fastdemand._kernels.markets.grid import cells_of, market_of

_TOLERANCE, _MAX_ITERATIONS = 1e-10, 500


class NormalEvidence(NamedTuple):
    bookings: Bookings
    closed_zero_censored: bool
    # For each series of the result, its mean with covariates at 0; for each cell, their effects.
    intercept: Floats
    effects: Floats


@helper
def _fill_cells(evidence: NormalEvidence, number: int, panel: Panel, cells: CellTerms) -> None:
    grid, products, periods = evidence.bookings
    booked, effects = market_of(grid, number), cells_of(evidence.effects, grid, number)
    for window in range(len(effects)):
        period = periods[grid.period_offsets[number] + booked.window_period[window]]
        for column in range(effects.shape[1]):
            product = products[grid.product_offsets[number] + column]
            sales, share = booked.sales[window, column], booked.availability[window, column]
            if min(period, product) >= 0 and math.isfinite(effects[window, column]):
                cell = product, period, booked.window_departure[window]
                cells.net_sales[cell] = sales - effects[window, column]
                if is_exact(share):
                    panel.state[cell] = EXACT
                elif is_censored(share, sales, evidence.closed_zero_censored):
                    panel.state[cell] = CENSORED


@step
def _propagate(
    panel: Panel, fit: Parameters, cells: CellTerms, shocks: Shocks, last: Floats
) -> None:
    n_products, n_periods, n_departures = panel.sales.shape
    infer_shocks(panel, fit, cells, shocks, False)
    for _ in range(_MAX_ITERATIONS):
        for product in range(n_products):
            for departure in range(n_departures):
                last[product, departure] = shocks.mean[product, departure]
            for period in range(n_periods):
                if panel.used[product, period]:
                    revise_series(panel, fit, cells, shocks, (product, period))
        infer_shocks(panel, fit, cells, shocks, False)
        moving = 0
        for product in range(n_products):
            allowed = _TOLERANCE * math.sqrt(fit.shock_covariance[product, product])
            for departure in range(n_departures):
                moving += abs(shocks.mean[product, departure] - last[product, departure]) > allowed
        if not moving:
            return


@helper
def normal_shocks(
    usual: Usual, market: int, evidence: NormalEvidence, number: int, n_departures: int
) -> tuple[Floats, Floats]:
    """The mean and covariance of each departure's shock. `number` is the market in the bookings."""
    loading, noise = series_of(usual.loading, usual, market), series_of(usual.noise, usual, market)
    intercept = series_of(evidence.intercept, usual, market)
    n_products, n_periods = loading.shape
    panel = new_panel(0, n_products, n_periods, n_departures)
    fit, (shocks, cells) = new_parameters(panel), new_state(panel)
    for product in range(n_products):
        fit.error_variance[product] = 1.0
        for other in range(n_products):
            pair = usual.pair_offsets[market] + product * n_products + other
            fit.shock_covariance[product, other] = usual.covariance[pair]
        for period in range(n_periods):
            series = product, period
            if loading[series] != 0.0 and noise[series] > 0.0:
                panel.used[series], panel.weights[series] = True, loading[series]
                fit.mean[series], fit.error_variance[product] = intercept[series], noise[series]
    _fill_cells(evidence, number, panel, cells)
    _propagate(panel, fit, cells, shocks, np.zeros((n_products, n_departures)))
    return shocks.mean, shocks.covariance
