"""Parquet files. A unit is a row group."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._data.location import Location
from fastdemand._data.sources.base import PART_ROWS, InputFile, Source, Unit
from fastdemand._data.sources.partitions import (
    Constants,
    constant_bounds,
    partition_values,
    with_constants,
)
from fastdemand._errors import InputError


@dataclass(frozen=True)
class RowGroups(Unit):
    location: Location
    origin: str
    groups: tuple[int, ...]
    rows: int
    text_columns: tuple[str, ...]
    constants: Constants
    known_bounds: dict[str, tuple[Any, Any] | None]

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        stored = [name for name in columns if name not in self.constants]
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
                yield with_constants(table, self.constants, columns)

    def bounds(self, column: str) -> tuple[Any, Any] | None:
        return self.known_bounds.get(column)

    def joined(self, following: Unit) -> Unit | None:
        if not isinstance(following, RowGroups) or following.origin != self.origin:
            return None
        groups, rows = self.groups + following.groups, self.rows + following.rows
        return replace(self, groups=groups, rows=rows, known_bounds={})


class ParquetSource(Source):
    def __init__(self, files: list[InputFile]) -> None:
        self.files = files
        # Footers on an object store are slow to come one by one.
        with ThreadPoolExecutor(1 if files[0].location.is_local else 16) as pool:
            self._footers = list(pool.map(_read_footer, files))
        self._constants = [
            {name: value for name, value in constants.items() if name not in schema.names}
            for constants, (schema, _) in zip(partition_values(files), self._footers, strict=True)
        ]

    def schemas(self) -> dict[str, pa.Schema]:
        any_rows = any(metadata.num_rows for _, metadata in self._footers)
        return {
            str(file.location): pa.schema([*schema, *((n, v.type) for n, v in constants.items())])
            for file, (schema, metadata), constants in self._each_file()
            if metadata.num_rows or not any_rows
        }

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        units: list[Unit] = []
        for file, (schema, metadata), constants in self._each_file():
            text = tuple(each.name for each in schema if _is_text(each.type))
            leaves = {metadata.schema.column(i).path: i for i in range(metadata.num_columns)}
            comparable = [
                each.name for each in schema if _orders_alike(each.type, key_types.get(each.name))
            ]
            fixed = {
                name: constant_bounds(value)
                for name, value in constants.items()
                if _orders_alike(value.type, key_types.get(name))
            }
            for number in range(metadata.num_row_groups):
                group = metadata.row_group(number)
                bounds = fixed | {name: _bounds(group.column(leaves[name])) for name in comparable}
                if group.num_rows:
                    place = file.location
                    units.append(
                        RowGroups(
                            place, str(place), (number,), group.num_rows, text, constants, bounds
                        )
                    )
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


def _is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _orders_alike(stored: pa.DataType, key: pa.DataType | None) -> bool:
    """Whether statistics of the stored type also bound the key that it becomes."""
    if key is None:
        return False
    if _is_text(key) or pa.types.is_integer(key):
        return _is_text(stored) if _is_text(key) else pa.types.is_integer(stored)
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
