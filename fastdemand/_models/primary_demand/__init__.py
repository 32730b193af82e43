"""Primary demand: logit choice among substitutes, with a market share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from fastdemand._models.base import Ability
from fastdemand._models.primary_demand.settings import PrimaryDemandSettings

if TYPE_CHECKING:
    import numpy as np

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import Fit
    from fastdemand._models.common.cells import Cells
    from fastdemand._models.common.demand import Demand
    from fastdemand._models.common.layout import ResultLayout
    from fastdemand._models.common.network import NetworkSampler


@dataclass(frozen=True, kw_only=True)
class PrimaryDemand(PrimaryDemandSettings):
    """First-choice demand among substitutes. The market share is given, or else learned.

    After Vulcano, van Ryzin and Ratliff (2012). The default method pools departures.
    """

    _abilities = frozenset({Ability.CHOICE, Ability.PREDICTED_SALES})

    @classmethod
    def _variants(cls) -> list[dict[str, Any]]:
        plain = [each | {"market_share": 0.5} for each in super()._variants()]
        return [*plain, {"market_share": 0.5, "attributes": ("price",)}, {}]

    @classmethod
    def _compared(cls, market_share: float | str | None) -> list[dict[str, Any]]:
        if market_share is None:
            return [{}]
        methods = "pooled", "em", "mle", "naive"
        return [{"method": method, "market_share": market_share} for method in methods]

    def _fit_prior(self, network: NetworkSampler) -> Self:
        if not self._borrows:
            return self
        from fastdemand._models.primary_demand.borrowed import learn

        return self._with_learned(learn(self, network))

    def _fit_warnings(self, sums: Mapping[str, float]) -> list[str]:
        from fastdemand._models.common.guard import run_warnings

        if not self._borrows:
            return run_warnings(sums)
        from fastdemand._models.primary_demand.borrowed import share_warnings

        return [*run_warnings(sums), *share_warnings(sums)]

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        if self._borrows:
            from fastdemand._models.primary_demand.borrowed import fit_borrowed

            return fit_borrowed(self, batch, detail)
        from fastdemand._models.primary_demand.fit import fit_batch

        return fit_batch(self, batch, detail)

    def _expected_sales(self, batch: MarketBatch, fit: Fit, cells: Cells) -> np.ndarray:
        if self._borrows:
            from fastdemand._models.primary_demand.borrowed import held_out_sales

            return held_out_sales(batch, fit)
        from fastdemand._models.primary_demand.answers import expected_sales

        if self.method in ("naive", "des"):
            return super()._expected_sales(batch, fit, cells)
        return expected_sales(batch, fit, cells)

    def _demand(self, layout: ResultLayout) -> Demand:
        if self._borrows:
            from fastdemand._models.primary_demand.borrowed import demand_of

            return demand_of(layout)
        from fastdemand._models.primary_demand.answers import free_rate_demand, pooled_demand

        return pooled_demand(layout) if self.method == "pooled" else free_rate_demand(layout)
