"""What closures say of a departure's shock, where other markets' passengers cause them.

A flight that others fill is one that this market wants too. Unless the fit allows for that, it sees
good sales at high fares, and concludes that customers do not mind paying them.
"""

import math

from fastdemand._kernels.borrowing.states import Collapsed
from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.maths.exponential import fast_exp, fast_log
from fastdemand._kernels.maths.lane_vectors import total_of

# With fewer, a market's closures cannot be told apart from its own sales.
LEAST_DEPARTURES = 8
_FURTHEST = 4.0


@step
def fill_closure(data: Collapsed, by_period: Floats, by_state: Floats, closure: Floats) -> None:
    """For each departure, how much more was closed than is usual in its periods.

    `by_period` has two rows.
    """
    states, segments = data.states, data.segments
    length, usual = by_period[0], by_period[1]
    by_period.fill(0.0)
    for state in range(len(states.period)):
        offered = max(total_of(states.is_offered[state]), 1.0)
        by_state[state] = 1.0 - total_of(states.is_open[state]) / offered
    for segment in range(len(segments.length)):
        state = segments.state[segment]
        length[states.period[state]] += segments.length[segment]
        usual[states.period[state]] += segments.length[segment] * by_state[state]
    for segment in range(len(segments.length)):
        state = segments.state[segment]
        per_length = 1.0 / max(length[states.period[state]], 1e-300)
        excess = by_state[state] - usual[states.period[state]] * per_length
        closure[segments.departure[segment]] += excess * segments.length[segment] * per_length


@inlined
def _product(first: Floats, second: Floats) -> float:
    whole = 0.0
    for place in range(len(first)):
        whole += first[place] * second[place]
    return whole / len(first)


@inlined
def _standardise(values: Floats) -> float:
    """Returns the standard deviation. Values that barely differ become 0."""
    mean = values.sum() / len(values)
    for place in range(len(values)):
        values[place] -= mean
    spread = math.sqrt(_product(values, values))
    scale = 1.0 / spread if spread > 1e-9 * (1.0 + abs(mean)) else 0.0
    for place in range(len(values)):
        values[place] *= scale
    return spread


@step
def fill_lift(
    effect: float,
    closure: Floats,
    sales: Floats,
    expected: Floats,
    calendar: Floats,
    work: Floats,
    lift: Floats,
) -> None:
    """Each departure's factor, with mean 1, from the closures that its own sales did not cause.

    `expected` is without the factors of the `calendar`. `work` has two rows.
    """
    size = len(lift)
    surplus, known = work[0, :size], work[1, :size]
    usual = _product(calendar, expected)
    for departure in range(size):
        lift[departure], known[departure] = closure[departure], fast_log(calendar[departure])
        surplus[departure] = (sales[departure] - calendar[departure] * expected[departure]) / usual
    _standardise(known)
    foreseen = _product(lift, known)
    for departure in range(size):
        lift[departure] -= foreseen * known[departure]
    _standardise(lift)
    spread, together = _standardise(surplus), _product(lift, surplus)
    # Of that correlation, the shock accounts for this much. The market's own sales cause the rest.
    # It is the lesser root of shared = slope × (rest + shared²).
    slope, rest = effect / max(spread, 1e-9), max(1.0 - together**2, 0.0)
    root = math.sqrt(max(1.0 - 4.0 * slope**2 * rest, 0.0))
    shared = min(2.0 * slope * rest / (1.0 + root), 1.0)
    own = together - shared * (_product(lift, lift) > 0.0)
    for departure in range(size):
        crowding = min(max(lift[departure] - own * surplus[departure], -_FURTHEST), _FURTHEST)
        lift[departure] = fast_exp(effect * crowding)
    scale = size / lift.sum()
    for departure in range(size):
        lift[departure] *= scale
