"""Opening the input: its roles, its key types and the units in which it can be read."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from fastdemand._base.location import Location, locate
from fastdemand._errors import FastdemandWarning
from fastdemand._input.date_order import find_date_order
from fastdemand._input.declared import (
    currencies_seen,
    currency_column,
    recorded_columns,
    with_orders,
)
from fastdemand._input.options import InputOptions
from fastdemand._input.pandas_keys import pandas_keys, with_plain_keys
from fastdemand._input.reader import Reader as Reader
from fastdemand._input.recorded import Recorded, outcome_columns, read_record
from fastdemand._input.roles import (
    ROLES,
    ColumnMapping,
    Roles,
    checked_mapping,
    possible_statuses,
    resolve_roles,
    with_numbers,
)
from fastdemand._input.sources.base import InputFile, Source, Unit
from fastdemand._input.sources.conform import column_types
from fastdemand._input.sources.formats import open_files, open_table
from fastdemand._input.sources.listing import list_files


@dataclass(frozen=True)
class History:
    reader: Reader
    units: list[Unit]
    files: list[InputFile]
    # Every column of the input, read or not.
    columns: Sequence[str] = ()
    # What was left out or assumed in reading. Each has been issued as a warning.
    notes: tuple[str, ...] = ()
    # The columns that were not read, if the input lacks a status column without saying so.
    possible_statuses: Sequence[str] | None = None
    # The market keys of each side table, by its name in messages.
    market_tables: dict[str, pa.Table] = field(default_factory=dict)
    # What `prepare` wrote of the history: its ladder, its itineraries and its availability.
    recorded: Recorded = field(default_factory=Recorded)


def input_locations(data: Any, filesystem: Any = None) -> list[Location]:
    """The paths that `data` names; none where it is a table."""
    paths = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        return []
    return [locate(path, filesystem) for path in paths]


def open_source(
    data: Any, options: InputOptions, filesystem: Any = None, expected: Sequence[str] = ROLES
) -> Source:
    """The `expected` column names tell a header from the titles above it."""
    if not (locations := input_locations(data, filesystem)):
        return open_table(data)
    files = {str(file.location): file for place in locations for file in list_files(place)}
    return open_files(list(files.values()), options, expected)


def open_history(
    data: Any,
    columns: ColumnMapping | None,
    options: InputOptions,
    further_numbers: Callable[[Sequence[str]], Iterable[str]] = lambda roles: (),
    filesystem: Any = None,
    for_fit: bool = False,
    numbers_if_there: Callable[[Roles, Sequence[str]], Iterable[str]] = lambda roles, found: (),
) -> History:
    """`further_numbers` names the other numeric columns to read, given the roles found.

    `numbers_if_there` names more, given the input's columns too.
    With `for_fit`, any cancellations and no-shows are read too, and any currency is looked at.
    """
    mapped = [name for names in checked_mapping(columns).values() for name in names]
    source = open_source(data, options, filesystem, [*ROLES, *mapped])
    found, recorded = source.names(), read_record(source)
    roles = resolve_roles(found, recorded_columns(recorded, source, columns))
    roles = with_numbers(roles, found, further_numbers(roles.present))
    roles = with_numbers(roles, found, numbers_if_there(roles, found))
    if for_fit and not options.cumulative:
        unused = [name for name in found if name not in roles.key_columns()]
        roles = with_numbers(roles, found, outcome_columns(unused))
    currency = currency_column(found, roles) if for_fit else ()
    wider = replace(roles, keys=roles.keys | {"product": (*roles.keys["product"], *currency)})
    reader = replace(settled_reader(source, wider, options), roles=roles)
    units, notes = reader.units_of(source), list(source.notes)
    if len(currencies := currencies_seen(reader, units, currency)) > 1:
        notes.append(
            f"The prices are in several currencies: {', '.join(currencies)}. Sums of revenue are "
            "wrong, and so is the demand of any market that mixes them. Convert the prices first, "
            "or prepare the history with --rates."
        )
        warnings.warn(notes[-1], FastdemandWarning, stacklevel=2)
    elif currencies:
        recorded = replace(recorded, currency=currencies[0])
    if options.date_order is None:
        times = roles.key_columns("departure", "period")
        texts = [name for name in times if reader.key_types[name] == pa.string()]
        order: Any = find_date_order(reader.read, units, texts)
        reader = replace(reader, options=replace(options, date_order=order))
    reader = replace(reader, options=with_orders(reader, recorded, source, units))
    return History(
        reader=reader,
        units=units,
        files=source.files,
        columns=found,
        notes=tuple(notes),
        possible_statuses=possible_statuses(found, roles, columns),
        recorded=recorded,
    )


def settled_reader(source: Source, roles: Roles, options: InputOptions) -> Reader:
    source.settle(roles)
    for note in source.notes:
        warnings.warn(note, FastdemandWarning, stacklevel=2)
    schemas = source.schemas()
    special = pandas_keys(schemas.values(), roles.key_columns())
    key_types, text_numbers = column_types(with_plain_keys(schemas, special), roles)
    return Reader(roles, key_types, options, text_numbers, special)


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
