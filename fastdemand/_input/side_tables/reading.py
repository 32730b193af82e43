"""Reading a side table whole, with every spelling that the history may have."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, one_array, to_arrow
from fastdemand._base.keys import key_text
from fastdemand._base.text import is_text, matches
from fastdemand._errors import FastdemandWarning, InputError, SettingsError, suggestion
from fastdemand._input.column_names import match_column, plain_name
from fastdemand._input.history import concat, open_source, settled_reader
from fastdemand._input.numbers import floats_of, unreadable_rows
from fastdemand._input.options import InputOptions, input_options
from fastdemand._input.roles import KEY_ROLES, Roles

CABIN, LEG = "cabin", "leg"
# The options that say how text is written, and so hold for side tables too.
SPELLING_OPTIONS = ("date_order", "decimal", "encoding")
ROLES_OF = {
    "itineraries": ("market", "product", LEG, "day_offset", "distance", "price"),
    "capacity": ("market", LEG, "departure", CABIN, "capacity"),
    "fares": ("market", "product", CABIN, "currency", "first", "last", "fare"),
    "rates": ("currency", "date", "rate"),
}
# A mapping of these needs no table's name before it, since the history has no such role.
_OWN_ROLES = (LEG, "day_offset", "distance", "fare", "first", "last", "rate")
# How accountants write an empty cell. A cell that is no number is kept in quotes.
_DASH = r"'[-\x{2013}\x{2014}]+'"


def read_table(
    data: Any,
    keys: Sequence[str],
    numbers: Sequence[str],
    what: str,
    optional: Sequence[str] = (),
    options: InputOptions | None = None,
    filesystem: Any = None,
    *,
    dates: Sequence[str] = (),
    other_names: Mapping[str, Sequence[str]] | None = None,
    lenient: bool = False,
) -> pa.Table:
    """A small table, from a path or from memory.

    It has the columns `keys` and `numbers`, less any `optional` ones that the input lacks.

    Args:
        what: Names it in errors, as in "the fares".
        dates: The keys that may hold dates, however they are written.
        other_names: For a column, the names to look for in place of its own, the surest first.
        lenient: A cell that is no number is minus infinity, with a warning, and not an error.
    """
    # The sheets that were asked for are the history's.
    options = replace(options or InputOptions(), sheet=())
    sought = {name: (other_names or {}).get(name, [name]) for name in (*keys, *numbers)}
    source = open_source(data, options, filesystem, [n for each in sought.values() for n in each])
    found, stored = source.names(), dict[str, str]()
    for name, names in sought.items():
        unused = [column for column in found if column not in stored.values()]
        if column := next(filter(None, (match_column(each, unused) for each in names)), None):
            stored[name] = column
        elif name not in optional:
            raise InputError(
                f"There is no column {(*names, name)[0]!r} in {what}, only: {', '.join(found)}."
            )
    by_role = {
        "market": tuple(stored[name] for name in keys if name in stored and name not in dates),
        "departure": tuple(stored[name] for name in dates if name in stored),
    }
    roles = Roles(
        dict.fromkeys(KEY_ROLES, ()) | by_role,
        {name: stored[name] for name in numbers if name in stored},
    )
    reader = settled_reader(source, roles, options)
    tables = [table for table in reader.read(reader.units_of(source)) if table.num_rows]
    if not tables:
        raise InputError(f"There are no rows in {what}.")
    table = concat(tables)
    return pa.table(
        {
            name: table[column] if name in keys else _numbers(table[column], name, what, lenient)
            for name, column in stored.items()
        }
    )


def _numbers(column: pa.ChunkedArray, name: str, what: str, lenient: bool) -> Any:
    if not is_text(column.type):
        return column
    values, bad = floats_of(column).copy(), unreadable_rows(column)
    is_dash = matches(one_array(column.cast(pa.string())), _DASH)[bad]
    values[bad[is_dash]], bad = np.nan, bad[~is_dash]
    if len(bad):
        problem = f"{name} must be a number in {what}, but one is {column[int(bad[0])].as_py()}."
        if not lenient or not np.isfinite(values).any():
            raise InputError(f"{problem} Correct it.")
        warnings.warn(
            f"{problem} What depends on such cells has no answer. They number {len(bad):,}.",
            FastdemandWarning,
            stacklevel=2,
        )
    return to_arrow(values, ~np.isnan(values))


@dataclass(frozen=True)
class SideReader:
    """Reads side tables under the history's column names."""

    # The history's columns by role, as a manifest holds them.
    columns: Mapping[str, Sequence[str]]
    options: InputOptions = field(default_factory=InputOptions)
    filesystem: Any = None
    # The user's own names, by `role` or `table.role`.
    mapping: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def keys(self, *roles: str) -> list[str]:
        return [name for role in roles for name in self.columns.get(role, ())]

    @property
    def cabin(self) -> str | None:
        """The market's key column that is its cabin, if it has one."""
        last = self.keys("market")[-1:]
        is_cabin = last and (last == self.keys(CABIN) or plain_name(last[0]) == CABIN)
        return last[0] if is_cabin else None

    def read(
        self,
        given: Any,
        table: str,
        keys: Sequence[str],
        numbers: Sequence[str],
        needed: Sequence[str],
        dates: Sequence[str] = (),
    ) -> pa.Table:
        """`table` is one of `ROLES_OF`. A leg that is named by several columns becomes one text."""
        names, parts = self._names(table), self._mapped(table, LEG)
        parts = parts if LEG in keys and len(parts) > 1 else []
        # A column may be part of the leg and of the market too, so the legs are read apart.
        keys = [name for name in keys if not (parts and name == LEG)]
        what = "the capacities" if table == "capacity" else f"the {table}"
        how: dict[str, Any] = {"options": self.options, "filesystem": self.filesystem}
        optional = [name for name in (*keys, *numbers) if name not in needed]
        rows = read_table(
            given,
            keys,
            numbers,
            what,
            optional,
            dates=dates,
            other_names=names,
            lenient=table != "rates",
            **how,
        )
        if parts:
            present = [*numbers, *parts, LEG]
            legs = read_table(given, [*parts, LEG], numbers, what, present, **how)
            if set(parts) <= set(legs.column_names):
                rows = _with_column(rows, LEG, key_text(legs.select(parts)))
            elif LEG in legs.column_names:
                rows = _with_column(rows, LEG, legs[LEG])
            elif LEG in needed:
                raise InputError(f"Not all of {', '.join(parts)} are columns of {what}.")
        return decoded(rows)

    def _mapped(self, table: str, role: str) -> list[str]:
        own = self.mapping.get(f"{table}.{role}")
        if own is None and role == LEG:
            own = self.mapping.get(f"itineraries.{LEG}")
        return list(self.mapping.get(role, ()) if own is None else own)

    def _names(self, table: str) -> dict[str, list[str]]:
        """Each column goes by its mapped name, by the history's, or by its role's."""
        names = {}
        for role in ROLES_OF[table]:
            mapped = self._mapped(table, role)
            own = [name for name in self.keys(role) if name != self.cabin or role == CABIN]
            if role == CABIN:
                own = [self.cabin or CABIN]
            elif role not in KEY_ROLES:
                own = [role]
            declined = not mapped and {role, f"{table}.{role}"} & self.mapping.keys()
            # The class comes last among a product's columns, and the path first.
            first = len(own) - len(mapped) if (table, role) == ("fares", "product") else 0
            for place, name in enumerate(own):
                given = mapped[place - first :][:1] if place >= first else []
                is_whole = place == len(own) - 1 if role == "product" else len(own) == 1
                usual = [role] if is_whole and role not in own else []
                usual += [*self.keys("price"), "price"] * (role == "fare")
                names[name] = [] if declined else [*given, name, *usual]
        if self.cabin:
            names.setdefault(self.cabin, [self.cabin, CABIN])
        return names


