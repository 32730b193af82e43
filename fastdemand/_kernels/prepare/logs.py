"""Putting logs in order of time, and joining the logs of a path's legs."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel, step


class Log(NamedTuple):
    """Statuses, each of which holds until the next of its series."""

    time: Floats
    offered: Flags
    is_open: Flags
    price: Floats


class Paths(NamedTuple):
    # Path `p` has the stops from `offsets[p]` up to `offsets[p + 1]`.
    offsets: Ints
    # For each stop: its leg's series in the log, and the days from the path's departure to its own.
    leg: Ints
    day_offset: Floats
    # For each path, its listed fare.
    price: Floats


@step
def _sort_earliest_first(rows: Ints, time: Floats) -> None:
    """Shell's sort. Rows of one time stay in the order of their numbers."""
    gap = 1
    while gap < len(rows) // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for start in range(gap, len(rows)):
            row, place = rows[start], start
            while place >= gap:
                other = rows[place - gap]
                if time[other] > time[row] or (time[other] == time[row] and other < row):
                    break
                rows[place] = other
                place -= gap
            rows[place] = row
        gap //= 3


@kernel
def sort_series_by_time(rows: Ints, offsets: Ints, time: Floats) -> None:
    for series in range(len(offsets) - 1):
        _sort_earliest_first(rows[offsets[series] : offsets[series + 1]], time)


@step
def _is_repeat(log: Log, row: int) -> bool:
    price, before = log.price[row], log.price[row - 1]
    return (
        log.offered[row] == log.offered[row - 1]
        and log.is_open[row] == log.is_open[row - 1]
        and (price == before or (np.isnan(price) and np.isnan(before)))
    )


@kernel
def join_legs(legs: Log, leg_offsets: Ints, paths: Paths, joined: Log, offsets: Ints) -> None:
    """Fill `joined` with the changes of each path, which is offered or open while all its legs are.

    It must have room for every status of every stop.
    """
    following = np.empty(len(paths.leg), np.int64)
    count = offsets[0] = 0
    for path in range(len(paths.price)):
        first, stop = paths.offsets[path], paths.offsets[path + 1]
        now = -np.inf
        for place in range(first, stop):
            following[place] = leg_offsets[paths.leg[place]]
            now = max(now, legs.time[following[place]] - paths.day_offset[place])
        while now > -np.inf:
            offered, is_open, later = True, True, -np.inf
            for place in range(first, stop):
                leg, row, shift = paths.leg[place], following[place], paths.day_offset[place]
                while row < leg_offsets[leg + 1] and legs.time[row] - shift >= now:
                    row += 1
                if row < leg_offsets[leg + 1]:
                    later = max(later, legs.time[row] - shift)
                following[place], has_begun = row, row > leg_offsets[leg]
                offered = offered and has_begun and legs.offered[row - 1]
                is_open = is_open and has_begun and legs.is_open[row - 1]
            # A leg's fare is the path's only where it is the whole path.
            price = legs.price[following[first] - 1] if stop == first + 1 else np.nan
            joined.time[count], joined.offered[count] = now, offered
            joined.is_open[count] = is_open
            joined.price[count] = paths.price[path] if np.isnan(price) else price
            count += count == offsets[path] or not _is_repeat(joined, count)
            now = later
        offsets[path + 1] = count
