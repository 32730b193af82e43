"""Bookings so far: read as the history was, and matched to a result."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import take_keys
from fastdemand._base.lookup import match_rows
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import Rejected, first_faults
from fastdemand._batches.pack import pack
from fastdemand._batches.read_runs import read_runs, with_ended_windows
from fastdemand._batches.rule_faults import rule_faults
from fastdemand._batches.rules import Rule
from fastdemand._batches.runs import Runs, join_runs
from fastdemand._decisions.skipped_periods import period_notes, spread_snapshots
from fastdemand._decisions.under_way import (
    PREPARED_COLUMNS,
    is_prepared,
    shares_under_way,
    with_windows_under_way,
)
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.history import History, open_history
from fastdemand._input.numbers import floats_of
from fastdemand._input.options import input_options
from fastdemand._input.reader import Reader
from fastdemand._input.roles import CABIN, KEY_ROLES, STATUS_ROLES, ColumnMapping, checked_mapping
from fastdemand._input.selection import select_units
from fastdemand._kernels.decisions.forecast.usual import Bookings
from fastdemand._models.common.demand import Booked, Demand
from fastdemand._models.common.layout import ResultLayout
from fastdemand._prepare.history.windows import CANCELLED, PENDING_AVAILABILITY, PENDING_SALES

# These chose the history's rows or described its files, and say nothing of other files.
_NOT_INHERITED = (
    *("since", "until", "exclude", "markets", "departure_order"),
    *("encoding", "decimal", "date_order", "sheet"),
)


class MarketsOnSale(NamedTuple):
    """A batch of markets on sale."""

    booked: Booked
    # For each market: its keys under the result's names, and its place in the result or -1.
    keys: pa.Table
    market: np.ndarray
    # For each cell, net of cancellations.
    sold: np.ndarray
    # The markets with bad rows, and the keys of each.
    rejected: Rejected
    rejected_keys: pa.Table
    # For each departure, a note on its periods, or null.
    notes: pa.Array | None = None
    # For each departure, the share that has passed of its last period; 0 if that is over.
    under_way: np.ndarray | None = None
    # How the departures are spelled, where they are dates in text.
    date_order: str | None = None


class BookingRows(NamedTuple):
    """Bookings that have been read already. A job reads them once, and shares them out."""

    reader: Reader
    runs: list[Runs]


def open_bookings(
    manifest: Mapping[str, Any],
    data: Any,
    columns: ColumnMapping | None,
    given: Mapping[str, Any],
    covariates: tuple[str, ...],
    filesystem: Any = None,
) -> History:
    inherited = {k: v for k, v in manifest["options"].items() if k not in _NOT_INHERITED}
    options = input_options(inherited | dict(given))
    mapping = _mapping(manifest["columns"], checked_mapping(columns), covariates)
    return open_history(
        data,
        mapping,
        options,
        lambda roles: covariates,
        filesystem,
        numbers_if_there=lambda roles, found: PREPARED_COLUMNS * is_prepared(roles, found),
    )


def read_bookings(
    demand: Demand, data: Any, columns: ColumnMapping | None, given: Mapping[str, Any]
) -> Iterator[MarketsOnSale]:
    if isinstance(data, MarketsOnSale):
        yield data
        return
    result, covariates = demand.layout.estimates, demand.booking_columns
    if not isinstance(data, BookingRows):
        history = open_bookings(result.manifest, data, columns, given, covariates)
        units = select_units(history.units, history.reader)
        data = BookingRows(history.reader, list(read_runs(history.reader, units, unended=True)))
    reader, runs = data.reader, join_runs(data.runs) if data.runs else None
    prepared = is_prepared(reader.roles, list(reader.roles.numbers))
    if runs and prepared:
        periods = result.periods[result._keys("period")[0]]
        runs = with_windows_under_way(runs, reader.roles, periods)
    if not runs or not (runs := with_ended_windows(runs, reader.roles)):
        raise InputError("The bookings have no rows. Leave them out to forecast a new departure.")
    by_cell = reader.roles.numbers.keys() - {CANCELLED, PENDING_SALES, PENDING_AVAILABILITY}
    for rows, batch, faults in pack(runs, reader.roles, reader.options, by_cell | {*covariates}):
        rules = dict.fromkeys(covariates, Rule.FINITE_WHERE_OPEN)
        rejected = first_faults(faults + rule_faults(rows, batch, rules))
        batch = batch.select(~np.isin(batch.coded_keys["market"].codes, rejected.markets))
        labels = _renamed(batch.coded_keys["market"].labels, result._keys("market"))
        keys = take_keys(labels, batch.coded_keys["market"].codes)
        matched = Bookings(
            grid=batch.grid,
            product=_places(demand.layout, batch, keys, "product"),
            period=_places(demand.layout, batch, keys, "period"),
        )
        booked, market = Booked(batch, matched), match_rows(keys, result.markets, "the markets")
        given_back = np.nan_to_num(floats_of(rows.runs.numbers(CANCELLED))) if prepared else 0.0
        raw_sales = floats_of(rows.runs.numbers("sales")) - given_back
        sold = _net_sales(batch, raw_sales, reader.options.cumulative)
        notes = period_notes(demand, booked, market, reader.options)
        if reader.options.cumulative:
            booked, sold = spread_snapshots(demand, booked, market, sold)
        yield MarketsOnSale(
            booked=booked,
            keys=keys,
            market=market,
            sold=sold,
            notes=notes,
            under_way=shares_under_way(batch) if prepared else None,
            date_order=reader.options.date_order,
            rejected=rejected,
            rejected_keys=take_keys(labels, rejected.markets),
        )


def _mapping(
    history: dict[str, list[str]], given: dict[str, tuple[str, ...]], covariates: tuple[str, ...]
) -> ColumnMapping:
    unread = [role for role in ("price", "duration") if role not in covariates]
    for role in ("market", "period", "product"):
        if role in given and len(given[role]) != len(history.get(role, ())):
            raise SettingsError(
                f"The result's {role} has {len(history.get(role, ()))} columns, but the bookings' "
                f"is mapped to {len(given[role])}. Map as many, in the same order."
            )
    replaced = STATUS_ROLES if given.keys() & set(STATUS_ROLES) else ()
    cabin = history.get(CABIN, [])
    if cabin and CABIN in given:
        history = history | {"market": history["market"][:-1]}
    elif "market" in given:
        history = history | {CABIN: []}
    return {
        **{role: () for role in (*KEY_ROLES, CABIN) if role != "departure"},
        **{role: names for role, names in history.items() if role not in replaced},
        **dict.fromkeys(unread, ()),
        **given,
    }


def _renamed(keys: pa.Table, names: list[str]) -> pa.Table:
    return keys.rename_columns(names) if names else keys


def _places(layout: ResultLayout, batch: MarketBatch, markets: pa.Table, role: str) -> np.ndarray:
    """For each product or period of the batch, its place in its market of the result, or -1."""
    keys = take_keys(markets, batch.market_of(role))
    for name, values in zip(layout.estimates._keys(role), batch.keys(role).values(), strict=True):
        keys = keys.append_column(name, values)
    rows = match_rows(keys, layout.keys(role), "the result")
    offsets = getattr(layout, f"{role}_offsets")
    market = np.searchsorted(offsets, rows, "right") - 1
    return np.where(rows < 0, -1, rows - offsets[market])


def _net_sales(batch: MarketBatch, raw_sales: np.ndarray, cumulative: bool) -> np.ndarray:
    """Packing reads a net cancellation as no sale, but it does give a seat back."""
    sold = np.append(raw_sales, np.nan)[batch.source_rows]
    if cumulative:
        cells = np.flatnonzero(~np.isnan(sold))
        where = batch.locate(cells)
        series = where["departure"] * batch.size("product") + where["product"]
        latest = cells[::-1][np.unique(series[::-1], return_index=True)[1]]
        sold[np.setdiff1d(cells, latest, assume_unique=True)] = 0.0
    return np.nan_to_num(sold)
