"""Dates in side tables, and matching them with departures that are written in another way."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, one_array, raw_values, to_floats
from fastdemand._base.text import first_where, matches, null_unless
from fastdemand._errors import InputError
from fastdemand._input.departure_days import departure_days
from fastdemand._input.spelling.dates import exact_days, look_like_dates, times_of_day

_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d).*?(?P<half>[ap]m)?$"
# Spreadsheets count days from 1900, and save the count when a cell loses its format.
_SERIAL_OF_1970 = 25_569


def days_of(column: pa.ChunkedArray, date_order: str | None, what: str) -> np.ndarray:
    """Days since 1970, and NaN for an empty cell. Anything else is an error."""
    values = one_array(column)
    days = known_days(values, date_order)
    if example := first_where(values.cast(pa.string()), np.isnan(days) & ~null_mask(values)):
        raise InputError(f"{what} must be a date, but one is {example!r}. Correct it.")
    return days


def known_days(values: pa.Array, date_order: str | None) -> np.ndarray:
    """NaN for what is no date. If day and month cannot be told apart, an error asks for them."""
    if pa.types.is_string(values.type):
        coded = values.dictionary_encode("encode")
        texts = pc.replace_substring_regex(coded.dictionary, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
        days = exact_days(null_unless(texts, look_like_dates(texts)), date_order)
        return days[raw_values(coded.indices)]
    if pa.types.is_timestamp(values.type) and values.type.tz:
        values = pc.local_timestamp(values)
    days = departure_days(pa.table({"": values}), date_order)
    if pa.types.is_integer(values.type):
        serial = to_floats(values)
        np.copyto(days, serial - _SERIAL_OF_1970, where=(serial > 30_000) & (serial < 80_000))
    return days


def minutes_of_day(values: pa.Array) -> np.ndarray:
    """0 for a plain date."""
    if pa.types.is_timestamp(values.type):
        values = pc.local_timestamp(values).cast(pa.string())
    if not pa.types.is_string(values.type):
        return np.zeros(len(values))
    clock = pc.extract_regex(times_of_day(values), _CLOCK)
    timed = ~null_mask(clock)
    hour, minute = (
        np.nan_to_num(to_floats(null_unless(clock.field(name), timed).cast(pa.int32())))
        for name in ("hour", "minute")
    )
    is_am, is_pm = (matches(clock.field("half"), half) & timed for half in ("am", "pm"))
    return 60 * np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour) + minute
