"""Nested limits for classes that share one capacity, be it a market's or a leg's."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._kernels.decisions.emsr import Classes
from fastdemand._kernels.decisions.limits.hull import hull_fares

NO_SEATS = "The capacity is missing, negative or infinite."
# Sums over a class's products: their demand that has a known show rate, their demand times that
# rate, and times each measure of spread; and their bookings on hand that will not board.
SHOWING = ("_rated", "_shows", "_dispersion", "_loss_variation", "_absent")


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
    # For overbooking, each of `SHOWING` for each class. Otherwise it is empty.
    showing: dict[str, np.ndarray]


def is_amount(values: np.ndarray) -> np.ndarray:
    return (values >= 0.0) & (values < np.inf)


def adjusted_classes(nests: Nests) -> Classes:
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
