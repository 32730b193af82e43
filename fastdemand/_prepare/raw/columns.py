"""Which columns of a raw table play which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

from fastdemand._errors import InputError, SettingsError, suggestion
from fastdemand._input.column_names import match_column
from fastdemand._input.roles import as_flags
from fastdemand._prepare.raw.usual_names import likely_roles

SNAPSHOTS, TICKETS, AVAILABILITY, ITINERARIES = TABLES = (
    "snapshots",
    "tickets",
    "availability",
    "itineraries",
)
RATES = "rates"
KEY_ROLES = ("market", "leg", "departure", "product")
# These are read as keys are, but name no series, and may be empty.
LABEL_ROLES = ("cabin", "ticket", "currency")
TIME_ROLES = ("time", "cancelled", "updated")
# A cabin that every table has is joined on as the first part of the product.
CABIN_KEY, CABIN_LABEL, CURRENCY = "product -1", "cabin 0", "currency 0"
STATUS_ROLES = ("seats", "closed", "open")
_READING = ("market", "leg", "departure", "product", "cabin", "time", "booked", *STATUS_ROLES)
_FARE = ("price", "currency")
ROLES_OF = {
    SNAPSHOTS: (*_READING, *_FARE),
    TICKETS: (
        *("market", "departure", "product", "cabin", "time", "quantity", *_FARE),
        *("ticket", "cancelled", "no_show", "updated"),
    ),
    AVAILABILITY: (*_READING, *_FARE),
    ITINERARIES: ("market", "product", "cabin", "leg", "day_offset", *_FARE),
}
ROLES = tuple(dict.fromkeys(role for roles in ROLES_OF.values() for role in roles))
# Each table needs one role of each of these groups.
_NEEDED = {
    SNAPSHOTS: (("departure",), ("time",), ("booked",), STATUS_ROLES),
    TICKETS: (("departure",), ("time",)),
    AVAILABILITY: (("departure",), ("time",), STATUS_ROLES),
    ITINERARIES: (("leg",),),
}
_OTHER_NAMES = {"open": ("availability",), "cancelled": ("canceled",)}
_BY_CLASS = ("booked", *STATUS_ROLES, "price")
_BARE_CLASS = re.compile(r"[A-Za-z]\d?|[A-Z]{2}")

# The columns named for each role: for one table, or under "" for any.
RawMapping = dict[str, dict[str, tuple[str, ...]]]


@dataclass(frozen=True)
class RawColumns:
    table: str
    # Each key's columns, by their place among those of the snapshots or tickets.
    keys: dict[str, dict[int, str]]
    # The time and the numbers.
    values: dict[str, str]
    # For a role with a column for each class: those columns, by class.
    by_class: dict[str, dict[str, str]] = field(default_factory=dict)
    # Whether the cabin is part of the key on which tables are joined.
    joins_cabin: bool = False
    # Whether the availability is snapshots, which show instants, and not a log of changes.
    periodic: bool = False

    @property
    def title(self) -> str:
        return SNAPSHOTS if self.periodic else self.table

    def has(self, role: str) -> bool:
        return bool(self.keys.get(role)) or role in self.values or role in self.by_class

    def key_names(self) -> dict[str, str]:
        """Each key column of the input, by the name that it has in every table once read."""
        return {
            CABIN_KEY if role == "cabin" and self.joins_cabin else f"{role} {place}": name
            for role, names in self.keys.items()
            for place, name in names.items()
        }

    def value_names(self) -> dict[str, str]:
        wide = {
            f"{role}={label}": name
            for role, names in self.by_class.items()
            for label, name in names.items()
        }
        return self.values | wide

    def stored(self) -> list[str]:
        return list(dict.fromkeys([*self.key_names().values(), *self.value_names().values()]))


def checked_mapping(columns: Any) -> RawMapping:
    """A role may be given for one table, as `tickets.time` or within `{"tickets": {...}}`."""
    if columns is not None and not isinstance(columns, Mapping):
        raise SettingsError("columns must map roles to names, as in {'booked': 'pax'}.")
    flat: dict[Any, Any] = {}
    for key, given in (columns or {}).items():
        nested = isinstance(given, Mapping)
        flat |= {f"{key}.{role}": own for role, own in given.items()} if nested else {key: given}
    mapping: RawMapping = {table: {} for table in ("", *TABLES)}
    for key, given in flat.items():
        table, _, role = str(key).rpartition(".")
        role = "open" if role == "availability" else role
        if table == RATES:
            continue
        if table not in mapping:
            raise SettingsError(f"There is no table {table!r}. {suggestion(table, TABLES)}")
        if role not in (known := ROLES_OF.get(table, ROLES)):
            where = table or "a raw extract"
            raise SettingsError(f"There is no role {role!r} in {where}. {suggestion(role, known)}")
        names = [given or ""] if isinstance(given, str | None) else given
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise SettingsError(f"The role {key!r} is mapped to {given!r}. Give column names.")
        mapping[table][role] = tuple(filter(None, names))
    return mapping


def find_columns(
    table: str, found: Sequence[str], mapping: RawMapping, skipped: Sequence[str] = ()
) -> RawColumns:
    """A role that is mapped for all tables, to a column that this one lacks, is sought by name."""
    given = mapping[""] | mapping[table]
    roles = [role for role in ROLES_OF[table] if role not in skipped]
    keys: dict[str, dict[int, str]] = {
        role: {} for role in roles if role in (*KEY_ROLES, *LABEL_ROLES)
    }
    values: dict[str, str] = {}
    by_class: dict[str, dict[str, str]] = {}

    def unused() -> list[str]:
        taken = RawColumns(table, keys, values, by_class).stored()
        return [name for name in found if name not in taken]

    def assign(role: str, names: Sequence[str], among: Sequence[str]) -> None:
        matched = {i: own for i, name in enumerate(names) if (own := match_column(name, among))}
        if role in keys:
            keys[role] = matched
        elif role in _BY_CLASS and (classes := _named_classes(names, [*matched.values()], among)):
            by_class[role] = classes
        elif matched:
            values[role] = next(iter(matched.values()))

    for role in filter(given.__contains__, roles):
        assign(role, given[role], found)
    status_given = any(
        map(RawColumns(table, keys, values, by_class).has, given.keys() & STATUS_ROLES)
    )
    for role in roles:
        settled = keys.get(role) or role in values or role in by_class or given.get(role) == ()
        if not settled and not (status_given and role in STATUS_ROLES):
            assign(role, [role, *_OTHER_NAMES.get(role, ())], unused())
    if table in (SNAPSHOTS, AVAILABILITY):
        named = _classes_by_name(RawColumns(table, keys, values, by_class), unused())
        by_class |= {role: named[role] for role in named if role in roles}
    return RawColumns(table, keys, values, by_class)


def check_columns(columns: RawColumns, found: Sequence[str]) -> None:
    for group in _NEEDED[columns.table]:
        if not any(map(columns.has, group)):
            raise missing_column(columns, found, group[0], " or ".join(map(repr, group[:2])))
    if len(columns.keys.get("departure", ())) > 1:
        raise SettingsError(
            "departure is mapped to several columns. Map it to the date alone, and add a flight "
            "number to market or product."
        )
    for role in ("cabin", "currency"):
        if len(columns.keys.get(role, ())) > 1:
            raise SettingsError(f"{role} is mapped to several columns. Map it to one.")


def missing_column(columns: RawColumns, found: Sequence[str], role: str, name: str) -> InputError:
    likely = likely_mapping(columns, found)
    remedy = "" if role in likely else f" Name the right one with --column {role}=NAME."
    guess = f" The likely mapping is: {as_flags(likely)}" if likely else ""
    return InputError(
        f"There is no column {name} in the {columns.title}, only: {', '.join(found)}."
        f"{remedy}{guess}"
    )


def likely_mapping(columns: RawColumns, found: Sequence[str]) -> dict[str, list[str]]:
    """Unused columns whose names suggest a role that has no column."""
    status = STATUS_ROLES if any(map(columns.has, STATUS_ROLES)) else ()
    roles = [
        role
        for role in ROLES_OF[columns.table]
        if not columns.has(role)
        and role not in status
        and (role in columns.keys or role not in KEY_ROLES)
        and (role != "booked" or columns.table == SNAPSHOTS)
    ]
    unused = [name for name in found if name not in columns.stored()]
    flights_are_legs = columns.table == ITINERARIES or "market" not in columns.keys
    return likely_roles(roles, unused, flights_are_legs)


def _named_classes(
    names: Sequence[str], matched: list[str], found: Sequence[str]
) -> dict[str, str]:
    """The columns, by class, of a pattern such as `bkd_*` or of a list of columns."""
    if len(matched) > 1:
        start = _shared_letters(matched)
        end = _shared_letters([name[start:][::-1] for name in matched])
        # The Y of Y0 and Y1 is part of the class, and the bkd_ of bkd_Y is not.
        start = start if start > 1 else 0
        start -= bool(re.search(r"[\W_][A-Za-z]$", matched[0][:start]))
        return {name[start : len(name) - end]: name for name in matched}
    if len(names) == 1 and not matched and names[0].count("*") == 1:
        return _classes("(.+)".join(map(re.escape, names[0].split("*"))), found)
    return {}


def _shared_letters(names: list[str]) -> int:
    """How many letters all the names start with."""
    places = zip(*names, strict=False)
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, places)))


def _classes_by_name(columns: RawColumns, unused: list[str]) -> dict[str, dict[str, str]]:
    """Columns such as `seats_Y` or `Y seats`, and for the first role still wanting, plain `Y`."""
    has_status = any(map(columns.has, STATUS_ROLES))
    by_class = {}
    for role in _BY_CLASS:
        wanted = not (has_status if role in STATUS_ROLES else columns.has(role))
        classes = _classes(rf"{role}[\W_]*(.+?)\)?|(.+?)[\W_]*{role}", unused)
        if wanted and len(classes) > 1:
            by_class[role] = classes
    bare = {name: name for name in unused if _BARE_CLASS.fullmatch(name)}
    if len(bare) > 1:
        if columns.table == SNAPSHOTS and not columns.has("booked") and "booked" not in by_class:
            by_class["booked"] = bare
        elif not has_status and not by_class.keys() & STATUS_ROLES:
            by_class["seats"] = bare
    # Beside rows by product, columns such as price_usd and price_eur are not classes.
    return {} if by_class.keys() == {"price"} and columns.has("product") else by_class


def _classes(pattern: str, found: Sequence[str]) -> dict[str, str]:
    fits = filter(None, (re.fullmatch(pattern, name, re.IGNORECASE) for name in found))
    return {fit[fit.lastindex or 0]: fit.string for fit in fits}
