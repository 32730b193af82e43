"""The dates of departures, however their keys spell them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import one_array, to_arrow, to_floats
from fastdemand._errors import InputError
from fastdemand._input.spelling.dates import look_like_dates, readings

_FIRST_PACKED, _LAST_PACKED = 1900_01_01, 2199_12_31


def departure_days(keys: pa.Table, date_order: str | None) -> np.ndarray:
    """Days since 1970, from the first column that gives one. NaN where a key is not a date."""
    days = np.full(keys.num_rows, np.nan)
    for column in keys.columns:
        days = np.where(np.isnan(days), _days(one_array(column), date_order), days)
    return days


def _days(keys: pa.Array, date_order: str | None) -> np.ndarray:
    if pa.types.is_timestamp(keys.type) or pa.types.is_date(keys.type):
        return to_floats(keys.cast(pa.date32(), safe=False))
    if pa.types.is_integer(keys.type):
        return _packed_days(keys)
    days = np.full(len(keys), np.nan)
    if pa.types.is_string(keys.type) and (is_date := look_like_dates(keys)).any():
        try:
            first, *others = readings(keys.filter(to_arrow(is_date)), date_order).values()
        except InputError:
            return days
        # Keys that sort alike either way were never asked for their order of day and month.
        days[is_date] = np.nan if others else first
    return days


def _packed_days(keys: pa.Array) -> np.ndarray:
    """Of numbers such as 20260131."""
    numbers = to_floats(keys)
    fits = (numbers >= _FIRST_PACKED) & (numbers <= _LAST_PACKED)
    if not fits.any():
        return np.full(len(keys), np.nan)
    times = pc.strptime(keys.cast(pa.string()), "%Y%m%d", "s", error_is_null=True)
    # The parser lets 31 February run on into March.
    fits &= to_floats(pc.day(times)) == numbers % 100
    return np.where(fits, to_floats(times.cast(pa.date32())), np.nan)
