"""Tables in memory: anything with the Arrow stream interface."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fastdemand._base.arrays import serialized
from fastdemand._errors import InputError
from fastdemand._input.roles import Roles
from fastdemand._input.sources.base import PART_ROWS, Source, Unit

ORIGIN = "the table"


@dataclass(frozen=True)
class TableSlice(Unit):
    table: pa.Table
    rows: int
    origin: str = ORIGIN

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        for start in range(0, self.table.num_rows, PART_ROWS):
            yield self.table.select(columns).slice(start, PART_ROWS)

    def __reduce__(self) -> tuple[Any, ...]:
        """Arrow would pickle the whole of the table that this is a slice of."""
        return _unpickled, (serialized(self.table),)


def _unpickled(stream: pa.Buffer) -> TableSlice:
    table = pa.ipc.open_stream(stream).read_all()
    return TableSlice(table, table.num_rows)


class MemorySource(Source):
    def __init__(self, data: Any) -> None:
        self.files = []
        if not hasattr(data, "__arrow_c_stream__"):
            raise InputError(
                f"Cannot read a {type(data).__name__}. Give a path, or a PyArrow, pandas, Polars, "
                "DuckDB or Dask table."
            )
        try:
            self._table = data if isinstance(data, pa.Table) else pa.table(data)
        except (pa.ArrowException, OSError, ValueError, TypeError) as error:
            raise InputError(f"Cannot turn the table into Arrow: {error}") from None

    def settle(self, roles: Roles) -> None:
        read = roles.columns()
        self._table = self._table.select(
            [place for place, name in enumerate(self._table.column_names) if name in read]
        )

    def schemas(self) -> dict[str, pa.Schema]:
        return {ORIGIN: self._table.schema}

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        return slices(self._table)


def slices(table: pa.Table) -> list[Unit]:
    parts = (table.slice(start, PART_ROWS) for start in range(0, table.num_rows, PART_ROWS))
    return [TableSlice(part, part.num_rows) for part in parts]
