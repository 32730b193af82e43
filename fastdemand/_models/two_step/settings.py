"""The settings of the two-step model."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Literal

from fastdemand._batches.rules import Rule
from fastdemand._errors import InputError
from fastdemand._models.base import Model
from fastdemand._models.two_step.terms import CONSTANT_PREFIX, PRICE, Term, ordered_terms
from fastdemand._settings import require, setting


@dataclass(frozen=True, kw_only=True)
class TwoStepSettings(Model):
    _kind: ClassVar[str] = "two-step"

    method: Literal["two-step", "joint", "em"] = setting(
        "two-step", "The two steps; the full likelihood from there; or EM on slices of time."
    )
    market_share: float | str | None = setting(
        None, "Share of customers who buy with everything open, or the column that holds it."
    )
    attributes: tuple[str, ...] = setting(
        (), "Numeric columns in the utility, besides price. price@14.. counts from period 14 on."
    )
    constants: bool = setting(True, "Give each product a constant in its utility.")
    arrivals: Literal["constant", "period"] = setting(
        "constant", "One arrival rate for the market, or one for each period."
    )
    slice_length: float | None = setting(
        None, "For method em, the length of a slice of time, in the units of duration."
    )
    tolerance: float = setting(1e-8, "Stop when the estimates change by less than this.")
    max_iterations: int = setting(1000, "Give up on a market after this many iterations.")

    def __post_init__(self) -> None:
        super().__post_init__()
        share = self.market_share
        require(
            not isinstance(share, float) or 0 < share < 1,
            f"market_share is {share}. Give a number above 0 and below 1, or a column's name.",
        )
        require(0 < self.tolerance < 1, f"tolerance is {self.tolerance}. Give one between 0 and 1.")
        require(
            0 < self.max_iterations < 2**31,
            f"max_iterations is {self.max_iterations}. Give 1 to 2**31 - 1.",
        )
        self._check_slices()
        for term in ordered_terms(self.attributes):
            require(
                bool(term.name) and not term.name.startswith(CONSTANT_PREFIX),
                f"An attribute cannot be called {term.name!r}. Give the name of a numeric column.",
            )
            require(
                term.first <= term.last and not term.name.endswith("@.."),
                f"The attribute {term.name!r} has no proper range of periods. Write it like "
                f"{term.column}@1.., {term.column}@..6 or {term.column}@3..6.",
            )
            require(term.column != share, f"{share!r} cannot be market_share and an attribute.")

    def _check_slices(self) -> None:
        if self.method != "em":
            require(self.slice_length is None, "slice_length is for method 'em' only. Remove it.")
            return
        require(
            self.slice_length is not None and self.slice_length > 0,
            "Method 'em' needs a slice_length above 0, in the units of duration: "
            "0.0104 is 15 minutes of a window that lasts one day.",
        )
        require(
            self.market_share is None,
            "Method 'em' estimates the share itself. Remove market_share, or use another method.",
        )

    def _terms(self, has_price: bool) -> list[Term]:
        return ordered_terms([PRICE] * has_price + list(self.attributes))

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]:
        terms = self._terms(PRICE in roles)
        rules = {term.column: Rule.FINITE_WHERE_OPEN for term in terms}
        for term in terms:
            if term.has_range and "period" not in roles:
                raise InputError(
                    f"The attribute {term.name!r} names periods, but the input has no period "
                    "column. Map one, or remove the range."
                )
        if "duration" in roles:
            rules["duration"] = Rule.DURATION
        if isinstance(self.market_share, str):
            rules[self.market_share] = Rule.SHARE
        return rules

    def _warnings(self) -> list[str]:
        if isinstance(self.market_share, float) and self.market_share > 0.9:
            return [
                f"A market share of {self.market_share} says that hardly a customer leaves, "
                "so lost sales will come out small."
            ]
        return []
