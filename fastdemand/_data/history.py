"""Opening the input: its roles, its key types and the units in which it can be read."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fastdemand._data.location import Location, locate
from fastdemand._data.options import InputOptions
from fastdemand._data.roles import ColumnMapping, Roles, resolve_roles, with_numbers
from fastdemand._data.sources.base import InputFile, Source, Unit
from fastdemand._data.sources.conform import conform, key_types
from fastdemand._data.sources.listing import list_files
from fastdemand._data.sources.memory import MemorySource
from fastdemand._data.sources.parquet import ParquetSource
from fastdemand._errors import InputError


@dataclass(frozen=True)
class Reader:
    """All that a task needs to read its units. It is small, since it travels to every worker."""

    roles: Roles
    key_types: dict[str, pa.DataType]
    options: InputOptions

    def read(self, units: Iterable[Unit], columns: list[str] | None = None) -> Iterator[pa.Table]:
        for unit in units:
            try:
                for table in unit.read(columns or self.roles.columns()):
                    yield conform(table, self.roles, self.key_types)
            except (OSError, pa.ArrowException) as error:
                raise InputError(
                    f"Cannot read {unit.origin}: {error}. Replace it, or move it out of the input."
                ) from None


@dataclass(frozen=True)
class History:
    reader: Reader
    units: list[Unit]
    files: list[InputFile]


def input_locations(data: Any, filesystem: Any = None) -> list[Location]:
    """The paths that `data` names; none where it is a table."""
    paths = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        return []
    return [locate(path, filesystem) for path in paths]


def open_source(data: Any, options: InputOptions, filesystem: Any = None) -> Source:
    if not (locations := input_locations(data, filesystem)):
        return MemorySource(data)
    files = {str(file.location): file for place in locations for file in list_files(place)}
    return ParquetSource(list(files.values()))


def open_history(
    data: Any,
    columns: ColumnMapping | None,
    options: InputOptions,
    further_numbers: Callable[[Sequence[str]], Iterable[str]] = lambda roles: (),
    filesystem: Any = None,
) -> History:
    """`further_numbers` names the other numeric columns to read, given the roles found."""
    source = open_source(data, options, filesystem)
    schemas = source.schemas()
    found = list(dict.fromkeys(name for schema in schemas.values() for name in schema.names))
    roles = resolve_roles(found, columns)
    roles = with_numbers(roles, found, further_numbers(roles.present))
    types = key_types(schemas, roles)
    return History(Reader(roles, types, options), source.units(types), source.files)


def read_table(
    data: Any,
    keys: Sequence[str],
    numbers: Sequence[str],
    what: str,
    optional: Sequence[str] = (),
    options: InputOptions | None = None,
    filesystem: Any = None,
) -> pa.Table:
    """A small side table, such as fares or shares, from a path or from memory.

    It has the columns `keys` and `numbers`, less any `optional` ones that the input lacks. `what`
    names it in errors, as in "the fares".
    """
    options = options or InputOptions()
    source = open_source(data, options, filesystem)
    schemas = source.schemas()
    found = list(dict.fromkeys(name for schema in schemas.values() for name in schema.names))
    for name in (*keys, *numbers):
        if name not in found and name not in optional:
            raise InputError(f"There is no column {name!r} in {what}, only: {', '.join(found)}.")
    roles = Roles(
        {
            "market": tuple(n for n in keys if n in found),
            "departure": (),
            "period": (),
            "product": (),
        },
        {name: name for name in numbers if name in found},
    )
    reader = Reader(roles, key_types(schemas, roles), options)
    tables = list(reader.read(source.units(reader.key_types)))
    if not tables:
        raise InputError(f"There are no rows in {what}.")
    return concat(tables)


def concat(tables: Sequence[pa.Table]) -> pa.Table:
    """Join conformed tables, whose numeric columns may still differ in type."""
    drifting = {
        name
        for name in tables[0].column_names
        if len({table.schema.field(name).type for table in tables}) > 1
    }
    if drifting:
        schema = pa.schema(
            (each.name, pa.float64()) if each.name in drifting else each
            for each in tables[0].schema
        )
        tables = [table.cast(schema, safe=False) for table in tables]
    return pa.concat_tables(tables)
