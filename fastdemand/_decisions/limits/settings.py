"""The settings of limits and bid prices, checked alike for a call and for a job."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from fastdemand._settings import require


@dataclass(frozen=True, kw_only=True)
class ControlSettings:
    # None leaves it to the model.
    fare_adjustment: float | None = None
    # None is no overbooking.
    denied_boarding_cost: float | None = None
    explain: bool = False

    def __post_init__(self) -> None:
        share = self.fare_adjustment
        require(
            share is None or (isinstance(share, Real) and 0.0 <= float(share) <= 1.0),
            f"fare_adjustment is {share!r}. Give a number from 0, for none, to 1, for all.",
        )
        cost = self.denied_boarding_cost
        require(
            cost is None
            or (
                isinstance(cost, Real) and not isinstance(cost, bool) and 0 < float(cost) < math.inf
            ),
            f"denied_boarding_cost is {cost!r}. Give a number above 0, in the fares' currency.",
        )
        _require_flag("explain", self.explain)


@dataclass(frozen=True, kw_only=True)
class LimitSettings(ControlSettings):
    whole_seats: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_flag("whole_seats", self.whole_seats)


@dataclass(frozen=True, kw_only=True)
class BidSettings(ControlSettings):
    by: str = "leg"
    every_period: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.by in ("leg", "product"), f"by is {self.by!r}. Give leg or product.")
        _require_flag("every_period", self.every_period)


def _require_flag(name: str, value: Any) -> None:
    require(value in (True, False), f"{name} is {value!r}. Give true or false.")


def check_capacity(capacity: Any) -> None:
    require(
        capacity is not None
        and not isinstance(capacity, bool)
        and (not isinstance(capacity, Real) or 0.0 <= float(capacity) < math.inf),
        f"capacity is {capacity!r}. Give a number, 0 or more, or a table of capacities.",
    )
