"""Anderson acceleration: combine the last three steps of an iteration so that they cancel."""

from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import LANES, bits, load, size_of, spread, store, total
from fastdemand._kernels.maths.lane_vectors import copy

# Keeps steps that are nearly parallel from giving huge coefficients.
_RIDGE = 1.0 + 1e-7


class RecentSteps(NamedTuple):
    """The proposals of the last three iterations, newest first, and their scaled steps."""

    proposals: Floats
    steps: Floats


@inlined
def extrapolate(history: RecentSteps, depth: int, state: Floats) -> None:
    """Set `state` from the newest proposal and `depth` older ones, and make room for the next."""
    steps, proposals = history.steps, history.proposals
    aa, ab, bb, a_new, b_new = spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    for start in range(0, len(state), LANES):
        new, last = load(steps[0], start), load(steps[1], start)
        a, b = new - last, new - load(steps[2], start)
        aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
        a_new, b_new = a_new + a * new, b_new + b * new
        store(steps[2], start, last)
        store(steps[1], start, new)
    first = second = 0.0
    if depth == 1:
        first = total(a_new) / total(aa)
    elif depth > 1:
        a_size, b_size, both = _RIDGE * total(aa), _RIDGE * total(bb), total(ab)
        inverse = 1.0 / (a_size * b_size - both * both)
        first = (b_size * total(a_new) - both * total(b_new)) * inverse
        second = (a_size * total(b_new) - both * total(a_new)) * inverse
    modest = 255
    for start in range(0, len(state), LANES):
        new, last = load(proposals[0], start), load(proposals[1], start)
        leap = first * (last - new) + second * (load(proposals[2], start) - new)
        modest &= bits(size_of(leap) <= 0.5 * new)
        store(state, start, new + leap)
        store(proposals[2], start, last)
        store(proposals[1], start, new)
    if modest != 255:
        copy(proposals[0], state)
