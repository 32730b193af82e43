"""From tickets and statuses to the sales and exact open time of each window."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import offsets_from, one_array, pooled_empty, raw_values, read_only
from fastdemand._kernels.prepare import tickets as kernel
from fastdemand._kernels.prepare.logs import Log
from fastdemand._prepare.history.legs import Statuses
from fastdemand._prepare.history.series import Series, by_series_and_time, find_series
from fastdemand._prepare.history.windows import ReadingDays, WindowGrid, WindowMatrices
from fastdemand._prepare.raw.rows import ExtractRows


def ticket_cells(
    rows: ExtractRows, statuses: Statuses | None, schedule: ReadingDays, summed: Sequence[str] = ()
) -> WindowMatrices:
    """Prices are those of the log, or else of the departure's own tickets.

    `summed` names further numbers of the tickets, to add up in the window of each one's time.
    """
    series, owner, log = _all_series(rows, statuses)
    time, quantity, price = map(
        read_only, (rows.numbers("time"), rows.numbers("quantity", 1.0), rows.prices())
    )
    order, offsets = by_series_and_time(owner, time, len(series))
    size, verdicts = len(series) * len(schedule), np.full(len(rows), kernel.SOLD_OPEN, np.int8)
    matrices = {
        name: pooled_empty(size, bool if name == "offered" else float).reshape(len(series), -1)
        for name in kernel.WindowSums._fields
    }
    kernel.sum_windows(
        series.flight_offsets,
        np.maximum(series.day[series.flight_starts] + 1.0 - schedule.as_of, schedule.days[-1]),
        kernel.Tickets(offsets, order, time, quantity, price),
        log,
        kernel.WindowBounds(
            schedule.starts, schedule.ends, bool(schedule.has_earliest), float(schedule.lead_in)
        ),
        kernel.WindowSums(**matrices),
        verdicts,
    )
    rows.note("no_availability", np.flatnonzero(verdicts == kernel.UNLOGGED))
    rows.note("sales_while_closed", np.flatnonzero(verdicts == kernel.SOLD_CLOSED))
    extra = {}
    if summed:
        grid = WindowGrid.of(owner, schedule.window_of(time), (len(series), len(schedule)))
        extra = {name: grid.sum(rows.numbers(name)) for name in summed}
    return WindowMatrices(series=series, extra=extra, **matrices)


def _all_series(
    rows: ExtractRows, statuses: Statuses | None
) -> tuple[Series, np.ndarray, kernel.StatusArrays]:
    """The series of tickets and statuses together, each ticket's, and the statuses in them."""
    roles = ("market", "departure", "product")
    keys = rows.table.select([*rows.extract.keys(*roles), "day"])
    if statuses is None:
        numbers, flags = np.empty(0), np.empty(0, bool)
        statuses = Statuses(keys[:0], np.empty(0, int), numbers, flags, flags, numbers)
    both = pa.concat_tables([keys, statuses.keys.select(keys.column_names)])
    parts = [both.select(rows.extract.keys(role)) for role in roles]
    series, owner = find_series(parts, raw_values(one_array(both["day"])))
    offsets = offsets_from(np.bincount(statuses.owner, minlength=len(statuses.keys)))
    first, stop = np.zeros((2, len(series)), np.int64)
    first[owner[len(keys) :]], stop[owner[len(keys) :]] = offsets[:-1], offsets[1:]
    log = Log(statuses.time, statuses.offered, statuses.is_open, statuses.price)
    by_day = np.array_equal(np.floor(log.time), log.time)
    return series, owner[: len(keys)], kernel.StatusArrays(log, first, stop, by_day)
