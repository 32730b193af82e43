"""Faults of snapshots that would count bookings twice: failed nights, and renamed products."""

from dataclasses import replace

import numpy as np

from fastdemand._base.arrays import to_arrow
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.readings import Readings, in_order
from fastdemand._prepare.history.series import first_of_runs, number_jointly, shifted
from fastdemand._prepare.raw.rows import Rows

# Fewer bookings or seats than this may come and go with one party.
_LARGEST_PARTY = 9


def sound_readings(rows: Rows, owner_role: str = "market") -> tuple[Rows, Readings]:
    """Less those of failed snapshots."""
    readings = in_order(replace(rows, findings=(trial := Findings())), owner_role)
    if not rows.extract.has("booked") or not (failed := _failed(readings)).any():
        rows.findings.add(trial)
        return rows, readings
    rows.note("failed_snapshots", readings.row[failed])
    rows = replace(rows, table=rows.table.take(to_arrow(np.sort(readings.row[~failed]))))
    return rows, in_order(rows, owner_role)


def _failed(readings: Readings) -> np.ndarray:
    """The readings at which a whole departure shows no bookings, when that cannot be true.

    Its bookings come back just as they were, or it is shut as well between wide open readings,
    or it never recovers from a loss that no cancellation explains.
    """
    booked, seats, first = readings.booked, readings.seats, readings.first
    is_empty = booked <= 0
    had_some = (shifted(booked, first, 0.0) > 0) | (shifted(seats, first, 0.0) > 0) & (seats <= 0)
    suspects = np.isin(
        readings.series.flight, readings.series.flight[readings.owner[is_empty & had_some]]
    )
    failed = np.zeros(len(booked), bool)
    if not len(places := np.flatnonzero(suspects[readings.owner])):
        return failed
    owner, booked, seats = readings.owner[places], booked[places], np.nan_to_num(seats[places])
    # Classes that are read within the hour count as read together.
    hours, hour = np.unique(np.round(readings.time[places] * 24), return_inverse=True)
    flights = readings.series.flight[owner], len(readings.series.flight_starts)
    snapshot, _ = number_jointly(flights, (hour, len(hours)))

    def count(values: np.ndarray) -> np.ndarray:
        return np.bincount(snapshot, values)[snapshot]

    no_bookings, no_seats = count(booked > 0) == 0, count(seats > 0) == 0
    is_blank = no_bookings & (no_seats | ~_same_run_as_start(no_bookings, owner))
    before, after = _neighbours(~is_blank, owner)
    had, has = (np.where(each < 0, 0.0, booked[each]) for each in (before, after))
    is_last, is_back = count(after >= 0) == 0, count(has < had) == 0
    is_large = (count(had) > _LARGEST_PARTY) & (count(had > 0) > 1)
    returned = (
        is_back
        & (count(had) > 0)
        & (no_seats | (count(had > 0) > 2) | (count(had) > _LARGEST_PARTY))
    )
    seats_before, seats_after = (np.where(each < 0, 0.0, seats[each]) for each in (before, after))
    stayed_open = count(np.minimum(seats_before, seats_after) >= _LARGEST_PARTY) > 1
    recovered = count(has) * 2 >= count(had)
    failed[places] = is_blank & (
        returned | (no_seats & stayed_open) | (is_large & (recovered | is_last))
    )
    return failed


def _same_run_as_start(flags: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Where every reading of the series so far has the flag."""
    return _neighbours(~flags, owner)[0] < 0


def _neighbours(is_good: np.ndarray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each reading, the nearest good one of its series at or before it, and after; or -1."""
    places = np.arange(len(owner))
    before = np.maximum.accumulate(np.where(is_good, places, -1))
    after = np.minimum.accumulate(np.where(is_good, places, len(owner))[::-1])[::-1]
    owners = np.append(owner, -1)
    return np.where(owners[before] == owner, before, -1), np.where(
        owners[after] == owner, after, -1
    )


def renamings(readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of readings: an old name's last with bookings, and its new name's first.

    A product that appears with bookings, just as another of its departure and fare loses all of
    its own or is no longer read, is that product.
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
    is_new, price = np.arange(len(both)) >= len(old), np.nan_to_num(readings.price[both])
    order = np.lexsort([~is_new, -time[both], price, flight[both]])
    follows = ~first_of_runs(flight[both][order], price[order]) & is_new[order]
    follows &= ~np.roll(is_new[order], 1)
    old, new = both[np.roll(order, 1)[follows]], both[order[follows]]
    # Where the old name is still read, it must have emptied at that very reading.
    in_step = is_last[old] | (np.abs(time[np.minimum(old + 1, len(time) - 1)] - time[new]) < 0.5)
    kept = in_step & (booked[new] * 2 >= booked[old])
    return old[kept], new[kept]
