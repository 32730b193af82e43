"""Primary demand: the settings of the model."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from fastdemand._batches.rules import Rule
from fastdemand._models.borrowing.settings import Borrowing
from fastdemand._settings import require, setting

HIGH_SHARE = 0.9


@dataclass(frozen=True, kw_only=True)
class PrimaryDemandSettings(Borrowing):
    _kind = "primary-demand"

    market_share: float | str | None = setting(
        None,
        "Share of customers who buy when all is open, or the name of a column of shares. "
        "Default: learned from the network.",
    )
    method: Literal["pooled", "em", "mle", "naive", "des"] = setting(
        "pooled", "The estimator. naive and des are baselines that ignore recapture."
    )
    share_basis: Literal["all-open", "observed"] = setting(
        "all-open", "Give observed where the share was measured under actual availability."
    )
    attributes: tuple[str, ...] = setting((), "Numeric column to explain the weights by.")
    tolerance: float = setting(1e-8, "Stop when no estimate moves by this share of itself.")
    max_iterations: int = setting(5000, "Give up as not_converged after this many iterations.")

    def __post_init__(self) -> None:
        super().__post_init__()
        share = self.market_share
        require(
            share is not None or (self.borrow is not False and self.method == "pooled"),
            "This needs market_share (--market-share): the share of customers who buy from you "
            "when everything is open, such as 0.5. Only the pooled method, borrowing from the "
            "network, can learn it.",
        )
        require(
            not self._borrows or (self.method, self.share_basis) == ("pooled", "all-open"),
            "Borrowing needs the pooled method and an all-open share. Leave out method and "
            "share_basis, or give a market share and leave out borrow, groups and prior.",
        )
        require(
            not isinstance(share, float) or 0.0 < share < 1.0,
            f"market_share is {share}. Give a number above 0 and below 1: 0.35 for 35%.",
        )
        require(self.tolerance >= 0.0, f"tolerance is {self.tolerance}. Give 0 or more.")
        require(
            0 < self.max_iterations < 2**31,
            f"max_iterations is {self.max_iterations}. Give a number from 1 to 2**31 - 1.",
        )
        require(
            self.share_basis == "all-open" or self.method not in ("naive", "des"),
            f"The {self.method} baseline cannot use an observed share. Choose pooled, em or mle.",
        )
        require(len(set(self.attributes)) == len(self.attributes), "An attribute is listed twice.")

    @property
    def _borrows(self) -> bool:
        if self.borrow is None:
            return self.market_share is None or bool(self.groups or self.prior)
        return self.borrow

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]:
        rules = dict.fromkeys(self.attributes, Rule.FINITE_WHERE_OPEN)
        if "duration" in roles:
            rules["duration"] = Rule.DURATION
        if isinstance(self.market_share, str):
            rules[self.market_share] = Rule.SHARE
        return rules

    def _warnings(self) -> list[str]:
        if isinstance(self.market_share, float) and self.market_share > HIGH_SHARE:
            return [
                f"A market share above {HIGH_SHARE} implies that nearly everyone substitutes, "
                "so lost sales come out low. Count those who would buy nothing as outside it."
            ]
        return []
