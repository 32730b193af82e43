"""The departures to come where there is no schedule: each market keeps running as it did."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import offsets_from, take_keys, text_array, to_floats
from fastdemand._base.messages import join_notes, note
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.departure_days import departure_days
from fastdemand._input.options import input_options
from fastdemand._kernels.calendar.spans import MONTH, WEEK, DepartureSeries, Spans, find_spans
from fastdemand._models.calendar.dates import as_dates, weekdays_of
from fastdemand._models.calendar.gaps import is_off_season
from fastdemand._models.calendar.network import history_end
from fastdemand._models.common.demand import Upcoming
from fastdemand._models.common.estimates import Estimates
from fastdemand._settings import require

DATE_OPTIONS = ("since", "until")
_MOST_DAYS = 3 * 366
# A market has ended once it has been silent for this many days, and this many of its longest gaps.
_SILENT_DAYS, _SILENT_GAPS = 27.0, 2.5


def dated_departures(
    estimates: Estimates, options: Mapping[str, Any]
) -> tuple[pa.Table, Upcoming, pa.Array]:
    """Their keys, the departures, and why any of them will not run.

    A market that could not be fitted has one on every day.
    """
    if estimates.departures is None or "days_of_week" not in estimates.markets.column_names:
        raise InputError(
            "Forecasts from one date to another need a result whose departures are dates. Map a "
            "column of dates with --column departure=NAME and fit again, or leave out since and "
            "until."
        )
    days = _days(estimates.departures.column(0), options)
    market, day = np.nonzero(_runs(estimates, days))
    keys = take_keys(estimates.markets.select(estimates._keys("market")), market)
    upcoming = Upcoming(
        market=np.arange(len(estimates.markets)),
        departure_offsets=offsets_from(np.bincount(market, minlength=len(estimates.markets))),
        days=days[day],
    )
    keys = keys.append_column(estimates.departures.column_names[0], as_dates(days[day]))
    return keys, upcoming, why_not_running(estimates, market, days[day])


def _column(estimates: Estimates, name: str) -> np.ndarray:
    """NaN where a result of an earlier release lacks it."""
    markets = estimates.markets
    return (
        to_floats(markets[name]) if name in markets.column_names else np.full(len(markets), np.nan)
    )


def _runs(estimates: Estimates, days: np.ndarray) -> np.ndarray:
    """By market and day: whether the day has one of its weekdays, and keeps its spacing."""
    timetable = estimates.markets["days_of_week"]
    flags = [pc.match_substring(timetable, str(day + 1)).cast(pa.int8()) for day in range(WEEK)]
    runs = (np.column_stack([to_floats(each) for each in flags]) != 0.0)[:, weekdays_of(days)]
    first, last, spacing = (
        _column(estimates, name) for name in ("first_departure", "last_departure", "spacing")
    )
    # A market with too few dates to show its spacing has that of the whole history.
    dates, whole = to_floats(estimates.departures.column(0)), Spans(*np.zeros((3, 1)))
    ones = np.ones(len(dates))
    find_spans(
        DepartureSeries(np.array([0, len(dates)]), dates, ones, ones, ones, np.ones(1)), whole
    )
    if whole.spacing[0] > 1.0:
        for own, shared in zip((first, last, spacing), whole, strict=True):
            own[~(spacing > 1.0)] = shared[0]
    by_days = np.flatnonzero((spacing > 1.0) & (spacing % 1.0 == 0.0))
    runs[by_days] = (days - last[by_days, None]) % spacing[by_days, None] == 0.0
    by_months = np.flatnonzero(spacing % 1.0 > 0.0)
    month, day, length = _in_months(days)
    last_month, last_day, last_length = (each[:, None] for each in _in_months(last[by_months]))
    _, first_day, first_length = _in_months(first[by_months])
    at_ends = (last_day == last_length) & (first_day == first_length)[:, None]
    runs[by_months] = (month - last_month) % np.rint(spacing[by_months, None] / MONTH) == 0.0
    runs[by_months] &= day == np.where(at_ends, length, np.minimum(last_day, length))
    return runs


def _in_months(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each one's month since 1970, its day of that month, and the month's length."""
    months = days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    first, following = (
        each.astype("datetime64[D]").astype(np.int64) for each in (months, months + 1)
    )
    return months.astype(np.int64), days - first + 1, following - first


def silence_allowed(longest_gap: np.ndarray) -> np.ndarray:
    """The days for which a market may have no departure and still be taken to run."""
    return np.fmax(_SILENT_DAYS, np.minimum(_SILENT_GAPS * longest_gap, longest_gap + 12 * WEEK))


def why_not_running(estimates: Estimates, market: np.ndarray, days: np.ndarray) -> pa.Array:
    """For each departure, the reason, or null if nothing says that it will not run."""
    dates = estimates.departures
    if dates is None or not len(dates):
        return pa.nulls(len(market), pa.string())
    end = history_end(to_floats(dates.column(0)), to_floats(dates["demand"]))
    if estimates.booking_curve is not None and not estimates.manifest["settings"].get("prior"):
        # Later departures are still on sale, and a thin market may have no row for them yet.
        end = np.fmin(end, to_floats(estimates.booking_curve["last_departure"])[-1])
    last, gap, off_season = (
        _column(estimates, name) for name in ("last_departure", "longest_gap", "off_season")
    )
    is_on_sale = last > _column(estimates, "level_date")
    has_ended = ((end - last > silence_allowed(gap)) & ~is_on_sale)[market]
    remedy = " To forecast it, list its departures in a schedule."
    return join_notes(
        note(has_ended, "It has not run since ", as_dates(last[market]), f".{remedy}"),
        note(
            ~has_ended & is_off_season(days, off_season[market], gap[market]),
            f"It has never run at this time of year.{remedy}",
        ),
    )


def _days(history: pa.ChunkedArray, options: Mapping[str, Any]) -> np.ndarray:
    """`since` may be left out: it is then the day after the history's last."""
    first, last = date_window(options)
    require(last < np.inf, "Give until as well: the last date to forecast.")
    first = first if first > -np.inf else to_floats(history).max() + 1.0
    require(first <= last, f"until is {options['until']}, before the first date. Give a later one.")
    require(last - first < _MOST_DAYS, "since and until are over three years apart. Check them.")
    return np.arange(first, last + 1.0)


def date_window(options: Mapping[str, Any]) -> tuple[float, float]:
    """`since` and `until` as days. One that is left out is infinite."""
    given = input_options(options)
    first = _day("since", given.since) if given.since else -np.inf
    return first, _day("until", given.until) if given.until else np.inf


def _day(name: str, text: Any) -> float:
    (day,) = departure_days(pa.table({name: text_array([text])}), "ymd")
    if np.isnan(day):
        raise SettingsError(f"{name} is {text!r}. Give a date such as 2026-01-31.")
    return float(day)
