"""The logit's rates, in terms of first-choice demand.

With a share `s` and a part `q` of the offered demand closed, each open product sells its own demand
over 1 - s q. That is Vulcano, van Ryzin and Ratliff's equation 6, turned round.
"""

from fastdemand._kernels.borrowing.rates import Derivatives, Rates
from fastdemand._kernels.borrowing.records import RESPONSES
from fastdemand._kernels.borrowing.states import Collapsed
from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.compiler.lanes import LANES, keep_loops_short, load, spread, store, total
from fastdemand._kernels.maths.lane_vectors import add_to, dot, total_of
from fastdemand._kernels.maths.signed import signed

_LARGEST_SHARE = 0.999


@inlined
def _closed_part(data: Collapsed, state: int, demand: Floats) -> tuple[float, float]:
    """The part of the offered demand that is closed, and the offered demand."""
    offered = max(dot(demand, data.states.is_offered[state]), 1e-300)
    return max(1.0 - dot(demand, data.states.is_open[state]) / offered, 0.0), offered


@step
def logit_rates(data: Collapsed, now: Rates) -> None:
    keep_loops_short()
    for state in range(len(now.totals)):
        period = data.states.period[state]
        demand, share = now.demand[period], min(now.response[period], _LARGEST_SHARE)
        boost, sums = 1.0 / (1.0 - share * _closed_part(data, state, demand)[0]), spread(0.0)
        for start in range(0, len(demand), LANES):
            rates = boost * load(demand, start) * load(data.states.is_open[state], start)
            store(now.rates[state], start, rates)
            sums += rates
        now.totals[state] = total(sums)


@step
def logit_derivatives(data: Collapsed, now: Rates, out: Derivatives) -> None:
    keep_loops_short()
    # The gradient of the log of the boost, which every open product has in common.
    common, n_terms = out.spare, data.n_products + RESPONSES
    for state in range(len(now.totals)):
        period, exposure = signed(data.states.period[state]), out.exposure[state]
        demand, share = now.demand[period], min(now.response[period], _LARGEST_SHARE)
        rates, whole, gradient = now.rates[state], now.totals[state], out.gradient[state]
        closed, offered = _closed_part(data, state, demand)
        boost = 1.0 / (1.0 - share * closed)
        for start in range(0, len(demand), LANES):
            excess = (1.0 - closed) * load(data.states.is_offered[state], start)
            excess -= load(data.states.is_open[state], start)
            store(common, start, (share * boost / offered) * load(demand, start) * excess)
        common[data.n_products] = closed * boost
        surplus = total_of(out.sales[state]) - exposure * whole
        for start in range(0, len(demand), LANES):
            expected = exposure * load(rates, start)
            score = load(out.sales[state], start) - expected + surplus * load(common, start)
            add_to(out.score[period], start, score)
            add_to(out.diagonal[period], start, expected)
            store(gradient, start, load(rates, start) + whole * load(common, start))
        if closed > 0.0 and whole > 0.0:
            for term in range(n_terms):
                row = out.information[period * n_terms + term]
                own, shared = exposure * rates[term], exposure * common[term]
                for start in range(0, len(demand), LANES):
                    add_to(row, start, own * load(common, start) + shared * load(gradient, start))
