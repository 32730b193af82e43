"""Giving every file's columns the same types, whatever wrote it."""

import pyarrow as pa

from fastdemand._data.arrays import plain_schema
from fastdemand._data.roles import Roles
from fastdemand._errors import InputError

_TEXT = pa.dictionary(pa.int32(), pa.string())


def key_types(schemas: dict[str, pa.Schema], roles: Roles) -> dict[str, pa.DataType]:
    """One type for each key column. Every file must have every column that is read."""
    for origin, schema in schemas.items():
        for name in roles.columns():
            if name not in schema.names:
                raise InputError(
                    f"{origin} has no column {name!r}, which other files have. Its columns are: "
                    f"{', '.join(schema.names)}. Rewrite it, or move it out of the input."
                )
    plain = [plain_schema(schema) for schema in schemas.values()]
    return {
        name: _common_type({_key_type(schema.field(name).type) for schema in plain})
        for name in roles.key_columns()
    }


def conform(table: pa.Table, roles: Roles, types: dict[str, pa.DataType]) -> pa.Table:
    """Keys in their common types, text as dictionaries, and other columns as numbers."""
    columns = {
        name: _as_key(table[name], types[name]) if name in types else _as_number(table[name])
        for name in table.column_names
    }
    return pa.table(columns)


def _key_type(kind: pa.DataType) -> pa.DataType:
    return pa.string() if kind in (pa.large_string(), pa.string_view()) else kind


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    kinds = kinds - {pa.null()}
    if len(kinds) == 1:
        return kinds.pop()
    return pa.int64() if kinds and all(map(pa.types.is_integer, kinds)) else pa.string()


def _as_key(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if kind != pa.string():
        return column if column.type == kind else column.cast(kind)
    return column if column.type == _TEXT else column.cast(kind).dictionary_encode()


def _as_number(column: pa.ChunkedArray) -> pa.ChunkedArray:
    kind = column.type
    if pa.types.is_integer(kind) or kind in (pa.float32(), pa.float64(), pa.bool_()):
        return column
    return column.cast(pa.float64())
