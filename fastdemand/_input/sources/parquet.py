"""Parquet files. A unit is a row group."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import to_arrow
from fastdemand._base.location import Location
from fastdemand._base.text import is_text, value_type
from fastdemand._errors import InputError
from fastdemand._input.sources.base import PART_ROWS, InputFile, Source, Unit
from fastdemand._input.sources.partitions import (
    Bounds,
    Constants,
    constant_bounds,
    constant_fields,
    unstored,
    with_constants,
)


@dataclass(frozen=True)
class RowGroups(Unit):
    location: Location
    origin: str
    groups: tuple[int, ...]
    rows: int
    text_columns: tuple[str, ...]
    constants: Constants
    known_bounds: Bounds
    # pandas stores an index of evenly spaced integers as a range, in place of a column.
    ranges: dict[str, range]

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        stored = [name for name in columns if name not in (*self.constants, *self.ranges)]
        start = 0
        with self.location.open() as stream:
            file = pq.ParquetFile(
                stream,
                read_dictionary=self.text_columns,
                coerce_int96_timestamp_unit="us",
                pre_buffer=not self.location.is_local,
            )
            if self.rows <= 2 * PART_ROWS:
                tables = iter([file.read_row_groups(self.groups, stored, use_threads=False)])
            else:
                batches = file.iter_batches(PART_ROWS, self.groups, stored, use_threads=False)
                tables = (pa.Table.from_batches([batch]) for batch in batches)
            for table in tables:
                for name in self.ranges.keys() & columns:
                    index = self.ranges[name][start : start + table.num_rows]
                    values = np.arange(index.start, index.stop, index.step)
                    table = table.append_column(name, to_arrow(values))
                start += table.num_rows
                yield with_constants(table, self.constants, columns)

    def bounds(self, column: str) -> tuple[Any, Any] | None:
        return self.known_bounds.get(column)

    def joined(self, following: Unit) -> Unit | None:
        if not isinstance(following, RowGroups) or following.origin != self.origin or self.ranges:
            return None
        groups, rows = self.groups + following.groups, self.rows + following.rows
        return replace(self, groups=groups, rows=rows, known_bounds={})


class ParquetSource(Source):
    def __init__(self, files: list[InputFile], constants: list[Constants]) -> None:
        self.files = files
        # Footers on an object store are slow to come one by one.
        with ThreadPoolExecutor(1 if files[0].location.is_local else 16) as pool:
            self._footers = list(pool.map(_read_footer, files))
        self._constants = [
            unstored(values, schema.names)
            for values, (schema, _) in zip(constants, self._footers, strict=True)
        ]

    def schemas(self) -> dict[str, pa.Schema]:
        any_rows = any(metadata.num_rows for _, metadata in self._footers)
        return {
            str(file.location): pa.schema(
                [
                    *schema,
                    *constant_fields(constants),
                    *((name, pa.int64()) for name in _ranges(schema, metadata)),
                ]
            )
            for file, (schema, metadata), constants in self._each_file()
            if metadata.num_rows or not any_rows
        }

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        units: list[Unit] = []
        for file, (schema, metadata), constants in self._each_file():
            text = tuple(each.name for each in schema if is_text(each.type))
            leaves = {metadata.schema.column(i).path: i for i in range(metadata.num_columns)}
            comparable = [
                each.name for each in schema if _orders_alike(each.type, key_types.get(each.name))
            ]
            fixed, ranges = constant_bounds(constants, key_types), _ranges(schema, metadata)
            for number in range(metadata.num_row_groups):
                group = metadata.row_group(number)
                bounds = fixed | {name: _bounds(group.column(leaves[name])) for name in comparable}
                if rows := group.num_rows:
                    place = file.location, str(file.location), (number,)
                    units.append(RowGroups(*place, rows, text, constants, bounds, ranges))
                    ranges = {name: index[rows:] for name, index in ranges.items()}
        return units

    def _each_file(self) -> Iterator[tuple[InputFile, Any, Constants]]:
        return zip(self.files, self._footers, self._constants, strict=True)


def _read_footer(file: InputFile) -> tuple[pa.Schema, pq.FileMetaData]:
    try:
        with file.location.open() as stream:
            opened = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")
            return opened.schema_arrow, opened.metadata
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read {file.location} as Parquet: {error} "
            "If it is cut short or still being written, replace it or move it out of the input."
        ) from None


def _ranges(schema: pa.Schema, metadata: pq.FileMetaData) -> dict[str, range]:
    if b'"range"' not in (schema.metadata or {}).get(b"pandas", b""):
        return {}
    ranges = {
        index["name"]: range(index["start"], index["stop"], index["step"])
        for index in schema.pandas_metadata["index_columns"]
        if isinstance(index, dict) and isinstance(index["name"], str)
    }
    # Tools that rewrite a file keep this note even where it no longer fits the rows.
    return {
        n: r for n, r in ranges.items() if len(r) == metadata.num_rows and n not in schema.names
    }


def _is_string(kind: pa.DataType) -> bool:
    return value_type(kind) in (pa.string(), pa.large_string(), pa.string_view())


def _orders_alike(stored: pa.DataType, key: pa.DataType | None) -> bool:
    """Whether statistics of the stored type also bound the key that it becomes."""
    if key is None:
        return False
    if is_text(key) or pa.types.is_integer(key):
        return _is_string(stored) if is_text(key) else pa.types.is_integer(stored)
    return stored == key and (
        pa.types.is_date(key) or key in (pa.timestamp("us"), pa.timestamp("ms"))
    )


def _bounds(column: pq.ColumnChunkMetaData) -> tuple[Any, Any] | None:
    statistics = column.statistics
    if statistics is None or not statistics.has_min_max:
        return None
    try:
        return statistics.min, statistics.max
    except (ValueError, OverflowError):
        # Text cut in the middle of a character, or a date past the year 9999.
        return None
