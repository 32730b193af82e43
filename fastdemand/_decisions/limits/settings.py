"""The settings of limits and bid prices, checked alike for a call and for a job."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from fastdemand._settings import require


@dataclass(frozen=True, kw_only=True)
class LimitSettings:
    # None leaves it to the model.
    fare_adjustment: float | None = None
    whole_seats: bool = False

    def __post_init__(self) -> None:
        share = self.fare_adjustment
        require(
            share is None or (isinstance(share, Real) and 0.0 <= float(share) <= 1.0),
            f"fare_adjustment is {share!r}. Give a number from 0, for none, to 1, for all.",
        )
        require_flag("whole_seats", self.whole_seats)


def require_flag(name: str, value: Any) -> None:
    require(value in (True, False), f"{name} is {value!r}. Give true or false.")


def check_capacity(capacity: Any) -> None:
    require(
        capacity is not None
        and not isinstance(capacity, bool)
        and (not isinstance(capacity, Real) or 0.0 <= float(capacity) < math.inf),
        f"capacity is {capacity!r}. Give a number, 0 or more, or a table of capacities.",
    )
