"""From tickets and statuses to the sales and exact open time of each window."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, raw_values
from fastdemand._prepare.history.legs import Statuses
from fastdemand._prepare.history.series import Series, find_series, first_of_runs
from fastdemand._prepare.history.windows import Cells, Grid, Schedule
from fastdemand._prepare.raw.rows import Rows

# More than any number of days before departure, so that series and times sort as one number.
_DAYS_APART = 8192.0


def ticket_cells(
    rows: Rows, statuses: Statuses | None, schedule: Schedule, summed: Sequence[str] = ()
) -> Cells:
    """Prices are those of the log, or else of the departure's own tickets.

    `summed` names further numbers of the tickets, to add up in the window of each one's time.
    """
    series, owner, log = _all_series(rows, statuses)
    shape = len(series), len(schedule)
    time, quantity = rows.numbers("time"), rows.numbers("quantity", 1.0)
    sold = np.maximum(quantity, 0.0)
    tickets = Grid.of(owner, schedule.window_of(time), shape)
    today = np.maximum(series.day + 1 - schedule.as_of, schedule.days[-1])
    start, end = _held(log, series, today, schedule)
    pieces = schedule.cut(start, end)
    grid = Grid.of(log.owner[pieces.stretch], pieces.window, shape)
    offered_time = log.offered[pieces.stretch] * pieces.length
    open_time = log.is_open[pieces.stretch] * pieces.length
    offered, opened = grid.sum(offered_time), grid.sum(open_time)

    unlogged = _check_sales(rows, log, owner, time, sold > 0)
    opening, has_log = _openings(log, start, series, owner[unlogged], time[unlogged], schedule)
    span = schedule.spans(opening, today)
    # A product that sold with no status was open for whatever time its log does not cover.
    assumed = (tickets.sum(unlogged) > 0) | ~has_log[:, None]
    opened = np.where(assumed, opened + span - offered, opened)
    duration = np.where(span > 0, span, np.nan_to_num(schedule.starts - schedule.ends, posinf=1.0))
    # Few book long ahead, so a log that starts a year out must not stretch the earliest period.
    longest = max(schedule.days[0] - schedule.days[-1], schedule.lead_in)
    duration[:, 0] = np.minimum(duration[:, 0], longest)

    price, paid = log.price[pieces.stretch], rows.prices()
    whole = Grid.of(owner, np.zeros_like(owner), (len(series), 1))
    fares = grid.mean(price, open_time)
    for other in grid.mean(price, offered_time), tickets.mean(paid, sold), whole.mean(paid, sold):
        fares = np.where(np.isnan(fares), other, fares)
    return Cells(
        series=series,
        offered=(offered > 0) | (assumed & (span > 0)),
        sales=tickets.sum(sold),
        cancelled=tickets.sum(sold - quantity),
        open_time=opened,
        span=span,
        duration=duration,
        price=fares,
        extra={name: tickets.sum(rows.numbers(name)) for name in summed},
    )


def _all_series(rows: Rows, statuses: Statuses | None) -> tuple[Series, np.ndarray, Statuses]:
    """The series of tickets and statuses together, each ticket's, and the statuses in them."""
    roles = ("market", "departure", "product")
    keys = rows.table.select([*rows.extract.keys(*roles), "day"])
    if statuses is None:
        numbers, flags = np.empty(0), np.empty(0, bool)
        statuses = Statuses(keys[:0], np.empty(0, int), numbers, flags, flags, numbers)
    both = pa.concat_tables([keys, statuses.keys.select(keys.column_names)])
    parts = [both.select(rows.extract.keys(role)) for role in roles]
    series, owner = find_series(parts, raw_values(one_array(both["day"])))
    owners = owner[len(keys) :][statuses.owner]
    order = np.argsort(owners, kind="stable")
    values = statuses.time, statuses.offered, statuses.is_open, statuses.price
    log = Statuses(statuses.keys, owners[order], *(each[order] for each in values))
    return series, owner[: len(keys)], log


def _held(
    log: Statuses, series: Series, today: np.ndarray, schedule: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    """The start and end of the time for which each status held."""
    first = first_of_runs(log.owner)
    until = np.where(np.roll(first, -1), -np.inf, np.roll(log.time, -1))
    start, end = (np.maximum(each, today[log.owner]) for each in (log.time, until))
    if schedule.has_earliest:
        # A log that starts on the first reading day also speaks for the bookings up to then.
        opening = _earliest(series, log.owner, start)[log.owner]
        start[(start == schedule.days[0]) & (opening == start)] += schedule.lead_in
    return start, end


def _earliest(series: Series, owner: np.ndarray, time: np.ndarray) -> np.ndarray:
    """For each series, the earliest of the times in its market and departure."""
    earliest = np.full(len(series), -np.inf)
    np.maximum.at(earliest, owner, time)
    return series.over_flights(np.maximum, earliest)


def _openings(
    log: Statuses,
    start: np.ndarray,
    series: Series,
    unlogged_owner: np.ndarray,
    unlogged_time: np.ndarray,
    schedule: Schedule,
) -> tuple[np.ndarray, np.ndarray]:
    """When each series' departure went on sale, and whether it has any status."""
    logged = _earliest(series, log.owner[log.offered], start[log.offered])
    first_sale = _earliest(series, unlogged_owner, unlogged_time)
    earliest = schedule.days[0] + schedule.lead_in
    sale_window = np.minimum(schedule.starts[schedule.window_of(first_sale)], earliest)
    opening = np.where(first_sale > logged, np.maximum(sale_window, logged), logged)
    has_log = logged > -np.inf
    return np.where(has_log, opening, earliest), has_log


def _check_sales(
    rows: Rows, log: Statuses, owner: np.ndarray, time: np.ndarray, is_sale: np.ndarray
) -> np.ndarray:
    """Count the tickets sold while closed, and give those that have no status."""
    # Where either side gives only the day, the product may have been open at any time in it.
    by_day = (time % 1 == 0) | (not (log.time % 1).any())
    latest = np.where(by_day, np.floor(time), time)
    places = log.owner * _DAYS_APART - log.time
    # The sale that fills a class has the same time as the row that closes it.
    before = np.searchsorted(places, owner * _DAYS_APART - latest - by_day, "left") - 1
    first = np.maximum(before, np.searchsorted(log.owner, owner))
    stop = np.searchsorted(places, owner * _DAYS_APART - latest, "right")
    offered, is_open = (np.append(0, np.cumsum(each)) for each in (log.offered, log.is_open))
    unlogged = is_sale & (offered[stop] == offered[first])
    rows.note("no_availability", np.flatnonzero(unlogged))
    closed = is_sale & ~unlogged & (is_open[stop] == is_open[first])
    rows.note("sales_while_closed", np.flatnonzero(closed))
    return unlogged
