"""The settings of sell-up."""

from collections.abc import Collection
from dataclasses import dataclass

from fastdemand._batches.rules import Rule
from fastdemand._models.borrowing.settings import Borrowing, ladder_setting
from fastdemand._settings import require, setting


@dataclass(frozen=True, kw_only=True)
class SellUpSettings(Borrowing):
    _kind = "sell-up"

    ladder: tuple[str, ...] = ladder_setting()
    frat5: float | tuple[float, ...] | None = setting(
        None,
        "The multiple of the lowest fare that half of its customers would pay: a number, or one "
        "for each period in order of time, as in 1.2,1.5,2. Default: estimated.",
    )
    tolerance: float = setting(0.1, "Stop at a step shorter than this many standard errors.")
    max_iterations: int = setting(100, "Give up as not_converged after this many iterations.")

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.frat5 if isinstance(self.frat5, tuple) else (self.frat5 or 2.0,)
        require(
            bool(given) and self.frat5 != 0 and min(given) > 1.0,
            f"frat5 is {self.frat5}. Give numbers above 1: 1.5 says that half of the lowest fare's "
            "customers would pay 1.5 times as much.",
        )
        require(self.tolerance > 0.0, f"tolerance is {self.tolerance}. Give a number above 0.")
        require(
            0 < self.max_iterations < 2**31,
            f"max_iterations is {self.max_iterations}. Give a number from 1 to 2**31 - 1.",
        )

    def _lacks(self, roles: Collection[str]) -> str:
        if "price" in roles:
            return ""
        return "sell-up needs fares. Add a price column, or map one with --column price=NAME."

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]:
        rules = {"price": Rule.POSITIVE_WHERE_OPEN, "duration": Rule.DURATION}
        return {role: rule for role, rule in rules.items() if role in roles}
