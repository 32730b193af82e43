"""Steps in level: changes that last, and that other years do not have at the same time."""

import math

from fastdemand._kernels.calendar.bins import Bins
from fastdemand._kernels.calendar.spans import YEAR
from fastdemand._kernels.compiler.jit import Floats, step

# A sudden step is sought over four bins, and one that takes months over twelve weeks.
SIDES = (4, 12)
# A change is a step at this many standard deviations.
_THRESHOLD, _MOST_STEPS = 5.0, 4
_LEAST_STEP = 0.1


@step
def _change(bins: Bins, start: int, stop: int, at: int, near: int, far: int, party: float) -> float:
    """The log ratio of the bins after `at` to those before, at distances from `near` to `far`."""
    sold_before = due_before = sold_after = due_after = 0.0
    for j in range(max(at - far, start), at - near):
        sold_before, due_before = sold_before + bins.demand[j], due_before + bins.expected[j]
    for j in range(min(at + near, stop - 1), min(at + far, stop)):
        sold_after, due_after = sold_after + bins.demand[j], due_after + bins.expected[j]
    if not due_before * due_after > 0.0:
        return 0.0
    cushion = 2.0 * party / min(due_before, due_after) + 0.01 * bins.local[at]
    return math.log((sold_after / due_after + cushion) / (sold_before / due_before + cushion))


@step
def find_steps(
    bins: Bins,
    start: int,
    market: int,
    side: int,
    noise: tuple[float, float],
    jumps: Floats,
    work: Floats,
) -> bool:
    """Set each bin's `jumps` to the variance that a step there adds to the level, and say whether
    there is any. A change compares `side` bins on either side.
    """
    stop, (shock, party) = bins.offsets[market + 1], noise
    n, year = stop - start, int(YEAR / bins.width[market] + 0.5)
    change, unseasonal = work[0], work[1]
    for j in range(n):
        jumps[j] = 0.0
    # A literal 0 would compile `_change` a second time.
    first, last, found, none = 3, n - side // 2, False, 0 * side
    if last - first <= 2 * side:
        return False
    for j in range(first, last):
        change[j] = _change(bins, start, stop, start + j, none, side, party)
    for j in range(first, last):
        unseasonal[j] = abs(change[j])
        for other in (j - year, j + year):
            if year > 1 and first <= other < last:
                unseasonal[j] = min(unseasonal[j], abs(change[j] - change[other]))
    for _ in range(_MOST_STEPS):
        at = first
        for j in range(first, last):
            at = j if unseasonal[j] > unseasonal[at] else at
        size, here = unseasonal[at], start + at
        usual = others = 0.0
        is_undone = False
        for j in range(first, last):
            if abs(j - at) >= side:
                usual, others = usual + min(unseasonal[j], 0.5 * size), others + 1.0
            is_undone |= change[j] / change[at] < -0.5
        each = shock / max(bins.size[here], 1.0) + party / (bins.local[here] * bins.expected[here])
        # The mean absolute value of a normal is 0.8 of its standard deviation.
        sd = max(usual / others / 0.8, math.sqrt(2.0 * each / side) if each < math.inf else 0.0)
        if not size > max(_THRESHOLD * sd, _LEAST_STEP):
            break
        inner = _change(bins, start, stop, here, none, side // 2, party) / change[at]
        outer = _change(bins, start, stop, here, side // 2, side, party) / change[at]
        # A change that is undone may be a season, unless another year shows otherwise.
        has_other_year = at - year >= first or at + year < last
        # One that goes on beyond its bins is left to a wider search.
        earlier = change[at - side] if at - side >= first else 0.0
        later = change[at + side] if at + side < last else 0.0
        beside = max(earlier / change[at], later / change[at])
        is_step = min(inner, outer) > 0.5 > beside and (has_other_year or not is_undone)
        for j in range(max(at - side + 1, first), min(at + side, last)):
            unseasonal[j] = 0.0
            # It may fall within a bin, or take several.
            jumps[j] += size**2 * (is_step and abs(j - at) <= side - 3)
        found |= is_step
    return found
