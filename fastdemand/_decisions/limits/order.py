"""The order in which a leg's classes open. No path's cheaper class may open before its dearer."""

import numpy as np

from fastdemand._base.arrays import owners, ranges
from fastdemand._decisions.limits.nesting import Nests, is_amount


def fare_steps(nests: Nests, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows of one departure and `path`, the second with the next fare below the first."""
    rows = np.flatnonzero((path >= 0) & is_amount(nests.fare))
    ladder = owners(nests.offsets)[rows] * np.int64(path.max(initial=0) + 1) + path[rows]
    order = np.argsort(ladder, kind="stable")
    rows, ladder = rows[order], ladder[order]
    is_new = (np.diff(ladder, prepend=-1) != 0) | (np.diff(nests.fare[rows], prepend=np.nan) != 0)
    level, starts = np.cumsum(is_new) - 1, np.append(np.flatnonzero(is_new), 2 * [len(rows)])
    below = starts[level + 1]
    counts = (starts[level + 2] - below) * (np.append(ladder, -1)[below] == ladder)
    return np.repeat(rows, counts), rows[ranges(below, counts)]


def opening_order(
    flight: np.ndarray, fare: np.ndarray, dear: np.ndarray, cheap: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The classes by flight and falling fare, but with no `cheap` one above its `dear` one.

    Where paths disagree, classes must open together. So this also gives, for each place in the
    order, the first place that opens with it.
    """
    fare = np.nan_to_num(fare)
    capped = fare.copy()
    while (late := capped[cheap] > capped[dear]).any():
        np.minimum.at(capped, cheap[late], capped[dear[late]])
    order = np.lexsort((fare, -capped, flight))
    place = np.argsort(order)
    wrong = place[cheap] < place[dear]
    spans = np.bincount(place[cheap[wrong]] + 1, minlength=len(order) + 1)
    spans -= np.bincount(place[dear[wrong]] + 1, minlength=len(order) + 1)
    follows = np.cumsum(spans)[:-1] > 0
    return order, np.maximum.accumulate(np.where(follows, 0, np.arange(len(order))))
