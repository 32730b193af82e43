"""Finding the departures, periods, products and windows that each market has.

A window's slot is `departure * n_periods + period`, with both numbered within the market.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, kernel, step
from fastdemand._kernels.maths.sorting import sort_in_place

DEPARTURES, PERIODS, PRODUCTS, WINDOWS, ROWS = range(5)
# Empty windows at the end of the history are yet to come if chance explains them less than this.
_UNLIKELY = 1e-3


class MarketRows(NamedTuple):
    # The runs of market `m` are `by_market[market_starts[m] : market_starts[m + 1]]`.
    by_market: Ints
    market_starts: Ints
    # The rows of run `r` are those from `row_starts[r]` up to `row_starts[r + 1]`.
    row_starts: Ints


class RowKeys(NamedTuple):
    departure: Ints
    period: Ints
    product: Ints


@inlined
def runs_of(where: MarketRows, market: int) -> range:
    """Places in `by_market`."""
    return range(where.market_starts[market], where.market_starts[market + 1])


@inlined
def rows_of(where: MarketRows, place: int) -> tuple[np.uint64, np.uint64]:
    """Unsigned, so that indexing by them needs no test for a negative place."""
    run = where.by_market[place]
    return np.uint64(where.row_starts[run]), np.uint64(where.row_starts[run + 1])


@inlined
def window_slot(keys: RowKeys, places: RowKeys, row: int) -> np.uint32:
    first_slot = places.departure[np.uint32(keys.departure[row])]
    return np.uint32(first_slot + places.period[np.uint32(keys.period[row])])


@step
def number_keys(used: Ints, stride: int, places: Ints) -> None:
    """Give each code in `used` its place in that list, times `stride`."""
    for place in range(len(used)):
        places[np.uint32(used[place])] = place * stride


@step
def _put_in_order(found: Ints, marks: Ints, mark: int) -> None:
    """Sort the places at which `marks` holds `mark`, by a sweep where they lie close together."""
    if len(marks) > 8 * len(found):
        sort_in_place(found)
        return
    count = 0
    for place in range(len(marks)):
        if marks[place] == mark:
            found[count] = place
            count += 1


@kernel
def list_codes(
    where: MarketRows, markets: Ints, codes: Ints, n_codes: int, used: Ints, counts: Ints
) -> None:
    """List in `used` the codes that each market has, in order, market after market."""
    last_market = np.empty(n_codes, np.int32)
    last_market.fill(-1)
    total = 0
    for place, market in enumerate(markets):
        before = total
        for run in runs_of(where, market):
            first, stop = rows_of(where, run)
            for row in range(first, stop):
                code = np.uint32(codes[row])
                if last_market[code] != market:
                    last_market[code] = market
                    used[total] = code
                    total += 1
        _put_in_order(used[before:total], last_market, market)
        counts[place] = total - before


@step
def _mark_slots(
    where: MarketRows, market: int, keys: RowKeys, places: RowKeys, marks: Ints, slots: Ints
) -> int:
    """List the slots that have a row, and mark them with `market + 1`."""
    count = 0
    for run in runs_of(where, market):
        first, stop = rows_of(where, run)
        for row in range(first, stop):
            slot = window_slot(keys, places, row)
            if marks[slot] != market + 1:
                marks[slot] = market + 1
                slots[count] = slot
                count += 1
    _put_in_order(slots[:count], marks, market + 1)
    return count


@step
def _add_empty_windows(marks: Ints, mark: int, empty: Floats, slots: Ints) -> int:
    """List every slot but those yet to come. `empty` is scratch, with an entry for each period.

    Departures after the last that reached the final period may be still on sale. They are taken
    to be so, from their last row on, unless this market's windows are often empty anyway.
    """
    n_periods = len(empty)
    n_departures = finished = len(marks) // n_periods
    while marks[finished * n_periods - 1] != mark:
        finished -= 1
    empty.fill(1.0)
    for slot in range(finished * n_periods):
        empty[slot % n_periods] += marks[slot] != mark
    count, chance = 0, 1.0
    for departure in range(n_departures):
        first, reached = departure * n_periods, n_periods
        while departure >= finished and marks[first + reached - 1] != mark:
            reached -= 1
            chance *= empty[reached] / (finished + 2.0)
        for period in range(reached):
            slots[count] = first + period
            count += 1
    if chance < _UNLIKELY:
        return count
    for slot in range(len(marks)):
        slots[slot] = slot
    return len(marks)


@kernel
def list_windows(
    where: MarketRows,
    markets: Ints,
    keys: RowKeys,
    used: RowKeys,
    places: RowKeys,
    marks: Ints,
    add_empty: bool,
    counts: Ints,
    window_departure: Ints,
    window_period: Ints,
) -> None:
    """List each market's windows in order, and count them in `counts`, which has the rest.

    `places` is scratch with an entry for each code, and `marks` is zero for each slot.
    """
    empty = np.empty(len(places.period) if add_empty else 0)
    departures = periods = windows = 0
    for place, market in enumerate(markets):
        count, slots = counts[place], window_period[windows:]
        n_departures, n_periods = count[DEPARTURES], count[PERIODS]
        n_windows = n_departures * n_periods
        # So many rows cannot fit in fewer windows, unless keys repeat and the market is invalid.
        if count[ROWS] > (n_windows - 1) * count[PRODUCTS]:
            for departure in range(n_departures):
                first = windows + departure * n_periods
                for period in range(n_periods):
                    window_departure[np.uint64(first + period)] = departure
                    window_period[np.uint64(first + period)] = period
        else:
            own_departures = used.departure[departures : departures + n_departures]
            number_keys(own_departures, n_periods, places.departure)
            number_keys(used.period[periods : periods + n_periods], 1, places.period)
            own_marks = marks[:n_windows]
            n_windows = _mark_slots(where, market, keys, places, own_marks, slots)
            if add_empty:
                n_windows = _add_empty_windows(own_marks, market + 1, empty[:n_periods], slots)
            for window in range(windows, windows + n_windows):
                slot, width = np.uint32(window_period[window]), np.uint32(n_periods)
                window_departure[window], window_period[window] = slot // width, slot % width
        count[WINDOWS] = n_windows
        departures += n_departures
        periods += n_periods
        windows += n_windows
