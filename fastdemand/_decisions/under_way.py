"""Bookings from a prepared history, whose last rows also tell of the window under way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import raw_values, to_arrow, to_floats
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.columns import CODED_NUMBERS, coded_keys, one_chunk
from fastdemand._batches.runs import Runs, join_runs, number_column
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


def with_windows_under_way(runs: Runs, roles: Roles, periods: pa.ChunkedArray) -> Runs:
    """Add rows for the windows under way, in which the time still to come counts as closed.

    Only those rows have a PENDING_SHARE then, and all sales less all CANCELLED are the bookings on
    hand. `periods` are those of the result, in days before departure.
    """
    (period,), ends = roles.keys["period"], to_floats(periods.unique().sort())
    is_read = _has_value(runs, "availability")
    is_last = _has_value(runs, PENDING_SALES) | _has_value(runs, PENDING_SHARE)
    pieces = []
    if is_last.any():
        last = runs.filter(is_last)
        labels = one_chunk(last.body[period])
        start = to_floats(labels.dictionary)[raw_values(labels.indices)]
        sold, share, open_share = (
            np.nan_to_num(floats_of(last.numbers(name)))
            for name in (PENDING_SALES, PENDING_SHARE, PENDING_AVAILABILITY)
        )
        # Before the first reading day, the window under way is the row's own.
        unread = ~is_read[is_last]
        following = np.minimum(np.searchsorted(ends, start) - 1 + unread, len(ends) - 1)
        # A product that is no longer offered has no availability, but may still be cancelled.
        has_row = _has_value(last, PENDING_AVAILABILITY) & (following >= 0) & (share > 0)
        if (given_back := sold * ~has_row).any():
            cancelled = np.nan_to_num(floats_of(runs.numbers(CANCELLED)))
            cancelled[is_last] -= given_back
            runs = _with_numbers(runs, {CANCELLED: cancelled})
        begun = {
            "sales": np.maximum(sold, 0.0),
            "availability": open_share * share,
            CANCELLED: np.maximum(-sold, 0.0),
            PENDING_SHARE: share,
        }
        if "duration" in roles.numbers:
            begun["duration"] = np.where(unread, 1.0, start - ends[following])
        end = to_arrow(ends[following]).cast(labels.dictionary.type, safe=False)
        last = _with_columns(last, {period: coded_keys(pa.chunked_array([end]))})
        pieces = [_with_numbers(last, begun).filter(has_row)] if has_row.any() else []
    runs = _with_numbers(runs, {PENDING_SHARE: np.zeros(runs.body.num_rows)})
    pieces.insert(0, runs if is_read.all() else runs.filter(is_read))
    return join_runs(list(filter(len, pieces)) or pieces)


def shares_under_way(batch: MarketBatch) -> np.ndarray:
    """For each departure, the share that has passed of the window under way; 0 if none is."""
    cells = np.flatnonzero(batch.values[PENDING_SHARE] > 0)
    shares = np.zeros(batch.size("departure"))
    np.maximum.at(shares, batch.locate(cells)["departure"], batch.values[PENDING_SHARE][cells])
    return shares


def _has_value(runs: Runs, name: str) -> np.ndarray:
    column = runs.numbers(name)
    if column.type != CODED_NUMBERS:
        return ~np.isnan(floats_of(column))
    return np.concatenate(
        [(~np.isnan(raw_values(c.dictionary))).take(raw_values(c.indices)) for c in column.chunks]
    )


def _with_numbers(runs: Runs, numbers: dict[str, np.ndarray]) -> Runs:
    return _with_columns(runs, {number_column(n): to_arrow(each) for n, each in numbers.items()})


def _with_columns(runs: Runs, columns: dict[str, pa.Array | pa.ChunkedArray]) -> Runs:
    body = {name: runs.body[name] for name in runs.body.column_names}
    return replace(runs, body=pa.table(body | columns))
