"""Bookings from a prepared history, whose last rows also tell of the window under way."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow, to_floats
from fastdemand._batches.batch import MarketBatch
from fastdemand._input.history import concat
from fastdemand._input.numbers import floats_of
from fastdemand._input.roles import Roles
from fastdemand._prepare.history.windows import (
    CANCELLED,
    PENDING_AVAILABILITY,
    PENDING_SALES,
    PENDING_SHARE,
)

PREPARED_COLUMNS = (CANCELLED, PENDING_SALES, PENDING_SHARE, PENDING_AVAILABILITY)


def is_prepared(roles: Roles, columns: Sequence[str]) -> bool:
    has_shares = roles.status == "availability" and len(roles.keys["period"]) == 1
    return has_shares and set(columns).issuperset(PREPARED_COLUMNS)


def with_windows_under_way(table: pa.Table, roles: Roles, periods: pa.ChunkedArray) -> pa.Table:
    """Add rows for the windows under way, in which the time still to come counts as closed.

    Only those rows have a PENDING_SHARE then, and all sales less all CANCELLED are the bookings on
    hand. `periods` are those of the result, in days before departure.
    """
    (period,), ends = roles.keys["period"], to_floats(periods.unique().sort())
    start = to_floats(table[period])
    sold, share, open_share, cancelled = (
        np.nan_to_num(floats_of(table[name]))
        for name in (PENDING_SALES, PENDING_SHARE, PENDING_AVAILABILITY, CANCELLED)
    )
    # Before the first reading day, the window under way is the row's own.
    unread = np.isnan(floats_of(table[roles.numbers["availability"]]))
    following = np.minimum(np.searchsorted(ends, start) - 1 + unread, len(ends) - 1)
    # A product that is no longer offered has no availability, but may still be cancelled.
    has_row = ~np.isnan(floats_of(table[PENDING_AVAILABILITY])) & (following >= 0) & (share > 0)
    rows = np.flatnonzero(has_row)
    end = ends[following[rows]]
    begun = {
        roles.numbers["sales"]: np.maximum(sold[rows], 0.0),
        roles.numbers["availability"]: (open_share * share)[rows],
        CANCELLED: np.maximum(-sold[rows], 0.0),
        PENDING_SHARE: share[rows],
    }
    if "duration" in roles.numbers:
        begun[roles.numbers["duration"]] = np.where(unread[rows], 1.0, start[rows] - end)
    ended = {CANCELLED: cancelled - sold * ~has_row, PENDING_SHARE: np.zeros(len(table))}
    table = _with_columns(table, ended)
    added, kind = _with_columns(table.take(to_arrow(rows)), begun), table[period].type
    place = table.column_names.index(period)
    added = added.set_column(place, period, to_arrow(end).cast(kind, safe=False))
    return concat([table.filter(to_arrow(~unread)), added])


def shares_under_way(batch: MarketBatch) -> np.ndarray:
    """For each departure, the share that has passed of the window under way; 0 if none is."""
    cells = np.flatnonzero(batch.values[PENDING_SHARE] > 0)
    shares = np.zeros(batch.size("departure"))
    np.maximum.at(shares, batch.locate(cells)["departure"], batch.values[PENDING_SHARE][cells])
    return shares


def _with_columns(table: pa.Table, columns: dict[str, np.ndarray]) -> pa.Table:
    for name, values in columns.items():
        table = table.set_column(table.column_names.index(name), name, to_arrow(values))
    return table
