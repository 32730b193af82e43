"""Flights whose hour of departure changed while they were on sale, and so have two keys."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._prepare.history.readings import Readings
from fastdemand._prepare.history.series import first_of_runs, joint_codes
from fastdemand._prepare.raw.extract import DEPARTURE
from fastdemand._prepare.raw.rows import ExtractRows

# In days. A larger difference is more likely another flight, or another time zone.
_MOST_RETIMED = 3 / 24


def retimed_snapshots(rows: ExtractRows, readings: Readings) -> ExtractRows | None:
    """Under the new hour throughout, if a flight ends as another of its day takes its bookings."""
    series, first = readings.series, readings.first
    starts = series.flight_starts
    pairs = np.flatnonzero(~first_of_runs(series.market.codes[starts], series.day[starts]))
    if not rows.extract.dated or not len(pairs):
        return None
    last = np.append(first[1:], len(readings.time)) - 1
    began, ended = (
        reduce.reduceat(readings.time[at], starts)
        for reduce, at in ((np.maximum, first), (np.minimum, last))
    )
    brought, had = (np.add.reduceat(readings.booked[at], starts) for at in (first, last))
    old, new = np.append(pairs - 1, pairs), np.append(pairs, pairs - 1)
    follows = (ended[old] > began[new]) & (had[old] > 0) & (brought[new] * 2 >= had[old])
    if not follows.any():
        return None
    successor = np.arange(len(starts))
    successor[old[follows]] = new[follows]
    while (successor != successor[successor]).any():
        successor = successor[successor]
    example = readings.row[first[starts]]
    rows.note("retimed_flights", example[old[follows]])
    departures = rows.table[DEPARTURE].take(
        to_arrow(example[successor[series.flight[readings.owner]]])
    )
    return _with_departures(
        replace(rows, table=rows.table.take(to_arrow(readings.row))), departures
    )


def retimed_tickets(tickets: ExtractRows, logged: pa.Table) -> ExtractRows:
    """At the hour of the availability, where that has one flight in their market that day.

    `logged` has the keys of its series. Only tickets that match no flight are changed.
    """
    flight = [*tickets.extract.keys("market"), DEPARTURE]
    own, known, count = joint_codes(tickets.table.select(flight), logged)
    if not (unknown := np.bincount(known, minlength=count)[own] == 0).any():
        return tickets
    own, known, count = joint_codes(tickets.table.select([*flight[:-1], "day"]), logged)
    hours = replace(tickets, table=logged).numbers(DEPARTURE)
    earliest, latest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(earliest, known, hours)
    np.maximum.at(latest, known, hours)
    given = tickets.numbers(DEPARTURE)
    moved = unknown & (earliest == latest)[own] & (np.abs(latest[own] - given) <= _MOST_RETIMED)
    tickets.note("retimed_tickets", np.flatnonzero(moved))
    return _with_departures(tickets, to_arrow(np.where(moved, latest[own], given)))


def _with_departures(rows: ExtractRows, departures: pa.Array | pa.ChunkedArray) -> ExtractRows:
    place = rows.table.column_names.index(DEPARTURE)
    return replace(rows, table=rows.table.set_column(place, DEPARTURE, departures))
