"""The settings of limits, checked alike for `protect` and for a job."""

import math
from numbers import Real
from typing import Any

from fastdemand._settings import require


def check_limit_settings(capacity: Any, fare_adjustment: Any, whole_seats: Any) -> None:
    require(
        capacity is not None
        and not isinstance(capacity, bool)
        and (not isinstance(capacity, Real) or 0.0 <= float(capacity) < math.inf),
        f"capacity is {capacity!r}. Give a number, 0 or more, or a table of capacities.",
    )
    require(
        fare_adjustment is None
        or (isinstance(fare_adjustment, Real) and 0.0 <= float(fare_adjustment) <= 1.0),
        f"fare_adjustment is {fare_adjustment!r}. Give a number from 0, for none, to 1, for all.",
    )
    require(whole_seats in (True, False), f"whole_seats is {whole_seats!r}. Give true or false.")
