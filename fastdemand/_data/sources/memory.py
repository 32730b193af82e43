"""Tables in memory: anything with the Arrow stream interface."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fastdemand._data.sources.base import PART_ROWS, Source, Unit
from fastdemand._errors import InputError

_ORIGIN = "the table"


@dataclass(frozen=True)
class Slice(Unit):
    table: pa.Table
    rows: int
    origin: str = _ORIGIN

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        yield self.table.select(columns)


class MemorySource(Source):
    def __init__(self, data: Any) -> None:
        self.files = []
        if not hasattr(data, "__arrow_c_stream__"):
            raise InputError(
                f"Cannot read a {type(data).__name__}. Give a path, or a PyArrow, pandas, Polars "
                "or DuckDB table."
            )
        try:
            self._table = data if isinstance(data, pa.Table) else pa.table(data)
        except (pa.ArrowException, ValueError, TypeError) as error:
            raise InputError(f"Cannot turn the table into Arrow: {error}") from None

    def schemas(self) -> dict[str, pa.Schema]:
        return {_ORIGIN: self._table.schema}

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        starts = range(0, self._table.num_rows, PART_ROWS)
        slices = (self._table.slice(start, PART_ROWS) for start in starts)
        return [Slice(table, table.num_rows) for table in slices]
