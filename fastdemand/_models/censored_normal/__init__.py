"""Censored-normal: one distribution for each product and period, fitted across departures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastdemand._models.censored_normal.settings import PLOTTING_OFFSETS, CensoredNormalSettings
from fastdemand._models.normal import rank_chances

if TYPE_CHECKING:
    import numpy as np

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import Fit


@dataclass(frozen=True, kw_only=True)
class CensoredNormal(CensoredNormalSettings):
    """Each product in each period has its own normal demand, seen only up to its limit.

    Products do not substitute for each other, and periods are independent.
    """

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        from fastdemand._models.censored_normal.fit import fit_batch

        return fit_batch(self, batch, detail)

    def _plotting_chances(self, exact: np.ndarray) -> np.ndarray:
        """Exact values take the positions that the method itself fits."""
        import numpy as np

        chances = rank_chances(exact, PLOTTING_OFFSETS[self.positions])
        if self.method == "hazard":
            at_risk = (len(exact) - np.arange(len(exact)))[exact]
            chances[exact] = -np.expm1(-np.cumsum(1 / at_risk))
        return chances
