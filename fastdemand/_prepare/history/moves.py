"""Tickets that moved to another date. Only all dates together show which version is the last."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fastdemand._base.arrays import null_mask, one_array, raw_values
from fastdemand._base.keys import any_order, encode, key_hashes
from fastdemand._input.spelling.numbers import UNREADABLE
from fastdemand._prepare.history.series import first_of_runs
from fastdemand._prepare.raw.records import TICKET
from fastdemand._prepare.raw.rows import ExtractRows

# `key` stands for a ticket in a market, and `written` is in days since 1970.
_VERSION = np.dtype([("key", "u8"), ("day", "i4"), ("written", "f8"), ("is_given_up", "?")])
_ODD_NUMBER = np.uint64(0x9E3779B97F4A7C15)
# If more of the tickets than this seem to have moved, their ids are used again on other dates.
_MOST_MOVED = 0.4
_FEW = 10


@dataclass(frozen=True)
class MovedTickets:
    """The tickets that left a date, and that date."""

    left: np.ndarray = field(default_factory=lambda: np.empty(0, _VERSION))
    tickets: int = 0

    def __add__(self, other: "MovedTickets") -> "MovedTickets":
        return MovedTickets(np.concatenate([self.left, other.left]), self.tickets + other.tickets)

    @property
    def are_credible(self) -> bool:
        return len(self.left) <= max(_MOST_MOVED * self.tickets, _FEW)

    def digests(self) -> dict[int, int]:
        """For each day that tickets left, a number that differs if they do."""
        days, place = np.unique(self.left["day"], return_inverse=True)
        sums = np.zeros(len(days), np.uint64)
        np.add.at(sums, place, self.left["key"] * _ODD_NUMBER)
        return dict(zip(days.tolist(), sums.tolist(), strict=True)) if self.are_credible else {}

    def without_left(self, rows: ExtractRows) -> ExtractRows:
        if not len(self.left) or not self.are_credible or not len(rows):
            return rows
        day = rows.day()
        left = self.left[(self.left["day"] >= day.min()) & (self.left["day"] <= day.max())]
        gone = np.isin(_on_day(_keys(rows), day), _on_day(left["key"], left["day"]))
        return rows.without("moved_tickets", gone & ~null_mask(one_array(rows.table[TICKET])))


def versions_in(rows: ExtractRows, as_of: float, share: int = 0, shares: int = 1) -> np.ndarray:
    """Those of one of some shares of the tickets, where all would be too many to hold."""
    rows = rows.usable(as_of)
    if not len(rows):
        return np.empty(0, _VERSION)
    versions = np.empty(len(rows), _VERSION)
    versions["key"], versions["day"] = _keys(rows), rows.day()
    versions["written"] = rows.day() + 1.0 - np.fmin(rows.numbers("time"), rows.numbers("updated"))
    is_refund = rows.numbers("quantity", 1.0) < 0
    versions["is_given_up"] = is_refund | (rows.numbers("cancelled") > UNREADABLE)
    # A refund on the old date may come after the sale on the new.
    versions["written"][versions["is_given_up"] & is_refund] = -np.inf
    has_id = ~null_mask(one_array(rows.table[TICKET]))
    return versions[has_id & (versions["key"] % np.uint64(shares) == share)]


def find_moves(parts: Sequence[np.ndarray]) -> MovedTickets:
    """A ticket left a date if, before that date, it was written again for another.

    One that was cancelled there says so itself. Dates that were sold at once are one journey.
    """
    versions = np.concatenate([np.empty(0, _VERSION), *parts])
    keys = np.sort(versions["key"])
    repeated = keys[1:][keys[1:] == keys[:-1]]
    tickets = len(keys) - len(repeated)
    if not len(versions := versions[np.isin(versions["key"], repeated)]):
        return MovedTickets(tickets=tickets)
    versions = versions[np.lexsort([versions["day"], versions["key"]])]
    starts = np.flatnonzero(first_of_runs(versions["key"], versions["day"]))
    dates = versions[starts]
    for name in ("written", "is_given_up"):
        dates[name] = np.maximum.reduceat(versions[name], starts)
    dates = dates[np.lexsort([dates["day"], dates["written"], dates["key"]])]
    is_last = np.roll(first_of_runs(dates["key"]), -1)
    rewritten = np.where(is_last, np.inf, np.roll(dates["written"], -1))
    has_left = (dates["written"] < rewritten) & (rewritten < dates["day"] + 1.0)
    return MovedTickets(dates[has_left & ~dates["is_given_up"]], tickets)


def _keys(rows: ExtractRows) -> np.ndarray:
    codes, labels = encode(rows.keys("market"), any_order)
    ids = raw_values(one_array(rows.table[TICKET])).view(np.uint64)
    return ids * _ODD_NUMBER + key_hashes(labels)[codes]


def _on_day(keys: np.ndarray, day: np.ndarray) -> np.ndarray:
    return keys * _ODD_NUMBER + day.astype(np.uint64)