def _with_column(rows: pa.Table, name: str, values: Any) -> pa.Table:
    return rows.append_column(name, values) if rows.num_columns else pa.table({name: values})


def side_reader(
    history: Mapping[str, Sequence[str]],
    columns: Any = None,
    options: Mapping[str, Any] | None = None,
    filesystem: Any = None,
) -> SideReader:
    """From a call's `columns` and input options, of which it takes those for side tables."""
    spelling = {name: value for name, value in (options or {}).items() if name in SPELLING_OPTIONS}
    mapping = {}
    for key, given in _flat(columns).items():
        table, _, role = key.rpartition(".")
        if table in ROLES_OF and role not in ROLES_OF[table]:
            raise SettingsError(
                f"There is no role {role!r} in the {table}. {suggestion(role, ROLES_OF[table])}"
            )
        names = [given] if isinstance(given, str | None) else given
        if not isinstance(names, Sequence) or not all(isinstance(n, str | None) for n in names):
            raise SettingsError(f"The role {key!r} is mapped to {given!r}. Give column names.")
        if table in ROLES_OF or key in (*_OWN_ROLES, *KEY_ROLES, CABIN):
            mapping[key] = [name for name in names if name]
    return SideReader(history, input_options(spelling), filesystem, mapping)


def without_side_tables(columns: Any) -> dict[str, Any]:
    """What is left of a call's `columns` for its bookings."""
    return {
        key: names
        for key, names in _flat(columns).items()
        if key not in _OWN_ROLES and key.rpartition(".")[0] not in ROLES_OF
    }


def _flat(columns: Any) -> dict[str, Any]:
    if columns is not None and not isinstance(columns, Mapping):
        raise SettingsError("columns must map roles to names, as in {'sales': 'pax'}.")
    flat: dict[str, Any] = {}
    for key, given in (columns or {}).items():
        nested = isinstance(given, Mapping)
        flat |= {f"{key}.{role}": n for role, n in given.items()} if nested else {str(key): given}
    return flat
