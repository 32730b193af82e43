"""Validating runs of whole markets and packing them into batches."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import offsets_from, pooled_empty
from fastdemand._base.keys import Keys, Order, encode, encode_compactly
from fastdemand._batches import limits
from fastdemand._batches.absent import fill_absent
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import (
    KeyedRows,
    Rejected,
    duplicate_faults,
    key_faults,
    text_faults,
    value_faults,
)
from fastdemand._batches.placeholders import without_placeholders, without_words_where_closed
from fastdemand._batches.repeats import with_repeats_summed
from fastdemand._batches.row_numbers import (
    NO_NUMBERS,
    are_sound,
    by_row,
    row_numbers,
    sales_and_availability,
)
from fastdemand._batches.runs import Runs
from fastdemand._batches.shapes import Shapes, Surveyor, left_out, slot_scratch
from fastdemand._input.options import InputOptions
from fastdemand._input.roles import STATUS_ROLES, Roles
from fastdemand._input.spelling.key_order import time_order
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid
from fastdemand._kernels.reading import packing
from fastdemand._kernels.reading.shapes import DEPARTURES, PERIODS, PRODUCTS, ROWS, WINDOWS

_ABSENT_AVAILABILITY = {"closed": 0.0, "not_offered": NOT_OFFERED, "zero": 1.0}


class Packed(NamedTuple):
    # What `batch.source_rows` counts in. Where repeats are summed, these are the sums.
    rows: KeyedRows
    batch: MarketBatch
    rejected: list[Rejected]


def pack(
    runs: Runs, roles: Roles, options: InputOptions, by_cell: Collection[str] | None = None
) -> Iterator[Packed]:
    """At least one batch, and more only where sparse markets would make one grid too large.

    `by_cell` names the further numeric columns to put in `MarketBatch.values`. Default: all.
    """
    sold = sales_and_availability(runs, roles)
    runs = without_words_where_closed(runs, roles, *sold)
    rows = KeyedRows(runs, roles, _encode_keys(runs, roles, options))
    rejected = left_out(rows) + _faults(rows, *sold)
    if options.repeats == "sum" and (summed := with_repeats_summed(rows)) is not None:
        rows, sold = summed, sales_and_availability(summed.runs, roles)
    names = roles.numbers.keys() - {"sales", *STATUS_ROLES}
    further = {name: row_numbers(rows.runs.numbers(name)) for name in names}
    numbers = packing.Rows(*sold, further.get("price", NO_NUMBERS))

    absent = options.absent_means(roles.status)
    surveyor = Surveyor(rows, add_empty_windows=absent == "zero")
    usable = surveyor.market_rows > 0
    for each in rejected:
        usable[each.markets] = False
    whole, too_large = surveyor.measure(np.flatnonzero(usable).astype(np.int32))
    rejected += too_large
    cuts = np.flatnonzero(np.diff(np.cumsum(whole.cells) // limits.MAX_ROWS)) + 1
    for markets in np.split(whole.markets, cuts):
        shapes = surveyor.measure(markets)[0] if len(cuts) else whole
        batch = _empty_batch(rows, shapes)
        filled = _fill(
            batch, surveyor, shapes, numbers, _ABSENT_AVAILABILITY[absent], options.cumulative
        )
        if "price" in further:
            batch = replace(batch, prices=filled.prices)
        if "duration" in further:
            batch = replace(batch, stated_lengths=_of_windows(batch, further["duration"]))
        for name in further if by_cell is None else further.keys() & by_cell:
            batch.values[name] = pooled_empty(batch.size("cell"), np.float64)
            packing.gather(further[name], batch.source_rows, batch.values[name])
        if (duplicated := filled.cells < shapes.counts[:, ROWS]).any():
            rejected.append(duplicate_faults(rows, markets[duplicated]))
            batch = batch.select(~duplicated)
        batch = without_placeholders(batch, numbers.price)
        if absent == "zero":
            fill_absent(batch)
        yield Packed(rows, batch, rejected)
        rejected = []


def _of_windows(batch: MarketBatch, numbers: packing.RowNumbers) -> np.ndarray:
    """The value in one row of each window."""
    firsts = batch.window_cells()[:-1]
    if ((rows := batch.source_rows[firsts]) < 0).any():
        rows = np.maximum.reduceat(batch.source_rows, firsts)
    values = np.empty(len(rows))
    packing.gather(numbers, rows, values)
    return values


def _encode_keys(runs: Runs, roles: Roles, options: InputOptions) -> dict[str, Keys]:
    def of_rows(role: str, *order: Order) -> Keys:
        return encode_compactly(runs.body.select(roles.keys[role]), *order)

    period = of_rows("period", partial(time_order, options=options, role="period"))
    if options.period_order == "descending" and roles.keys["period"] and len(runs):
        last = period.codes.dtype.type(period.labels.num_rows - 1)
        period = Keys(last - period.codes, period.labels[::-1])
    return {
        "market": encode(runs.heads.select(roles.keys["market"])),
        "departure": of_rows("departure", partial(time_order, options=options, role="departure")),
        "period": period,
        "product": of_rows("product"),
    }


def _faults(
    rows: KeyedRows, sales: packing.RowNumbers, availability: packing.RowNumbers
) -> list[Rejected]:
    if not len(rows.runs):
        return []
    found = key_faults(rows)
    for role in ("sales", *STATUS_ROLES, "price"):
        if role in rows.roles.numbers:
            found += text_faults(rows, role)
    if not are_sound(sales, availability):
        found += value_faults(rows, by_row(sales), by_row(availability))
    return found


def _fill(
    batch: MarketBatch,
    surveyor: Surveyor,
    shapes: Shapes,
    numbers: packing.Rows,
    absent: float,
    cumulative: bool,
) -> packing.Filled:
    filled = packing.Filled(
        source_rows=batch.source_rows,
        prices=np.empty(batch.size("product")),
        row_counts=np.empty((len(batch), len(packing.ROW_COUNTS)), np.int64),
        cells=np.empty(len(batch), np.int64),
    )
    packing.fill_grid(
        surveyor.where,
        shapes.markets,
        surveyor.keys,
        shapes.used,
        surveyor.places,
        slot_scratch(shapes.counts),
        numbers,
        absent,
        cumulative,
        batch.grid,
        filled,
    )
    batch.row_counts.update(zip(packing.ROW_COUNTS, filled.row_counts.T, strict=True))
    return filled


def _empty_batch(rows: KeyedRows, shapes: Shapes) -> MarketBatch:
    counts, n_cells = shapes.counts, int(shapes.cells.sum())
    grid = Grid(
        cell_offsets=offsets_from(shapes.cells),
        window_offsets=offsets_from(counts[:, WINDOWS]),
        departure_offsets=offsets_from(counts[:, DEPARTURES]),
        period_offsets=offsets_from(counts[:, PERIODS]),
        product_offsets=offsets_from(counts[:, PRODUCTS]),
        series_offsets=offsets_from(counts[:, PRODUCTS] * counts[:, PERIODS]),
        window_departure=shapes.window_departure,
        window_period=shapes.window_period,
        sales=pooled_empty(n_cells, np.float64),
        availability=pooled_empty(n_cells, np.float64),
    )
    codes = {"market": shapes.markets, **shapes.used._asdict()}
    keys = {role: Keys(codes[role], rows.keys[role].labels) for role in codes}
    return MarketBatch(grid, keys, {}, {}, pooled_empty(n_cells, np.int32))
