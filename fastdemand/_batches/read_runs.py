"""Reading units as runs. Parquet's own runs and codes are kept wherever they can be."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    no_columns,
    pooled_empty,
    to_arrow,
    to_floats,
)
from fastdemand._base.text import is_text
from fastdemand._batches.runs import Runs, find_runs, runs_from, starts_from, to_runs
from fastdemand._input.history import Reader, concat
from fastdemand._input.selection import wanted_rows
from fastdemand._input.sources.base import PART_ROWS, Unit, reading
from fastdemand._input.sources.parquet import RowGroups
from fastdemand._input.sources.parquet_codes import CodedFile
from fastdemand._input.sources.partitions import with_constants
from fastdemand._kernels.reading.codes import merge_starts, spread_runs

# Below this, Python's share makes Arrow the quicker reader.
_LEAST_CODED_ROWS = 20_000

# Key columns with a row for each run, and where the runs start.
_Heads = tuple[pa.Table, np.ndarray]


def read_runs(reader: Reader, units: Iterable[Unit]) -> Iterator[Runs]:
    """The rows within the date window and the market filter. No `Runs` is empty."""
    for unit in units:
        found: Iterable[Runs]
        if isinstance(unit, RowGroups) and _LEAST_CODED_ROWS <= unit.rows <= 2 * PART_ROWS:
            with reading(unit.origin):
                found = [_coded_runs(reader, unit)]
        else:
            found = (to_runs(table, reader.roles) for table in reader.read([unit]) if len(table))
        yield from filter(len, (select_runs(runs, reader) for runs in found))


def select_runs(runs: Runs, reader: Reader) -> Runs:
    keep = wanted_rows(runs.heads, reader)
    return runs if keep is None else runs.take(np.flatnonzero(keep))


def join_runs(pieces: Sequence[Runs]) -> Runs:
    if len(pieces) == 1:
        return pieces[0]
    starts = starts_from(np.concatenate([np.diff(each.starts) for each in pieces]))
    heads = pa.concat_tables(each.heads for each in pieces)
    if not heads.num_columns:
        heads = no_columns(len(starts) - 1)
    return Runs(heads, starts, concat([each.body for each in pieces]))


def _coded_runs(reader: Reader, unit: RowGroups) -> Runs:
    roles = reader.roles
    head_names = roles.key_columns("market", "departure", "period")
    row_names = list(dict.fromkeys([*roles.keys["product"], *roles.numbers.values()]))
    with unit.location.open() as stream:
        file = CodedFile(stream, unit.groups)
        keys = {name: _key_runs(file, name) for name in head_names if name not in unit.constants}
        rows = {name: _row_codes(file, name, reader, unit) for name in row_names}
    parts = [part for part in keys.values() if part is not None]
    if left := list(dict.fromkeys(n for each in (keys, rows) for n in each if each[n] is None)):
        (table,) = reader.read([unit], left)
        rows = {name: table[name] if rows[name] is None else rows[name] for name in rows}
        if names := [name for name, part in keys.items() if part is None]:
            parts.append(find_runs(table.select(names)))
    heads, starts = _merged(parts, unit.rows)
    heads = with_constants(heads, unit.constants, head_names)
    if head_names:
        heads = pa.table({name: reader.conform(name, heads[name], unit) for name in head_names})
    return runs_from(heads, starts, pa.table(rows), roles)


def _key_runs(file: CodedFile, name: str) -> _Heads | None:
    if (column := file.column(name)) is None or (runs := column.runs()) is None:
        return None
    return pa.table({name: _keys(column.dictionary, runs[0])}), runs[1]


def _keys(dictionary: pa.Array, codes: np.ndarray) -> pa.Array:
    indices = to_arrow(codes.view(np.int32))
    if is_text(dictionary.type):
        return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)
    return dictionary.take(indices)


def _row_codes(file: CodedFile, name: str, reader: Reader, unit: Unit) -> pa.ChunkedArray | None:
    if name in reader.text_numbers or (column := file.column(name)) is None:
        return None
    is_key = name in reader.key_types
    if (codes := column.codes(np.uint32 if is_key else np.uint16)) is None:
        return None
    if is_key:
        return reader.conform(name, pa.chunked_array([_keys(column.dictionary, codes)]), unit)
    values = reader.conform(name, pa.chunked_array([column.dictionary]), unit)
    coded = pa.DictionaryArray.from_arrays(to_arrow(codes), to_arrow(to_floats(values)), safe=False)
    return pa.chunked_array([coded])


def _merged(parts: list[_Heads], rows: int) -> _Heads:
    """A run ends wherever any of its keys changes."""
    starts = reduce(_union, (own for _, own in parts), np.array([0, rows], np.int32))
    columns: dict[str, pa.Array] = {}
    for heads, own in parts:
        if len(own) < len(starts):
            holders = pooled_empty(len(starts) - 1, np.int32)
            spread_runs(own, starts, holders)
            heads = heads.take(to_arrow(holders))
        columns |= arrays_of(heads)
    return pa.table(columns) if columns else no_columns(len(starts) - 1), starts


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    merged = pooled_empty(len(first) + len(second), np.int32)
    return merged[: merge_starts(first, second, merged)]
