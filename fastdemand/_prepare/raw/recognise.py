"""Telling from its column names that an input is a raw extract, and how to prepare it."""

import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from fastdemand._base.location import locate
from fastdemand._errors import FastdemandError
from fastdemand._input.column_names import counts_days_before, match_column, plain_name
from fastdemand._input.history import open_source
from fastdemand._input.options import InputOptions
from fastdemand._prepare.raw.columns import (
    AVAILABILITY,
    ITINERARIES,
    RATES,
    ROLES,
    SNAPSHOTS,
    STATUS_ROLES,
    TICKETS,
    checked_mapping,
    find_columns,
    likely_mapping,
)

# Names that can only be a running total, and those of a time that can only be a reading's.
_ON_HAND = "onhand|otb|^cum|booked|bkd"
_READ_AT = "^time|snap|reading|captur|observ|extract|asof"
# The names of files and folders that may hold the other tables.
_RELATED = "snap|ticket|tkt|booking|sale|avail|status|inventor|log|itiner|leg|path|rout|rate"
_MOST_RELATED = 12
_PASSED_ON = ("date_order", "decimal", "encoding")


class RawTable(NamedTuple):
    kind: str
    path: str
    names: list[str]
    # The columns of the roles that are not found by their own names.
    mapping: dict[str, list[str]]

    def has(self, role: str) -> bool:
        return role in self.mapping or match_column(role, self.names) is not None


def raw_tables(path: str, options: InputOptions) -> dict[str, RawTable]:
    """The raw table at a path with those beside it that it needs, or those in a folder."""
    inside = _related(path, options)
    if {TICKETS, AVAILABILITY} <= inside.keys():
        return _with_tickets(inside)
    if (own := _recognised(path, options)) is None:
        return {}
    if own.kind == RATES:
        return {}
    if own.kind == SNAPSHOTS:
        return {SNAPSHOTS: own}
    folder, separator, _ = path.rstrip("/").rpartition("/")
    beside = {} if "?" in path else _related(folder + separator or ".", options)
    return _with_tickets(beside | {own.kind: own})


def prepare_command(tables: Mapping[str, RawTable], options: InputOptions) -> str:
    """A table that was not found stands in capitals."""
    words = ["fastdemand", "prepare", "history"]
    kinds = [SNAPSHOTS] if SNAPSHOTS in tables else [TICKETS, AVAILABILITY]
    if ITINERARIES in tables or (AVAILABILITY in tables and _is_by_leg(tables[AVAILABILITY])):
        kinds.append(ITINERARIES)
    kinds += [RATES] * (RATES in tables)
    for kind in kinds:
        words += [f"--{kind}", tables[kind].path if kind in tables else kind.upper()]
    for table in (tables[kind] for kind in kinds if kind in tables):
        scope = "" if len(kinds) == 1 else f"{table.kind}."
        for role, names in table.mapping.items():
            words += ["--column", f"{scope}{role}={','.join(names)}"]
    for name in _PASSED_ON:
        if value := getattr(options, name):
            words += [f"--{name.replace('_', '-')}", value]
    return shlex.join([*words, *(word for sheet in options.sheet for word in ("--sheet", sheet))])


def _with_tickets(tables: dict[str, RawTable]) -> dict[str, RawTable]:
    kinds = [TICKETS, AVAILABILITY]
    if AVAILABILITY not in tables or _is_by_leg(tables[AVAILABILITY]):
        kinds.append(ITINERARIES)
    if TICKETS in tables and tables[TICKETS].has("currency"):
        kinds.append(RATES)
    return {kind: tables[kind] for kind in kinds if kind in tables}


def _is_by_leg(log: RawTable) -> bool:
    return log.has("leg") and not log.has("market")


def _related(folder: str, options: InputOptions) -> dict[str, RawTable]:
    names: list[str] = []
    with suppress(FastdemandError, OSError):
        if "?" not in folder and locate(folder).is_folder():
            names = sorted(entry.base_name for entry in locate(folder).list(recursive=False))
    names = [name for name in names if re.search(_RELATED, name.lower()) and name[0] not in "_."]
    prefix = "" if folder == "." else f"{folder.rstrip('/')}/"
    found = (_recognised(prefix + name, options) for name in names[:_MOST_RELATED])
    return {table.kind: table for table in reversed([*filter(None, found)])}


def _recognised(path: str, options: InputOptions) -> RawTable | None:
    try:
        names = open_source(path, options, None, ROLES).names()
        if match_column("currency", names) and match_column("rate", names) and len(names) <= 3:
            return RawTable(RATES, path, names, {})
        kind = _kind(names)
        return RawTable(kind, path, names, _guessed(kind, names)) if kind else None
    except FastdemandError:
        return None


def _guessed(kind: str, names: Sequence[str]) -> dict[str, list[str]]:
    skipped = {SNAPSHOTS: ["leg"], AVAILABILITY: ["booked"]}.get(kind, [])
    columns = find_columns(kind, names, checked_mapping(None), skipped)
    likely = likely_mapping(columns, names)
    if columns.by_class:
        likely.pop("product", None)
    return likely


def _kind(names: Sequence[str]) -> str | None:
    def column(kind: str, role: str) -> str | None:
        """A name for the column or columns of a role, if this were a table of that kind."""
        found = find_columns(kind, names, checked_mapping(None))
        if found.has(role):
            return role
        return next(iter(likely_mapping(found, names).get(role, ())), None)

    if match_column("period", names):
        return None
    time, booked = column(SNAPSHOTS, "time"), column(SNAPSHOTS, "booked")
    if not column(SNAPSHOTS, "departure"):
        is_path = column(ITINERARIES, "leg") and column(ITINERARIES, "market")
        return ITINERARIES if is_path and not (time or booked) else None
    if not time:
        return None
    on_hand = booked and re.search(_ON_HAND, plain_name(booked))
    # Among tickets, `seats` is the size of the party.
    sold_at = re.search("book|bkg|tick|tkt|issu|sale|sold|purchas", plain_name(time))
    if sold_at or not any(column(SNAPSHOTS, role) for role in STATUS_ROLES):
        has_status = any(column(SNAPSHOTS, role) for role in ("closed", "open"))
        return None if has_status or counts_days_before(time) or on_hand else TICKETS
    if not booked:
        return AVAILABILITY
    return SNAPSHOTS if on_hand or re.search(_READ_AT, plain_name(time)) else None
