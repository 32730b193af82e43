"""A market's own part of the calendar: a factor for each weekday, and a level that drifts.

A departure's factors come from the other departures alone, so what they leave unexplained is what a
forecast would miss.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, kernel, step
from fastdemand._kernels.maths.signed import signed

WEEK = 7
# 1 January 1970 was a Thursday.
FIRST_WEEKDAY = 3


class Calendar(NamedTuple):
    # For each departure, in order of time.
    day: Floats
    # Its sales, and those expected with the network's factor, both weighed by their precision.
    sold: Floats
    expected: Floats
    weekday_shape: float
    level_shape: float
    level_decay: float


@inlined
def weekday_of(day: float) -> int:
    return (signed(day) + FIRST_WEEKDAY) % WEEK


@step
def own_factors(calendar: Calendar, work: Floats, weekdays: Floats, factors: Floats) -> float:
    """Fill `weekdays` and each departure's factor, and return the level after the last departure.

    `work` has three rows, each at least as long as a week and as the departures.
    """
    day, sold, expected = calendar.day, calendar.sold, calendar.expected
    week_sold, week_expected, kept = work[0], work[1], work[2]
    week_sold[:WEEK].fill(0.0)
    week_expected[:WEEK].fill(0.0)
    weekdays.fill(math.nan)
    for departure in range(len(day)):
        weekday = weekday_of(day[departure])
        week_sold[weekday] += sold[departure]
        week_expected[weekday] += expected[departure]
    shape = calendar.weekday_shape
    for departure in range(len(day)):
        weekday = weekday_of(day[departure])
        weekdays[weekday] = (shape + week_sold[weekday]) / (shape + week_expected[weekday])
        others = shape + week_expected[weekday] - expected[departure]
        factors[departure] = (shape + week_sold[weekday] - sold[departure]) / others
    if not calendar.level_decay:
        return 1.0

    sold_before, expected_before, shape = work[0], work[1], calendar.level_shape
    sold_sum = expected_sum = last_gap = 0.0
    decay = 1.0
    for departure in range(len(day)):
        gap = abs(day[departure] - day[max(departure - 1, 0)])
        if gap != last_gap:
            last_gap, decay = gap, calendar.level_decay**gap
        kept[departure] = decay
        sold_before[departure], expected_before[departure] = sold_sum * decay, expected_sum * decay
        sold_sum = sold_before[departure] + sold[departure]
        expected_sum = expected_before[departure] + expected[departure] * factors[departure]
    latest = (shape + sold_sum) / (shape + expected_sum)
    sold_sum = expected_sum = 0.0
    for departure in range(len(day) - 1, -1, -1):
        around = shape + expected_before[departure] + expected_sum
        level = (shape + sold_before[departure] + sold_sum) / around
        sold_sum = (sold_sum + sold[departure]) * kept[departure]
        expected_sum = (expected_sum + expected[departure] * factors[departure]) * kept[departure]
        factors[departure] *= level
    return latest


@kernel
def all_own_factors(offsets: Ints, every: Calendar, factors: Floats) -> None:
    """`own_factors` for several markets, whose departures start at `offsets`."""
    work, weekdays = np.empty((3, len(factors) + WEEK)), np.empty(WEEK)
    for market in range(len(offsets) - 1):
        own = slice(offsets[market], offsets[market + 1])
        calendar = Calendar(
            day=every.day[own],
            sold=every.sold[own],
            expected=every.expected[own],
            weekday_shape=every.weekday_shape,
            level_shape=every.level_shape,
            level_decay=every.level_decay,
        )
        own_factors(calendar, work, weekdays, factors[own])
