"""Reading units as runs. Parquet's own runs and codes are kept wherever they can be."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, raw_values, to_arrow
from fastdemand._base.keys import any_order, encode
from fastdemand._base.text import value_type
from fastdemand._batches.columns import CODED_NUMBERS, coded_column, one_chunk
from fastdemand._batches.runs import Runs, inner_columns, runs_from, to_long_runs
from fastdemand._batches.runs import join_runs as join_runs
from fastdemand._input.history import Reader
from fastdemand._input.numbers import floats_of
from fastdemand._input.roles import Roles
from fastdemand._input.selection import wanted_rows
from fastdemand._input.sources.base import Unit, reading
from fastdemand._input.sources.coded import Coded, Columns


class RunsUnit(Unit):
    """Rows that were read before, and are kept as runs. Only `read_runs` can read them."""

    @abstractmethod
    def read_runs(self, reader: Reader) -> Iterator[Runs]: ...

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        raise TypeError("Regrouped rows are read with read_runs.")


def read_runs(reader: Reader, units: Iterable[Unit], unended: bool = False) -> Iterator[Runs]:
    """The rows within the date window and the market filter. No `Runs` is empty.

    `unended` keeps the rows that `with_ended_windows` leaves out.
    """
    roles = reader.roles
    markets = roles.keys["market"]
    others = list(dict.fromkeys([*inner_columns(roles), *roles.numbers.values()]))
    for unit in units:
        if isinstance(unit, RunsUnit):
            yield from unit.read_runs(reader)
            continue
        with reading(unit.origin):
            for stored in unit.read_coded(roles.columns(), markets):
                found = _market_runs(stored, reader, unit)
                names = others if found else roles.columns()
                table = pa.table({n: _by_row(n, stored[n], reader, unit) for n in names})
                if table.num_rows:
                    runs = runs_from(*found, table, roles) if found else to_long_runs(table, roles)
                    runs = runs if unended else with_ended_windows(runs, roles)
                    if runs := select_runs(runs, reader):
                        yield runs


def read_markets(reader: Reader, units: Iterable[Unit]) -> Iterator[pa.Table]:
    """The key of every market, perhaps more than once. Only the market columns are read."""
    names = list(reader.roles.keys["market"])
    for unit in units:
        with reading(unit.origin):
            for stored in unit.read_coded(names, names):
                if found := _market_runs(stored, reader, unit):
                    yield found[0]
                else:
                    table = pa.table({n: _by_row(n, stored[n], reader, unit) for n in names})
                    codes, labels = encode(table, any_order)
                    yield labels.take(to_arrow(np.flatnonzero(np.bincount(codes))))


def with_every_departure(reader: Reader) -> Reader:
    if (reader.options.since, reader.options.until, reader.options.exclude) == (None, None, ()):
        return reader
    return replace(reader, options=replace(reader.options, since=None, until=None, exclude=()))


def select_runs(runs: Runs, reader: Reader) -> Runs:
    by_market = with_every_departure(reader)
    if runs and (keep := wanted_rows(runs.heads, by_market)) is not None:
        runs = runs.take(np.flatnonzero(keep))
    if runs and reader.options != by_market.options:
        name = reader.roles.keys["departure"][0]
        departures = one_chunk(runs.body[name])
        by_date = replace(reader, options=replace(reader.options, markets=()))
        if (keep := wanted_rows(pa.table({name: departures.dictionary}), by_date)) is not None:
            runs = runs.filter(keep.take(raw_values(departures.indices)))
    return runs


def with_ended_windows(runs: Runs, roles: Roles) -> Runs:
    """Less the rows with no availability and no duration, which `prepare` gives a departure that
    has not reached the first reading day.
    """
    if not {"availability", "duration"} <= roles.numbers.keys():
        return runs
    durations = runs.numbers("duration")
    if durations.type == CODED_NUMBERS and all(
        raw_values(chunk.dictionary).all() for chunk in durations.chunks
    ):
        return runs
    if (ended := floats_of(durations) != 0).all():
        return runs
    return runs.filter(ended | ~np.isnan(floats_of(runs.numbers("availability"))))


def _values(name: str, column: Coded, reader: Reader, unit: Unit) -> pa.Array:
    values = reader.conform(name, pa.chunked_array([column.values]), unit)
    return one_array(values.cast(value_type(values.type)))


def _by_row(
    name: str, column: Coded | pa.ChunkedArray, reader: Reader, unit: Unit
) -> pa.ChunkedArray:
    if not isinstance(column, Coded):
        return reader.conform(name, column, unit)
    codes = column.row_codes()
    codes = codes if codes.dtype == np.uint16 else codes.view(np.int32)
    return coded_column(codes, _values(name, column, reader, unit))


def _market_runs(stored: Columns, reader: Reader, unit: Unit) -> tuple[pa.Table, np.ndarray] | None:
    """The market of each run and where the runs start, if every market column came as runs."""
    found = {}
    for name in reader.roles.keys["market"]:
        column = stored[name]
        if not isinstance(column, Coded) or column.starts is None:
            return None
        found[name] = column, column.starts
    if not found:
        return None
    # A run ends wherever any of its keys changes.
    first, *others = (own for _, own in found.values())
    starts = np.unique(np.concatenate([first, *others])) if others else first
    heads = {}
    for name, (column, own) in found.items():
        holders = np.searchsorted(own, starts[:-1], side="right") - 1 if others else slice(None)
        heads[name] = _values(name, column, reader, unit).take(to_arrow(column.codes[holders]))
    return pa.table(heads), starts
