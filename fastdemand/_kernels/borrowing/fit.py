"""The kernel: each market's posterior mode, and what it adds to the network's prior."""

import math

from fastdemand._kernels.borrowing.crowding import fill_closure
from fastdemand._kernels.borrowing.market import is_too_large, room_to_fit
from fastdemand._kernels.borrowing.mixed import cells_by_log_rates, share_sales, weigh_triggers
from fastdemand._kernels.borrowing.parameters import new_parameters
from fastdemand._kernels.borrowing.rates import add_multiple, new_derivatives, new_rates
from fastdemand._kernels.borrowing.records import (
    FINE,
    NO_SALES,
    SLOW,
    TOO_LARGE,
    Outputs,
    Places,
    Pool,
    Priors,
    Selling,
    Settings,
)
from fastdemand._kernels.borrowing.report import report
from fastdemand._kernels.borrowing.scoring import (
    Problem,
    System,
    evaluate,
    fill_exposure,
    fill_system,
    log_posterior,
    new_system,
)
from fastdemand._kernels.borrowing.shocks import (
    OWN_CLOSURES,
    PARTY,
    VARIANCE,
    new_shocks,
    reassess,
    revise,
)
from fastdemand._kernels.borrowing.states import (
    Collapsed,
    collapse,
    most_segments,
    room_to_collapse,
)
from fastdemand._kernels.compiler.jit import Floats, inlined, kernel, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    load,
    store,
)
from fastdemand._kernels.compiler.scratch import (
    Scratch,
    cleared,
    empty,
    new_scratch,
)
from fastdemand._kernels.markets.grid import (
    Grid,
    Market,
    market_of,
)
from fastdemand._kernels.maths.exponential import fast_log
from fastdemand._kernels.maths.lane_vectors import copy, dot, padded, total_of
from fastdemand._kernels.maths.signed import signed
from fastdemand._kernels.maths.symmetric import factorise, solve
from fastdemand._kernels.sell_up.flows import Ladders, connect, ladders_of, new_network
from fastdemand._kernels.sell_up.rates import fares_move, fares_rise

# A market with this many parties has its own slopes and bends, even under a prior.
THICK = 2_000.0
_LONGEST_STEP, _MOST_HALVINGS = 1.5, 12
# The noise is estimated afresh after each early step, until it changes by less than this.
_SETTLED_NOISE, _MOST_ROUNDS = 0.3, 12


@step
def _count_products(problem: Problem, fares: Floats, has_curves: bool) -> int:
    """Mark the products that have demand, and return how many were offered and never open.

    Only the network can speak for one that was never open, and nothing for one with no fare.
    """
    states, counted, never_open = problem.data.states, problem.parameters.counted, 0
    offered = problem.derivatives.spare
    offered.fill(0.0)
    for state in range(len(states.period)):
        add_multiple(counted, 0, problem.derivatives.exposure[state], states.is_open[state])
        add_multiple(offered, 0, 1.0, states.is_offered[state])
    for product in range(problem.data.n_products):
        never_open += offered[product] > 0.0 and not counted[product]
        has_fare = fares[product] > 0.0 or not problem.is_sell_up
        counted[product] = has_fare and (has_curves or counted[product] > 0.0)
    return never_open


@step
def _start_level(problem: Problem) -> None:
    """Move the level until the sales expected are those made."""
    shocks, parameters, now = problem.shocks, problem.parameters, problem.now
    evaluate(problem)
    scale = total_of(shocks.sales) / dot(shocks.centre, shocks.expected)
    parameters.value[parameters.level] += math.log(scale)
    parameters.mean[parameters.level] = parameters.value[parameters.level]
    for matrix in (now.demand, now.rates):
        for start in range(0, matrix.size, LANES):
            store(matrix, start, scale * load(matrix, start))
    for values in (now.totals, shocks.expected):
        for place in range(len(values)):
            values[place] *= scale
    revise(shocks)


@step
def _climb(problem: Problem, system: System, height: float) -> float:
    """Take the step, or as much of it as gains. Returns `log_posterior` there."""
    value, longest, reached = problem.parameters.value, 0.0, 0.0
    for place in range(system.size):
        longest = max(longest, abs(system.step[place]))
    taken, length = 0.0, min(1.0, _LONGEST_STEP / longest) if longest else 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        for place in range(system.size):
            value[place] += (length - taken) * system.step[place]
        evaluate(problem)
        reached = log_posterior(problem)
        if reached >= height - 1e-12 * abs(height):
            break
        taken, length = length, 0.5 * length if halvings + 1 < _MOST_HALVINGS else 0.0
    return reached


