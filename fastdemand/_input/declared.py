"""What a table says of itself: its columns' roles, its currency, and the order of its times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, text_array, to_arrow, to_floats
from fastdemand._base.text import TEXT
from fastdemand._input.column_names import counts_days_before, plain_name
from fastdemand._input.numbers import floats_of
from fastdemand._input.options import InputOptions
from fastdemand._input.reader import Reader
from fastdemand._input.recorded import Recorded
from fastdemand._input.roles import ROLES, STATUS_ROLES, ColumnMapping, Roles, checked_mapping
from fastdemand._input.sources.base import Source, Unit, reading
from fastdemand._input.spelling.key_order import natural_order
from fastdemand._input.spelling.numbers import parse_numbers

_SAMPLED_UNITS, _SAMPLED_ROWS = 16, 5000
# With fewer periods, their lengths fit either order.
_TELLING_PERIODS = 3


def recorded_columns(
    record: Recorded, source: Source, given: ColumnMapping | None
) -> ColumnMapping:
    """The mapping that a prepared table records, for the roles that the caller leaves open."""
    mapping, found = checked_mapping(given), set(source.names())
    taken = {name for names in mapping.values() for name in names}
    settled = {*mapping, *(STATUS_ROLES if mapping.keys() & set(STATUS_ROLES) else ())}
    recorded = record.columns
    usable = {
        role: recorded[role]
        for role in ROLES
        if role not in settled and recorded.get(role) and set(recorded[role]) <= found - taken
    }
    return usable | mapping


def with_orders(
    reader: Reader, record: Recorded, source: Source, units: list[Unit]
) -> InputOptions:
    """The options with the order of periods and of departures settled."""
    options, roles, schemas = reader.options, reader.roles, source.schemas().values()

    def categories(role: str) -> tuple[str, ...]:
        names = [name for name in roles.keys[role] if any(_is_ordered(s, name) for s in schemas)]
        orders = (_merged(_dictionaries(reader, units, name)) for name in names)
        return tuple(dict.fromkeys(label for order in orders for label in order))

    periods: Any = options.period_order
    if not options.listed_order("period"):
        listed = categories("period")
        direction = _direction(listed, options)
        if direction is None:
            periods = listed[::-1] if periods == "descending" else listed
        elif periods is None:
            recorded = record.period_order
            counts_down = "descending" in (direction, recorded) or _count_down(reader, units)
            periods = "descending" if counts_down else "ascending"
    departures = options.departure_order
    if departures is None and _direction(listed := categories("departure"), options) is None:
        departures = listed
    return replace(options, period_order=periods, departure_order=departures)


def currency_column(found: Sequence[str], roles: Roles) -> tuple[str, ...]:
    """One name, or none if the table has no such column or no prices."""
    names = [name for name in found if plain_name(name) == "currency"]
    return tuple(names[:1]) if "price" in roles.numbers else ()


def currencies_seen(reader: Reader, units: list[Unit], column: Sequence[str]) -> list[str]:
    """In some parts of the input. Reading them all would be a whole pass more."""
    tables = reader.read(_spread(units), list(column)) if column else ()
    codes = {str(code) for each in tables for code in each[0].unique().drop_null().to_pylist()}
    return sorted({code.strip().upper() for code in codes} - {""})


def _is_ordered(schema: pa.Schema, name: str) -> bool:
    kind = schema.field(name).type
    if pa.types.is_dictionary(kind) and kind.ordered:
        return True
    # fastparquet says so only in the notes that pandas adds.
    if b'"ordered": true' not in (schema.metadata or {}).get(b"pandas", b""):
        return False
    notes = [each["metadata"] for each in schema.pandas_metadata["columns"] if each["name"] == name]
    return any(each and each.get("ordered") for each in notes)


def _dictionaries(reader: Reader, units: list[Unit], name: str) -> Iterator[list[str]]:
    """The categories of some parts of the input. Each part usually lists them all."""
    for unit in _spread(units):
        with reading(unit.origin):
            chunks = [c for table in islice(unit.read([name]), 1) for c in table[name].chunks]
        for chunk in chunks:
            if pa.types.is_dictionary(chunk.type):
                labels = reader.conform(name, pa.chunked_array([chunk.dictionary]), unit)
                yield labels.cast(pa.string()).drop_null().to_pylist()


def _merged(orders: Iterator[list[str]]) -> list[str]:
    """One order that keeps each of several, where they agree."""
    merged: list[str] = []
    for order in sorted(set(map(tuple, orders)), key=lambda each: (-len(each), each)):
        if not merged:
            merged = list(order)
        known, place = set(merged), 0
        for label in () if known.issuperset(order) else order:
            if label not in known:
                merged.insert(place, label)
            place = merged.index(label) + 1
    return merged


def _direction(labels: Sequence[str], options: InputOptions) -> str | None:
    """How labels run against the order that they would have anyway; None if neither way."""
    if len(labels) < 2:
        return "ascending"
    steps = np.diff(natural_order(text_array(labels), options.date_order).astype(np.int64))
    return "ascending" if (steps > 0).all() else "descending" if (steps < 0).all() else None


def _count_down(reader: Reader, units: list[Unit]) -> bool:
    """Whether the period's name, or the windows' lengths, show it to be time before departure."""
    roles = reader.roles
    if len(roles.keys["period"]) != 1:
        return False
    (name,), duration = roles.keys["period"], roles.numbers.get("duration")
    if counts_days_before(name):
        periods = _sampled(reader, units, [name])[0]
        # Days before departure that are written as -60, -30 and -7 already ascend.
        return bool(np.nansum(periods) >= 0.0)
    if duration in (None, name):
        return False
    local = {unit.bounds(name): unit for unit in units if unit.dependency is None}
    periods, lengths = _sampled(reader, list(local.values()), [name, str(duration)])
    distinct, rows = np.unique(periods, return_index=True)
    if len(distinct) < _TELLING_PERIODS:
        return False
    gaps, lengths = np.diff(distinct), lengths[rows]
    return bool(np.allclose(lengths[:-1], gaps) and not np.allclose(lengths[1:], gaps))


def _sampled(reader: Reader, units: list[Unit], names: list[str]) -> np.ndarray:
    """Some rows of a period column and of others, as numbers: a row of the array a column."""
    found = np.empty((len(names), 0))
    for table in reader.read(_spread(units), names):
        rows = np.random.default_rng(0).integers(len(table), size=_SAMPLED_ROWS * bool(len(table)))
        table = table.take(to_arrow(np.sort(rows)))
        numbers = [_as_numbers(table[names[0]]), *(floats_of(table[name]) for name in names[1:])]
        found = np.hstack([found, np.array(numbers)])
        # More parts are read only where each holds one period.
        is_mixed = len(np.unique(numbers[0])) > 1 or np.isnan(numbers[0]).any()
        if is_mixed or len(np.unique(found[0])) >= _TELLING_PERIODS:
            break
    return found


def _as_numbers(keys: pa.ChunkedArray) -> np.ndarray:
    if keys.type == TEXT:
        values = parse_numbers(one_array(keys.cast(pa.string())))
        return np.where(np.isfinite(values), values, np.nan)
    if pa.types.is_decimal(keys.type):
        keys = keys.cast(pa.float64())
    return to_floats(keys)


def _spread(units: list[Unit]) -> list[Unit]:
    """A few units from across the input; only one where reading it means computing it."""
    if units and units[0].dependency is not None:
        return units[:1]
    return units[:: max(-(-len(units) // _SAMPLED_UNITS), 1)]
