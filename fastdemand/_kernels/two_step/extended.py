"""The kernel for the other methods and for the bootstrap."""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, kernel
from fastdemand._kernels.markets.grid import Grid, count_in
from fastdemand._kernels.markets.resampling import (
    draw_departures,
    percentile_interval,
    standard_error,
)
from fastdemand._kernels.maths.vectors import dot, fill, total
from fastdemand._kernels.two_step.demand import find_flows, trace_product
from fastdemand._kernels.two_step.design import Design, as_reported, build_design
from fastdemand._kernels.two_step.joint import polish
from fastdemand._kernels.two_step.records import (
    EM,
    ENDLESS_MARKET,
    ESTIMATED,
    EVERYONE_BUYS,
    FIXED,
    FLAT,
    FOUND,
    JOINT,
    NOT_REACHED,
    TwoStepInputs,
    TwoStepOptions,
    TwoStepOutputs,
)
from fastdemand._kernels.two_step.report import first_parameter, report
from fastdemand._kernels.two_step.slices import fit_slices
from fastdemand._kernels.two_step.steps import SolverProgress, State, find_baseline, fit_both_steps
from fastdemand._kernels.two_step.uncertainty import mean_rate

# A replicate holds the parameters, and then these.
UTILITY, RATE, DEMAND, FRACTION_LOST, N_TOTALS = range(5)


@helper
def _fit(
    design: Design, settings: TwoStepOptions, share: float, start: Floats
) -> tuple[State, SolverProgress]:
    state, progress = fit_both_steps(design, settings, share, start)
    if settings.method == JOINT and progress.outcome not in (NOT_REACHED, FLAT):
        progress = polish(design, state, progress, settings, share)
    elif settings.method == EM and progress.outcome == FOUND:
        progress = fit_slices(design, state, progress, settings)
    return state, progress


@helper
def _draw_windows(grid: Grid, market: int, seed: np.uint64, replicate: int) -> Ints:
    copies = draw_departures(count_in(grid.departure_offsets, market), seed, replicate)
    departures = grid.window_departure[
        grid.window_offsets[market] : grid.window_offsets[market + 1]
    ]
    size = 0
    for departure in departures:
        size += copies[departure]
    chosen = np.empty(size, np.int64)
    for window in range(len(departures)):
        for _ in range(copies[departures[window]]):
            size -= 1
            chosen[size] = window
    return chosen


@helper
def _note_replicate(
    replicate: Floats, design: Design, state: State, progress: SolverProgress, reference: int
) -> None:
    size, parameters, centre = len(state.verdicts), state.logit.parameters, design.terms.centre
    comparable = state.reference == reference
    for row in range(0 if comparable else len(design.cells.sales), size):
        if state.verdicts[row] <= FIXED:
            replicate[row] = as_reported(parameters, centre, reference, row)
    if progress.outcome == FOUND:
        if comparable:
            baseline = np.empty(size)
            find_baseline(baseline, centre, reference)
            replicate[size + UTILITY] = progress.utility - dot(baseline, parameters, size)
        replicate[size + RATE] = mean_rate(design.windows, state.offers)[0]
    # Lost sales tend to a limit as the utility runs off either way, so such resamples count too.
    if progress.outcome in (FOUND, EVERYONE_BUYS, ENDLESS_MARKET):
        flows = find_flows(design, state.offers, progress.utility)
        lost, n_windows = 0.0, len(design.windows.sales)
        for product in range(len(design.cells.sales)):
            trace_product(design.cells, state.offers, flows, product)
            lost += total(flows.spill, n_windows) - total(flows.recapture, n_windows)
        demand = lost + total(design.windows.sales, n_windows)
        replicate[size + DEMAND], replicate[size + FRACTION_LOST] = demand, lost / demand


@helper
def _summarise(replicates: Floats, out: TwoStepOutputs, market: int, first: int) -> None:
    record, size = out.markets[market], len(replicates) - N_TOTALS
    for row in range(size):
        parameter = out.parameters[first + row]
        if parameter["verdict"] == ESTIMATED and not math.isnan(parameter["estimate"]):
            parameter["se"] = standard_error(replicates[row])
    if record["outcome"] == FOUND:
        record["no_purchase_utility_se"] = standard_error(replicates[size + UTILITY])
        record["arrival_rate_se"] = standard_error(replicates[size + RATE])
        record["demand_se"] = standard_error(replicates[size + DEMAND])
        record["lost_sales_fraction_se"] = standard_error(replicates[size + FRACTION_LOST])
        low, high = percentile_interval(replicates[size + FRACTION_LOST])
        record["lost_sales_fraction_low"], record["lost_sales_fraction_high"] = low, high
        record["failed_resamples"] = 0
        for rate in replicates[size + RATE]:
            record["failed_resamples"] += math.isnan(rate)


@kernel
def fit_extended(
    grid: Grid, inputs: TwoStepInputs, settings: TwoStepOptions, out: TwoStepOutputs
) -> None:
    """Fit each market, then its resamples of departures from that fit."""
    for market in range(len(out.markets)):
        share, size = inputs.shares[market], count_in(grid.product_offsets, market)
        size += len(inputs.term_column) + N_TOTALS
        replicates, noted = np.empty((size, settings.bootstrap)), np.empty(size)
        start, reference = np.empty(0), 0
        # One departure has nothing to resample.
        n_resamples = settings.bootstrap if count_in(grid.departure_offsets, market) > 1 else 0
        for replicate in range(-1, n_resamples):
            if replicate < 0:
                chosen: Ints = np.arange(count_in(grid.window_offsets, market))
            else:
                chosen = _draw_windows(grid, market, inputs.seeds[market], replicate)
            design = build_design(grid, inputs, settings, market, chosen)
            fill(noted, math.nan, len(noted))
            if design.windows.n_selling:
                state, progress = _fit(design, settings, share, start)
                if replicate < 0:
                    report(
                        grid, inputs, market, design, state, progress, settings.method != EM, out
                    )
                    reference = state.reference
                    if progress.outcome != NOT_REACHED:
                        start = state.logit.parameters
                elif progress.converged:
                    _note_replicate(noted, design, state, progress, reference)
            if replicate >= 0:
                for row in range(len(noted)):
                    replicates[row, replicate] = noted[row]
        if n_resamples:
            _summarise(replicates, out, market, first_parameter(grid, inputs, market))