@inlined
def _clear_triggers(problem: Problem) -> None:
    mixed = problem.data.mixed
    for window in range(len(mixed.sales)):
        problem.derivatives.triggers[mixed.first[window] : mixed.stop[window]].fill(0.0)


@step
def _maximise(
    problem: Problem,
    system: System,
    dates: tuple[Floats, Floats],
    priors: Priors,
    at: tuple[int, int],
    settings: Settings,
    out: Outputs,
) -> int:
    """Returns the cause of the market's status. The system is left factorised."""
    _start_level(problem)
    data, height, cause, settled, is_stale = problem.data, 0.0, SLOW, False, True
    for iteration in range(1, settings.max_iterations + 1):
        out.markets.iterations[at[1]] = iteration
        if is_stale:
            share_sales(data, problem.now, problem.shocks, problem.derivatives)
            height = log_posterior(problem)
        fill_system(problem, system)
        if not factorise(system.information, system.size):
            break
        copy(system.score, system.step)
        solve(system.information, system.size, system.step)
        # The square of the step's length in standard errors.
        distance = (
            dot(system.step[: padded(system.size)], system.score) / problem.shocks.noise[PARTY]
        )
        height = _climb(problem, system, height)
        is_stale = len(data.mixed.sales) > 0 or not settled
        if settled and distance <= settings.tolerance**2:
            cause = FINE
            break
        if not settled:
            totals = problem.now.totals
            change = reassess(problem.data, totals, problem.shocks, dates, priors, at, out.markets)
            if not problem.shocks.noise[OWN_CLOSURES]:
                _clear_triggers(problem)
            weigh_triggers(data, totals, problem.shocks)
            near = distance < 4.0 * system.size
            settled = (near and change < _SETTLED_NOISE) or iteration >= _MOST_ROUNDS
    return cause


@step
def _find_covariances(problem: Problem, system: System, place: int) -> None:
    """Put one parameter's posterior covariance with each in `system.step`."""
    system.step.fill(0.0)
    system.step[place] = problem.shocks.noise[PARTY]
    solve(system.information, system.size, system.step)


@step
def _response_covariance(problem: Problem, system: System, out: Floats) -> None:
    """What the market does not estimate keeps its prior variance."""
    parameters, constant = problem.parameters, problem.data.n_products
    slope = parameters.level + 1 + constant
    places = constant, slope, slope + parameters.n_terms
    out.fill(0.0)
    for row in range(3):
        out[row, row] = 1.0 / parameters.precision[places[row]]
        if places[row] < system.size:
            _find_covariances(problem, system, places[row])
            for column in range(3 if places[2] < system.size else 1):
                out[row, column] = system.step[places[column]]


@step
def _add_to_pool(
    problem: Problem, system: System, weight: float, variances: Floats, pool: Pool
) -> None:
    """With P the prior's precision and S the posterior covariance, the information is P - P S P."""
    parameters = problem.parameters
    precision, slot = parameters.precision, parameters.slot
    for place in range(system.size):
        _find_covariances(problem, system, place)
        covariances, own = system.step, weight * precision[place]
        variances[place], row = covariances[place], pool.information[slot[place]]
        pool.score[slot[place]] += own * (parameters.value[place] - parameters.mean[place])
        row[slot[place]] += own
        for other in range(system.size):
            row[slot[other]] -= own * covariances[other] * precision[other]


@step
def _log_likelihood(problem: Problem, log_rates: float) -> float:
    """Of the parties' sales, less the factorials of the counts and the lengths of whole windows."""
    shocks, per_party = problem.shocks, 1.0 / problem.shocks.noise[PARTY]
    value, variance = per_party * log_rates + revise(shocks), shocks.noise[VARIANCE]
    shape, constant = 1.0 / variance, math.lgamma(1.0 / variance)
    for departure in range(problem.data.n_departures):
        parties = per_party * shocks.sales[departure]
        if parties:
            value += math.lgamma(shape + parties) - constant
            value += parties * fast_log(shocks.centre[departure] * variance * per_party)
    return value


