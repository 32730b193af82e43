"""The legs that the markets of a sample fly."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import owners, sums_between, take_rows
from fastdemand._batches.batch import MarketBatch
from fastdemand._input.side_tables.itineraries import Itineraries
from fastdemand._kernels.markets.totals import sum_by_product
from fastdemand._models.common.network import Links


def links_of(batch: MarketBatch, itineraries: Itineraries) -> Links | None:
    market, markets = batch.market_of("product"), batch.coded_keys["market"]
    keys = take_rows(markets.labels, markets.codes[market]) | batch.keys("product")
    if not keys:
        return None
    flown, sales = itineraries.flown_by(pa.table(keys)), np.empty(len(market))
    sum_by_product(batch.grid, batch.grid.sales, sales)
    share = sales / np.maximum(sums_between(sales, batch.offsets("product"))[market], 1e-300)
    is_named = flown.leg >= 0
    if not is_named.any():
        return None
    product = owners(flown.offsets)[is_named]
    each = np.column_stack([market[product], flown.leg[is_named], flown.day_offset[is_named]])
    distinct, link = np.unique(each, axis=0, return_inverse=True)
    return Links(
        market=distinct[:, 0],
        leg=distinct[:, 1],
        day_offset=distinct[:, 2],
        share=np.bincount(link.ravel(), share[product]),
    )
