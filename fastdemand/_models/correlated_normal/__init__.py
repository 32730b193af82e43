"""Correlated-normal: demand that shares a shock across the periods and products of a departure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastdemand._models.base import Ability
from fastdemand._models.correlated_normal.settings import MOST_PRODUCTS, CorrelatedNormalSettings

if TYPE_CHECKING:
    import numpy as np

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.faults import Rejected
    from fastdemand._batches.fit import Fit
    from fastdemand._models.common.demand import Demand
    from fastdemand._models.common.layout import ResultLayout


@dataclass(frozen=True, kw_only=True)
class CorrelatedNormal(CorrelatedNormalSettings):
    """Demand is a mean for the product and period, plus a departure's shock, plus an error.

    The shock has a part for each product, and lasts through the departure's periods.
    """

    _abilities = frozenset({Ability.NORMAL_SERIES, Ability.SHOCK_CORRELATIONS})

    def _obstacles(self, batch: MarketBatch) -> dict[str, np.ndarray]:
        import numpy as np

        departures, periods, products = (
            np.diff(batch.offsets(role)) for role in ("departure", "period", "product")
        )
        return super()._obstacles(batch) | {
            f"over {MOST_PRODUCTS} products": products > MOST_PRODUCTS,
            "one period": periods < 2,
            "no more departures than products": departures <= products,
        }

    def _faults(self, batch: MarketBatch) -> list[Rejected]:
        from fastdemand._models.correlated_normal.fit import too_many_products

        return too_many_products(batch)

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        from fastdemand._models.correlated_normal.fit import fit_batch

        return fit_batch(self, batch, detail)

    def _demand(self, layout: ResultLayout) -> Demand:
        from fastdemand._models.correlated_normal.answers import shocked_demand

        return shocked_demand(self, layout)
