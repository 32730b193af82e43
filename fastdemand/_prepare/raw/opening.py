"""Opening the raw tables of one call, so that their keys can be joined."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array
from fastdemand._base.text import is_text
from fastdemand._errors import FastdemandWarning, InputError, SettingsError
from fastdemand._input.column_names import match_column
from fastdemand._input.date_order import find_date_order
from fastdemand._input.history import open_source
from fastdemand._input.options import InputOptions
from fastdemand._input.reader import Reader
from fastdemand._input.roles import Roles, as_flags
from fastdemand._input.side_tables.rates import Rates
from fastdemand._input.side_tables.reading import side_reader
from fastdemand._input.sources.base import InputFile, Source, Unit, reading
from fastdemand._input.sources.conform import as_key, column_types
from fastdemand._prepare.options import Options
from fastdemand._prepare.raw.columns import (
    AVAILABILITY,
    ITINERARIES,
    RATES,
    ROLES_OF,
    SNAPSHOTS,
    TABLES,
    TICKETS,
    TIME_ROLES,
    RawColumns,
    RawMapping,
    check_columns,
    checked_mapping,
    find_columns,
    likely_mapping,
    missing_column,
)
from fastdemand._prepare.raw.extract import DEPARTURE, Extract
from fastdemand._prepare.raw.records import counts_days, currency_signs
from fastdemand._prepare.raw.times import departure_days, read_times, with_serial_dates
from fastdemand._prepare.raw.usual_names import names_a_flight
from fastdemand._prepare.raw.wide import are_class_strings
from fastdemand._settings import require

_SAMPLED_ROWS = 1000


@dataclass(frozen=True)
class OpenedExtract:
    extract: Extract
    units: list[Unit]
    files: list[InputFile]


def open_tables(
    data: Mapping[str, Any], columns: Any, settings: Options, filesystem: Any
) -> dict[str, OpenedExtract]:
    """The snapshots or the tickets come first. Any rates become part of each table's extract."""
    data, options, rates = dict(data), settings.input, None
    if RATES in data:
        reader = side_reader({}, _for_rates(columns), asdict(options), filesystem)
        rates = Rates(data.pop(RATES), reader)
    _check_tables(data)
    mapping, periodic = checked_mapping(columns), TICKETS in data and SNAPSHOTS in data
    if periodic:
        # Beside tickets, snapshots are the availability.
        data = {AVAILABILITY if table == SNAPSHOTS else table: each for table, each in data.items()}
        data = {table: data[table] for table in TABLES if table in data}
        mapping[AVAILABILITY] |= mapping.pop(SNAPSHOTS)
    mapped = [name for roles in mapping.values() for names in roles.values() for name in names]
    sources = {
        table: open_source(given, options, filesystem, [*ROLES_OF[table], *mapped])
        for table, given in data.items()
    }
    found = _find_all(
        {table: source.names() for table, source in sources.items()}, mapping, periodic
    )
    opened = {table: _open(sources[table], found[table], options) for table in data}
    opened = _in_local_time(_joinable(opened), settings.prepare.time_zone)
    return {
        t: replace(each, extract=replace(each.extract, rates=rates)) for t, each in opened.items()
    }


def _for_rates(columns: Any) -> dict[str, Any]:
    given = columns.items() if isinstance(columns, Mapping) else ()
    return {key: names for key, names in given if str(key).partition(".")[0] == RATES}


def _in_local_time(
    opened: dict[str, OpenedExtract], time_zone: str | None
) -> dict[str, OpenedExtract]:
    """Inventory systems often keep departures in UTC, and tickets have them in local time."""
    if AVAILABILITY not in opened or (log := opened[AVAILABILITY].extract).departure_zones != (
        "UTC",
    ):
        return opened
    tickets = opened[TICKETS].extract
    kind = tickets.reader.key_types[tickets.columns.key_names()[DEPARTURE]]
    zone = getattr(kind, "tz", None) if any(tickets.departure_zones) else time_zone
    local = replace(opened[AVAILABILITY], extract=replace(log, local_zone=zone or ""))
    return opened | {AVAILABILITY: local}


