"""Which days the extracts really cover, judged by how many rows each day has.

A missing ticket looks like a customer who did not come, so no one departure can show it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.windows import ReadingDays, WindowMatrices
from fastdemand._prepare.raw.columns import AVAILABILITY, SNAPSHOTS, TICKETS
from fastdemand._prepare.raw.extract import Extract
from fastdemand._prepare.raw.times import NO_DAY, moment_text
from fastdemand._prepare.survey import Survey, Surveys, total

# Where this many tickets are expected, finding none is no chance, even if they come in parties.
_TELLING = 30
# Rows are strays if there are this many times fewer than expected.
_STRAY_RATIO = 30
# A long weekend may be quiet.
_QUIET_DAYS = 3
_LONGEST_COUNTED_GAP = 30
_NEARLY_ALL = 0.99


@dataclass(frozen=True)
class Coverage:
    # In days since 1970: the moment of the extract, and the start of the tickets if it cuts
    # departures short.
    as_of: float
    sales_from: float = -np.inf
    # If so, the days before departure within which nearly all tickets are sold.
    horizon: float = 0.0
    # Departure days that the tickets lack.
    missing_days: tuple[int, ...] = ()

    def whole_windows(self, cells: WindowMatrices, schedule: ReadingDays) -> WindowMatrices:
        """Less the windows that began before the tickets do."""
        if self.sales_from == -np.inf:
            return cells
        starts = np.minimum(schedule.starts, max(self.horizon, schedule.days[0]))
        is_whole = starts <= (cells.series.day + 1 - self.sales_from)[:, None]
        return replace(
            cells,
            offered=cells.offered & is_whole,
            sales=cells.sales * is_whole,
            cancelled=cells.cancelled * is_whole,
            extra={n: np.where(is_whole[:, :1], own, np.nan) for n, own in cells.extra.items()},
        )


def find_coverage(
    main: Extract, surveys: Surveys, as_of: float | None, offsets: Sequence[int], findings: Findings
) -> Coverage:
    """`as_of` is the user's, if given. `offsets` are the days from departures to their legs'."""
    if not main.dated:
        return Coverage(np.inf if as_of is None else as_of)
    is_given = as_of is not None
    if as_of is None:
        as_of = _latest(total(surveys.values()), findings)
        if main.table == SNAPSHOTS and main.calendar:
            # The last snapshot of a day stands for its end.
            as_of = float(np.ceil(as_of))
    if main.table == SNAPSHOTS or not (tickets := surveys[TICKETS]).own_days:
        return Coverage(as_of)
    sold_on = Counter({day: rows for day, rows in tickets.written_days.items() if day < as_of})
    if not sold_on:
        return Coverage(as_of)
    last = max(sold_on)
    if (missing := _expected(tickets, last + 1, np.floor(as_of))) >= _TELLING:
        findings.note("tickets_end_early", round(missing), f"none is after {_date(last)}")
        as_of = as_of if is_given else tickets.latest[last]
    _note_gaps(sold_on, findings)
    log = surveys[AVAILABILITY]
    sales_from = _start_of_sales(tickets, sold_on, log, findings)
    leads, curve = _booking_curve(tickets)
    horizon = leads[np.searchsorted(curve[1:], _NEARLY_ALL)] + 1.0
    return Coverage(
        as_of=as_of,
        sales_from=sales_from,
        horizon=float(horizon) if np.isfinite(sales_from) else 0.0,
        missing_days=_missing_departures(tickets, log, as_of, offsets, findings),
    )


def _latest(whole: Survey, findings: Findings) -> float:
    """The latest moment, less a few rows that follow a silence while departures were on sale."""
    if not whole.latest:
        return -np.inf
    days = np.array(sorted(whole.latest))
    # A day that is known only from a cancellation counts as one row.
    rows = np.array([max(whole.written_days[day], 1) for day in days.tolist()])
    later = rows.sum() - np.cumsum(rows)
    for place in np.flatnonzero(np.diff(days) > _QUIET_DAYS):
        silence = min(days[place + 1] - days[place] - 1, _LONGEST_COUNTED_GAP)
        expected = silence * rows[max(place - 2, 0) : place + 1].mean()
        on_sale = sum(count for day, count in whole.rows.items() if day > days[place] + 1)
        few = later[place] * _STRAY_RATIO <= min(expected, rows.sum())
        if few and on_sale > 2 * later[place]:
            example = f"one is of {_date(days[-1])}, and the others end on {_date(days[place])}"
            findings.note("future_rows", int(later[place]), example)
            return whole.latest[days[place]]
    return whole.latest[days[-1]]


def _booking_curve(tickets: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Days before departure, ascending, and the share of tickets sold later than each."""
    leads, counts = np.array(sorted(tickets.own_days.items()), float).T
    return leads, np.append(0.0, np.cumsum(counts)) / counts.sum()


def _expected(tickets: Survey, first: float, stop: float) -> float:
    """The tickets that the departures' sizes and the usual booking curve put in some days."""
    leads, curve = _booking_curve(tickets)
    departures, sizes = np.array([each for each in tickets.rows.items() if each[0] != NO_DAY]).T
    since_first, since_stop = (
        curve[np.searchsorted(leads, departures - day, "right")] for day in (first, stop)
    )
    return float(sizes @ (since_first - since_stop))


def _start_of_sales(
    tickets: Survey, sold_on: Counter[int], log: Survey, findings: Findings
) -> float:
    opened, earlier = min(log.written_days, default=np.inf), 0
    start, most = -np.inf, float(_TELLING)
    for day in sorted(sold_on):
        # A few tickets with a mistyped year must not hide where the others start.
        if earlier * _STRAY_RATIO > sold_on.total():
            break
        missing = _expected(tickets, -np.inf, day) - _STRAY_RATIO * earlier
        if missing > most and opened < day - 1:
            start, most = day, missing
        earlier += sold_on[day]
    if np.isfinite(start):
        findings.note("tickets_start_late", round(most), f"they start on {_date(start)}")
    return float(start)


def _note_gaps(sold_on: Counter[int], findings: Findings) -> None:
    days, rows = np.array(sorted(sold_on.items())).T
    busy = np.minimum(rows[:-1], rows[1:]) >= _TELLING
    empty = (np.diff(days) - 1) * busy
    # Where gaps are usual, the shop is shut then.
    if empty.any() and np.count_nonzero(empty) * 14 <= np.count_nonzero(busy):
        findings.note("days_without_sales", int(empty.sum()), _date(days[empty.argmax()] + 1))


def _missing_departures(
    tickets: Survey, log: Survey, as_of: float, offsets: Sequence[int], findings: Findings
) -> tuple[int, ...]:
    sold = {day: rows for day, rows in tickets.rows.items() if NO_DAY < day < as_of}
    if not sold:
        return ()
    # Tickets for a row of the log, so that a date with a single small flight is not blamed.
    ratio = sum(sold.values()) / max(sum(log.rows[day] for day in sold), 1)
    missing = [
        day
        for day, rows in sorted(log.rows.items())
        if NO_DAY < day <= as_of - 1
        and rows * ratio >= _TELLING
        and day not in sold
        # A day with no departures of its own may still have the later legs of others.
        and not any(day - offset in sold and day + 1 not in sold for offset in offsets)
    ]
    if missing:
        findings.note("departures_without_tickets", len(missing), _date(missing[0]))
    return tuple(missing)


def _date(day: float) -> str:
    return moment_text(day + 1)
