"""A fit's tables in the order of the grid, so that arrays over their rows line up."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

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
from fastdemand._errors import InputError
from fastdemand._input.options import input_options
from fastdemand._input.spelling.key_order import time_order
from fastdemand._models.common.estimates import Estimates


class SeriesOwners(NamedTuple):
    """For each series, the entries of the whole layout that it belongs to."""

    market: np.ndarray
    product: np.ndarray
    period: np.ndarray


@dataclass(frozen=True)
class ResultLayout:
    # Its products are in order of market, and its periods in order of product and then of time.
    estimates: Estimates
    # For each market.
    n_products: np.ndarray
    n_periods: np.ndarray

    def __len__(self) -> int:
        return len(self.n_products)

    @cached_property
    def product_offsets(self) -> np.ndarray:
        return offsets_from(self.n_products)

    @cached_property
    def period_offsets(self) -> np.ndarray:
        return offsets_from(self.n_periods)

    @cached_property
    def series_offsets(self) -> np.ndarray:
        return offsets_from(self.n_products * self.n_periods)

    @cached_property
    def fitted(self) -> np.ndarray:
        """Which markets have an estimate of demand."""
        return ~null_mask(one_array(self.estimates.markets["demand"])) & (self.n_products > 0)

    @cached_property
    def series(self) -> SeriesOwners:
        market = owners(self.series_offsets)
        place = np.arange(len(market)) - self.series_offsets[market]
        product, period = np.divmod(place, self.n_periods[market])
        return SeriesOwners(
            market=market,
            product=self.product_offsets[market] + product,
            period=self.period_offsets[market] + period,
        )

    def of_markets(self, column: str) -> np.ndarray:
        return to_floats(self.estimates.markets[column])

    def of_products(self, column: str) -> np.ndarray:
        return to_floats(self.estimates.products[column])

    def of_series(self, column: str) -> np.ndarray:
        return to_floats(self.estimates.periods[column])

    def first_series(self) -> np.ndarray:
        """For each period of each market, the series of the market's first product."""
        market = owners(self.period_offsets)
        period = np.arange(len(market)) - self.period_offsets[market]
        return self.series_offsets[market] + period

    def keys(self, role: str) -> pa.Table:
        """The keys of each product or period of each market, with the market's."""
        names = self.estimates._keys("market", role)
        if role == "product":
            return self.estimates.products.select(names)
        return take_keys(self.estimates.periods.select(names), self.first_series())


def lay_out(estimates: Estimates) -> ResultLayout:
    estimates._require("products", "periods")
    n_markets = len(estimates.markets)
    products, market = _sorted_by(estimates.products, estimates._market_of(estimates.products))
    keys = estimates.periods.select(estimates._keys("market", "product"))
    product = match_rows(keys, products, "the products")
    rank, n_ranks = _ranks_in_time(estimates)
    periods, place = _sorted_by(estimates.periods, product * n_ranks + rank)
    lengths = np.bincount(place // n_ranks, minlength=len(products))
    n_periods = np.zeros(n_markets, np.int64)
    n_periods[market] = lengths
    if (lengths != n_periods[market]).any() or not lengths.all():
        raise InputError("The periods table lacks some rows. Filter a result by market only.")
    return ResultLayout(
        estimates=replace(estimates, products=products, periods=periods),
        n_products=np.bincount(market, minlength=n_markets),
        n_periods=n_periods,
    )


def _ranks_in_time(estimates: Estimates) -> tuple[np.ndarray, int]:
    """For each row of `periods`, its period's place in time; and how many places there are."""
    options = input_options(estimates.manifest["options"])
    keys = estimates.periods.select(estimates._keys("period"))
    time = encode(keys, partial(time_order, options=options))
    size = max(time.labels.num_rows, 1)
    return size - 1 - time.codes if options.period_order == "descending" else time.codes, size


def _sorted_by(table: pa.Table, places: np.ndarray) -> tuple[pa.Table, np.ndarray]:
    """Rows whose place is negative belong to no market, and are left out."""
    if (places[:1] >= 0).all() and (places[:-1] <= places[1:]).all():
        return table, places
    order = np.argsort(places, kind="stable")[np.count_nonzero(places < 0) :]
    return table.take(to_arrow(order)), places[order]