def _check_tables(data: Mapping[str, Any]) -> None:
    if SNAPSHOTS in data:
        require(
            AVAILABILITY not in data,
            "Snapshots are prepared on their own, or beside --tickets in place of --availability.",
        )
        return
    require(TICKETS in data, "Give --snapshots, or --tickets with --availability.")
    require(
        AVAILABILITY in data,
        "Tickets with no availability hold no sign of closures, so demand cannot be told from "
        "sales. Add --availability, a log of when each product was open, or --snapshots.",
    )


def _find_all(
    names: dict[str, list[str]], mapping: RawMapping, periodic: bool
) -> dict[str, RawColumns]:
    by_leg = {ITINERARIES, AVAILABILITY} <= names.keys()
    if by_leg:
        # Beside availability by market, the itineraries are only recorded, for the fit.
        log = find_columns(AVAILABILITY, names[AVAILABILITY], mapping)
        by_leg = log.has("leg") or not log.has("market")
    skipped = {SNAPSHOTS: ["leg"], AVAILABILITY: ["market" if by_leg else "leg"]}
    skipped[AVAILABILITY] += [] if periodic else ["booked"]

    def find() -> dict[str, RawColumns]:
        found = {t: find_columns(t, names[t], mapping, skipped.get(t, ())) for t in names}
        joined = all(found[table].has("cabin") for table in found if table != ITINERARIES)
        return {
            table: replace(each, joins_cabin=joined, periodic=periodic and table == AVAILABILITY)
            for table, each in found.items()
        }

    found = find()
    is_mapped = any("product" in roles for roles in mapping.values())
    if not is_mapped and (paths := _path_columns(found, names, by_leg)):
        classes = next(iter(found.values())).keys["product"]
        mapping[""]["product"] = (*paths, *classes.values())
        found = find()
    _check_mapping(found, names, mapping)
    for table, columns in found.items():
        check_columns(columns, names[table])
    main, *others = found.values()
    found |= {each.table: _aligned(each, main, names[each.table]) for each in others}
    if by_leg:
        logged, listed = (found[table].keys["product"] for table in (AVAILABILITY, ITINERARIES))
        if own := {place: name for place, name in logged.items() if place not in listed}:
            # A leg's own flight number is not the name of the path.
            keys = found[AVAILABILITY].keys | {"product": own}
            found[AVAILABILITY] = replace(found[AVAILABILITY], keys=keys)
    for table, columns in found.items():
        _warn_of_unmapped(columns, names[table], mapping)
    return found


def _path_columns(
    found: dict[str, RawColumns], names: dict[str, list[str]], by_leg: bool
) -> list[str]:
    """Unused columns that tell a market's flights apart, and so are part of the product."""
    main = next(iter(found.values()))
    used = {name for each in found.values() for name in each.stored()}
    spare = [name for name in names[main.table] if name not in used]
    if by_leg:
        # A column that only the tickets and the itineraries share can only name the path.
        return [n for n in spare if n in names[ITINERARIES] and n not in names[AVAILABILITY]]
    timed = [own for table, own in names.items() if table != ITINERARIES]
    shared = [name for name in spare if all(name in own for own in timed)]
    return list(filter(names_a_flight, shared))[:1] if main.has("market") else []


def _check_mapping(
    found: dict[str, RawColumns], names: dict[str, list[str]], mapping: RawMapping
) -> None:
    """Every mapped name must be a column of some table that it was given for."""
    for scope, roles in mapping.items():
        for role, given in roles.items():
            tables = [t for t in found if scope in ("", t) and role in ROLES_OF[t]]
            tables = [t for t in tables if role != "booked" or found[t].title == SNAPSHOTS]
            if not tables or any(role in found[table].by_class for table in tables):
                continue
            for name in given:
                if not any(match_column(name, names[table]) for table in tables):
                    raise missing_column(found[tables[0]], names[tables[0]], role, repr(name))


