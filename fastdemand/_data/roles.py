"""Which column of the input plays which role."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from fastdemand._errors import InputError, SettingsError, suggestion

KEY_ROLES = ("market", "departure", "period", "product")
STATUS_ROLES = ("availability", "closed", "capacity")
ROLES = (*KEY_ROLES, "sales", *STATUS_ROLES, "price", "duration")
ColumnMapping = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Roles:
    # The columns of each key role; none where the input lacks it.
    keys: dict[str, tuple[str, ...]]
    # The column of each numeric role that the input has, and of each further name a model reads.
    numbers: dict[str, str] = field(default_factory=dict)

    @property
    def status(self) -> str | None:
        return next((role for role in STATUS_ROLES if role in self.numbers), None)

    @property
    def present(self) -> list[str]:
        return [role for role in ROLES if self.keys.get(role) or role in self.numbers]

    def key_columns(self, *roles: str) -> list[str]:
        return [name for role in roles or KEY_ROLES for name in self.keys[role]]

    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.key_columns(), *self.numbers.values()]))

    def mapping(self) -> dict[str, list[str]]:
        """As `columns=` takes it and the manifest holds it."""
        return {
            role: list(self.keys[role]) if role in KEY_ROLES else [self.numbers[role]]
            for role in self.present
        }


def checked_mapping(columns: ColumnMapping | None) -> dict[str, tuple[str, ...]]:
    """An empty list, or an empty name, says that the input has no column for a role."""
    if columns is not None and not isinstance(columns, Mapping):
        raise SettingsError("columns must map roles to names, as in {'sales': 'pax'}.")
    mapping = {}
    for role, given in (columns or {}).items():
        if role not in ROLES:
            raise SettingsError(f"There is no role {role!r}. {suggestion(str(role), ROLES)}")
        names = [given] if isinstance(given, str) else given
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
    mapping = {
        role: tuple(find_column(name, found, role) for name in names)
        for role, names in checked_mapping(columns).items()
    }
    taken = [name for role in KEY_ROLES for name in mapping.get(role, ())]
    if repeated := {name for name in taken if taken.count(name) > 1}:
        raise SettingsError(f"The column {min(repeated)!r} is mapped to two keys. Map it to one.")
    taken += [name for names in mapping.values() for name in names]
    status_mapped = any(mapping.get(role) for role in STATUS_ROLES)
    for role in ROLES:
        skipped = role in mapping or role in taken or (status_mapped and role in STATUS_ROLES)
        if role in found and not skipped:
            mapping[role] = (role,)
    if not mapping.get("sales"):
        raise _missing("sales", found, "sales")
    statuses = [role for role in STATUS_ROLES if mapping.get(role)]
    if len(statuses) > 1:
        raise InputError(
            f"The input has the columns {' and '.join(statuses)}. Say which one tells when a "
            f"product was closed, as in --column {statuses[0]}={mapping[statuses[0]][0]}."
        )
    return Roles(
        {role: mapping.get(role, ()) for role in KEY_ROLES},
        {role: names[0] for role, names in mapping.items() if names and role not in KEY_ROLES},
    )


def with_numbers(roles: Roles, found: Sequence[str], names: Iterable[str]) -> Roles:
    """Add the further numeric columns that models read."""
    added = {name: find_column(name, found) for name in names if name not in roles.numbers}
    return Roles(roles.keys, roles.numbers | added)


def find_column(name: str, found: Sequence[str], role: str | None = None) -> str:
    if name not in found:
        raise _missing(name, found, role)
    return name


def _missing(name: str, found: Sequence[str], role: str | None) -> InputError:
    remedy = f"Name the right one with --column {role}=NAME." if role else suggestion(name, found)
    return InputError(
        f"The input has no column {name!r}. Its columns are: {', '.join(found)}. {remedy}"
    )
