"""Sharing a schedule out between the portions of a result."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, take_keys
from fastdemand._base.keys import encode, key_hashes, key_text
from fastdemand._decisions.schedule import LIKE, Schedule, find_markets


class ScheduledMarkets(NamedTuple):
    """For each market of a schedule."""

    hash: np.ndarray
    # Its place among the result's markets and its sponsor's, or -1; and its departures.
    market: np.ndarray
    sponsor: np.ndarray
    departures: np.ndarray

    @property
    def home(self) -> np.ndarray:
        """The market with which it is forecast. One that nothing is known of joins the first."""
        return np.where(self.market >= 0, self.market, np.maximum(self.sponsor, 0))


def place(schedule: Schedule, keys: list[str], markets: pa.ChunkedArray) -> ScheduledMarkets:
    """`markets` has the result's keys as text."""
    codes = encode(schedule.table.select(keys)).codes
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    rows, known = take_keys(schedule.table, firsts), one_array(markets)
    return ScheduledMarkets(
        hash=key_hashes(rows.select(keys)),
        market=find_markets(key_text(rows.select(keys)), known),
        sponsor=find_markets(rows[LIKE], known),
        departures=counts,
    )


def share_out(
    schedule: Schedule, placed: ScheduledMarkets, portion: np.ndarray
) -> dict[int, tuple[Schedule, np.ndarray]]:
    """By portion: its rows, and the sponsors that it needs from other portions."""
    own = portion[placed.home]
    by_row = np.repeat(own, placed.departures)
    order = np.argsort(by_row, kind="stable")
    numbers, starts = np.unique(by_row[order], return_index=True)
    away = np.flatnonzero((placed.sponsor >= 0) & (portion[placed.sponsor] != own))
    return {
        int(number): (
            Schedule(take_keys(schedule.table, rows)),
            np.unique(placed.sponsor[away[own[away] == number]]),
        )
        for number, rows in zip(numbers, np.split(order, starts[1:]), strict=True)
    }
