"""Demand still to come on departures now on sale."""

from numbers import Real
from statistics import NormalDist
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
from fastdemand._decisions.loading import load_demand
from fastdemand._decisions.outlook import look_ahead
from fastdemand._errors import suggestion
from fastdemand._input.roles import ColumnMapping
from fastdemand._kernels.decisions.forecast.counts import count_quantiles
from fastdemand._settings import require

_GRAINS = ("departure", "product", "period")


def forecast(
    result: Any,
    bookings: Any = None,
    *,
    by: Literal["departure", "product", "period"] = "product",
    level: float = 0.9,
    columns: ColumnMapping | None = None,
    **options: Any,
) -> pa.Table:
    """The demand to come on each departure, were everything open, given its bookings so far.

    `CorrelatedNormal` and pooled `PrimaryDemand` learn from the bookings. Other models only leave
    out the periods that are over.

    Args:
        result: A result, or the folder of one.
        bookings: A table or path like the history, with the periods that are over on departures
            now on sale. Without it, each market has one departure that has yet to open.
        by: A row for each departure, for each of its products, or for each of their periods.
        level: The chance that demand lies from `low` to `high`.
        columns: The bookings' columns, for roles where they differ from the history's.
        options: How to read the bookings, where that differs from the history.

    Returns:
        The keys, sales so far as `booked`, the `mean`, `sd`, `low` and `high` of demand to come,
        and a `message`, which gives the reason where those are null.
    """
    check_forecast_settings(by, level)
    demand = load_demand(result)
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
    counted, tail = demand.is_count, (1.0 - float(level)) / 2.0
    values |= {"mean": mean, "sd": np.sqrt(variance)}
    values |= dict(zip(("low", "high"), interval(mean, variance, tail, counted), strict=True))
    estimates = {name: estimates_to_arrow(each) for name, each in values.items()}
    return keyed_table(keys, estimates | {"message": message})


def check_forecast_settings(by: Any, level: Any) -> None:
    require(by in _GRAINS, f"by is {by!r}. {suggestion(str(by), _GRAINS)}")
    require(
        isinstance(level, Real) and 0.0 < float(level) < 1.0,
        f"level is {level!r}. Give a number above 0 and below 1: 0.9 for 90%.",
    )


def interval(mean: np.ndarray, variance: np.ndarray, tail: float, counted: bool) -> np.ndarray:
    score = NormalDist().inv_cdf(tail)
    if not counted:
        return np.maximum(mean + np.outer([score, -score], np.sqrt(variance)), 0.0)
    ends = np.empty((2, len(mean)))
    count_quantiles(mean, variance, tail, score, ends[0])
    count_quantiles(mean, variance, 1.0 - tail, -score, ends[1])
    return ends
