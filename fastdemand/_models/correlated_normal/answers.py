"""Correlated-normal: what a fit tells decisions."""

from dataclasses import dataclass

import numpy as np

from fastdemand._base.arrays import owners, to_floats
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import note
from fastdemand._kernels.decisions.forecast.normal import NormalEvidence
from fastdemand._models.common.demand import Demand, Revision, Upcoming, independent_series
from fastdemand._models.common.estimates import OTHER
from fastdemand._models.common.layout import ResultLayout
from fastdemand._models.correlated_normal.settings import CorrelatedNormalSettings

_UNLINKED = "Products are taken as independent, since the fit gave too few covariances."


@dataclass(frozen=True, kw_only=True)
class _Shocked(Demand):
    """Bookings, censored ones included, tell each product's part of a departure's shock."""

    closed_zero_censored: bool

    def revise(self, upcoming: Upcoming) -> Revision:
        if upcoming.booked is None:
            return Revision()
        layout, batch = self.layout, upcoming.booked.batch
        intercept, effects = self.usual.mean, np.zeros(batch.size("cell"))
        if covariates := self.booking_columns:
            # With one effect missing there is no intercept, and covariates stay at their means.
            estimates = [layout.estimates._parameter(name) for name in covariates]
            known = np.isnan(estimates).sum(axis=0) == 0
            given = layout.of_series("intercept")
            intercept = np.where(known[layout.series.market], given, intercept)
            market = upcoming.market[batch.market_of("cell")]
            for name, effect in zip(covariates, estimates, strict=True):
                effects += np.where(known[market], effect[market] * batch.values[name], 0.0)
        evidence = NormalEvidence(
            bookings=upcoming.booked.matched,
            closed_zero_censored=self.closed_zero_censored,
            intercept=intercept,
            effects=effects,
        )
        return Revision(normal=evidence)


def shocked_demand(model: CorrelatedNormalSettings, layout: ResultLayout) -> Demand:
    layout.estimates._require("covariances", "parameters")
    usual = independent_series(layout, is_count=False)
    variance = np.nan_to_num(layout.of_products("shock_sd")) ** 2
    covariance, unlinked = _shock_covariance(layout, variance, usual.pair_offsets)
    weighted = "shock_weight" in layout.estimates.periods.column_names
    weights = np.nan_to_num(layout.of_series("shock_weight")) if weighted else 1.0
    loading = np.where(usual.noise > 0.0, weights, 0.0)
    noise = np.maximum(usual.noise - loading**2 * variance[layout.series.product], 0.0)
    return _Shocked(
        layout=layout,
        usual=usual._replace(loading=loading, noise=noise, covariance=covariance),
        is_count=False,
        notes=note(unlinked, _UNLINKED),
        booking_columns=model.covariates,
        closed_zero_censored=model.closed_zero == "censored",
    )


def _shock_covariance(
    layout: ResultLayout, variance: np.ndarray, pair_offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each market's matrix, and whether its products are taken as independent.

    Without a variance, a product's periods are independent. One missing covariance would leave the
    rest an impossible matrix, so they go with it.
    """
    one, other, values = _pairs(layout)
    market = owners(layout.product_offsets)[one]
    shocked = variance[one] * variance[other] > 0.0
    unlinked = np.bincount(market, shocked & np.isnan(values), len(layout)) > 0
    row, column = (product - layout.product_offsets[market] for product in (one, other))
    place = pair_offsets[market] + row * layout.n_products[market] + column
    kept = shocked & (~unlinked[market] | (one == other))
    covariance = np.zeros(pair_offsets[-1])
    covariance[place] = np.where(kept, values, 0.0)
    return covariance, unlinked


def _pairs(layout: ResultLayout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of `covariances`: its two rows of `products`, and its value."""
    estimates, products = layout.estimates, layout.keys("product")
    pairs = estimates.covariances
    one = other = match_rows(pairs.select(products.column_names), products, "the products")
    if second := [*estimates._keys("market"), *(OTHER + n for n in estimates._keys("product"))]:
        others = pairs.select(second).rename_columns(products.column_names)
        other = match_rows(others, products, "the products")
    kept = np.minimum(one, other) >= 0
    return one[kept], other[kept], to_floats(pairs["covariance"])[kept]
