"""Sharing a window's sales among the states that it passed through.

A sale belongs to each state in proportion to the sales expected there. But where classes close as
seats sell, a sale was made at the very moment of each closure: its *trigger*. Leaving that out
takes dear classes' own customers for sell-up, and can hide most of the lost sales. Which sales were
the triggers is a matching, whose chances are found by belief propagation.
"""

import math

from fastdemand._kernels.borrowing.rates import Derivatives, Rates
from fastdemand._kernels.borrowing.shocks import OWN_CLOSURES, PARTY, TRIGGERING, Shocks
from fastdemand._kernels.borrowing.states import Collapsed
from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    Lanes,
    bits,
    keep_loops_short,
    load,
    spread,
    store,
    total,
    where,
)
from fastdemand._kernels.maths.lane_vectors import add_to, log, ratio
from fastdemand._kernels.maths.signed import signed

_SWEEPS = 2
_MOST_OWN, _MOST_TRIGGERING = 0.995, 0.9
# Closures count as a market's own only if their share is this many standard errors above 0.
_CLEAR = 2.5


@step
def weigh_triggers(data: Collapsed, totals: Floats, shocks: Shocks) -> None:
    """Estimate the share of closures that a sale triggered, and of sales that triggered one.

    Each trigger adds one party to the covariance of a window's closures and its surplus of sales.
    """
    segments, mixed, party = data.segments, data.mixed, shocks.noise[PARTY]
    closures = together = variance = 0.0
    for window in range(len(mixed.sales)):
        first, stop, expected = mixed.first[window], mixed.stop[window], 0.0
        for segment in range(first, stop):
            expected += segments.length[segment] * totals[segments.state[segment]]
        expected *= shocks.mean[segments.departure[first]]
        count = stop - first - 1.0
        together += count * (data.window_sales[segments.window[first]] - expected) / party
        closures, variance = closures + count, variance + count * count * expected / party
    own = min(together / closures, _MOST_OWN) if together > _CLEAR * math.sqrt(variance) else 0.0
    shocks.noise[OWN_CLOSURES] = own
    shocks.noise[TRIGGERING] = min(own * closures * party / shocks.sales.sum(), _MOST_TRIGGERING)


@inlined
def _match(data: Collapsed, window: int, now: Rates, shocks: Shocks, out: Derivatives) -> None:
    """Revise the weights of one window's triggers, and keep `out.spare` the sum of all weights."""
    segments, sold, whole = data.segments, data.mixed.sales[window], out.spare
    first, own = signed(data.mixed.first[window]), shocks.noise[OWN_CLOSURES]
    per_party = 1.0 / shocks.noise[PARTY]
    odds = own / ((1.0 - own) * (1.0 - shocks.noise[TRIGGERING]))
    parties = per_party * shocks.mean[segments.departure[first]] / odds
    for segment in range(first, signed(data.mixed.stop[window]) - 1):
        rates, triggers = now.rates[segments.state[segment]], out.triggers[segment]
        # The closure's other explanations: no sale, or any of the parties.
        outside, claims = parties * now.totals[segments.state[segment]] + 1e-300, spread(0.0)
        for start in range(0, data.n_products, LANES):
            others = load(whole, start) - load(triggers, start)
            store(whole, start, others)
            claims += _parties(load(sold, start), per_party) * _claim(load(rates, start), others)
        rivals = total(claims)
        for start in range(0, data.n_products, LANES):
            rate, others = load(rates, start), load(whole, start)
            rest = rivals - _claim(rate, others)
            weight = rate / (outside + where(rest > 0.0, rest, 0.0))
            weight = where(load(sold, start) > 0.0, weight, 0.0)
            store(triggers, start, weight)
            store(whole, start, others + weight)


@inlined
def _claim(rate: Lanes, others: Lanes) -> Lanes:
    """How strongly one party's sale asks to be a trigger, given its weight elsewhere."""
    return ratio(rate, where(others > 1e-9 * rate, others, 1e-9 * rate))


@inlined
def _parties(sold: Lanes, per_party: float) -> Lanes:
    return where(sold > 0.0, where(sold * per_party > 1.0, sold * per_party, 1.0), 0.0)


@step
def share_sales(data: Collapsed, now: Rates, shocks: Shocks, out: Derivatives) -> None:
    """Fill `out.sales`. The triggers' weights move on from where the last call left them."""
    keep_loops_short()
    segments, mixed, whole = data.segments, data.mixed, out.spare
    has_triggers = shocks.noise[OWN_CLOSURES] > 0.0
    for start in range(0, out.sales.size, LANES):
        store(out.sales, start, load(data.states.sales, start))
    for window in range(len(mixed.sales)):
        first, stop = mixed.first[window], mixed.stop[window]
        if not data.window_sales[segments.window[first]] > 0.0:
            continue
        for start in range(0, data.n_products, LANES):
            sums = spread(0.0)
            for segment in range(first, stop):
                sums += weights_of(data, now, out, has_triggers, segment, start)
            store(whole, start, sums)
        for _ in range(min(stop - first - 1, _SWEEPS) if has_triggers else 0):
            _match(data, window, now, shocks, out)
        for start in range(0, data.n_products, LANES):
            per_weight = ratio(load(mixed.sales[window], start), load(whole, start) + 1e-300)
            for segment in range(first, stop):
                weights = weights_of(data, now, out, has_triggers, segment, start)
                add_to(out.sales[segments.state[segment]], start, per_weight * weights)


@inlined
def weights_of(
    data: Collapsed, now: Rates, out: Derivatives, has_triggers: bool, segment: int, start: int
) -> Lanes:
    rates = load(now.rates[data.segments.state[segment]], start)
    weights = data.segments.length[segment] * rates
    return weights + load(out.triggers[segment], start) if has_triggers else weights


@inlined
def sales_by_log_rates(sales: Floats, rates: Floats) -> float:
    sums = spread(0.0)
    for start in range(0, sales.size, LANES):
        sold = load(sales, start)
        if bits(sold > 0.0):
            sums += sold * log(load(rates, start))
    return total(sums)


@step
def cells_by_log_rates(data: Collapsed, rates: Floats) -> float:
    """The sum of sales × log rate over cells as they were, less the lengths of whole windows."""
    keep_loops_short()
    segments, mixed, sums = data.segments, data.mixed, spread(0.0)
    for window in range(len(mixed.sales)):
        for start in range(0, data.n_products, LANES):
            sold, expected = load(mixed.sales[window], start), spread(0.0)
            if bits(sold > 0.0):
                for segment in range(mixed.first[window], mixed.stop[window]):
                    expected += segments.length[segment] * load(
                        rates[segments.state[segment]], start
                    )
                sums += sold * log(expected)
    return sales_by_log_rates(data.states.sales, rates) + total(sums)
