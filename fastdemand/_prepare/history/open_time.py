"""The share of the time between two readings for which a product was open.

A class that is open at both readings was open, and one that is closed at both and did not sell was
closed. Otherwise its ladder passed through every state between its start, its end and its cheapest
sale, and each state is given equal time.
"""

from dataclasses import dataclass

import numpy as np

from fastdemand._prepare.history.readings import Readings
from fastdemand._prepare.history.series import first_of_runs


@dataclass(frozen=True)
class Stretches:
    """The time that leads up to each reading."""

    readings: Readings
    # For each series.
    ladder: np.ndarray
    start: np.ndarray
    end: np.ndarray
    sold: np.ndarray
    seats_before: np.ndarray


def open_shares(stretches: Stretches) -> np.ndarray:
    before, after = stretches.seats_before, stretches.readings.seats
    # Where one reading gives no status, the other's holds.
    most, fewest = np.fmax(before, after), np.fmin(before, after)
    closed, sold = most == 0, stretches.sold > 0
    shares = ((fewest > 0) | (np.isnan(most) & sold)).astype(float)
    changed = (fewest == 0) & ~closed
    changed |= _opened_unseen(stretches, closed, sold)
    rows = np.flatnonzero(changed)
    shares[rows] = _equal_time(stretches, rows)
    return shares


def _group(stretches: Stretches, rows: np.ndarray) -> np.ndarray:
    """A number for each ladder and hour, in which its classes count as read together."""
    hour = np.round(stretches.end[rows] * 24).astype(np.int64)
    return stretches.ladder[stretches.readings.owner[rows]] * 2**17 + hour


def _opened_unseen(stretches: Stretches, closed: np.ndarray, sold: np.ndarray) -> np.ndarray:
    """Classes closed at both readings that sold, and those above them in the ladder."""
    opened, readings = closed & sold, stretches.readings
    if not len(sellers := np.flatnonzero(opened)):
        return opened
    groups, places = np.unique(_group(stretches, sellers), return_inverse=True)
    cheapest = np.full(len(groups), np.inf)
    np.fmin.at(cheapest, places, readings.price[sellers])
    others = np.flatnonzero(closed)
    own = _group(stretches, others)
    places = np.minimum(np.searchsorted(groups, own), len(groups) - 1)
    opened[others[(groups[places] == own) & (readings.price[others] > cheapest[places])]] = True
    return opened


def _equal_time(stretches: Stretches, rows: np.ndarray) -> np.ndarray:
    """Of k classes that changed, the cheapest is open in 1 of k + 1 states, the next in 2, ..."""
    readings, group = stretches.readings, _group(stretches, rows)
    # Without fares, the class with fewer seats is the lower.
    seats = np.nan_to_num(np.fmax(stretches.seats_before[rows], readings.seats[rows]))
    price = np.nan_to_num(readings.price[rows])
    order = np.lexsort([seats, price, group])
    ladders = np.flatnonzero(first_of_runs(group[order]))
    steps = np.flatnonzero(first_of_runs(group[order], price[order], seats[order]))
    changes, tied = (np.diff(starts, append=len(rows)) for starts in (ladders, steps))
    # Classes that cannot be told apart share their mean place.
    place = np.repeat(steps + (tied + 1) / 2, tied) - np.repeat(ladders, changes)
    shares = np.empty(len(rows))
    shares[order] = place / np.repeat(changes + 1, changes)
    return shares
