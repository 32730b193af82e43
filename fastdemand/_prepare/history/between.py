"""Statuses between snapshots, from the times of the tickets.

A class that is open at two snapshots in turn was open between them. One that closed was open until
its last ticket, and then for half of the time left. One that opened is the same backwards. One that
sold while closed at both was open for some hours around each sale.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastdemand._base.arrays import to_arrow
from fastdemand._base.keys import encode
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.legs import Statuses
from fastdemand._prepare.history.readings import Readings
from fastdemand._prepare.history.series import first_of_runs, matching_rows
from fastdemand._prepare.history.windows import ReadingDays
from fastdemand._prepare.raw.columns import STATUS_ROLES
from fastdemand._prepare.raw.extract import DEPARTURE
from fastdemand._prepare.raw.rows import ExtractRows

# In days, on each side of a sale that neither snapshot accounts for.
_BRIEFLY = 0.125
# More than any number of days before departure, so that series and times sort as one number.
_DAYS_APART = 8192
_SECOND = 1 / 86_400


def statuses_between(
    snapshots: ExtractRows,
    readings: Readings,
    tickets: ExtractRows,
    as_log: Callable[[ExtractRows], Statuses | None],
    schedule: ReadingDays,
) -> Statuses | None:
    """`as_log` gives the statuses of the tickets' products, were some rows a log of changes."""
    lagging, leading = _two_logs(snapshots, readings)
    late, early = as_log(lagging), as_log(replace(leading, findings=Findings()))
    if late is None or early is None:
        return None
    is_sale = tickets.numbers("quantity", 1.0) > 0
    owner = matching_rows(tickets.keys("market", "departure", "product"), late.keys)
    is_sale &= owner >= 0
    owner, time = owner[is_sale], tickets.numbers("time")[is_sale]
    # A ticket with a date and no time was sold some time that day.
    time = np.where(time % 1 == 0, time + 0.5, time)

    # A stretch runs from each change in either log to the next.
    opening = _openings(late, owner, time, schedule)
    owners = np.concatenate([np.arange(len(opening)), late.owner, early.owner])
    times = np.concatenate([opening, late.time, early.time])
    places, firsts = np.unique(_place(owners, times), return_index=True)
    series, start = owners[firsts], times[firsts]
    end = np.where(np.roll(first_of_runs(series), -1), -1.0, np.roll(start, -1))
    (before, is_read), (after, _) = (
        _status_at(late, places, series),
        _status_at(early, places, series),
    )
    # Before its first snapshot, a class is taken to have started open.
    was_open = np.where(is_read, late.is_open[before], True)
    is_open = np.where(is_read, early.is_open[after], late.is_open[before])
    offered = np.where(is_read, late.offered[before] | early.offered[after], late.offered[before])

    stretch = np.searchsorted(places, _place(owner, time)) - 1
    inside = (stretch >= 0) & (series[stretch] == owner)
    stretch, time = stretch[inside], time[inside]
    first_sale, last_sale = end.copy(), start.copy()
    np.maximum.at(first_sale, stretch, time)
    np.minimum.at(last_sale, stretch, time)
    sales = np.bincount(stretch, minlength=len(start))
    opens = np.where(
        was_open, start, first_sale + _wait(start - first_sale, first_sale - end, sales)
    )
    closes = np.where(is_open, end, last_sale - _wait(last_sale - end, start - last_sale, sales))
    steady = np.flatnonzero(was_open | is_open)
    unseen = ~(was_open | is_open)[stretch] & offered[stretch]
    brief, time = stretch[unseen], time[unseen]
    return _as_statuses(
        replace(
            late,
            owner=series,
            time=start,
            offered=offered,
            price=np.where(was_open, late.price[before], early.price[after]),
        ),
        np.append(steady, brief),
        np.append(opens[steady], np.minimum(time + _BRIEFLY, start[brief])),
        np.append(closes[steady], np.maximum(time - _BRIEFLY, end[brief])),
    )


