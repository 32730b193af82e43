"""The correlated-normal model for every market of a batch."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, helper, kernel, step
from fastdemand._kernels.correlated_normal.covariates import prepare_covariates
from fastdemand._kernels.correlated_normal.iteration import Convergence, Extras, PanelSettings
from fastdemand._kernels.correlated_normal.ml import fit_ml
from fastdemand._kernels.correlated_normal.panel import (
    CellTerms,
    Panel,
    Parameters,
    fill_panel,
    fill_weights,
    new_panel,
    new_parameters,
    new_state,
    subtract_effects,
)
from fastdemand._kernels.correlated_normal.paper import fit_paper
from fastdemand._kernels.correlated_normal.report import (
    UNEVEN_WEIGHTS,
    SeriesEstimates,
    report_demand,
    report_variances,
)
from fastdemand._kernels.correlated_normal.start import start
from fastdemand._kernels.markets.grid import Grid, cells_of, market_of, part_of


class CellColumns(NamedTuple):
    # A row for each covariate, and a value for each cell.
    covariates: Floats
    # A value for each cell, or empty where every weight is 1.
    weights: Floats


class PanelSummary(NamedTuple):
    """For each market."""

    findings: Ints
    iterations: Ints
    converged: Flags
    log_likelihood: Floats


class PanelSolution(NamedTuple):
    outcome: Convergence
    fit: Parameters
    cells: CellTerms
    # By product, period and departure.
    lost: Floats


@helper
def panel_of(
    grid: Grid, number: int, columns: CellColumns, settings: PanelSettings
) -> tuple[Panel, bool]:
    """A market's panel, and whether each of its series has one weight."""
    market, first = market_of(grid, number), grid.cell_offsets[number]
    n_products = market.sales.shape[1]
    panel = new_panel(len(columns.covariates), n_products, market.n_periods, market.n_departures)
    fill_panel(market, columns.covariates, first, settings.closed_zero_censored, panel)
    return panel, fill_weights(market, columns.weights[first:], panel.weights)


@helper
def estimates_of(
    batch: SeriesEstimates, grid: Grid, pair_offsets: Ints, number: int
) -> SeriesEstimates:
    series = slice(grid.series_offsets[number], grid.series_offsets[number + 1])
    products = slice(grid.product_offsets[number], grid.product_offsets[number + 1])
    pairs = slice(pair_offsets[number], pair_offsets[number + 1])
    n_covariates = len(batch.effects) // (len(pair_offsets) - 1)
    return SeriesEstimates(
        batch.mean[series],
        batch.sd[series],
        batch.intercept[series],
        batch.weight[series],
        batch.lost[products],
        batch.shock_sd[products],
        batch.error_sd[products],
        batch.covariance[pairs],
        batch.correlation[pairs],
        batch.effects[number * n_covariates : (number + 1) * n_covariates],
    )


@step
def _start_warm(
    panel: Panel, full: PanelSolution, sources: Ints, fit: Parameters, cells: CellTerms
) -> None:
    """Start a resample where the full sample ended. `sources` names each departure's original."""
    n_products, n_periods, _ = panel.sales.shape
    for product in range(n_products):
        fit.error_variance[product] = full.fit.error_variance[product]
        for other in range(n_products):
            fit.shock_covariance[product, other] = full.fit.shock_covariance[product, other]
        for period in range(n_periods):
            if panel.used[product, period]:
                fit.mean[product, period] = full.fit.mean[product, period]
                for departure in range(len(sources)):
                    cell, source = (
                        (product, period, departure),
                        (product, period, sources[departure]),
                    )
                    cells.precision[cell] = full.cells.precision[source]
                    cells.pull[cell] = full.cells.pull[source]


@step
def _report_effects(
    panel: Panel, fit: Parameters, centres: Floats, known: Flags, out: SeriesEstimates
) -> None:
    n_covariates, n_products, n_periods, _ = panel.covariates.shape
    for covariate in range(n_covariates):
        out.effects[covariate] = fit.effects[covariate] if known[covariate] else math.nan
        for product in range(n_products):
            for period in range(n_periods):
                if panel.used[product, period]:
                    level = out.effects[covariate] * centres[covariate, product, period]
                    out.intercept[product * n_periods + period] -= level


@helper
def solve(
    panel: Panel,
    settings: PanelSettings,
    extras: Extras | None,
    warm: tuple[PanelSolution, Ints] | None,
    out: SeriesEstimates,
    findings: Ints,
) -> PanelSolution:
    fit = new_parameters(panel)
    shocks, cells = new_state(panel)
    survey = start(panel, settings.equal_errors, fit)
    lost, floor = np.zeros(panel.sales.shape), survey.error_floor
    published = False
    if extras is not None:
        published = extras.published
        centres, known = prepare_covariates(panel)
    subtract_effects(panel, fit.effects, cells)
    # The published iteration cannot leave a singular covariance, so it always starts afresh.
    if warm is not None and not published:
        _start_warm(panel, warm[0], warm[1], fit, cells)
    if extras is not None and published:
        outcome = fit_paper(panel, fit, cells, shocks, floor, lost, settings)
    else:
        outcome = fit_ml(panel, fit, cells, shocks, floor, lost, settings, extras)
    report_demand(panel, survey, fit, cells, shocks, lost, out)
    report_variances(panel, survey, fit, settings.structure, shocks.scratch, out, findings)
    if extras is not None:
        _report_effects(panel, fit, centres, known, out)
    return PanelSolution(outcome, fit, cells, lost)


@step
def _sum_by_departure(lost: Floats, totals: Floats) -> None:
    totals.fill(0.0)
    for product in range(lost.shape[0]):
        for period in range(lost.shape[1]):
            for departure in range(len(totals)):
                totals[departure] += lost[product, period, departure]


@kernel
def fit_markets(
    grid: Grid,
    columns: CellColumns,
    settings: PanelSettings,
    extras: Extras | None,
    pair_offsets: Ints,
    out: SeriesEstimates,
    summary: PanelSummary,
    departure_lost: Floats,
    cell_demand: Floats,
) -> None:
    """`cell_demand` is empty unless it is wanted."""
    for number in range(len(summary.converged)):
        panel, even = panel_of(grid, number, columns, settings)
        if not even:
            summary.findings[number, UNEVEN_WEIGHTS] = 1
            continue
        estimates = estimates_of(out, grid, pair_offsets, number)
        solution = solve(panel, settings, extras, None, estimates, summary.findings[number])
        summary.iterations[number] = solution.outcome.iterations
        summary.converged[number] = solution.outcome.converged
        summary.log_likelihood[number] = solution.outcome.log_likelihood
        _sum_by_departure(solution.lost, part_of(departure_lost, grid.departure_offsets, number))
        if len(cell_demand):
            market, demand = market_of(grid, number), cells_of(cell_demand, grid, number)
            for window in range(len(demand)):
                period, departure = market.window_period[window], market.window_departure[window]
                for product in range(demand.shape[1]):
                    lost = solution.lost[product, period, departure]
                    demand[window, product] = market.sales[window, product] + lost
