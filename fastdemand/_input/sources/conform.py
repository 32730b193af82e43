"""Giving every file's columns the same types, whatever wrote it."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import to_arrow, to_floats
from fastdemand._base.text import TEXT, converted_chunks, is_text, value_type
from fastdemand._errors import InputError
from fastdemand._input.roles import Roles
from fastdemand._input.spelling.numbers import canonical_text, parse_numbers

_TICKS_A_DAY = {"s": 86_400.0, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def column_types(
    schemas: dict[str, pa.Schema], roles: Roles
) -> tuple[dict[str, pa.DataType], frozenset[str]]:
    """One type for each key column, and the numeric columns that some file holds as text."""
    keys = roles.key_columns()
    kinds: dict[str, set[pa.DataType]] = {name: set() for name in roles.columns()}
    for origin, schema in schemas.items():
        for name, seen in kinds.items():
            kind = _stored_type(origin, schema, name)
            if kind not in seen and not _is_usable(kind, name in keys):
                need = "text, numbers or dates" if name in keys else "numbers"
                raise InputError(
                    f"The column {name!r} of {origin} holds {kind}, not {need}. Convert it, or "
                    "map another with --column."
                )
            seen.add(kind)
    text_numbers = (n for n, seen in kinds.items() if n not in keys and pa.string() in seen)
    return {name: _common_type(name, kinds[name]) for name in keys}, frozenset(text_numbers)


def as_key(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if kind == pa.string():
        return column if column.type == TEXT else converted_chunks(column, _key_text, TEXT)
    column = _decoded(column).cast(kind) if column.type != kind else column
    if pa.types.is_floating(kind):
        # NaN is how pandas writes a missing key. Adding zero makes -0 the same key as 0.
        values = to_floats(column) + 0.0
        return pa.chunked_array([to_arrow(values, ~np.isnan(values)).cast(kind)])
    return column


def as_number(
    column: pa.ChunkedArray, role: str, decimal: str | None, percent: bool, as_text: bool
) -> pa.ChunkedArray:
    """With `as_text`, numbers are spelled plainly and anything else is kept for a message."""

    def parsed(texts: pa.Array) -> pa.Array:
        texts = texts.cast(pa.string())
        values = parse_numbers(texts, decimal, role, percent)
        return canonical_text(texts, values) if as_text else to_arrow(values, ~np.isnan(values))

    if is_text(column.type):
        return converted_chunks(column, parsed, TEXT if as_text else pa.float64())
    column = _decoded(column)
    kind = column.type
    if pa.types.is_duration(kind):
        column = _divided(column, _TICKS_A_DAY[kind.unit])
    elif pa.types.is_decimal(kind):
        column = _decimal_floats(column)
    elif not pa.types.is_integer(kind) and kind not in (pa.float32(), pa.float64(), pa.bool_()):
        column = column.cast(pa.float64())
    if percent and kind != pa.bool_():
        column = _divided(column, 100.0)
    if as_text:
        return converted_chunks(column.cast(pa.float64(), safe=False), _key_text, TEXT)
    return column


def check_column(origin: str, name: str, count: int, found: Sequence[str]) -> None:
    """Every file must have each column that is read, and have it once."""
    if count > 1:
        raise InputError(f"{origin} has {count} columns named {name!r}. Rename all but one.")
    if not count:
        raise InputError(
            f"{origin} has no column {name!r}, which other files have. Its columns are: "
            f"{', '.join(found)}. Rewrite it, or move it out of the input."
        )


def _stored_type(origin: str, schema: pa.Schema, name: str) -> pa.DataType:
    places = schema.get_all_field_indices(name)
    if len(places) != 1:
        check_column(origin, name, len(places), schema.names)
    kind = schema.field(places[0]).type
    return pa.string() if is_text(kind) else value_type(kind)


def _is_usable(kind: pa.DataType, as_a_key: bool) -> bool:
    is_time = pa.types.is_date(kind) or pa.types.is_timestamp(kind) or pa.types.is_time(kind)
    plain = kind in (pa.string(), pa.bool_(), pa.null()) or pa.types.is_duration(kind)
    return plain or _is_number(kind) or (is_time and as_a_key)


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _is_whole(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0)


def _widened(kind: pa.DataType) -> pa.DataType:
    """Arrow can neither hash nor sort the narrowest numbers."""
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return pa.decimal128(kind.precision, kind.scale)
    return pa.float32() if kind == pa.float16() else kind


def _common_type(name: str, kinds: set[pa.DataType]) -> pa.DataType:
    kinds = set(map(_widened, kinds)) - {pa.null()}
    if len(kinds) <= 1:
        return kinds.pop() if kinds else pa.string()
    if all(map(_is_number, kinds)):
        return pa.int64() if all(map(_is_whole, kinds)) else pa.float64()
    if all(map(pa.types.is_duration, kinds)):
        return pa.duration("us")
    if not all(pa.types.is_date(kind) or pa.types.is_timestamp(kind) for kind in kinds):
        return pa.string()
    zones = {getattr(kind, "tz", None) for kind in kinds}
    if None in zones and zones - {None, "UTC", "+00:00", "Etc/UTC"}:
        raise InputError(
            f"The column {name!r} has a time zone in some files and none in others, so the same "
            "moment cannot be recognised. Write every file the same way."
        )
    return pa.timestamp("us", zones.pop() if len(zones) == 1 else None if None in zones else "UTC")


def _key_text(values: pa.Array) -> pa.Array:
    text = values.cast(pa.string())
    if pa.types.is_timestamp(values.type):
        # So that midnight is the same key as the date that another file holds as text.
        return pc.replace_substring_regex(text, r" 00:00:00(?:\.0+)?Z?$|\.0+$", "")
    return text


def _decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def _decimal_floats(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow's own cast can miss the nearest float, and an availability of 1 must stay 1."""
    column = column.cast(_widened(column.type))
    kind = column.type
    whole = (pa.decimal128 if kind.bit_width == 128 else pa.decimal256)(kind.precision, 0)
    digits = pa.chunked_array([chunk.view(whole) for chunk in column.chunks], whole)
    return _divided(digits.cast(pa.float64()), float(10**kind.scale))


def _divided(column: pa.ChunkedArray, divisor: float) -> pa.ChunkedArray:
    values = to_floats(column) / divisor
    return pa.chunked_array([to_arrow(values, ~np.isnan(values))])
