"""The rates of sell-up: a flow survives a rise in fare with chance exp(-beta × gap)."""

import math

from fastdemand._kernels.borrowing.rates import Derivatives, Rates, add_multiple
from fastdemand._kernels.borrowing.records import RESPONSES
from fastdemand._kernels.borrowing.states import Collapsed
from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    keep_loops_short,
    load,
    spread,
    store,
    total,
)
from fastdemand._kernels.maths.exponential import fast_exp
from fastdemand._kernels.maths.lane_vectors import add_to, total_of
from fastdemand._kernels.maths.signed import signed
from fastdemand._kernels.sell_up.flows import Network

# Of log beta. Past these, nobody or everybody sells up.
_LEAST_RESPONSE, _MOST_RESPONSE = -8.0, 8.0


@inlined
def _beta(response: float) -> float:
    return fast_exp(min(max(response, _LEAST_RESPONSE), _MOST_RESPONSE))


@inlined
def _switching(now: Rates, period: int) -> float:
    return min(max(now.switching[period], 0.0), 1.0)


@step
def _survive(network: Network, now: Rates) -> None:
    flows, receivers = network.flows, network.receivers
    for receiver in range(network.counts[1]):
        first = receivers.first[receiver]
        beta = _beta(now.response[flows.period[first]])
        for flow in range(first, receivers.first[receiver + 1]):
            flows.survival[flow] = beta * flows.gap[flow]
    survival = flows.survival
    for flow in range(network.counts[0]):
        survival[flow] = fast_exp(-min(max(survival[flow], -50.0), 200.0))


@step
def sell_up_rates(data: Collapsed, network: Network, now: Rates) -> None:
    keep_loops_short()
    flows, receivers = network.flows, network.receivers
    _survive(network, now)
    for state in range(len(now.totals)):
        demand, sums = now.demand[data.states.period[state]], spread(0.0)
        for start in range(0, len(demand), LANES):
            rates = load(demand, start) * load(network.is_plain[state], start)
            store(now.rates[state], start, rates)
            sums += rates
        now.totals[state] = total(sums)
    for receiver in range(network.counts[1]):
        state, rate = receivers.state[receiver], 0.0
        period = data.states.period[state]
        demand, switching = now.demand[period], _switching(now, period)
        for flow in range(receivers.first[receiver], receivers.first[receiver + 1]):
            trying = flows.weight[flow] + switching * flows.tilt[flow]
            rate += demand[flows.origin[flow]] * trying * flows.survival[flow]
        now.rates[state, receivers.product[receiver]] = rate
        now.totals[state] += rate


@step
def sell_up_derivatives(data: Collapsed, network: Network, now: Rates, out: Derivatives) -> None:
    keep_loops_short()
    flows, receivers, size = network.flows, network.receivers, data.n_products
    for state in range(len(now.totals)):
        period = data.states.period[state]
        for start in range(0, len(out.spare), LANES):
            plain = load(network.is_plain[state], start)
            rates = plain * load(now.demand[period], start)
            expected = out.exposure[state] * rates
            add_to(out.score[period], start, plain * load(out.sales[state], start) - expected)
            add_to(out.diagonal[period], start, expected)
            store(out.gradient[state], start, rates)
    gradient = out.spare
    for receiver in range(network.counts[1]):
        state, product = receivers.state[receiver], receivers.product[receiver]
        period, exposure = signed(data.states.period[state]), out.exposure[state]
        rate, demand = now.rates[state, product], now.demand[period]
        if not (exposure > 0.0 and rate > 0.0):
            continue
        switching, beta = _switching(now, period), _beta(now.response[period])
        by_gap = by_curvature = by_switching = 0.0
        for start in range(0, len(gradient), LANES):
            store(gradient, start, 0.0)
        for flow in range(receivers.first[receiver], receivers.first[receiver + 1]):
            surviving = demand[flows.origin[flow]] * flows.survival[flow]
            arriving = surviving * (flows.weight[flow] + switching * flows.tilt[flow])
            gradient[flows.origin[flow]] += arriving
            by_gap += arriving * flows.gap[flow]
            by_curvature += arriving * flows.gap_slope[flow]
            by_switching += surviving * flows.tilt[flow]
        gradient[size], gradient[size + 1] = -beta * by_gap, -beta * by_curvature
        gradient[size + 2] = by_switching
        add_multiple(out.gradient[state], 0, 1.0, gradient)
        add_multiple(out.score[period], 0, out.sales[state, product] / rate - exposure, gradient)
        first_row, weight = period * (size + RESPONSES), exposure / rate
        for term in range(size + RESPONSES):
            if gradient[term]:
                add_multiple(
                    out.information[first_row + term], 0, weight * gradient[term], gradient
                )


@step
def fares_move(data: Collapsed, network: Network, exposure: Floats, seen: Floats) -> bool:
    """Whether two states of a period ask different rises in fare. Only that tells beta."""
    receivers, receiver = network.receivers, 0
    seen.fill(math.nan)
    for state in range(len(exposure)):
        gaps, period = 0.0, data.states.period[state]
        while receiver < network.counts[1] and receivers.state[receiver] == state:
            for flow in range(receivers.first[receiver], receivers.first[receiver + 1]):
                gaps += network.flows.gap[flow]
            receiver += 1
        if exposure[state] > 0.0 and total_of(data.states.is_open[state]) > 0.0:
            if abs(gaps - seen[period]) > 1e-9:
                return True
            seen[period] = gaps
    return False


@step
def fares_rise(data: Collapsed, network: Network, exposure: Floats) -> bool:
    """Whether an offered product's customers ever faced a higher fare. If not, beta is idle."""
    flows, receivers = network.flows, network.receivers
    for receiver in range(network.counts[1]):
        state = receivers.state[receiver]
        for flow in range(receivers.first[receiver], receivers.first[receiver + 1]):
            is_offered = data.states.is_offered[state, flows.origin[flow]] > 0.0
            if exposure[state] > 0.0 and is_offered and abs(flows.gap[flow]) > 1e-9:
                return True
    return False
