"""From booking records, each of which may be cancelled or fail to board, to sales and refunds."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import null_mask, one_array, raw_values, to_arrow
from fastdemand._base.keys import encode
from fastdemand._input.recorded import NO_SHOWS, SALES_CANCELLED
from fastdemand._input.spelling.numbers import UNREADABLE
from fastdemand._prepare.history.series import first_of_runs
from fastdemand._prepare.history.windows import WindowMatrices
from fastdemand._prepare.raw.extract import DEPARTURE
from fastdemand._prepare.raw.records import TICKET, UNTIMED
from fastdemand._prepare.raw.rows import ExtractRows, days_left

# Seats given back on a row of their own, so that the time of their booking is not known.
_REFUNDED = "refunded"
_SAMPLED_DAYS = (5, 10)
# Multiples of this, less their whole part, spread evenly from 0 to 1.
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class Outcomes:
    """What the tickets as a whole tell of how bookings end."""

    cancellations: bool = False
    no_shows: bool = False
    # If no ticket says that its passenger came, an empty flag means so. Otherwise it is unknown.
    empty_means_came: bool = True

    @property
    def columns(self) -> list[str]:
        return [SALES_CANCELLED] * self.cancellations + [NO_SHOWS] * self.no_shows

    @property
    def summed(self) -> list[str]:
        return self.columns + [_REFUNDED] * self.cancellations


def latest_versions(rows: ExtractRows) -> ExtractRows:
    """One row for each ticket on each departure of a market, and one for each of its refunds."""
    if TICKET not in rows.table.column_names:
        _count_pairs(rows)
        return rows
    if not len(repeated := _repeated_ids(rows)):
        return rows
    own = replace(rows, table=rows.table.take(to_arrow(repeated)))
    time, quantity = own.numbers("time"), own.numbers("quantity", 1.0)
    cancelled, product = own.numbers("cancelled"), encode(own.keys("product")).codes
    is_cancelled, is_refund = cancelled > UNREADABLE, quantity < 0
    ticket = [
        raw_values(one_array(own.table[TICKET])),
        encode(own.keys("market")).codes,
        encode(own.table.select([DEPARTURE])).codes,
    ]
    entry = [*ticket, is_refund, np.where(is_refund, time, 0.0)]
    # Times are days before departure. A booking only ever moves on, to cancelled or to flown.
    recency = [
        np.nan_to_num(own.numbers("updated"), nan=np.inf),
        time,
        np.where(is_cancelled, np.minimum(cancelled, 1e9), np.inf),
        -np.nan_to_num(own.numbers("no_show"), nan=-1.0),
    ]
    content = [product, -quantity, -np.nan_to_num(own.numbers("price"))]
    order = np.lexsort([*entry, *recency, *content][::-1])

    def starts(columns: list[np.ndarray]) -> np.ndarray:
        return first_of_runs(*(each[order] for each in columns))

    is_latest, is_version = starts(entry), starts(entry + recency)
    is_distinct = starts(entry + recency + content)
    group, latest = np.cumsum(is_latest) - 1, order[is_latest]
    is_newest = np.cumsum(is_version) == np.cumsum(is_version)[is_latest][group]
    rows.note("repeated_rows", repeated[order[~is_distinct]])
    rows.note("earlier_versions", repeated[order[is_distinct & ~is_newest]])
    rows.note("conflicting_versions", repeated[order[is_distinct & is_newest & ~is_latest]])
    reissued = is_distinct & (time[order] != time[latest][group])
    rows.findings.total(reissued=reissued.sum())

    # A version that only records a change of state is no new sale, and may date a cancellation.
    same_product = product[order] == product[latest][group]
    sold_at = np.maximum.reduceat(time[order] * same_product, np.flatnonzero(is_latest))
    times, ends = rows.numbers("time").copy(), rows.numbers("cancelled").copy()
    times[repeated[latest]] = sold_at
    is_dated = (cancelled[latest] == UNTIMED) & (time[latest] < sold_at)
    ends[repeated[latest[is_dated]]] = time[latest[is_dated]]

    # A cancelled ticket's refund would free its seats a second time.
    booking = np.cumsum(starts(ticket))[is_latest]
    was_cancelled = np.bincount(booking, is_cancelled[latest] & ~is_refund[latest]) > 0
    keep = np.ones(len(rows), bool)
    keep[repeated] = False
    keep[repeated[latest[~(is_refund[latest] & was_cancelled[booking])]]] = True
    changed = {"time": times} | ({"cancelled": ends} if rows.extract.has("cancelled") else {})
    return replace(rows, table=rows.with_numbers(changed).table.filter(to_arrow(keep)))


def with_refunds(rows: ExtractRows, outcomes: Outcomes, as_of: float) -> ExtractRows:
    """Each cancellation becomes a row of negative quantity, and each row gets `outcomes.summed`."""
    if not outcomes.columns:
        return rows
    time, quantity = rows.numbers("time"), rows.numbers("quantity", 1.0)
    sold, no_show = np.maximum(quantity, 0.0), rows.numbers("no_show")
    unreadable = (rows.numbers("cancelled") == UNREADABLE) | (no_show == UNREADABLE)
    rows.note("unreadable_outcomes", np.flatnonzero(unreadable))
    today = np.maximum(days_left(rows.day(), as_of), 0.0)
    ended_at = _cancelled_at(rows, today)
    # A ticket that is refunded after departure held its seat to the end.
    is_late = (ended_at < 0) & outcomes.no_shows
    ended_at = np.clip(ended_at, 0.0, time)
    is_cancelled = (ended_at >= today) & (sold > 0) & ~is_late
    unflagged = 0.0 if outcomes.empty_means_came else np.nan
    missed = np.where(no_show >= 0, no_show > 0, np.where(is_late, 1.0, unflagged))
    missed[no_show == UNREADABLE] = np.nan
    sums = {
        SALES_CANCELLED: sold * is_cancelled,
        NO_SHOWS: np.where(is_cancelled | (sold == 0), 0.0, sold * missed),
        _REFUNDED: sold - quantity,
    }
    rows.findings.total(no_shows=np.nansum(sums[NO_SHOWS][today == 0]))
    rows = rows.with_numbers({"quantity": quantity} | sums)
    if not is_cancelled.any():
        return rows
    refunds = replace(rows, table=rows.table.filter(to_arrow(is_cancelled))).with_numbers(
        {"time": ended_at[is_cancelled], "quantity": -sold[is_cancelled]}
        | dict.fromkeys(sums, np.zeros(np.count_nonzero(is_cancelled)))
    )
    return replace(rows, table=pa.concat_tables([rows.table, refunds.table]))


def with_outcomes(cells: WindowMatrices, outcomes: Outcomes, as_of: float) -> WindowMatrices:
    """How the sales of each window ended. It is unknown until the departure has left."""
    extra = {name: cells.extra[name] for name in outcomes.columns}
    if outcomes.cancellations:
        _share_out_refunds(cells.sales, cells.extra[_REFUNDED], extra[SALES_CANCELLED])
    for matrix in extra.values():
        matrix[days_left(cells.series.day, as_of) > 0] = np.nan
    return replace(cells, extra=extra)


def _count_pairs(rows: ExtractRows) -> None:
    """In a sample, the moments at which an even number of tickets was sold, and the others."""
    time = rows.numbers("time")
    sample = np.flatnonzero((time > _SAMPLED_DAYS[0]) & (time < _SAMPLED_DAYS[1]))
    sample = sample[time[sample] % 1 != 0]
    moments = rows.day()[sample] * float(_SAMPLED_DAYS[1]) + time[sample]
    _, first, counts = np.unique(moments, return_index=True, return_counts=True)
    rows.note("paired_tickets", sample[first[counts % 2 == 0]])
    rows.findings.total(single_tickets=np.count_nonzero(counts % 2))


def _repeated_ids(rows: ExtractRows) -> np.ndarray:
    column = one_array(rows.table[TICKET])
    ids, known = raw_values(column), np.flatnonzero(~null_mask(column))
    order = known[np.argsort(ids[known])]
    is_first = first_of_runs(ids[order])
    return order[~(is_first & np.roll(is_first, -1))]


def _cancelled_at(rows: ExtractRows, today: np.ndarray) -> np.ndarray:
    """Days before departure, or NaN. One with no time is put between its booking and `today`."""
    given, time = rows.numbers("cancelled"), rows.numbers("time")
    updated = rows.numbers("updated")
    given = np.where((given == UNTIMED) & (updated < time), updated, given)
    if (untimed := given == UNTIMED).any():
        rows.note("untimed_cancellations", np.flatnonzero(untimed))
        # From the row itself, so that neither row order nor file layout changes it.
        seed = np.round(time * 86_400) + rows.day()
        if TICKET in rows.table.column_names:
            seed += raw_values(one_array(rows.table[TICKET].fill_null(0))) % 2**20
        given = np.where(untimed, today + (time - today) * (seed * _GOLDEN % 1), given)
    return np.where(given == UNREADABLE, np.nan, given)


def _share_out_refunds(sales: np.ndarray, refunded: np.ndarray, cancelled: np.ndarray) -> None:
    """Add each window's refunds to `cancelled`, shared among the bookings then on hand."""
    for window in np.flatnonzero(refunded.any(axis=0)):
        series = np.flatnonzero(refunded[:, window])
        on_hand = (sales[series] - cancelled[series])[:, : window + 1]
        seats = np.minimum(refunded[series, window], on_hand.sum(axis=1))
        # The window's own bookings were on hand for half of it.
        exposed = on_hand * np.append(np.ones(window), 0.5)
        exposed = np.where((exposed.sum(axis=1) < seats)[:, None], on_hand, exposed)
        share = seats / np.maximum(exposed.sum(axis=1), 1e-12)
        cancelled[series, : window + 1] += exposed * share[:, None]
