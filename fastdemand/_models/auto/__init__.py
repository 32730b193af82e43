"""Auto: the model that best predicts departures that it has not seen."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastdemand._batches.rules import Rule
from fastdemand._models.base import Model
from fastdemand._models.borrowing.settings import Learning, ladder_setting

if TYPE_CHECKING:
    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import Fit
    from fastdemand._models.common.network import NetworkSampler


@dataclass(frozen=True, kw_only=True)
class Auto(Learning):
    """Choose one model for the whole run, from a sample of its markets. `result.model` is the
    model chosen, and the summary says why.
    """

    _kind = "auto"

    ladder: tuple[str, ...] = ladder_setting()

    @classmethod
    def _compared(cls, market_share: float | str | None) -> list[dict[str, Any]]:
        return []

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]:
        """Prices are read for sell-up, which has its own rule for them."""
        rules = {"price": Rule.ANY, "duration": Rule.DURATION}
        return {role: rule for role, rule in rules.items() if role in roles}

    def _advice(self, roles: Collection[str]) -> str:
        return "the default: it chooses among the others"

    def _fit_prior(self, network: NetworkSampler) -> Model:
        from fastdemand._models.auto.choosing import choose

        return choose(self, network)

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        raise AssertionError(
            "Auto gives way to the model that it chooses before anything is fitted."
        )
