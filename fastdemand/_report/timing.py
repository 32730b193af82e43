"""When demand was lost: by date of departure, by weekday and by booking period."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_floats
from fastdemand._report.network import Content, Network, floats, names, numbers
from fastdemand._report.period_totals import PeriodTotals

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# Counting Monday as 0, 1970 began on a Thursday.
_WEEKDAY_OF_EPOCH = 3
# Beyond this many, neighbouring periods are summed.
_MOST_PERIODS = 400


def timing(network: Network, periods: PeriodTotals | None) -> Content:
    dates = network.result.departures
    has_dates = dates is not None and len(dates) > 0
    return {
        "dates": _by_date(dates) if has_dates else None,
        "weekdays": _by_weekday(dates) if has_dates else None,
        "periods": periods and _by_period(periods),
        "periodName": period_name(network),
    }


def period_name(network: Network) -> str:
    """What the keys of periods count. Only a countdown with no other unit named is in days."""
    result = network.result
    column = "/".join(result._keys("period"))
    in_days = column == "period" or "day" in column.lower()
    if result.manifest["options"].get("period_order") == "descending" and in_days:
        return "days before departure"
    return "booking period" if column == "period" else column


def _by_date(dates: pa.Table) -> Content:
    return {
        # Days since 1970.
        "day": to_floats(dates.column(0)).astype(int).tolist(),
        "sales": numbers(floats(dates, "sales")),
        "demand": numbers(floats(dates, "demand")),
    }


def _by_weekday(dates: pa.Table) -> Content | None:
    """The mean of a date, since the history may hold more of one weekday than of another."""
    weekday = (to_floats(dates.column(0)).astype(int) + _WEEKDAY_OF_EPOCH) % 7
    counts = np.bincount(weekday)
    flown = np.flatnonzero(counts)
    if len(flown) < 2:
        return None
    return {"by": "weekday", "name": [_WEEKDAYS[day] for day in flown]} | {
        name: numbers(np.bincount(weekday, floats(dates, name))[flown] / counts[flown])
        for name in ("sales", "demand")
    }


def _by_period(totals: PeriodTotals) -> Content | None:
    used, place = np.unique(totals.period, return_inverse=True)
    if len(used) < 2:
        return None
    step = -(-len(used) // _MOST_PERIODS)
    firsts = np.arange(0, len(used), step)
    lasts = np.minimum(firsts + step, len(used)) - 1
    ends = zip(*(names(totals.labels, used[each], "") for each in (firsts, lasts)), strict=True)
    return {
        "name": [first if first == last else f"{first} to {last}" for first, last in ends],
        "sales": numbers(np.bincount(place // step, totals.sales)),
        "demand": numbers(np.bincount(place // step, totals.demand)),
    }
