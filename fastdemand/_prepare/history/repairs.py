"""Faults of snapshots that would count bookings twice: failed nights, totals and renamings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, to_arrow
from fastdemand._base.keys import any_order, encode
from fastdemand._base.text import matches
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.readings import Readings, in_order
from fastdemand._prepare.history.retimed import retimed_snapshots
from fastdemand._prepare.history.series import first_of_runs, number_jointly, shifted
from fastdemand._prepare.raw.columns import STATUS_ROLES
from fastdemand._prepare.raw.rows import ExtractRows

# Fewer bookings or seats than this may come and go with one party.
_LARGEST_PARTY = 9
_TOTAL = r"(?i)\s*(?:(?:grand|sub|cabin)[ _-]?)?totals?\s*"
# Bookings that stand for no value are at least this many, and this many times their neighbours.
_MARKER, _MARKER_RATIO, _NINES = 999, 10, (999, 9999, 99999)
# For each reading, the sum of some values over all that were read with it.
Count = Callable[[np.ndarray], np.ndarray]


def tidy_snapshots(rows: ExtractRows, closed_at_departure: bool) -> ExtractRows:
    """Less any rows of totals, and any last statuses that only say that selling had ended."""
    for key in rows.extract.keys("product")[-1:] if len(rows) else ():
        codes, labels = encode(rows.table.select([key]), any_order)
        if (
            len(labels) > 1
            and (is_total := matches(one_array(labels[key]).cast(pa.string()), _TOTAL)).any()
        ):
            rows = rows.without("total_rows", is_total[codes])
    if closed_at_departure and (is_last := rows.numbers("time") < 1).any():
        rows.note("closed_at_departure", np.flatnonzero(is_last))
        statuses = [role for role in STATUS_ROLES if role in rows.table.column_names]
        rows = rows.with_numbers({n: np.where(is_last, np.nan, rows.numbers(n)) for n in statuses})
    return rows


def sound_readings(rows: ExtractRows, owner_role: str = "market") -> tuple[ExtractRows, Readings]:
    """Less those of failed snapshots, and with one key for a flight that was retimed."""
    readings = in_order(replace(rows, findings=(trial := Findings())), owner_role)
    if rows.extract.has("booked"):
        if (retimed := retimed_snapshots(rows, readings)) is not None:
            return sound_readings(retimed, owner_role)
        if (failed := _failed(readings)).any():
            rows.note("failed_snapshots", readings.row[failed])
            rows = replace(rows, table=rows.table.take(to_arrow(np.sort(readings.row[~failed]))))
            return rows, in_order(rows, owner_role)
    rows.findings.add(trial)
    return rows, readings


def _failed(readings: Readings) -> np.ndarray:
    """The readings that cannot be true, given those before and after them."""
    booked, first, flight = readings.booked, readings.first, readings.series.flight
    before = shifted(booked, first, 0.0)
    was_blank = (before <= 0) & (shifted(readings.seats, first, np.nan) <= 0)
    reopens = was_blank & (readings.seats >= _LARGEST_PARTY)
    is_odd = reopens | (booked < before) & (
        (booked <= 0) | (before % 2 == 0) & (before - booked > 2)
    )
    is_odd |= booked - before >= _MARKER
    failed = np.zeros(len(booked), bool)
    if not is_odd.any():
        return failed
    places = np.flatnonzero(np.isin(flight, flight[readings.owner[is_odd]])[readings.owner])
    owner, booked = readings.owner[places], booked[places]
    # Classes that are read within the hour count as read together.
    hours, hour = np.unique(np.round(readings.time[places] * 24), return_inverse=True)
    snapshot, _ = number_jointly((flight[owner], int(flight[-1]) + 1), (hour, len(hours)))

    def count(values: np.ndarray) -> np.ndarray:
        return np.bincount(snapshot, values)[snapshot]

    seats = np.nan_to_num(readings.seats[places])
    failed[places] = _blank(owner, booked, seats, count) | _jump(owner, booked, count)
    return failed


def _blank(owner: np.ndarray, booked: np.ndarray, seats: np.ndarray, count: Count) -> np.ndarray:
    """A whole departure shows no bookings, and no cancellation explains it.

    They come back as they were, or it is shut as well between readings that are wide open, or it
    loses more than one party.
    """
    no_bookings, no_seats = count(booked > 0) == 0, count(seats > 0) == 0
    has_sold = _neighbours(~no_bookings, owner)[0] >= 0
    is_blank = no_bookings & (no_seats | has_sold)
    before, after = _neighbours(~is_blank, owner)
    had, has, seats_before, seats_after = (
        np.where(each < 0, 0.0, values[each])
        for values in (booked, seats)
        for each in (before, after)
    )
    lost, classes = count(had), count(had > 0)
    is_back = (lost > 0) & (count(has < had) == 0)
    returned = is_back & (no_seats | (classes > 2) | (lost > _LARGEST_PARTY))
    stayed_open = no_seats & (count(np.minimum(seats_before, seats_after) >= _LARGEST_PARTY) > 1)
    is_large = (lost > _LARGEST_PARTY) & (classes > 1)
    is_last = (count(after >= 0) == 0) & (no_seats | (lost > 3 * _LARGEST_PARTY))
    recovered_or_last = (count(has) * 2 >= lost) | is_last
    return is_blank & (returned | stayed_open | (is_large & recovered_or_last))


def _jump(owner: np.ndarray, booked: np.ndarray, count: Count) -> np.ndarray:
    """One reading far from both its neighbours: a marker, a double load, or a class left at 0."""
    is_first = first_of_runs(owner)
    is_last = np.roll(is_first, -1)
    had, has = np.roll(booked, 1) * ~is_first, np.roll(booked, -1)
    has = np.where(is_last, had, has)
    is_marker = (booked >= _MARKER) & (booked > _MARKER_RATIO * np.maximum(had, has))
    is_marker &= ~is_last | np.isin(booked, _NINES)
    is_twice = (booked % 2 == 0) & (2 * had <= booked) & (booked <= 2 * has)
    doubled = (count(~is_twice) == 0) & (count(booked > has) > 1)
    doubled &= count(booked - has) > _LARGEST_PARTY / 2
    dropped = (booked <= 0) & (had > _LARGEST_PARTY) & (has >= had) & ~is_last
    dropped &= (has == had) | (had > 2 * _LARGEST_PARTY)
    return is_marker | doubled | dropped


def _neighbours(is_good: np.ndarray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each reading, the nearest good one of its series at or before it, and after; or -1."""
    places = np.arange(len(owner))
    before = np.maximum.accumulate(np.where(is_good, places, -1))
    after = np.minimum.accumulate(np.where(is_good, places, len(owner))[::-1])[::-1]
    owners = np.append(owner, -1)
    before[owners[before] != owner], after[owners[after] != owner] = -1, -1
    return before, after


