"""Writing a market's fit to the outputs, in the units of the input."""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, helper, step
from fastdemand._kernels.markets.grid import Grid, count_in, part_of
from fastdemand._kernels.maths.vectors import add_multiple, dot, dot_log, fill, total
from fastdemand._kernels.two_step.arrivals import profile_height, share_at, sum_by_group
from fastdemand._kernels.two_step.demand import (
    describe_series,
    find_flows,
    own_elasticity,
    trace_product,
    write_substitution,
)
from fastdemand._kernels.two_step.design import Design, add_while_open, as_reported
from fastdemand._kernels.two_step.records import (
    ESTIMATED,
    FIXED,
    FOUND,
    NOT_REACHED,
    SEPARATED,
    UNSOLD,
    TwoStepInputs,
    TwoStepOutputs,
)
from fastdemand._kernels.two_step.steps import SolverProgress, State, find_baseline
from fastdemand._kernels.two_step.uncertainty import (
    NORMAL_975,
    carried_variance,
    find_sensitivity,
    mean_rate,
    rate_error,
    trace_profile,
)

LOG_FACTORIALS = np.array([math.lgamma(count + 1.0) for count in range(256)])


@step
def first_parameter(grid: Grid, inputs: TwoStepInputs, market: int) -> int:
    return grid.product_offsets[market] + market * len(inputs.term_column)


@helper
def _report_step_one(
    design: Design, state: State, with_errors: bool, out: TwoStepOutputs, first: int
) -> None:
    logit, centre, size = state.logit, design.terms.centre, len(state.verdicts)
    combination, at_reference = np.empty(size), np.empty(size)
    find_baseline(at_reference, centre, state.reference)
    for row in range(size):
        record = out.parameters[first + row]
        record["verdict"] = state.verdicts[row]
        if state.verdicts[row] <= FIXED:
            record["estimate"] = as_reported(logit.parameters, centre, state.reference, row)
        if with_errors and state.verdicts[row] == ESTIMATED:
            if row < centre.shape[1]:
                find_baseline(combination, centre, row)
                add_multiple(combination, -1.0, at_reference, size)
            else:
                fill(combination, 0.0, size)
                combination[row] = 1.0
            record["se"] = math.sqrt(carried_variance(logit, combination))


@step
def _log_factorials(sales: Floats, size: int) -> float:
    result = 0.0
    for window in range(size):
        count = int(min(sales[window], 255.0))
        whole = count == sales[window]
        result += LOG_FACTORIALS[np.uint64(count)] if whole else math.lgamma(sales[window] + 1.0)
    return result


@step
def conditional_log_likelihood(design: Design, state: State, outcome: int) -> float:
    """Equation 12. Before step 2, a product's exposure is its availability."""
    cells, offers, size = design.cells, state.offers, design.windows.n_selling
    chances, buying = offers.rows[0], offers.rows[1]
    by_stretch = cells.stretch_length if outcome == NOT_REACHED else offers.reach
    fill(buying, 0.0, size)
    result = 0.0
    for product in range(len(cells.sales)):
        add_while_open(chances, by_stretch, cells.stretch_end, cells.availability[product])
        for window in range(size):
            chances[window] *= offers.weights[product, window]
            buying[window] += chances[window]
        result += dot_log(cells.sales[product], chances, size)
    return result - dot_log(design.windows.sales, buying, size)


@step
def _highest_price_slope(
    inputs: TwoStepInputs, slopes: Floats, first: int, n_periods: int
) -> float:
    highest = -math.inf
    for period in range(first, first + n_periods):
        slope = 0.0
        for term in range(len(slopes)):
            slope += slopes[term] * inputs.term_counts[term, period]
        highest = max(highest, slope)
    return highest


@helper
def _report_products(
    grid: Grid,
    market: int,
    design: Design,
    state: State,
    utility: float,
    slopes: Floats,
    out: TwoStepOutputs,
) -> None:
    offers, windows = state.offers, design.windows
    n_products, size = design.cells.sales.shape
    n_periods = count_in(grid.period_offsets, market)
    flows, sums = find_flows(design, offers, utility), np.empty((n_periods, 4))
    lost = np.zeros(size)
    for product in range(n_products):
        record = out.products[grid.product_offsets[market] + product]
        trace_product(design.cells, offers, flows, product)
        record["spill"] = total(flows.spill, size)
        record["recapture"] = total(flows.recapture, size)
        sold = total(design.cells.sales[product], windows.n_selling)
        record["demand"] = sold + record["spill"] - record["recapture"]
        add_multiple(lost, 1.0, flows.spill, size)
        add_multiple(lost, -1.0, flows.recapture, size)
        series = out.series[grid.series_offsets[market] + product * n_periods :]
        describe_series(series, design, offers, flows, product, sums)
        if len(out.substitute_demand):
            cells = out.substitute_demand[grid.cell_offsets[market] + product :]
            write_substitution(cells, windows, flows, n_products)
        record["elasticity"] = own_elasticity(design, offers, flows, slopes, product)
    by_departure = part_of(out.departure_lost, grid.departure_offsets, market)
    fill(by_departure, 0.0, len(by_departure))
    departure_of = grid.window_departure[grid.window_offsets[market] :]
    for window in range(len(windows.source)):
        by_departure[departure_of[windows.source[window]]] += lost[window]


