"""The sales, open time and fare of each window, from tickets and a log of availability."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, inlined, kernel, step
from fastdemand._kernels.prepare.logs import Log

# What the log says of a ticket.
SOLD_OPEN, SOLD_CLOSED, UNLOGGED = 0, 1, 2
# In days. Moving a leg's times to its path's departure may change their last bits.
_SAME_INSTANT = 1e-9


class WindowBounds(NamedTuple):
    starts: Floats
    ends: Floats
    has_earliest: bool
    lead_in: float


class Tickets(NamedTuple):
    # Series `s` has `rows[offsets[s] : offsets[s + 1]]`, earliest first.
    offsets: Ints
    rows: Ints
    time: Floats
    quantity: Floats
    price: Floats


class StatusArrays(NamedTuple):
    log: Log
    # For each series, its rows of the log.
    first: Ints
    stop: Ints
    # Whether the log gives only days, with no time of day.
    by_day: bool


class WindowSums(NamedTuple):
    """As in `WindowMatrices`, each with a row for each series and a column for each window."""

    offered: Flags
    sales: Floats
    cancelled: Floats
    open_time: Floats
    span: Floats
    duration: Floats
    price: Floats


@inlined
def _with_value(mean: float, weight: float, value: float, added: float) -> tuple[float, float]:
    """A running mean and its weight. Equal values give exactly that value."""
    if np.isnan(value) or added <= 0.0:
        return mean, weight
    if weight == 0.0 or value == mean:
        return value, weight + added
    return mean + (value - mean) * added / (weight + added), weight + added


@step
def _verdict(statuses: StatusArrays, series: int, time: float) -> int:
    log, first, stop = statuses.log, statuses.first[series], statuses.stop[series]
    # Where either side gives only the day, the product may have been open at any time in it.
    by_day = statuses.by_day or np.floor(time) == time
    earliest, latest = (np.floor(time) + 1.0, np.floor(time)) if by_day else (time, time)
    # The sale that fills a class has the same time as the row that closes it.
    row, after = first, stop
    while after - row > 1:
        middle = (row + after) // 2
        if log.time[middle] > earliest + _SAME_INSTANT:
            row = middle
        else:
            after = middle
    verdict = UNLOGGED
    while row < stop and log.time[row] >= latest - _SAME_INSTANT:
        if log.is_open[row]:
            return SOLD_OPEN
        verdict = SOLD_CLOSED if log.offered[row] else verdict
        row += 1
    return verdict


@step
def _add_tickets(
    tickets: Tickets,
    statuses: StatusArrays,
    windows: WindowBounds,
    series: int,
    sums: WindowSums,
    verdicts: Ints,
) -> float:
    """Leaves in `offered` whether a sale had no status, and gives the time of the first such."""
    place, stop, last = tickets.offsets[series], tickets.offsets[series + 1], len(windows.ends) - 1
    usual, all_sold, first_unlogged = np.nan, 0.0, -np.inf
    for row in tickets.rows[place:stop]:
        usual, all_sold = _with_value(usual, all_sold, tickets.price[row], tickets.quantity[row])
    for window in range(last + 1):
        sales, cancelled, paid, priced, unlogged = 0.0, 0.0, usual, 0.0, False
        while place < stop:
            row = tickets.rows[place]
            time, quantity = tickets.time[row], tickets.quantity[row]
            if time < windows.ends[window] and window < last:
                break
            place += 1
            if quantity <= 0.0:
                cancelled -= quantity
                continue
            sales += quantity
            paid, priced = _with_value(paid, priced, tickets.price[row], quantity)
            verdicts[row] = _verdict(statuses, series, time)
            if verdicts[row] == UNLOGGED:
                unlogged, first_unlogged = True, max(first_unlogged, time)
        sums.sales[series, window], sums.cancelled[series, window] = sales, cancelled
        sums.price[series, window], sums.offered[series, window] = paid, unlogged
    return first_unlogged


@step
def _add_statuses(
    statuses: StatusArrays,
    windows: WindowBounds,
    series: int,
    today: float,
    lead: float,
    sums: WindowSums,
) -> float:
    """Leaves in `span` the time offered, and gives the time at which that began.

    The log's fare, where it has one, replaces the tickets'.
    """
    log, row, stop = statuses.log, statuses.first[series], statuses.stop[series]
    began = -np.inf
    for window in range(len(windows.ends)):
        offered_time, open_time, end = 0.0, 0.0, windows.ends[window]
        offered_fare, offered_weight, open_fare, open_weight = np.nan, 0.0, np.nan, 0.0
        while row < stop:
            start = max(log.time[row], today)
            start += lead if start == windows.ends[0] else 0.0
            until = max(log.time[row + 1], today) if row + 1 < stop else today
            length = max(min(start, windows.starts[window]) - max(until, end), 0.0)
            if log.offered[row]:
                began, offered_time = max(began, start), offered_time + length
                offered_fare, offered_weight = _with_value(
                    offered_fare, offered_weight, log.price[row], length
                )
            if log.is_open[row]:
                open_time += length
                open_fare, open_weight = _with_value(open_fare, open_weight, log.price[row], length)
            if until < end:
                break
            row += 1
        sums.span[series, window], sums.open_time[series, window] = offered_time, open_time
        if offered_weight > 0.0:
            sums.price[series, window] = open_fare if open_weight > 0.0 else offered_fare
    return began


@step
def _opening(windows: WindowBounds, logged: float, first_unlogged: float) -> float:
    """When a departure went on sale."""
    earliest = windows.ends[0] + windows.lead_in
    if logged == -np.inf:
        return earliest
    if first_unlogged <= logged:
        return logged
    window = 0
    while window < len(windows.ends) - 1 and first_unlogged < windows.ends[window]:
        window += 1
    return max(min(windows.starts[window], earliest), logged)


@step
def _close(
    windows: WindowBounds,
    series: int,
    opening: float,
    today: float,
    has_log: bool,
    sums: WindowSums,
) -> None:
    starts, ends = windows.starts, windows.ends
    for window in range(len(ends)):
        span = max(min(opening, starts[window]) - max(today, ends[window]), 0.0)
        offered_time = sums.span[series, window]
        # A product that sold with no status was open for whatever time its log does not cover.
        assumed = sums.offered[series, window] or not has_log
        if assumed:
            sums.open_time[series, window] += span - offered_time
        sums.offered[series, window] = offered_time > 0.0 or (assumed and span > 0.0)
        whole = starts[window] - ends[window] if window else 1.0
        sums.span[series, window] = span
        sums.duration[series, window] = span if span > 0.0 else whole
    # Few book long ahead, so a log that starts a year out must not stretch the earliest period.
    longest = max(ends[0] - ends[len(ends) - 1], windows.lead_in)
    sums.duration[series, 0] = min(sums.duration[series, 0], longest)


@kernel
def sum_windows(
    flight_offsets: Ints,
    today: Floats,
    tickets: Tickets,
    statuses: StatusArrays,
    windows: WindowBounds,
    sums: WindowSums,
    verdicts: Ints,
) -> None:
    """A flight is the series of one market's departure. `today` is its time at `as_of`."""
    for flight in range(len(today)):
        own, now = range(flight_offsets[flight], flight_offsets[flight + 1]), today[flight]
        first_status = logged = first_unlogged = -np.inf
        for series in own:
            if statuses.first[series] < statuses.stop[series]:
                first_status = max(first_status, statuses.log.time[statuses.first[series]], now)
        # A log that starts on the first reading day also speaks for the bookings up to then.
        lead = windows.lead_in if windows.has_earliest and first_status == windows.ends[0] else 0.0
        for series in own:
            unlogged = _add_tickets(tickets, statuses, windows, series, sums, verdicts)
            first_unlogged = max(first_unlogged, unlogged)
            logged = max(logged, _add_statuses(statuses, windows, series, now, lead, sums))
        opening = _opening(windows, logged, first_unlogged)
        for series in own:
            _close(windows, series, opening, now, logged > -np.inf, sums)
