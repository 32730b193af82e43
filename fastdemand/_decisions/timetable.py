"""The dated departures to come, on the weekdays on which each market ran."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import offsets_from, take_keys, text_array, to_arrow, to_floats
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.departure_days import departure_days
from fastdemand._input.options import input_options
from fastdemand._kernels.borrowing.calendar import WEEK
from fastdemand._models.borrowing.prior import weekday_of
from fastdemand._models.common.demand import Upcoming
from fastdemand._models.common.estimates import Estimates
from fastdemand._settings import require

DATE_OPTIONS = ("since", "until")
_MOST_DAYS = 3 * 366


def dated_departures(estimates: Estimates, options: Mapping[str, Any]) -> tuple[pa.Table, Upcoming]:
    """Their keys, and the departures. A market that could not be fitted has one on every day."""
    if estimates.departures is None or "days_of_week" not in estimates.markets.column_names:
        raise InputError(
            "Forecasts from one date to another need a result whose departures are dates. Map a "
            "column of dates with --column departure=NAME and fit again, or leave out since and "
            "until."
        )
    days, timetable = (
        _days(estimates.departures.column(0), options),
        estimates.markets["days_of_week"],
    )
    runs = np.column_stack(
        [
            to_floats(pc.match_substring(timetable, str(day + 1)).cast(pa.int8()))
            for day in range(WEEK)
        ]
    )
    market, day = np.nonzero((runs != 0.0)[:, weekday_of(days)])
    keys = take_keys(estimates.markets.select(estimates._keys("market")), market)
    dates = to_arrow(days[day].astype(np.int32)).view(pa.date32())
    upcoming = Upcoming(
        market=np.arange(len(runs)),
        departure_offsets=offsets_from(np.bincount(market, minlength=len(runs))),
        days=days[day],
    )
    return keys.append_column(estimates.departures.column_names[0], dates), upcoming


def _days(history: pa.ChunkedArray, options: Mapping[str, Any]) -> np.ndarray:
    """`since` may be left out: it is then the day after the history's last."""
    given = input_options(options)
    require(given.until is not None, "Give until as well: the last date to forecast.")
    first = _day("since", given.since) if given.since else to_floats(history).max() + 1.0
    last = _day("until", given.until)
    require(first <= last, f"until is {given.until}, before the first date. Give a later one.")
    require(last - first < _MOST_DAYS, "since and until are over three years apart. Check them.")
    return np.arange(first, last + 1.0)


def _day(name: str, text: Any) -> float:
    (day,) = departure_days(pa.table({name: text_array([text])}), "ymd")
    if np.isnan(day):
        raise SettingsError(f"{name} is {text!r}. Give a date such as 2026-01-31.")
    return float(day)