def _wait(room: np.ndarray, selling: np.ndarray, sales: np.ndarray) -> np.ndarray:
    """How long a class stayed open beyond its sales, which took the time `selling`.

    It is half of the `room` if it sells slowly, and else about the time between two sales.
    """
    pace = sales / np.maximum(selling, _SECOND)
    return room / (2 + pace * room)


def _two_logs(rows: ExtractRows, readings: Readings) -> tuple[ExtractRows, ExtractRows]:
    """The snapshots as logs in which each change comes as late as it can, and as early."""
    time, first = readings.time, readings.first
    last = np.append(first[1:], len(time)) - 1
    rows = replace(rows, table=rows.table.take(to_arrow(readings.row)))
    # A class that is no longer read, while others of its departure are, has been withdrawn.
    is_gone = np.zeros(len(time), bool)
    is_gone[last] = time[last] > readings.series.over_flights(np.minimum, time[last]) + 0.5
    statuses = [role for role in STATUS_ROLES if role in rows.table.column_names]
    late = rows.with_numbers({n: np.where(is_gone, np.nan, rows.numbers(n)) for n in statuses})
    # Each reading speaks from the time of the one before. The last also holds from its own on.
    later = np.flatnonzero(~first_of_runs(readings.owner))
    numbers = {n: np.append(rows.numbers(n)[later], late.numbers(n)[last]) for n in statuses}
    early = replace(rows, table=rows.table.take(to_arrow(np.append(later, last))))
    return late, early.with_numbers(numbers | {"time": np.append(time[later - 1], time[last])})


def _openings(
    log: Statuses, owner: np.ndarray, time: np.ndarray, schedule: ReadingDays
) -> np.ndarray:
    """When each series went on sale. Those of a departure's first snapshot may have earlier."""
    names = [name for name in log.keys.column_names if name.startswith(("market", DEPARTURE))]
    flight, read_at = encode(log.keys.select(names)).codes, log.time[first_of_runs(log.owner)]
    first_read, first_sale = np.full((2, flight.max() + 1), -np.inf)
    np.maximum.at(first_read, flight, read_at)
    np.maximum.at(first_sale, flight[owner], time + _SECOND)
    lead_in = schedule.days[0] + schedule.lead_in * schedule.has_earliest
    opening = np.maximum(first_sale, np.where(first_read >= schedule.days[0], lead_in, first_read))
    opening = np.where(
        read_at > first_read[flight] - 1, np.maximum(opening[flight], read_at), read_at
    )
    # A class that was added while on sale was there by its own first ticket.
    np.maximum.at(opening, owner, time + _SECOND)
    return opening


def _place(owner: np.ndarray, time: np.ndarray) -> np.ndarray:
    """A number that ascends with the series and then with time, to the millisecond."""
    return owner.astype(np.int64) * (_DAYS_APART * 86_400_000) - np.round(time * 86_400_000).astype(
        np.int64
    )


def _status_at(
    log: Statuses, places: np.ndarray, series: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The status that holds at each place, or else its series' first; and whether one holds."""
    latest = np.searchsorted(_place(log.owner, log.time), places, "right") - 1
    first = np.searchsorted(log.owner, series)
    return np.maximum(latest, first), latest >= first


def _as_statuses(
    stretches: Statuses, stretch: np.ndarray, opens: np.ndarray, closes: np.ndarray
) -> Statuses:
    """Open within some spans, which may overlap. Each span lies in one `stretch`."""
    count = len(stretches.owner)
    owner = np.concatenate([stretches.owner, *[stretches.owner[stretch]] * 2])
    time = np.concatenate([stretches.time, opens, closes])
    change = np.repeat([0, 1, -1], [count, len(opens), len(closes)])
    places = _place(owner, time)
    order = np.argsort(places, kind="stable")
    is_open = np.cumsum(change[order]) > 0
    current = np.maximum.accumulate(np.where(order < count, order, 0))
    kept = np.roll(first_of_runs(places[order]), -1) & (time[order] >= 0)
    current = current[kept]
    return Statuses(
        keys=stretches.keys,
        owner=stretches.owner[current],
        time=time[order][kept],
        offered=stretches.offered[current],
        is_open=is_open[kept] & stretches.offered[current],
        price=stretches.price[current],
    )
