"""Validating runs of whole markets and packing them into batches."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import offsets_from, pooled_empty, to_arrow
from fastdemand._base.keys import Keys, encode
from fastdemand._base.messages import sentence
from fastdemand._batches import limits
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import KeyedRows, Rejected, duplicate_faults, value_faults
from fastdemand._batches.placeholders import without_placeholders
from fastdemand._batches.row_numbers import NO_NUMBERS, row_numbers, sales_and_availability
from fastdemand._batches.runs import Runs
from fastdemand._input.options import InputOptions
from fastdemand._input.roles import STATUS_ROLES, Roles
from fastdemand._input.spelling.key_order import time_order
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid
from fastdemand._kernels.reading import packing
from fastdemand._kernels.reading.codes import group_by_code
from fastdemand._kernels.reading.packing import DEPARTURES, PERIODS, PRODUCTS, ROWS, WINDOWS


class Packed(NamedTuple):
    rows: KeyedRows
    batch: MarketBatch
    rejected: list[Rejected]


def pack(
    runs: Runs, roles: Roles, options: InputOptions, by_cell: Collection[str] | None = None
) -> Iterator[Packed]:
    """At least one batch, and more only where sparse markets would make one grid too large.

    `by_cell` names the further numeric columns to put in `MarketBatch.values`. Default: all.
    """
    rows = KeyedRows(runs, roles, _encode_keys(runs, roles, options))
    further = {
        n: row_numbers(runs.numbers(n)) for n in roles.numbers.keys() - {"sales", *STATUS_ROLES}
    }
    numbers = packing.Rows(*sales_and_availability(runs, roles), further.get("price", NO_NUMBERS))
    rejected = _left_out(rows)
    if len(runs):
        rejected += value_faults(rows, numbers.sales.values, numbers.availability.values)

    coded = _coded_runs(rows)
    usable = np.diff(coded.market_starts) > 0
    for each in rejected:
        usable[each.markets] = False
    markets = np.flatnonzero(usable).astype(np.int32)
    shapes = _measure(coded, markets)
    rejected += _oversized(markets, shapes.counts)
    keep = ~np.isin(markets, np.concatenate([markets[:0], *(each.markets for each in rejected)]))
    sizes = np.cumsum(_grid_size(shapes.counts) * keep)
    groups = np.flatnonzero(np.diff(sizes // limits.MAX_ROWS)) + 1

    absent = 0.0 if options.absent_means(roles.status) == "closed" else NOT_OFFERED
    for start, stop in pairwise([0, *groups, len(markets)]):
        chosen = markets[start:stop][keep[start:stop]]
        if len(chosen) < len(markets):
            shapes = _measure(coded, chosen)
        batch = _empty_batch(rows, chosen, shapes)
        counts = np.empty((len(chosen), len(packing.ROW_COUNTS)), np.int64)
        prices, cells = np.empty(batch.size("product")), np.empty(len(chosen), np.int64)
        filled = packing.Filled(batch.source_rows, prices, counts, cells)
        packing.fill_grid(
            coded, chosen, shapes, numbers, absent, options.cumulative, batch.grid, filled
        )
        batch.row_counts.update(zip(packing.ROW_COUNTS, counts.T, strict=True))
        if "price" in further:
            batch = replace(batch, prices=prices)
        for name in further if by_cell is None else further.keys() & by_cell:
            batch.values[name] = pooled_empty(batch.size("cell"), np.float64)
            packing.gather(further[name], batch.source_rows, batch.values[name])
        if (duplicated := cells < shapes.counts[:, ROWS]).any():
            rejected.append(duplicate_faults(rows, chosen[duplicated]))
            batch = batch.select(~duplicated)
        yield Packed(rows, without_placeholders(batch, runs), rejected)
        rejected = []


def _encode_keys(runs: Runs, roles: Roles, options: InputOptions) -> dict[str, Keys]:
    in_time = partial(time_order, options=options)
    period = encode(runs.heads.select(roles.keys["period"]), in_time)
    if options.period_order == "descending" and roles.keys["period"]:
        reverse = np.arange(period.labels.num_rows, dtype=np.int32)[::-1]
        period = Keys(reverse[period.codes], period.labels.take(to_arrow(reverse)))
    return {
        "market": encode(runs.heads.select(roles.keys["market"])),
        "departure": encode(runs.heads.select(roles.keys["departure"]), in_time),
        "period": period,
        "product": encode(runs.body.select(roles.keys["product"])),
    }


def _coded_runs(rows: KeyedRows) -> packing.CodedRuns:
    market = rows.keys["market"]
    inner = [rows.keys[role] for role in ("departure", "period", "product")]
    by_market, market_starts = group_by_code(market.codes, market.labels.num_rows)
    return packing.CodedRuns._make(
        [by_market, market_starts, rows.runs.starts]
        + [keys.codes for keys in inner]
        + [keys.labels.num_rows for keys in inner]
    )


def _measure(coded: packing.CodedRuns, markets: np.ndarray) -> packing.Shapes:
    def one_per_run() -> np.ndarray:
        return pooled_empty(len(coded.departure), np.int32)

    most_products = min(len(coded.product), len(markets) * coded.n_product_codes)
    shapes = packing.Shapes(
        counts=np.empty((len(markets), 5), np.int64),
        departures=one_per_run(),
        periods=one_per_run(),
        products=pooled_empty(most_products, np.int32),
        window_departure=one_per_run(),
        window_period=one_per_run(),
        run_window=one_per_run(),
    )
    packing.measure_markets(coded, markets, shapes)
    return shapes


def _grid_size(counts: np.ndarray) -> np.ndarray:
    return counts[:, WINDOWS] * counts[:, PRODUCTS]


def _oversized(markets: np.ndarray, counts: np.ndarray) -> list[Rejected]:
    return [
        _too_large(markets[size > limit], size[size > limit], what, limit)
        for size, what, limit in (
            (counts[:, PRODUCTS], "products", limits.MAX_PRODUCTS),
            (counts[:, WINDOWS], "windows", limits.MAX_WINDOWS),
            (_grid_size(counts), "rows, counting absent ones", limits.MAX_ROWS),
        )
        if (size > limit).any()
    ]


def _left_out(rows: KeyedRows) -> list[Rejected]:
    if (sizes := rows.runs.oversized) is None:
        return []
    markets = rows.keys["market"].codes[sizes > 0]
    return [_too_large(markets, sizes[sizes > 0], "rows", limits.MAX_ROWS)]


def _too_large(markets: np.ndarray, sizes: np.ndarray, what: str, limit: int) -> Rejected:
    ending = f" {what}; the limit is {limit:,}. {limits.REMEDY}"
    return Rejected(markets, sentence(len(markets), "The market has ", sizes, ending))


def _empty_batch(rows: KeyedRows, markets: np.ndarray, shapes: packing.Shapes) -> MarketBatch:
    counts = shapes.counts
    totals, n_cells = counts.sum(axis=0), int(_grid_size(counts).sum())
    grid = Grid(
        cell_offsets=offsets_from(_grid_size(counts)),
        window_offsets=offsets_from(counts[:, WINDOWS]),
        departure_offsets=offsets_from(counts[:, DEPARTURES]),
        period_offsets=offsets_from(counts[:, PERIODS]),
        product_offsets=offsets_from(counts[:, PRODUCTS]),
        series_offsets=offsets_from(counts[:, PRODUCTS] * counts[:, PERIODS]),
        window_departure=shapes.window_departure[: totals[WINDOWS]],
        window_period=shapes.window_period[: totals[WINDOWS]],
        sales=pooled_empty(n_cells, np.float64),
        availability=pooled_empty(n_cells, np.float64),
    )
    codes = {
        "market": markets,
        "departure": shapes.departures[: totals[DEPARTURES]],
        "period": shapes.periods[: totals[PERIODS]],
        "product": shapes.products[: totals[PRODUCTS]],
    }
    keys = {role: Keys(codes[role], rows.keys[role].labels) for role in codes}
    return MarketBatch(grid, keys, {}, {}, pooled_empty(n_cells, np.int32))
