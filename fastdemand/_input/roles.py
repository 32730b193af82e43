"""Which column of the input plays which role."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from fastdemand._errors import InputError, SettingsError, suggestion
from fastdemand._input.column_names import likely_columns, likely_status, match_column

KEY_ROLES = ("market", "departure", "period", "product")
STATUS_ROLES = ("availability", "closed", "capacity")
CABIN = "cabin"
ROLES = (*KEY_ROLES, CABIN, "sales", *STATUS_ROLES, "price", "duration")
ColumnMapping = Mapping[str, str | Sequence[str] | None]


@dataclass(frozen=True)
class Roles:
    # The columns of each key role; none where the input lacks it.
    keys: dict[str, tuple[str, ...]]
    # The column of each numeric role that the input has, and of each further name a model reads.
    numbers: dict[str, str] = field(default_factory=dict)
    # Customers do not move between cabins, so this column is also the market's last key.
    cabin: str | None = None

    @property
    def status(self) -> str | None:
        return next((role for role in STATUS_ROLES if role in self.numbers), None)

    @property
    def present(self) -> list[str]:
        return list(self.mapping())

    def key_columns(self, *roles: str) -> list[str]:
        return [name for role in roles or KEY_ROLES for name in self.keys[role]]

    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.key_columns(), *self.numbers.values()]))

    def role_of_number(self, column: str) -> str:
        return next(name for name, each in self.numbers.items() if each == column)

    def mapping(self) -> dict[str, list[str]]:
        """As `columns=` takes it and the manifest holds it."""
        found = {role: [name] for role, name in self.numbers.items() if role != CABIN}
        found |= {role: list(names) for role, names in self.keys.items()}
        found[CABIN] = [self.cabin] if self.cabin else []
        return {role: found[role] for role in ROLES if found.get(role)}


def checked_mapping(columns: ColumnMapping | None) -> dict[str, tuple[str, ...]]:
    """None, an empty list or an empty name says that the input has no column for a role."""
    if columns is not None and not isinstance(columns, Mapping):
        raise SettingsError("columns must map roles to names, as in {'sales': 'pax'}.")
    mapping = {}
    for role, given in (columns or {}).items():
        if role not in ROLES:
            raise SettingsError(f"There is no role {role!r}. {suggestion(str(role), ROLES)}")
        names = [given or ""] if isinstance(given, str | None) else given
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise SettingsError(f"The role {role!r} is mapped to {given!r}. Give column names.")
        mapping[role] = tuple(name for name in names if name)
        if len(mapping[role]) > 1 and role not in KEY_ROLES:
            raise SettingsError(f"The role {role!r} takes one column, but was given {len(names)}.")
    statuses = [role for role in STATUS_ROLES if mapping.get(role)]
    if len(statuses) > 1:
        raise SettingsError(f"Both {' and '.join(statuses)} are mapped. Map only one of them.")
    return mapping


def resolve_roles(found: Sequence[str], columns: ColumnMapping | None) -> Roles:
    """Take each role from its mapped columns, or else from the column of its own name."""
    given = checked_mapping(columns)
    mapping = {
        role: tuple(filter(None, (match_column(name, found) for name in names)))
        for role, names in given.items()
    }
    taken = [name for role in KEY_ROLES for name in mapping.get(role, ())]
    if repeated := {name for name in taken if taken.count(name) > 1}:
        raise SettingsError(f"The column {min(repeated)!r} is mapped to two keys. Map it to one.")
    unused = [name for name in found if not any(name in names for names in mapping.values())]
    status_mapped = any(mapping.get(role) for role in STATUS_ROLES)
    for role in ROLES:
        skipped = role in mapping or (status_mapped and role in STATUS_ROLES)
        if not skipped and (name := match_column(role, unused)):
            mapping[role] = (name,)
    if cabin := mapping.pop(CABIN, ()):
        if cabin[0] in taken and cabin[0] not in mapping.get("market", ()):
            raise SettingsError(f"The column {cabin[0]!r} is mapped to two keys. Map it to one.")
        mapping["market"] = (
            *(name for name in mapping.get("market", ()) if name != cabin[0]),
            *cabin,
        )
    roles = Roles(
        {role: mapping.get(role, ()) for role in KEY_ROLES},
        {role: names[0] for role, names in mapping.items() if names and role not in KEY_ROLES},
        cabin=cabin[0] if cabin else None,
    )
    for role, names in given.items():
        for name in names:
            if not match_column(name, found):
                raise _missing(name, found, role, roles)
    if "sales" not in roles.numbers:
        raise _missing("sales", found, "sales", roles)
    statuses = [role for role in STATUS_ROLES if role in roles.numbers]
    if len(statuses) > 1:
        raise InputError(
            f"The input has the columns {' and '.join(statuses)}. Say which one tells when a "
            f"product was closed, as in {as_flags({statuses[0]: mapping[statuses[0]]})}."
        )
    return roles


def with_numbers(roles: Roles, found: Sequence[str], names: Iterable[str]) -> Roles:
    """Add the further numeric columns that models read."""
    added = {}
    for name in names:
        if name not in roles.numbers:
            if not (column := match_column(name, found)):
                raise InputError(f"{_no_column(name, found)} {suggestion(name, found)}")
            added[name] = column
    return replace(roles, numbers=roles.numbers | added)


def likely_mapping(found: Sequence[str], roles: Roles) -> dict[str, list[str]]:
    """Unused columns whose names suggest a role that has no column."""
    taken = {*roles.present, *(STATUS_ROLES if roles.status else ())}
    unused = [name for name in found if name not in roles.columns()]
    likely = likely_columns([role for role in ROLES if role not in taken], unused)
    spare = [role for role in likely if role in STATUS_ROLES][1:]
    return {role: likely[role] for role in ROLES if role in likely and role not in spare}


def possible_statuses(
    found: Sequence[str], roles: Roles, given: ColumnMapping | None
) -> list[str] | None:
    """The unused columns; None if there is a status column, or the caller has said there is not."""
    if roles.status or checked_mapping(given).keys() & set(STATUS_ROLES):
        return None
    return [name for name in found if name not in roles.columns()]


def status_flags(unused: Sequence[str] | None) -> tuple[str, str] | None:
    """A column whose name suggests a status, and the flags that would read it as one."""
    for name in sorted(unused or ()):
        if role := likely_status(name):
            return name, as_flags({role.replace("seats", "availability"): [name]})
    return None


def as_flags(mapping: Mapping[str, Sequence[str]]) -> str:
    pairs = (f"{role}={','.join(names)}" for role, names in mapping.items())
    in_seats = "seats" in map(likely_status, mapping.get("availability", ()))
    flags = [f"--column {shlex.quote(pair)}" for pair in pairs]
    return " ".join(flags + ["--availability-seats"] * in_seats)


def _no_column(name: str, found: Sequence[str]) -> str:
    return f"The input has no column {name!r}. Its columns are: {', '.join(found)}."


def _missing(name: str, found: Sequence[str], role: str, roles: Roles) -> InputError:
    unused = [each for each in found if each not in roles.columns()]
    likely = likely_mapping(found, roles)
    if nearest := get_close_matches(name, unused, n=1, cutoff=0.75):
        likely = {other: names for other, names in likely.items() if nearest[0] not in names}
        likely[role] = [*roles.keys.get(role, ()), *nearest]
    remedy = "" if role in likely else f" Name the right one with --column {role}=NAME."
    guess = f" The likely mapping is: {as_flags(likely)}" if likely else ""
    return InputError(_no_column(name, found) + remedy + guess)
