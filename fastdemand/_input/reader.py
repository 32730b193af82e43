"""Reading units, with every column in the type and the meaning that the input settled on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from fastdemand._base.text import TEXT, converted_chunks, tidied
from fastdemand._input.numbers import as_written, seats_as_availability
from fastdemand._input.options import InputOptions
from fastdemand._input.pandas_keys import PandasKey
from fastdemand._input.roles import Roles
from fastdemand._input.sources.base import Source, Unit, reading
from fastdemand._input.sources.conform import as_key, as_number


@dataclass(frozen=True)
class Reader:
    """All that a task needs to read its units. It is small, since it travels to every worker."""

    roles: Roles
    key_types: dict[str, pa.DataType]
    options: InputOptions
    # Numeric columns that may hold other text. They are text in every table that is read.
    text_numbers: frozenset[str] = frozenset()
    # Key columns that hold pandas Periods or Intervals.
    pandas_keys: dict[str, PandasKey] = field(default_factory=dict)

    def read(self, units: Iterable[Unit], columns: list[str] | None = None) -> Iterator[pa.Table]:
        """Keys in their common types, with text as dictionaries, and other columns as numbers."""
        for unit in units:
            with reading(unit.origin):
                for table in unit.read(columns or self.roles.columns()):
                    names = table.column_names
                    yield pa.table({name: self.conform(name, table[name], unit) for name in names})

    def conform(self, name: str, column: pa.ChunkedArray, unit: Unit) -> pa.ChunkedArray:
        if name in self.key_types:
            return self._key(name, column)
        if column.type == pa.float16():
            column = as_written(column)
        role = self.roles.role_of_number(name)
        percent = role == "availability" and self.options.availability_percent
        decimal = self.options.decimal or unit.decimal
        numbers = as_number(column, role, decimal, percent, name in self.text_numbers)
        in_seats = role == "availability" and self.options.availability_seats
        return seats_as_availability(numbers) if in_seats else numbers

    def _key(self, name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
        if name in self.pandas_keys:
            column = self.pandas_keys[name].plain(column)
        column = as_key(column, self.key_types[name])
        if self.options.tidy_keys and column.type == TEXT:
            return converted_chunks(column, tidied, TEXT)
        return column

    def units_of(self, source: Source) -> list[Unit]:
        """A file's statistics say nothing of text keys once those are tidied."""
        unbounded = pa.string() if self.options.tidy_keys else None
        return source.units({n: kind for n, kind in self.key_types.items() if kind != unbounded})
