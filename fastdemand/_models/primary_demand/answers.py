"""Primary demand: what a fit tells decisions."""

from dataclasses import dataclass

import numpy as np

from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.decisions.forecast.counts import CountEvidence, gamma_shocks
from fastdemand._kernels.decisions.forecast.usual import Multipliers, Usual
from fastdemand._models.common.cells import Cells, logit_sales
from fastdemand._models.common.demand import Demand, Revision, Upcoming, independent_series
from fastdemand._models.common.layout import ResultLayout


def expected_sales(batch: MarketBatch, fit: Fit, cells: Cells) -> np.ndarray:
    """At the arrival rate that gives, in each period, the demand estimated there."""
    weights = np.nan_to_num(fit.products["weight"])[cells.product]
    seen = weights * cells.seen
    buying = seen / (1.0 + np.bincount(cells.window, seen)[cells.window])
    demand = np.bincount(cells.period, np.where(cells.seen, fit.periods["mean"][cells.series], 0.0))
    rates = demand / np.bincount(cells.period, buying * cells.duration)
    return logit_sales(batch, cells, weights, rates[cells.period])


@dataclass(frozen=True, kw_only=True)
class _Pooled(Demand):
    """Strong early bookings raise the forecast for the rest of that departure."""

    # For each period, the weight of all that was offered.
    offered_weight: np.ndarray

    def revise(self, upcoming: Upcoming) -> Revision:
        if upcoming.booked is None:
            return Revision()
        demand = np.bincount(self.layout.series.period, self.usual.mean)
        with np.errstate(all="ignore"):
            arrivals = demand * (1.0 + self.offered_weight) / self.offered_weight
        evidence = CountEvidence(
            bookings=upcoming.booked.matched,
            weights=self.layout.of_products("weight"),
            arrivals=arrivals,
        )
        size = upcoming.departure_offsets[-1]
        shocks = Multipliers(mean=np.ones(size), variance=np.zeros(size))
        gamma_shocks(self.usual, upcoming.market, evidence, shocks)
        return Revision(multipliers=shocks)


@np.errstate(all="ignore")
def pooled_demand(layout: ResultLayout) -> Demand:
    """Each period's demand, shared out by the weights."""
    usual, series = independent_series(layout, is_count=True), layout.series
    weights = layout.of_products("weight")[series.product]
    weights[np.isnan(layout.of_series("mean"))] = 0.0
    offered_weight = np.bincount(series.period, weights)
    per_weight = np.bincount(series.period, usual.mean) / offered_weight
    mean = np.nan_to_num(weights * per_weight[series.period])
    usual = _multiplied(usual, mean, variation=1.0 / layout.of_markets("shock_shape"))
    return _Pooled(layout=layout, usual=usual, is_count=True, offered_weight=offered_weight)


@np.errstate(all="ignore")
def free_rate_demand(layout: ResultLayout) -> Demand:
    """The shock's variance is what the series' variances have beyond a Poisson's."""
    usual, market = independent_series(layout, is_count=True), layout.series.market
    excess = np.bincount(market, usual.noise - usual.mean, len(layout))
    variation = np.nan_to_num(excess / np.bincount(market, usual.mean**2, len(layout)))
    usual = _multiplied(usual, usual.mean, np.maximum(variation, 0.0))
    return Demand(layout=layout, usual=usual, is_count=True)


def _multiplied(usual: Usual, mean: np.ndarray, variation: np.ndarray) -> Usual:
    """Poisson about a mean that a departure's shock multiplies."""
    return usual._replace(mean=mean, loading=mean, noise=mean, variation=variation)