def _aligned(columns: RawColumns, main: RawColumns, found: list[str]) -> RawColumns:
    """With each key column at the place of its fellow among the tickets'."""
    if "market" in columns.keys and len(columns.keys["market"]) != len(main.keys["market"]):
        if columns.table == AVAILABILITY and match_column("leg", found):
            raise SettingsError(
                "The availability is by leg. Add --itineraries, which lists each market's legs. "
                "If the markets are the legs, add --column availability.market=leg instead."
            )
        lacking = min(columns, main, key=lambda each: len(each.keys["market"])).table
        raise InputError(
            f"The tickets and the {columns.table} do not name markets by the same number of "
            f"columns. Map them with --column {lacking}.market=NAME[,NAME]."
        )
    own, theirs = (list(each.keys["product"].values()) for each in (columns, main))
    if len(own) > len(theirs):
        raise InputError(
            f"The {columns.table} have the product column {own[-1]!r}, which the tickets lack. "
            "Map theirs with --column tickets.product=NAME."
        )
    alike = [match_column(name, theirs) for name in own]
    # The class comes last, and the path first.
    first = len(theirs) - len(own) if columns.table == AVAILABILITY else 0
    places = [theirs.index(n) for n in alike if n] if all(alike) else range(first, first + len(own))
    return replace(columns, keys=columns.keys | {"product": dict(zip(places, own, strict=True))})


def _warn_of_unmapped(columns: RawColumns, found: list[str], mapping: RawMapping) -> None:
    declined = {role for scope in ("", columns.table) for role in mapping[scope]}
    doubtful = {"market", "product", "quantity", "price", "cancelled", "no_show"}
    if columns.table in (AVAILABILITY, ITINERARIES):
        doubtful = {"day_offset"}
    doubtful = (doubtful | ({"currency"} if columns.has("price") else set())) - declined
    likely = likely_mapping(columns, found)
    if columns.by_class:
        doubtful.discard("product")
    if likely := {role: likely[role] for role in likely if role in doubtful}:
        warnings.warn(
            f"The {columns.title} have no column for {' or '.join(likely)}. If they should, add "
            f"{as_flags(likely)}. If not, say so with --column {next(iter(likely))}=.",
            FastdemandWarning,
            stacklevel=2,
        )


def _open(source: Source, columns: RawColumns, options: InputOptions) -> OpenedExtract:
    time = [name for role, name in columns.values.items() if role in TIME_ROLES]
    departure = tuple(columns.keys.get("departure", {}).values())
    others = tuple(dict.fromkeys(n for n in columns.key_names().values() if n not in departure))
    numbers = {own: name for own, name in columns.value_names().items() if own not in TIME_ROLES}
    # The spellings of open and closed are known under this name.
    numbers = {"availability" if own == "open" else own: name for own, name in numbers.items()}
    keys = {"market": others, "departure": departure, "period": (), "product": ()}
    # As a product, a time is left as it was written. Each file may write it in its own way.
    source.settle(Roles(keys | {"product": tuple(time)}, numbers))
    for note in source.notes:
        warnings.warn(note, FastdemandWarning, stacklevel=2)
    roles, schemas = Roles(keys, numbers), source.schemas()
    for origin, schema in schemas.items():
        column_types({origin: schema}, Roles(dict.fromkeys(keys, ()) | {"period": tuple(time)}))
    key_types, text_numbers = column_types(schemas, roles)
    if not (units := source.units(key_types)):
        raise InputError(f"There are no rows in the {columns.table}.")
    if options.date_order is None:
        texts = [
            name
            for name in (*departure, *time)
            if any(is_text(schema.field(name).type) for schema in schemas.values())
        ]
        order: Any = find_date_order(_read_as_text, units, texts)
        options = replace(options, date_order=order)
    extract = Extract(columns, Reader(roles, key_types, options, text_numbers))
    return OpenedExtract(_sampled(extract, units) if time else extract, units, source.files)


def _read_as_text(units: list[Unit], names: list[str]) -> Iterator[pa.Table]:
    for unit in units:
        with reading(unit.origin):
            for table in unit.read(names):
                yield pa.table({name: as_key(table[name], pa.string()) for name in names})


