"""The departure of a leg: that of the market, moved by the leg's day offset."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, one_array, take_keys, to_arrow, to_floats
from fastdemand._base.keys import Keys, encode
from fastdemand._errors import InputError
from fastdemand._input.spelling.dates import exact_days

_EPOCH = date(1970, 1, 1).toordinal()
# Warehouses often keep a date as the number 20260131.
_NUMERIC_DATE, _LEAST_NUMERIC_DATE = r"^(\d{4})(\d\d)(\d\d)$", 19_000_101


class LegDateRange(NamedTuple):
    """The first and last departure of a leg that is wanted, in days."""

    first: float = -np.inf
    last: float = np.inf


def widened(
    options: Mapping[str, Any], offsets: tuple[int, int]
) -> tuple[dict[str, Any], LegDateRange | None]:
    """`since` and `until` choose the legs' departures, which markets of other dates also fly."""
    if offsets == (0, 0):
        return dict(options), None
    moved, ends = dict(options), {}
    for name, end, offset in (("since", "first", offsets[1]), ("until", "last", offsets[0])):
        text = str(options.get(name))
        if text.isdigit() and int(text) < _LEAST_NUMERIC_DATE:
            ends[end], moved[name] = int(text), int(text) - offset
            continue
        try:
            day = datetime.fromisoformat(text).toordinal()
        except ValueError:
            # It is absent, or is refused where it is read.
            continue
        ends[end], moved[name] = day - _EPOCH, date.fromordinal(day - offset)
    return moved, LegDateRange(**ends)


class LegDates(NamedTuple):
    """How the departures of markets become those of legs."""

    # The key columns of the departure, and that of the cabin if each has its own seats.
    departure: list[str]
    cabin: str | None
    # There is none where no itinerary has an offset.
    window: LegDateRange | None


def leg_departures(
    departures: pa.Table, flown: np.ndarray, offsets: np.ndarray, dating: LegDates
) -> tuple[Keys, np.ndarray]:
    """For each of the rows `flown`, the leg's departure and cabin, and whether it is wanted."""
    names, window = [*dating.departure, *filter(None, [dating.cabin])], dating.window
    codes, labels = encode(without_times(departures.select(names)))
    if window is None or not dating.departure:
        return Keys(codes[flown], labels), np.ones(len(flown), bool)
    first = one_array(labels.column(0))
    days = _days(first)[codes[flown]] + offsets
    columns = take_keys(labels, codes[flown]).set_column(0, names[0], _like(first, days))
    return encode(columns), ~((days < window.first) | (days > window.last))


def without_times(departures: pa.Table) -> pa.Table:
    """The markets on one leg leave at different times of day."""
    for place, field in enumerate(departures.schema):
        if pa.types.is_timestamp(field.type):
            dates = pc.local_timestamp(departures.column(place)).cast(pa.date32())
            departures = departures.set_column(place, field.name, dates)
    return departures


def _is_numeric_date(labels: pa.Array) -> bool:
    return pa.types.is_integer(labels.type) and any(to_floats(labels) >= _LEAST_NUMERIC_DATE)


def _days(labels: pa.Array) -> np.ndarray:
    if pa.types.is_date(labels.type):
        return to_floats(labels.cast(pa.date32()))
    if pa.types.is_integer(labels.type) and not _is_numeric_date(labels):
        return to_floats(labels)
    texts = pc.replace_substring_regex(labels.cast(pa.string()), _NUMERIC_DATE, r"\1-\2-\3")
    days = exact_days(texts, None)
    if (undated := np.isnan(days) & ~null_mask(labels)).any():
        raise InputError(
            "A day_offset needs departures that are dates or day numbers, but one is "
            f"{labels[int(undated.argmax())].as_py()!r}. Give dates, or leave day_offset out."
        )
    return days


def _like(labels: pa.Array, days: np.ndarray) -> pa.Array:
    """Whole numbers stay so, and anything else becomes a date."""
    numbers = to_arrow(np.nan_to_num(days).astype(np.int32), valid=~np.isnan(days))
    if not pa.types.is_integer(labels.type):
        return numbers.view(pa.date32())
    if _is_numeric_date(labels):
        numbers = pc.strftime(numbers.view(pa.date32()), "%Y%m%d")
    return numbers.cast(pa.int64())
