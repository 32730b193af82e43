"""When demand was lost: by date of departure, by weekday and by booking period."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow, to_floats
from fastdemand._report.market_dates import network_days
from fastdemand._report.network import Content, Network, floats, names, numbers
from fastdemand._report.period_totals import PeriodTotals

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# Counting Monday as 0, 1970 began on a Thursday.
_WEEKDAY_OF_EPOCH = 3
# Beyond this many, neighbouring periods are summed.
_MOST_PERIODS = 400
_COUNTDOWN = "days before departure"


def timing(network: Network, periods: PeriodTotals | None) -> Content:
    dates = network.result.departures
    has_dates = dates is not None and len(dates) > 0
    return {
        "dates": _by_date(dates) if has_dates else None,
        "weekdays": _by_weekday(dates) if has_dates else None,
        "periods": periods and _by_period(network, periods),
        "periodName": period_name(network),
    }


def period_name(network: Network) -> str:
    """What the keys of periods count. Only a countdown with no other unit named is in days."""
    result = network.result
    column = "/".join(result._keys("period"))
    in_days = column == "period" or "day" in column.lower()
    if result.manifest["options"].get("period_order") == "descending" and in_days:
        return _COUNTDOWN
    return "booking period" if column == "period" else column


def _by_date(dates: pa.Table) -> Content:
    return {
        # Days since 1970.
        "day": to_floats(dates.column(0)).astype(int).tolist(),
        "sales": numbers(floats(dates, "sales")),
        "demand": numbers(floats(dates, "demand")),
        "onSale": (floats(dates, "on_sale") == 1.0).tolist(),
    }


def _by_weekday(dates: pa.Table) -> Content | None:
    """The mean of a date that has flown, since there may be more of one weekday than another."""
    dates = dates.filter(to_arrow(floats(dates, "on_sale") != 1.0))
    weekday = (to_floats(dates.column(0)).astype(int) + _WEEKDAY_OF_EPOCH) % 7
    counts = np.bincount(weekday)
    flown = np.flatnonzero(counts)
    if len(flown) < 2:
        return None
    return {"by": "weekday", "name": [_WEEKDAYS[day] for day in flown]} | {
        name: numbers(np.bincount(weekday, floats(dates, name))[flown] / counts[flown])
        for name in ("sales", "demand")
    }


def _by_period(network: Network, totals: PeriodTotals) -> Content | None:
    """Sales and demand on an average date, and how many days each period spans where that is known.

    A period counts only the departures that have reached it, so those on sale thin out none.
    """
    used, place = np.unique(totals.period, return_inverse=True)
    if len(used) < 2:
        return None
    is_first = np.diff(totals.market, prepend=-1) > 0
    departures = totals.reached[is_first][np.cumsum(is_first) - 1]
    n_dates = len(network_days(network)) or departures.max()
    figures = np.array([totals.sales, totals.demand]) * departures / totals.reached / n_dates
    labels = names(totals.labels, used, "")
    ends = _days_before(network, totals.labels)
    if ends is not None:
        return _by_span(ends[used], labels, place, is_first, figures)
    firsts, lasts = _thinned(len(used))
    lengths = network.result.manifest.get("period_lengths", {})
    days = np.array([lengths.get(label, np.nan) for label in labels])
    sales, demand = (np.add.reduceat(np.bincount(place, each), firsts) for each in figures)
    return {
        "columns": {
            "name": [
                labels[first] if first == last else f"{labels[first]} to {labels[last]}"
                for first, last in zip(firsts, lasts, strict=True)
            ],
            **_with_rates(np.add.reduceat(days, firsts), sales, demand),
        }
    }


def _days_before(network: Network, labels: pa.Table) -> np.ndarray | None:
    """The day on which each period ends, if their keys count the days down."""
    kinds = labels.schema.types
    is_number = pa.types.is_integer(kinds[0]) or pa.types.is_floating(kinds[0])
    if period_name(network) != _COUNTDOWN or len(kinds) > 1 or not is_number:
        return None
    return to_floats(labels.column(0))


def _by_span(
    ends: np.ndarray,
    labels: list[str],
    place: np.ndarray,
    is_first: np.ndarray,
    figures: np.ndarray,
) -> Content:
    """A period starts where its market's last one ended, and markets may have different periods.

    So each is spread evenly over the spans between the network's reading days. A market's first
    period has no known start.
    """
    stop, start = place[~is_first], np.roll(place, 1)[~is_first]
    firsts, lasts = _thinned(len(ends) - 1)
    days = -np.diff(ends)

    def spread(values: np.ndarray) -> np.ndarray:
        rate = values[~is_first] / (ends[start] - ends[stop])
        steps = np.bincount(start, rate, len(ends)) - np.bincount(stop, rate, len(ends))
        return np.add.reduceat(np.cumsum(steps)[:-1] * days, firsts)

    sales, demand = figures[:, is_first].sum(axis=1)
    return {
        "earliest": {"name": labels[place[is_first].max()], "sales": sales, "demand": demand},
        "columns": {
            "name": [f"{labels[a]} to {labels[b + 1]}" for a, b in zip(firsts, lasts, strict=True)],
            **_with_rates(np.add.reduceat(days, firsts), *map(spread, figures)),
        },
    }


def _with_rates(days: np.ndarray, sales: np.ndarray, demand: np.ndarray) -> Content:
    """`sales` and `demand` become figures for each day, if every period's length is known."""
    if np.isnan(days).any():
        return {"sales": numbers(sales, 6), "demand": numbers(demand, 6)}
    rates = {"sales": sales / days, "demand": demand / days, "days": days}
    return {name: numbers(values, 6) for name, values in rates.items()}


def _thinned(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last of each group of neighbours."""
    step = -(-count // _MOST_PERIODS)
    firsts = np.arange(0, count, step)
    return firsts, np.minimum(firsts + step, count) - 1
