"""The order in time of departures and periods that are written as text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, raw_values, to_arrow
from fastdemand._base.keys import plain_order
from fastdemand._base.text import matches, null_unless, place_in
from fastdemand._input.options import InputOptions
from fastdemand._input.spelling.dates import (
    MONTH_NAMES,
    look_like_dates,
    ordering_days,
    times_of_day,
)
from fastdemand._input.spelling.numbers import parse_numbers

_WIDTH = 20
# In turn, these rewrite text so that it sorts as its numbers and its clock times do.
_SORTABLE = (
    (r"^12((?::\d\d)* ?[ap]m)$", r"0\1"),
    (r"^(\d\d?(?::\d\d)*) ?([ap]m)$", r"\2\1"),
    (r"(\d+)(\.\d+)?", "0" * _WIDTH + r"\1\2"),
    (rf"0*(\d{{{_WIDTH}}}\d*)(\.\d+)?", r"\1\2"),
)
_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_CALENDAR_PLACES = {
    "tues": 2,
    "thur": 4,
    "thurs": 4,
    **{day[:cut]: place for place, day in enumerate(_WEEKDAYS, 1) for cut in (3, None)},
    **{f"q{quarter}": 3 * quarter for quarter in range(1, 5)},
    **MONTH_NAMES,
}
_NAME_AND_YEAR = r"^(?P<name>[a-z]{3,9}|q\d)\.?(?:[-/ ']*(?P<year>\d{4}))?$"


def time_order(labels: pa.Array, options: InputOptions, role: str = "period") -> np.ndarray:
    """The indices that sort distinct labels: those that the options list, and then any others."""
    order = natural_order(labels, options.date_order)
    if not (listed := options.listed_order(role)):
        return order
    places = place_in(labels.cast(pa.string()), listed)[order]
    return order[np.argsort(np.where(places < 0, len(listed), places), kind="stable")]


def natural_order(labels: pa.Array, date_order: str | None) -> np.ndarray:
    """Dates and numbers first, by value. In other text too, DCP2 comes before DCP10."""
    if not pa.types.is_string(labels.type):
        return plain_order(labels)
    numeric = matches(labels, r"\s*[+-]?\d+(?:[.,]\d+)?\s*")
    values = parse_numbers(pc.replace_substring(null_unless(labels, numeric), ",", "."))
    rest = pc.ascii_lower(pc.utf8_trim_whitespace(labels))
    values = np.fmax(values, _calendar_places(rest))
    if (dated := look_like_dates(labels)).any():
        dates = null_unless(labels, dated)
        values = np.fmax(values, ordering_days(dates, date_order))
        rest = pc.if_else(to_arrow(dated), times_of_day(dates), rest)
    has_rest = ~null_mask(rest)
    for pattern, replacement in _SORTABLE:
        rest = pc.replace_substring_regex(rest, pattern, replacement)
    keys = {
        "null": to_arrow(null_mask(labels)),
        "value": to_arrow(np.nan_to_num(values, nan=np.inf)),
        "after midnight": to_arrow(has_rest),
        "rest": rest,
        "label": labels,
    }
    return raw_values(pc.sort_indices(pa.table(keys), [(name, "ascending") for name in keys]))


def _calendar_places(texts: pa.Array) -> np.ndarray:
    """Numbers that sort weekdays, and months and quarters with or without a year; else NaN."""
    parts = pc.extract_regex(texts, _NAME_AND_YEAR)
    known = place_in(parts.field("name"), list(_CALENDAR_PLACES))
    places = np.array([*_CALENDAR_PLACES.values(), np.nan])[known]
    years = parts.field("year")
    return places + 12 * np.nan_to_num(parse_numbers(null_unless(years, matches(years, r"\d+"))))