def renamings(readings: Readings, fares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of readings: an old name's last with bookings, and its new name's first.

    A product that appears with bookings, just as another of its departure and fare loses all of
    its own or is no longer read, is that product. `fares` has one for each reading.
    """
    flight, time, booked = readings.series.flight[readings.owner], readings.time, readings.booked
    first = readings.first
    opening = readings.series.over_flights(np.maximum, time[first])
    new = first[(time[first] < opening - 0.5) & (booked[first] > 0)]
    if not len(new):
        return new, new
    is_last = np.roll(first_of_runs(readings.owner), -1)
    old = np.flatnonzero((booked > 0) & (is_last | (np.roll(booked, -1) <= 0)))
    old = old[np.isin(flight[old], flight[new])]
    # Each new name follows the old of the same departure and fare that was read last before it.
    both = np.concatenate([old, new])
    is_new, price = np.arange(len(both)) >= len(old), np.nan_to_num(fares[both])
    order = np.lexsort([~is_new, -time[both], price, flight[both]])
    follows = ~first_of_runs(flight[both][order], price[order]) & is_new[order]
    follows &= ~np.roll(is_new[order], 1)
    old, new = both[np.roll(order, 1)[follows]], both[order[follows]]
    # Where the old name is still read, it must have emptied at that very reading.
    in_step = is_last[old] | (np.abs(time[np.minimum(old + 1, len(time) - 1)] - time[new]) < 0.5)
    kept = in_step & (booked[new] * 2 >= booked[old])
    return old[kept], new[kept]
