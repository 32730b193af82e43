"""A result of any model as the demand of a departure before its first booking."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    null_mask,
    offsets_from,
    one_array,
    owners,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._decisions.tables import parameter_estimates
from fastdemand._errors import InputError
from fastdemand._input.options import input_options
from fastdemand._input.spelling.key_order import time_order
from fastdemand._kernels.decisions.forecast.usual import Usual
from fastdemand._models.correlated_normal.fit import OTHER, CorrelatedNormal
from fastdemand._models.primary_demand.settings import PrimaryDemand
from fastdemand._results.result import Result
from fastdemand._results.stored import as_result


@dataclass(frozen=True)
class StoredDemand:
    # Its products are in order of market, and its periods in order of product and then of time.
    result: Result
    prior: Usual
    # For each market: whether it has an estimate of demand, and whether its products are taken as
    # independent for want of a covariance.
    fitted: np.ndarray
    unlinked: np.ndarray

    @property
    def is_pooled(self) -> bool:
        model = self.result.model
        return isinstance(model, PrimaryDemand) and model.method == "pooled"

    def keys(self, role: str) -> pa.Table:
        """The keys of each product or period of each market, with the market's."""
        if role == "product":
            return self.result.products.select(self.result._keys("market", role))
        market = owners(self.prior.period_offsets)
        shift = self.prior.series_offsets - self.prior.period_offsets
        keys = self.result.periods.select(self.result._keys("market", role))
        return take_keys(keys, np.arange(len(market)) + shift[market])

    def series_owners(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each series: its market, its product and its period."""
        prior = self.prior
        market = owners(prior.series_offsets)
        place = np.arange(len(market)) - prior.series_offsets[market]
        product, period = np.divmod(place, np.diff(prior.period_offsets)[market])
        return (
            market,
            product + prior.product_offsets[market],
            period + prior.period_offsets[market],
        )

    def offered_weights(self) -> np.ndarray:
        """For each series of primary demand, its product's weight, or 0 if it was never offered."""
        weights = to_floats(self.result.products["weight"])[self.series_owners()[1]]
        return np.where(null_mask(one_array(self.result.periods["mean"])), 0.0, weights)

    def effects(self) -> np.ndarray:
        """By covariate and market, NaN where there is no estimate."""
        result = self.result
        names = result.model.covariates if isinstance(result.model, CorrelatedNormal) else ()
        rows = [parameter_estimates(result, name) for name in names]
        return np.reshape(rows, (len(rows), len(result.markets)))


def load_demand(source: Any) -> StoredDemand:
    result = as_result(source, tables=["products", "periods", "parameters", "covariances"])
    model = result.model
    needed = ["covariances", "parameters"] if isinstance(model, CorrelatedNormal) else []
    for name in ("products", "periods", *needed):
        if getattr(result, name) is None:
            raise InputError(f"The result has no {name} table. Give its path, or read all tables.")
    result, n_products, n_periods = _in_order(result)
    mean, sd = (to_floats(result.periods[name]) for name in ("mean", "sd"))
    sizes = n_products, n_periods, n_products * n_periods, n_products**2
    prior = Usual._make(
        [
            *(offsets_from(each) for each in sizes),
            # A choice model has no mean only for what was never offered.
            np.nan_to_num(mean) if model._is_choice else mean,
            np.zeros(len(mean)),
            np.nan_to_num(sd**2),
            np.empty(0),
            np.zeros(len(n_products)),
        ]
    )
    fitted = ~null_mask(one_array(result.markets["demand"])) & (n_products > 0)
    stored = StoredDemand(result, prior, fitted, np.zeros(len(fitted), bool))
    if isinstance(model, CorrelatedNormal):
        return _with_normal_shock(stored)
    return _with_multiplier(stored) if isinstance(model, PrimaryDemand) else stored


def _in_order(result: Result) -> tuple[Result, np.ndarray, np.ndarray]:
    """The result laid out as the grid is, and each market's number of products and of periods."""
    markets = result.markets.select(result._keys("market"))
    market = match_rows(result.products.select(markets.column_names), markets, "the markets")
    products, market = _sorted_by(result.products, market)
    keys = result.periods.select(result._keys("market", "product"))
    product = match_rows(keys, products, "the products")
    options = input_options(result.manifest["options"])
    time = encode(
        result.periods.select(result._keys("period")), partial(time_order, options=options)
    )
    size = max(time.labels.num_rows, 1)
    rank = size - 1 - time.codes if options.period_order == "descending" else time.codes
    periods, place = _sorted_by(result.periods, product * size + rank)

    lengths = np.bincount(place // size, minlength=len(products))
    n_periods = np.zeros(len(markets), np.int64)
    n_periods[market] = lengths
    if (lengths != n_periods[market]).any() or not lengths.all():
        raise InputError("The periods table lacks some rows. Filter a result by market only.")
    n_products = np.bincount(market, minlength=len(markets))
    return replace(result, products=products, periods=periods), n_products, n_periods


def _sorted_by(table: pa.Table, places: np.ndarray) -> tuple[pa.Table, np.ndarray]:
    """Rows whose place is negative belong to no market, and are left out."""
    if (places[:1] >= 0).all() and (places[:-1] <= places[1:]).all():
        return table, places
    order = np.argsort(places, kind="stable")[np.count_nonzero(places < 0) :]
    return table.take(to_arrow(order)), places[order]


def _with_multiplier(stored: StoredDemand) -> StoredDemand:
    """Primary demand is Poisson about a mean that a departure's shock multiplies."""
    prior, (market, _, period) = stored.prior, stored.series_owners()
    mean, size = prior.mean, len(stored.fitted)
    with np.errstate(all="ignore"):
        if stored.is_pooled:
            variation = 1.0 / to_floats(stored.result.markets["shock_shape"])
            weights = stored.offered_weights()
            scale = np.bincount(period, mean) / np.bincount(period, weights)
            mean = np.nan_to_num(weights * scale[period])
        else:
            excess = np.bincount(market, prior.noise - mean, size)
            variation = np.maximum(np.nan_to_num(excess / np.bincount(market, mean**2, size)), 0.0)
    prior = prior._replace(mean=mean, loading=mean, noise=mean, variation=variation)
    return replace(stored, prior=prior)


def _with_normal_shock(stored: StoredDemand) -> StoredDemand:
    result, prior = stored.result, stored.prior
    products, pairs = stored.keys("product"), result.covariances
    second = [*result._keys("market"), *(OTHER + name for name in result._keys("product"))]
    others = pairs.select(second).rename_columns(products.column_names) if second else None
    one = match_rows(pairs.select(products.column_names), products, "the products")
    other = one if others is None else match_rows(others, products, "the products")
    kept = np.minimum(one, other) >= 0
    one, other, values = one[kept], other[kept], to_floats(pairs["covariance"])[kept]

    # Without a variance, a product's periods are independent. One missing covariance would leave
    # the rest an impossible matrix, so they go with it.
    variance = np.nan_to_num(to_floats(result.products["shock_sd"])) ** 2
    market, shocked = owners(prior.product_offsets)[one], variance[one] * variance[other] > 0.0
    unlinked = np.bincount(market, shocked & np.isnan(values), len(stored.fitted)) > 0
    first, width = prior.product_offsets[market], np.diff(prior.product_offsets)[market]
    covariance = np.zeros(prior.pair_offsets[-1])
    covariance[prior.pair_offsets[market] + (one - first) * width + other - first] = np.where(
        shocked & (~unlinked[market] | (one == other)), values, 0.0
    )

    weighted = "shock_weight" in result.periods.column_names
    weights = np.nan_to_num(to_floats(result.periods["shock_weight"])) if weighted else 1.0
    loading = np.where(prior.noise > 0.0, weights, 0.0)
    noise = np.maximum(prior.noise - loading**2 * variance[stored.series_owners()[1]], 0.0)
    prior = prior._replace(loading=loading, noise=noise, covariance=covariance)
    return replace(stored, prior=prior, unlinked=unlinked)
