"""Compiling ahead the kernels of forecasts, limits and bid prices."""

import warnings
from typing import Any

import pyarrow as pa

from fastdemand._decisions.bid_prices import bid_prices
from fastdemand._decisions.forecast import forecast
from fastdemand._decisions.protect import protect
from fastdemand._engine.estimate import estimate
from fastdemand._engine.warm_up import tiny_history


def warm_up_decisions() -> None:
    history = tiny_history(markets=2)
    legs = pa.table({"market": [0, 1, 1], "leg": [0, 0, 1]})
    with warnings.catch_warnings(action="ignore"):
        result = estimate(history)
        for bookings in (None, history.slice(0, 3)):
            seats: dict[str, Any] = {"capacity": 9, "itineraries": legs, "bookings": bookings}
            forecast(result, bookings)
            protect(result, **seats)
            bid_prices(result, by="product", **seats)