@step
def _fit_market(
    grid: Grid,
    number: int,
    market: Market,
    data: Collapsed,
    ladders: Ladders,
    given: tuple[Selling, Places, Priors, Settings],
    out: Outputs,
    pool: Pool,
    scratch: Scratch,
) -> int:
    """Returns the cause of its status."""
    selling, places, priors, settings = given
    network, shocks = new_network(data, selling.is_sell_up, scratch), new_shocks(data, scratch)
    if selling.is_sell_up and not connect(data, ladders, network, scratch):
        return TOO_LARGE
    for window in range(len(data.window_sales)):
        shocks.sales[market.window_departure[window]] += data.window_sales[window]
    sales, group = total_of(shocks.sales), signed(places.group[number])
    if not sales > 0.0:
        return NO_SALES
    parameters = new_parameters(grid, number, places, priors, scratch)
    problem = Problem(
        is_sell_up=selling.is_sell_up,
        data=data,
        network=network,
        parameters=parameters,
        now=new_rates(data, scratch),
        shocks=shocks,
        derivatives=new_derivatives(data, scratch),
    )
    departures = slice(grid.departure_offsets[number], grid.departure_offsets[number + 1])
    dates = places.day[departures], places.day_factor[departures]
    for departure in range(data.n_departures):
        shocks.centre[departure] = shocks.mean[departure] = dates[1][departure]
        shocks.calendar[departure], shocks.lift[departure] = dates[1][departure], 1.0
    if priors.crowding[group]:
        fill_closure(data, empty(scratch, 2, data.n_periods), problem.now.totals, shocks.closure)
    shocks.noise[PARTY], shocks.noise[VARIANCE] = priors.party[group], priors.variance[group]
    fill_exposure(problem)
    has_curves, markets = priors.has_curves[group], out.markets
    markets.never_open[number] = _count_products(problem, ladders.fares, has_curves)

    deviations = out.deviations[places.parameter_offsets[number] :]
    if settings.learning:
        for place in range(parameters.size):
            parameters.value[place] += deviations[place]
    curved = settings.learning or not has_curves or sales > THICK * priors.party[group]
    size = parameters.size if curved else parameters.level + 1
    system = new_system(size, data.n_departures, scratch)
    cause = _maximise(problem, system, dates, priors, (group, number), settings, out)

    for place in range(parameters.size):
        deviations[place] = parameters.value[place] - parameters.mean[place]
    share_sales(data, problem.now, shocks, problem.derivatives)
    log_rates = cells_by_log_rates(data, problem.now.rates)
    markets.log_likelihood[number] = _log_likelihood(problem, log_rates)
    variances = out.variances[places.parameter_offsets[number] :]
    if cause == FINE and settings.learning:
        _add_to_pool(problem, system, pool.weights[number], variances, pool)
    fill_exposure(problem)
    if selling.is_sell_up:
        _response_covariance(problem, system, markets.response_covariance[number])
        seen = empty(scratch, data.n_periods)
        markets.fares_move[number] = fares_move(data, network, problem.derivatives.exposure, seen)
        markets.fares_rise[number] = fares_rise(data, network, problem.derivatives.exposure)
    elif not settings.learning:
        _share_variances(problem, system, variances)
    durations = selling.durations[grid.window_offsets[number] :]
    report(problem, grid, number, market, durations, out, scratch)
    return cause


@step
def _share_variances(problem: Problem, system: System, variances: Floats) -> None:
    """For each product, the variance of the log of its share of the market's demand."""
    size, shares, with_all = problem.data.n_products, problem.derivatives.spare, system.score
    shares.fill(0.0)
    for period in range(problem.data.n_periods):
        add_multiple(shares, 0, 1.0, problem.now.demand[period])
    with_all.fill(0.0)
    add_multiple(with_all, 0, problem.shocks.noise[PARTY] / total_of(shares), shares)
    solve(system.information, system.size, with_all)
    of_all = dot(shares, with_all) / total_of(shares)
    for product in range(size):
        _find_covariances(problem, system, product)
        variances[product] = max(system.step[product] - 2.0 * with_all[product] + of_all, 0.0)


@kernel
def fit_markets(
    grid: Grid,
    selling: Selling,
    places: Places,
    priors: Priors,
    settings: Settings,
    out: Outputs,
    pool: Pool,
) -> None:
    """The outputs of a market without sales, or one too large, are left as they were."""
    first_scratch, scratch = new_scratch(), new_scratch()
    given = selling, places, priors, settings
    for number in range(len(places.group)):
        market, ladders = market_of(grid, number), ladders_of(selling, grid, number)
        n_segments = most_segments(market)
        if is_too_large(market, n_segments):
            out.markets.cause[number] = TOO_LARGE
            continue
        first_scratch = cleared(first_scratch, room_to_collapse(market, n_segments))
        durations = selling.durations[grid.window_offsets[number] : grid.window_offsets[number + 1]]
        data = collapse(market, durations, ladders.prices, n_segments, first_scratch)
        scratch = cleared(scratch, room_to_fit(data, selling.is_sell_up))
        out.markets.cause[number] = _fit_market(
            grid, number, market, data, ladders, given, out, pool, scratch
        )
