"""Primary demand: logit choice among substitutes, with a market share."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastdemand._models.base import Ability
from fastdemand._models.primary_demand.settings import PrimaryDemandSettings

if TYPE_CHECKING:
    import numpy as np

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import Fit
    from fastdemand._models.common.cells import Cells
    from fastdemand._models.common.demand import Demand
    from fastdemand._models.common.layout import Layout


@dataclass(frozen=True, kw_only=True)
class PrimaryDemand(PrimaryDemandSettings):
    """First-choice demand among substitutes, given the market share.

    After Vulcano, van Ryzin and Ratliff (2012). The default method pools departures.
    """

    _abilities = frozenset({Ability.CHOICE, Ability.PREDICTED_SALES})

    @classmethod
    def _variants(cls) -> list[dict[str, Any]]:
        plain = [each | {"market_share": 0.5} for each in super()._variants()]
        return [*plain, {"market_share": 0.5, "attributes": ("price",)}]

    @classmethod
    def _compared(cls, market_share: float | str | None) -> list[dict[str, Any]]:
        methods = () if market_share is None else ("pooled", "em", "mle", "naive")
        return [{"method": method, "market_share": market_share} for method in methods]

    def _advice(self, roles: Collection[str]) -> str:
        return "needs --market-share"

    def _doubts(self, sums: Mapping[str, float]) -> list[str]:
        from fastdemand._models.common.guard import run_doubts

        return run_doubts(sums)

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        from fastdemand._models.primary_demand.fit import fit_batch

        return fit_batch(self, batch, detail)

    def _expected_sales(self, batch: MarketBatch, fit: Fit, cells: Cells) -> np.ndarray:
        from fastdemand._models.primary_demand.answers import expected_sales

        if self.method in ("naive", "des"):
            return super()._expected_sales(batch, fit, cells)
        return expected_sales(batch, fit, cells)

    def _demand(self, layout: Layout) -> Demand:
        from fastdemand._models.primary_demand.answers import free_rate_demand, pooled_demand

        return pooled_demand(layout) if self.method == "pooled" else free_rate_demand(layout)
