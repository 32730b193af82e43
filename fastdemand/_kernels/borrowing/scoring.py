"""The posterior of a market's parameters, with the shocks integrated out, and Fisher's scoring."""

from typing import NamedTuple

from fastdemand._kernels.borrowing.logit import logit_derivatives, logit_rates
from fastdemand._kernels.borrowing.mixed import sales_by_log_rates
from fastdemand._kernels.borrowing.parameters import Parameters, bend_at, fill_terms, penalty
from fastdemand._kernels.borrowing.rates import Derivatives, Rates, add_multiple
from fastdemand._kernels.borrowing.shocks import PARTY, VARIANCE, Shocks, expect, revise
from fastdemand._kernels.borrowing.states import Collapsed
from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    keep_loops_short,
    load,
    spread,
)
from fastdemand._kernels.compiler.scratch import Scratch, empty
from fastdemand._kernels.maths.lane_vectors import add_to, padded
from fastdemand._kernels.maths.signed import signed
from fastdemand._kernels.sell_up.flows import Network
from fastdemand._kernels.sell_up.rates import sell_up_derivatives, sell_up_rates


class Problem(NamedTuple):
    is_sell_up: bool
    data: Collapsed
    network: Network
    parameters: Parameters
    now: Rates
    shocks: Shocks
    derivatives: Derivatives


class System(NamedTuple):
    """For the first `size` parameters. Rows have room for a row of products to run past them."""

    size: int
    score: Floats
    information: Floats
    # For each departure, the gradient of its expected sales.
    gradients: Floats
    step: Floats


@inlined
def new_system(size: int, n_departures: int, scratch: Scratch) -> System:
    width = padded(size) + LANES
    return System(
        size=size,
        score=empty(scratch, width),
        information=empty(scratch, size, width),
        gradients=empty(scratch, n_departures, width),
        step=empty(scratch, width),
    )


@step
def fill_rates(is_sell_up: bool, data: Collapsed, network: Network, now: Rates) -> None:
    if is_sell_up:
        sell_up_rates(data, network, now)
    else:
        logit_rates(data, now)


@step
def evaluate(problem: Problem) -> None:
    """Set the rates and expectations from the parameters."""
    fill_terms(problem.parameters, problem.now)
    fill_rates(problem.is_sell_up, problem.data, problem.network, problem.now)
    expect(problem.data, problem.now.totals, problem.shocks.expected)


@step
def log_posterior(problem: Problem) -> float:
    """Up to a constant, with sales as they were last shared out. It also sets the shocks' means."""
    keep_loops_short()
    shocks, log_rates = (
        problem.shocks,
        sales_by_log_rates(problem.derivatives.sales, problem.now.rates),
    )
    return log_rates / shocks.noise[PARTY] + revise(shocks) - penalty(problem.parameters)


@step
def fill_exposure(problem: Problem) -> None:
    segments, exposure = problem.data.segments, problem.derivatives.exposure
    exposure.fill(0.0)
    for segment in range(len(segments.length)):
        shock = problem.shocks.mean[segments.departure[segment]]
        exposure[segments.state[segment]] += shock * segments.length[segment]


@inlined
def _add_curves(
    parameters: Parameters, period: int, factor: float, terms: Floats, target: Floats
) -> None:
    """Pass a period's derivatives on to the slopes and the bends."""
    time, slopes = parameters.time[period], parameters.level + 1
    add_multiple(target, slopes, factor * time, terms)
    add_multiple(target, slopes + parameters.n_terms, factor * bend_at(time), terms)


@step
def _add_period(problem: Problem, period: int, system: System) -> None:
    keep_loops_short()
    parameters, local, matrix = problem.parameters, problem.derivatives, system.information
    n_terms, level, n_products = parameters.n_terms, parameters.level, problem.data.n_products
    rows, own = local.information[period * n_terms :], n_terms + period
    # The period's effect moves every product's term, so its row is the sum of theirs.
    summed, curved, score, whole = local.spare, system.size > level + 1, 0.0, 0.0
    summed.fill(0.0)
    for term in range(n_terms):
        rows[term, term] += local.diagonal[period, term]
        add_multiple(matrix[term], 0, 1.0, rows[term])
        if term < n_products:
            add_multiple(summed, 0, 1.0, rows[term])
            score += local.score[period, term]
    for term in range(n_terms):
        matrix[term, own] += summed[term]
        matrix[term, level] += summed[term]
        whole += summed[term] if term < n_products else 0.0
    matrix[own, own] += whole
    matrix[own, level] += whole
    matrix[level, level] += whole
    add_multiple(system.score, 0, 1.0, local.score[period])
    system.score[own] += score
    system.score[level] += score
    if curved:
        time = parameters.time[period]
        _add_curves(parameters, period, 1.0, local.score[period], system.score)
        _add_curves(parameters, period, 1.0, summed, matrix[own])
        _add_curves(parameters, period, 1.0, summed, matrix[level])
        for term in range(n_terms):
            slope = level + 1 + term
            _add_curves(parameters, period, 1.0, rows[term], matrix[term])
            _add_curves(parameters, period, time, rows[term], matrix[slope])
            _add_curves(parameters, period, bend_at(time), rows[term], matrix[slope + n_terms])


@step
def _allow_for_shocks(problem: Problem, system: System) -> None:
    """Take out the information that each departure's own shock uses up."""
    keep_loops_short()
    data, parameters, shocks = problem.data, problem.parameters, problem.shocks
    segments, gradients, level = data.segments, system.gradients, parameters.level
    gradients.fill(0.0)
    for segment in range(len(segments.length)):
        state, length = segments.state[segment], segments.length[segment]
        target, period = gradients[segments.departure[segment]], signed(data.states.period[state])
        add_multiple(target, 0, length, problem.derivatives.gradient[state])
        target[parameters.n_terms + period] += length * problem.now.totals[state]
        if system.size > level + 1:
            _add_curves(parameters, period, length, problem.derivatives.gradient[state], target)
    counted, weights = shocks.noise[PARTY] / shocks.noise[VARIANCE], shocks.work[0]
    for departure in range(len(gradients)):
        gradients[departure, level] = shocks.expected[departure]
        weights[departure] = shocks.mean[departure] ** 2 / (counted + shocks.sales[departure])
    for row in range(system.size):
        for start in range(row & -LANES, system.size, LANES):
            used = spread(0.0)
            for departure in range(len(gradients)):
                gradient = gradients[departure]
                used += (weights[departure] * gradient[row]) * load(gradient, start)
            add_to(system.information[row], start, 0.0 - used)


@step
def fill_system(problem: Problem, system: System) -> None:
    """The score and information at the point that `log_posterior` last saw."""
    local, parameters = problem.derivatives, problem.parameters
    fill_exposure(problem)
    for values in (local.score, local.diagonal, local.information, system.information):
        values.fill(0.0)
    system.score.fill(0.0)
    if problem.is_sell_up:
        sell_up_derivatives(problem.data, problem.network, problem.now, local)
    else:
        logit_derivatives(problem.data, problem.now, local)
    for period in range(problem.data.n_periods):
        _add_period(problem, period, system)
    _allow_for_shocks(problem, system)
    # Both are in sales, not parties, so the prior is scaled up to match.
    for place in range(system.size):
        precision = problem.shocks.noise[PARTY] * parameters.precision[place]
        system.score[place] -= precision * (parameters.value[place] - parameters.mean[place])
        system.information[place, place] += precision
