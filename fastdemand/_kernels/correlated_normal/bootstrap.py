"""Standard errors from refitting resampled departures (Stefanescu, section 4.1)."""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, helper, kernel
from fastdemand._kernels.correlated_normal.iteration import Extras, PanelSettings
from fastdemand._kernels.correlated_normal.markets import CellColumns, estimates_of, panel_of, solve
from fastdemand._kernels.correlated_normal.panel import Panel, new_panel
from fastdemand._kernels.correlated_normal.report import N_FINDINGS, SeriesEstimates
from fastdemand._kernels.markets.censoring import Spread, record_spread
from fastdemand._kernels.markets.grid import Grid
from fastdemand._kernels.markets.resampling import draw_departures, standard_error


@helper
def _take_departures(panel: Panel, sources: Ints) -> tuple[Panel, float]:
    """The panel of these departures, and its sales."""
    n_covariates, n_products, n_periods, _ = panel.covariates.shape
    taken = new_panel(n_covariates, n_products, n_periods, len(sources))
    sales = 0.0
    for product in range(n_products):
        for period in range(n_periods):
            taken.weights[product, period] = panel.weights[product, period]
            for departure in range(len(sources)):
                cell, source = (product, period, departure), (product, period, sources[departure])
                taken.state[cell], taken.sales[cell] = panel.state[source], panel.sales[source]
                sales += panel.sales[source]
                for covariate in range(n_covariates):
                    taken.covariates[covariate][cell] = panel.covariates[covariate][source]
    return taken, sales


@helper
def _draw_sources(n_departures: int, seed: np.uint64, replicate: int) -> Ints:
    copies, sources = (
        draw_departures(n_departures, seed, replicate),
        np.zeros(n_departures, np.int64),
    )
    filled = 0
    for departure in range(n_departures):
        sources[filled : filled + copies[departure]] = departure
        filled += copies[departure]
    return sources


@kernel
def bootstrap_markets(
    grid: Grid,
    columns: CellColumns,
    settings: PanelSettings,
    extras: Extras,
    pair_offsets: Ints,
    seeds: Ints,
    n_replicates: int,
    errors: SeriesEstimates,
    spread: Spread,
) -> None:
    """Fill `errors` with the standard error of each estimate, and `spread`."""
    findings = np.zeros(N_FINDINGS, np.int64)
    for number in range(len(seeds)):
        panel, even = panel_of(grid, number, columns, settings)
        if not even:
            continue
        # Each replicate's estimates pass through the market's place in `errors`.
        estimates = estimates_of(errors, grid, pair_offsets, number)
        n_departures = panel.sales.shape[2]
        everything = np.arange(n_departures)
        full = solve(
            _take_departures(panel, everything)[0], settings, extras, None, estimates, findings
        )
        size = 0
        for values in estimates:
            size += len(values)
        replicates = np.zeros((size, n_replicates))
        demands, fractions = np.zeros(n_replicates), np.zeros(n_replicates)
        for replicate in range(n_replicates):
            sources = _draw_sources(n_departures, seeds[number], replicate)
            taken, sales = _take_departures(panel, sources)
            solve(taken, settings, extras, (full, sources), estimates, findings)
            row = 0
            for values in estimates:
                for value in values:
                    replicates[row, replicate] = value
                    row += 1
            lost = estimates.lost.sum()
            demands[replicate], fractions[replicate] = sales + lost, lost / (sales + lost)
        row = 0
        for values in estimates:
            for place in range(len(values)):
                values[place] = standard_error(replicates[row])
                row += 1
        record_spread(demands, fractions, spread, number)
