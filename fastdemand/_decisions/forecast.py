"""Demand still to come on departures now on sale."""

from numbers import Real
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    estimates_to_arrow,
    owners,
    sums_between,
    take_keys,
    to_arrow,
)
from fastdemand._base.tables import keyed_table
from fastdemand._decisions.boarding import boarding_by_departure, boarding_by_product
from fastdemand._decisions.loading import demand_of, load_result
from fastdemand._decisions.outlook import look_ahead
from fastdemand._errors import suggestion
from fastdemand._input.roles import ColumnMapping
from fastdemand._settings import require

_GRAINS = ("departure", "product", "period")


def forecast(
    result: Any,
    bookings: Any = None,
    *,
    by: Literal["departure", "product", "period"] = "product",
    level: float = 0.9,
    schedule: Any = None,
    events: Any = None,
    columns: ColumnMapping | None = None,
    **options: Any,
) -> pa.Table:
    """The demand to come on each departure, were everything open, given its bookings so far.

    `SellUp`, pooled `PrimaryDemand` and `CorrelatedNormal` learn from the bookings. Other models
    only leave out the periods that are over.

    Args:
        result: A result, or the folder of one.
        bookings: A table or path like the history, with the periods that are over on departures
            now on sale. Without it, each market has one departure that has yet to open.
        by: A row for each departure, for each of its products, or for each of their periods.
        level: The chance that demand lies from `low` to `high`.
        schedule: A table or path with the keys of the market and the departure, for exactly the
            departures to forecast. A new market starts as the market in `like` times `scale`.
        events: More occurrences of events, as for `estimate`.
        columns: The bookings' columns, for roles where they differ from the history's.
        options: How to read the bookings, where that differs from the history. Without
            bookings, `since` and `until` ask for each dated departure from one day to another.

    Returns:
        The keys, sales so far as `booked`, the `mean`, `sd`, `low` and `high` of demand to come,
        how many of those booked will board as `boarding` and `boarding_sd`, and a `message`,
        which gives the reason where those are null.
    """
    check_forecast_settings(by, level)
    demand = demand_of(load_result(result, schedule, events, options))
    outlook = look_ahead(demand, bookings, columns, options, by_period=by == "period")
    offsets, mean, variance = outlook.offsets, outlook.mean, outlook.variance
    if by == "departure":
        keys = arrays_of(outlook.keys)
        values, message = {"booked": outlook.booked}, outlook.message
        known = sums_between(np.isfinite(mean), offsets) > 0
        mean = np.where(known, sums_between(np.nan_to_num(mean), offsets), np.nan)
        variance = np.where(known, outlook.nested_variance[offsets[1:] - 1], np.nan)
    else:
        keys, message = (
            outlook.row_keys(demand.layout),
            outlook.message.take(to_arrow(owners(offsets))),
        )
        values = {"booked": outlook.product_booked} if by == "product" else {}
    if by == "period":
        names = demand.layout.estimates._keys("period")
        periods = take_keys(demand.layout.estimates.periods.select(names), outlook.series)
        keys |= arrays_of(periods)
    low, high = demand.interval(mean, variance, float(level))
    values |= {"mean": mean, "sd": np.sqrt(variance), "low": low, "high": high}
    if by != "period":
        count = boarding_by_departure if by == "departure" else boarding_by_product
        boarding = count(demand.layout, outlook)
        values |= {"boarding": boarding.mean, "boarding_sd": boarding.sd}
    estimates = {name: estimates_to_arrow(each) for name, each in values.items()}
    return keyed_table(keys, estimates | {"message": message})


def check_forecast_settings(by: Any, level: Any) -> None:
    require(by in _GRAINS, f"by is {by!r}. {suggestion(str(by), _GRAINS)}")
    require(
        isinstance(level, Real) and 0.0 < float(level) < 1.0,
        f"level is {level!r}. Give a number above 0 and below 1: 0.9 for 90%.",
    )
