"""Choosing departures and markets: first on files and row groups, then on rows."""

import re
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import null_mask, one_array, text_array, to_floats
from fastdemand._base.keys import encode
from fastdemand._base.lookup import among
from fastdemand._base.text import first_where, place_in
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.history import Reader
from fastdemand._input.sources.base import Unit
from fastdemand._input.spelling.dates import exact_days, look_like_dates

_EPOCH = date(1970, 1, 1)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_LEAST_NUMERIC_DATE = 1000_01_01


def select_units(units: list[Unit], reader: Reader) -> list[Unit]:
    """Leave out the units whose statistics or folder names show that they hold nothing wanted."""
    _exclusions(reader)
    if window := _window(reader):
        column = reader.roles.keys["departure"][0]
        units = [unit for unit in units if _meets(unit.bounds(column), *window)]
    if reader.options.markets:
        if not (keys := reader.roles.keys["market"]):
            raise InputError("--markets needs a market column. Map one with --column market=NAME.")
        wanted = _first_parts(
            reader.options.markets,
            reader.key_types[keys[0]],
            len(keys) > 1,
            bool(reader.roles.cabin),
        )
        units = [
            unit
            for unit in units
            if not (bounds := unit.bounds(keys[0]))
            or wanted is None
            or any(bounds[0] <= value <= bounds[1] for value in wanted)
        ]
    return units


def wanted_rows(keys: pa.Table, reader: Reader) -> np.ndarray | None:
    """Which rows of a table with the market and departure columns to keep; None for all."""
    window, markets = _window(reader), reader.options.markets
    if not window and not markets and not reader.options.exclude:
        return None
    keep = np.ones(len(keys), bool)
    if window or reader.options.exclude:
        departures = encode(keys.select(reader.roles.keys["departure"][:1]))
        keep &= ~_unwanted(one_array(departures.labels.column(0)), reader)[departures.codes]
    if markets:
        coded = encode(keys.select(reader.roles.keys["market"]))
        named = among(coded.labels, markets)
        if reader.roles.cabin and coded.labels.num_columns > 1:
            # A market that is named without its cabin is wanted with all of them.
            named = named | among(coded.labels.drop_columns(reader.roles.cabin), markets)
        keep &= named[coded.codes]
    return None if keep.all() else keep


def _unwanted(departures: pa.Array, reader: Reader) -> np.ndarray:
    """A null departure is kept, so that its market is reported."""
    window, (spans, names) = _window(reader), _exclusions(reader)
    unwanted = np.zeros(len(departures), bool)
    if names:
        texts = departures.cast(pa.string())
        # A date in another spelling would match nothing, and stay in unnoticed.
        if look_like_dates(texts).any():
            raise SettingsError(f"exclude is {names[0]!r}. Give a date such as 2026-01-31.")
        unwanted = place_in(texts, names) >= 0
    if window or spans:
        values = _as_numbers(departures, reader)
        outside = [(values < window[0]) | (values > window[1])] if window else []
        inside = [(values >= first) & (values <= last) for first, last in spans]
        unwanted |= np.any([*outside, *inside], axis=0)
    return unwanted


def _exclusions(reader: Reader) -> tuple[list[tuple[float, float]], list[str]]:
    """The ranges of departures to leave out, and the names of any that are not dates."""
    spans, names = [], []
    for text in reader.options.exclude:
        kind = _departure_type(reader)
        first, dots, last = text.partition("..")
        if kind == pa.string() and not dots and not _ISO_DAY.match(text):
            names.append(text)
            continue
        spans.append((_bound("exclude", first, kind), _bound("exclude", last or first, kind)))
        if spans[-1][0] > spans[-1][1] or (dots and not last):
            raise SettingsError(
                f"exclude is {text!r}. Write a range as FIRST..LAST, with the earlier one first."
            )
    return spans, names


def _departure_type(reader: Reader) -> pa.DataType:
    if not (keys := reader.roles.keys["departure"]):
        raise InputError(
            "Choosing departures with --since, --until or --exclude needs a departure column. "
            "Map one with --column departure=NAME."
        )
    return reader.key_types[keys[0]]


def _window(reader: Reader) -> tuple[float, float] | None:
    """The first and last departure wanted, as `_as_numbers` counts them."""
    since, until = reader.options.since, reader.options.until
    if since is None and until is None:
        return None
    kind = _departure_type(reader)
    first = -np.inf if since is None else _bound("since", since, kind)
    last = np.inf if until is None else _bound("until", until, kind)
    if first > last:
        raise SettingsError(f"since is {since}, which is after until, {until}. Swap them.")
    return first, last


def _bound(name: str, text: str, kind: pa.DataType) -> float:
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    try:
        if not numeric:
            return (datetime.fromisoformat(text).date() - _EPOCH).days
        # Warehouses often keep a date as the number 20260131.
        return float(text.replace("-", "") if _ISO_DAY.fullmatch(text) else text)
    except ValueError:
        need = "a number, as the departures are" if numeric else "a date such as 2026-01-31"
        raise SettingsError(f"{name} is {text!r}. Give {need}.") from None


def _as_numbers(labels: pa.Array, reader: Reader) -> np.ndarray:
    """Numbers as they are, and dates as days since 1970."""
    if pa.types.is_integer(labels.type) or pa.types.is_floating(labels.type):
        values = to_floats(labels)
        bounds = filter(None, (reader.options.since, reader.options.until, *reader.options.exclude))
        undated = (values < _LEAST_NUMERIC_DATE) & any(map(_ISO_DAY.match, bounds))
    elif pa.types.is_date(labels.type) or pa.types.is_timestamp(labels.type):
        return to_floats(labels.cast(pa.date32()))
    else:
        values = exact_days(labels.cast(pa.string()), reader.options.date_order)
        undated = np.isnan(values) & ~null_mask(labels)
    if undated.any():
        example = first_where(labels.cast(pa.string()), undated)
        raise InputError(
            f"To be chosen by date, departures must be dates, but one is {example!r}. "
            "If they are numbers, give --since, --until and --exclude as numbers."
        )
    return values


def _meets(bounds: tuple[Any, Any] | None, first: float, last: float) -> bool:
    if bounds is None:
        return True
    low, high = map(_day_or_number, bounds)
    return low is None or high is None or (low <= last and high >= first)


def _day_or_number(value: Any) -> float | None:
    if isinstance(value, str):
        # Only this spelling sorts as its dates do.
        try:
            value = date.fromisoformat(value[:10]) if _ISO_DAY.match(value) else None
        except ValueError:
            return None
    if isinstance(value, date):
        return value.toordinal() - _EPOCH.toordinal()
    return None if value is None else float(value)


def _first_parts(
    markets: tuple[str, ...], kind: pa.DataType, compound: bool, has_cabin: bool
) -> list[Any] | None:
    """Every value that the first market column may have in the wanted markets."""
    texts = list(markets)
    if compound:
        texts = [text[:cut] for text in markets for cut in range(len(text)) if text[cut] == "/"]
        texts += [text for text in markets if has_cabin]
    try:
        return list(text_array(texts).cast(kind).to_pylist())
    except pa.ArrowException:
        return None