def _sampled(extract: Extract, units: list[Unit]) -> Extract:
    """With what the first rows show of how the table is written."""
    columns, order = extract.columns, extract.reader.options.date_order
    departure, time = columns.key_names()[DEPARTURE], columns.values["time"]
    texts = {r: name for r, name in columns.values.items() if name in extract.reader.text_numbers}
    cancelled = columns.values.get("cancelled")
    wanted = list(dict.fromkeys(filter(None, [departure, time, cancelled, *texts.values()])))
    with reading(units[0].origin):
        tables = (t for unit in units for t in unit.read(wanted) if t)
        if (first := next(tables, None)) is None:
            raise InputError(f"There are no rows in the {columns.table}.")
        dated = not np.isnan(departure_days(_some(first[departure]), True, order)).all()
        zones = read_times(_some(first[departure]), order).zones if dated else {}
        times = read_times(_some(first[time]), order)
        moments = (with_serial_dates(times) if dated else times).moments
        strings = tuple(
            role
            for role, name in texts.items()
            if are_class_strings(one_array(_some(first[name]).cast(pa.string())))
        )
        calendar = moments is not None and not np.isnan(moments).all()
        days = bool(cancelled) and not calendar and counts_days(first[cancelled], order)
        signs = "price" in texts and currency_signs(first[texts["price"]]).null_count < len(first)
    return replace(
        extract,
        dated=dated,
        calendar=calendar,
        strings=strings,
        departure_zones=tuple(sorted(zones)),
        cancelled_in_days=days,
        signed_prices=signs and not extract.has("currency"),
    )


def _some(column: pa.ChunkedArray) -> pa.ChunkedArray:
    sample = column.drop_null()[:_SAMPLED_ROWS]
    return sample.cast(sample.type.value_type) if pa.types.is_dictionary(sample.type) else sample


def _joinable(opened: dict[str, OpenedExtract]) -> dict[str, OpenedExtract]:
    """With a key for the classes of wide tables, and one type for each key in all tables."""
    extracts = {table: each.extract for table, each in opened.items()}
    main = next(iter(extracts.values()))
    extracts = {table: _with_class_key(each, main) for table, each in extracts.items()}
    if AVAILABILITY in extracts:
        _check_log(extracts)
    kinds: dict[str, set[pa.DataType]] = {}
    for extract in extracts.values():
        for own, name in extract.columns.key_names().items():
            kinds.setdefault(own, set()).add(extract.reader.key_types[name])
        if extract.class_key:
            kinds.setdefault(extract.class_key, set()).add(pa.string())
    common = {
        own: pa.int64() if all(map(pa.types.is_integer, seen)) else pa.string()
        for own, seen in kinds.items()
        if len(seen) > 1 and not (own == DEPARTURE and main.dated)
    }
    order = next(filter(None, (each.reader.options.date_order for each in extracts.values())), None)
    for table, extract in extracts.items():
        names, reader = extract.columns.key_names(), extract.reader
        types = reader.key_types | {names[own]: common[own] for own in names.keys() & common}
        options = replace(reader.options, date_order=reader.options.date_order or order)
        extracts[table] = replace(extract, reader=replace(reader, key_types=types, options=options))
    return {table: replace(each, extract=extracts[table]) for table, each in opened.items()}


def _with_class_key(extract: Extract, main: Extract) -> Extract:
    columns, count = extract.columns, len(main.columns.keys["product"])
    if not extract.strings and not columns.by_class:
        return extract
    if extract.table == SNAPSHOTS and ("booked" in (*columns.by_class, *extract.strings)):
        return replace(extract, class_key=f"product {count}")
    if not count:
        lacking = "bookings" if extract.table == SNAPSHOTS else "tickets"
        raise InputError(
            f"The availability is by class, but the {lacking} are not. Map their class with "
            "--column product=NAME."
        )
    return replace(extract, class_key=f"product {count - 1}")


def _check_log(extracts: dict[str, Extract]) -> None:
    tickets, log, *paths = extracts.values()
    paths = [] if log.has("market") else paths
    if tickets.dated != log.dated:
        raise InputError(
            "Departures are dates in only one of the tickets and the availability, so they cannot "
            "be matched. Write both the same way."
        )
    known = {key for each in (log, *paths) for key in each.keys("product")}
    if missing := [key for key in tickets.keys("product") if key not in known]:
        raise InputError(
            f"The tickets have the product column {tickets.columns.key_names()[missing[0]]!r}, but "
            "the availability does not. Map it with --column availability.product=NAME."
        )
    if paths and not log.has("leg"):
        raise InputError(
            "Itineraries were given, but the availability has no column 'leg'. Map it with "
            "--column leg=NAME, or leave the itineraries out."
        )
    if paths and len(log.keys("leg")) != len(paths[0].keys("leg")):
        raise InputError(
            "The itineraries and the availability do not name legs by the same number of columns. "
            "Map them with --column leg=NAME[,NAME]."
        )
