"""Snapshots or statuses in order of series and time, with one row for each instant."""

from dataclasses import dataclass

import numpy as np

from fastdemand._prepare.history.series import Series, find_series, first_of_runs, time_order
from fastdemand._prepare.raw.columns import SNAPSHOTS
from fastdemand._prepare.raw.rows import ExtractRows


@dataclass(frozen=True)
class Readings:
    series: Series
    # For each reading: its series, and its row in the input.
    owner: np.ndarray
    row: np.ndarray
    time: np.ndarray
    seats: np.ndarray
    price: np.ndarray
    booked: np.ndarray
    # Each series' first reading.
    first: np.ndarray


def in_order(rows: ExtractRows, owner_role: str = "market") -> Readings:
    keys = [rows.keys(role) for role in (owner_role, "departure", "product")]
    series, owner = find_series(keys, rows.day())
    time, seats, price = rows.numbers("time"), rows.seats(), rows.prices()
    booked = rows.numbers("booked", 0.0)
    order = time_order(owner, time)
    owner, time = owner[order], time[order]
    if not (new := first_of_runs(owner, time)).all():
        order = _one_of_each(rows, order, new, [-booked, seats, price])
        owner, time = owner[new], time[new]
    first = np.flatnonzero(first_of_runs(owner))
    seats = seats[order]
    kind = "borrowed_status" if rows.extract.table == SNAPSHOTS else "no_status"
    rows.note(kind, order[np.isnan(seats)])
    return Readings(series, owner, order, time, seats, price[order], booked[order], first)


def _one_of_each(
    rows: ExtractRows, order: np.ndarray, new: np.ndarray, values: list[np.ndarray]
) -> np.ndarray:
    """Of rows with one series and time the least by `values` is kept, whatever their order."""
    places = np.flatnonzero(~new | ~np.append(new[1:], True))
    instant, tied = np.cumsum(new[places]), order[places]
    order[places] = tied = tied[np.lexsort([*(each[tied] for each in values[::-1]), instant])]
    differs = first_of_runs(*(np.nan_to_num(each[tied], nan=-1.0) for each in values))
    rows.note("repeated_rows", tied[~new[places] & ~differs])
    rows.note("conflicting_rows", tied[~new[places] & differs])
    return order[new]