@helper
def _report_rates(
    grid: Grid, market: int, design: Design, state: State, out: TwoStepOutputs
) -> None:
    windows, offers = design.windows, state.offers
    observed = np.empty(len(offers.rates))
    sum_by_group(observed, windows, windows.duration, offers.buying)
    n_periods, without_rate = count_in(grid.period_offsets, market), 0
    for period in range(n_periods):
        group = min(period, len(observed) - 1)
        without_rate += observed[group] == 0.0
        for series in range(period, count_in(grid.series_offsets, market), n_periods):
            rate = offers.rates[group] if observed[group] > 0.0 else math.nan
            out.series[grid.series_offsets[market] + series]["arrival_rate"] = rate
    out.markets[market]["periods_without_rate"] = without_rate
    out.markets[market]["arrival_rate"] = mean_rate(windows, offers)[0]


@step
def _report_weights(
    inputs: TwoStepInputs,
    design: Design,
    state: State,
    utility: float,
    out: TwoStepOutputs,
    first: int,
) -> None:
    """Each product's weight at its mean values, outside every range of periods."""
    terms, parameters = design.terms, state.logit.parameters
    n_products = terms.centre.shape[1]
    for product in range(n_products):
        log_weight = parameters[product] - utility
        for term in range(len(terms.centre)):
            if not inputs.term_has_range[term]:
                mean = terms.means[inputs.term_column[term], product]
                log_weight += parameters[n_products + term] * (mean - terms.centre[term, product])
        sold = state.verdicts[product] != UNSOLD
        out.products[first + product]["weight"] = math.exp(min(log_weight, 700.0)) if sold else 0.0


@helper
def _report_utility(
    design: Design,
    state: State,
    progress: SolverProgress,
    share: float,
    with_errors: bool,
    out: TwoStepOutputs,
    market: int,
) -> None:
    """The no-purchase utility, measured like the constants, with its errors and its curve."""
    record, logit, utility = out.markets[market], state.logit, progress.utility
    baseline, curve = np.empty(len(logit.parameters)), out.curves[market]
    find_baseline(baseline, design.terms.centre, state.reference)
    reported = utility - dot(baseline, logit.parameters, len(baseline))
    found, own, carried = progress.outcome == FOUND, math.nan, 0.0
    if found:
        record["no_purchase_utility"] = reported
    if not with_errors:
        return
    if found:
        sensitivity = find_sensitivity(design, state.offers, utility, share)
        record["arrival_rate_se"] = rate_error(design, logit, state.offers, utility, sensitivity)
        add_multiple(baseline, -1.0, sensitivity.drift, len(baseline))
        own, carried = sensitivity.own_variance, carried_variance(logit, baseline)
        record["no_purchase_utility_se"] = math.sqrt(own + carried)
    below = above = NORMAL_975 * math.sqrt(carried)
    if math.isnan(share):
        below, above = trace_profile(design, state.offers, utility, own, carried, curve)
        for point in range(curve.shape[1]):
            curve[0, point] += reported
    if found:
        record["no_purchase_utility_low"] = reported - below
        record["no_purchase_utility_high"] = reported + above


@helper
def report(
    grid: Grid,
    inputs: TwoStepInputs,
    market: int,
    design: Design,
    state: State,
    progress: SolverProgress,
    with_errors: bool,
    out: TwoStepOutputs,
) -> None:
    """Write everything but the bootstrap. `state.offers` does not stay at the estimate."""
    record, windows, first = out.markets[market], design.windows, grid.product_offsets[market]
    n_products, n_selling = len(design.cells.sales), windows.n_selling
    record["outcome"], record["converged"] = progress.outcome, progress.converged
    record["iterations"] = progress.iterations
    record["idle_windows"] = len(windows.sales) - n_selling
    slopes, separated = np.zeros(len(inputs.term_column)), False
    for row in range(len(state.verdicts)):
        separated |= state.verdicts[row] == SEPARATED
        if row >= n_products and inputs.term_is_price[row - n_products]:
            known = state.verdicts[row] == ESTIMATED
            slopes[row - n_products] = state.logit.parameters[row] if known else math.nan
    for product in range(n_products):
        for column in range(len(out.means)):
            out.means[column, first + product] = design.terms.means[column, product]
    periods = grid.period_offsets[market], count_in(grid.period_offsets, market)
    record["highest_price_slope"] = _highest_price_slope(inputs, slopes, periods[0], periods[1])
    first_row = first_parameter(grid, inputs, market)
    _report_step_one(design, state, with_errors and not separated, out, first_row)
    if separated:
        return
    conditional = conditional_log_likelihood(design, state, progress.outcome)
    record["conditional_log_likelihood"] = conditional
    if progress.outcome == FOUND:
        totals = profile_height(windows, state.offers)
        totals += dot_log(windows.sales, windows.duration, n_selling)
        for sales in design.cells.sales:
            totals -= _log_factorials(sales, n_selling)
        record["log_likelihood"] = conditional + totals
        record["market_share"] = share_at(windows, state.offers, progress.utility)[0]
        _report_products(grid, market, design, state, progress.utility, slopes, out)
        _report_weights(inputs, design, state, progress.utility, out, first)
        _report_rates(grid, market, design, state, out)
    if progress.outcome != NOT_REACHED:
        _report_utility(design, state, progress, inputs.shares[market], with_errors, out, market)
