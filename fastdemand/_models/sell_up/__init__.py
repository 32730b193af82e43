"""Sell-up: customers buy the cheapest open fare that suits them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from fastdemand._models.base import Ability
from fastdemand._models.sell_up.settings import SellUpSettings

if TYPE_CHECKING:
    import numpy as np

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.faults import Rejected
    from fastdemand._batches.fit import Fit
    from fastdemand._models.common.cells import Cells
    from fastdemand._models.common.choice import Choice
    from fastdemand._models.common.demand import Demand
    from fastdemand._models.common.estimates import Estimates
    from fastdemand._models.common.layout import ResultLayout
    from fastdemand._models.common.network import NetworkSampler


@dataclass(frozen=True, kw_only=True)
class SellUp(SellUpSettings):
    """Each fare class has its own customers. Those who find it closed move up to the next open one,
    and the more it costs, the more of them leave. It needs prices, and no market share.
    """

    _abilities = frozenset({Ability.CHOICE, Ability.SELL_UP_CURVE})

    def _fit_prior(self, network: NetworkSampler) -> Self:
        from fastdemand._models.borrowing.source import learn
        from fastdemand._models.sell_up.fit import customers

        return self._with_learned(learn(customers(self), network))

    def _faults(self, batch: MarketBatch) -> list[Rejected]:
        from fastdemand._models.sell_up.fit import wrong_periods

        return wrong_periods(self, batch)

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        from fastdemand._models.sell_up.fit import fit_batch

        return fit_batch(self, batch, detail)

    def _expected_sales(self, batch: MarketBatch, fit: Fit, cells: Cells) -> np.ndarray:
        from fastdemand._models.sell_up.answers import held_out_sales

        return held_out_sales(self, batch, fit)

    def _demand(self, layout: ResultLayout) -> Demand:
        from fastdemand._models.sell_up.answers import sell_up_demand

        return sell_up_demand(self, layout)

    def _choice(self, estimates: Estimates) -> Choice:
        from fastdemand._models.sell_up.choice import Ladders

        return Ladders(self, estimates)
