"""Nested limits for classes that share one capacity, be it a market's or a leg's."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import estimates_to_arrow, owners, to_arrow
from fastdemand._base.messages import join_notes, note
from fastdemand._base.tables import keyed_table
from fastdemand._decisions.limits.settings import LimitSettings
from fastdemand._kernels.decisions.emsr import Classes, nest_limits
from fastdemand._kernels.decisions.limits.hull import hull_fares


class Nests(NamedTuple):
    """Each departure's classes, in the order in which they open."""

    offsets: np.ndarray
    # For each departure: whether it can have limits, its sales so far, and a note.
    usable: np.ndarray
    departure_booked: np.ndarray
    message: pa.Array
    # For each class: as in the output.
    fare: np.ndarray
    booked: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    # What opening the class adds: sales, revenue for each of those sales, and variance.
    added_sales: np.ndarray
    net_fare: np.ndarray
    added_variance: np.ndarray
    # For each class, the first row that must open with it.
    leader: np.ndarray


def is_amount(values: np.ndarray) -> np.ndarray:
    return (values >= 0.0) & (values < np.inf)


def _adjusted(nests: Nests) -> Classes:
    """The classes at their adjusted fares. Those that must open together count as the first."""
    sales, variance = nests.added_sales, nests.added_variance
    net_fare, leader = nests.net_fare, nests.leader
    if (leader != np.arange(len(leader))).any():
        revenue, sales, variance = (
            np.bincount(leader, each, len(leader)) for each in (sales * net_fare, sales, variance)
        )
        net_fare = np.divide(revenue, sales, out=net_fare.copy(), where=sales > 0)
    adjusted = np.empty(len(leader))
    hull_fares(nests.offsets, nests.fare, sales, net_fare, adjusted)
    return Classes(nests.offsets, adjusted[leader], sales, variance)


def limits_table(
    keys: dict[str, pa.Array], nests: Nests, seats: np.ndarray, settings: LimitSettings
) -> pa.Table:
    whole_seats = settings.whole_seats
    owner, no_seats = owners(nests.offsets), nests.usable & ~is_amount(seats)
    left = np.maximum(seats - nests.departure_booked, 0.0)
    left = np.where(nests.usable & ~no_seats, np.floor(left) if whole_seats else left, np.nan)
    classes = _adjusted(nests)
    adjusted = classes.fare
    priced = ~np.isnan(adjusted[nests.offsets[:-1]])
    protection, limit = np.full((2, len(owner)), np.nan)
    nest_limits(classes, np.where(priced, left, np.nan), protection, limit)
    if whole_seats:
        protection, limit = np.rint(protection), left[owner] - np.rint(left[owner] - limit)
    message = join_notes(
        note(no_seats, "The capacity is missing, negative or infinite."), nests.message
    )
    values = {
        "fare": nests.fare,
        "booked": nests.booked,
        "mean": nests.mean,
        "sd": np.sqrt(nests.variance),
        "seats_left": left[owner],
        "protection_level": protection,
        "booking_limit": limit,
        "message": message.take(to_arrow(owner)),
        "adjusted_fare": adjusted,
    }
    return keyed_table(keys, {name: estimates_to_arrow(each) for name, each in values.items()})
