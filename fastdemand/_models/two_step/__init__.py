"""Newman, Ferguson, Garrow and Jacobs: price sensitivity and market size from one firm's sales."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastdemand._models.base import Ability
from fastdemand._models.two_step.settings import TwoStepSettings
from fastdemand._models.two_step.terms import PRICE

if TYPE_CHECKING:
    import numpy as np

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import Fit
    from fastdemand._models.common.cells import Cells
    from fastdemand._models.common.choice import Choice
    from fastdemand._models.common.estimates import Estimates


@dataclass(frozen=True, kw_only=True)
class TwoStep(TwoStepSettings):
    """A logit choice among products, with price and other attributes, and Poisson arrivals.

    Step 1 fits the choice among the products that were open. Step 2 finds how many customers came
    and bought nothing, from how total sales moved with the offer, or takes `market_share` for it.
    """

    _abilities = frozenset({Ability.CHOICE, Ability.PROFILE_LIKELIHOOD})

    @classmethod
    def _variants(cls) -> list[dict[str, Any]]:
        return [{"market_share": 0.5}, {"method": "joint"}, {"method": "em", "slice_length": 0.1}]

    @classmethod
    def _compared(cls, market_share: float | str | None) -> list[dict[str, Any]]:
        return [{"arrivals": "period", "market_share": market_share}]

    def _obstacles(self, batch: MarketBatch) -> dict[str, np.ndarray]:
        import numpy as np

        return {"one product": np.diff(batch.offsets("product")) < 2}

    def _advice(self, roles: Collection[str]) -> str:
        return "" if PRICE in roles else "no price column, so no price sensitivity"

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        from fastdemand._models.two_step.fit import fit_batch

        return fit_batch(self, batch, detail)

    def _expected_sales(self, batch: MarketBatch, fit: Fit, cells: Cells) -> np.ndarray:
        from fastdemand._models.two_step.answers import expected_sales

        return expected_sales(self._terms(PRICE in batch.values), batch, fit, cells)

    def _choice(self, estimates: Estimates) -> Choice:
        from fastdemand._models.two_step.answers import PricedLogit

        return PricedLogit(estimates, self._terms(PRICE in estimates.manifest["columns"]))
