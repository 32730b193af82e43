"""A result too large to fit in a test."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa


def network_of(result, size, prefix):
    """A result with `size` markets of two products. The first loses least, and the second most."""
    rng = np.random.default_rng(1)
    sales, lost = rng.lognormal(5, 1, (2, size))
    lost[:2] = 1e-3, 1e6
    revenue = lost * rng.uniform(50, 900, size)
    # A market that loses few sales, but dear ones.
    lost[2], revenue[2] = 0.5, 1e12
    missing = np.arange(size) % 50 == 49
    demand = np.where(missing, np.nan, sales + lost)
    frame = pd.DataFrame({"market": prefix + pd.Series(range(size)).astype(str), "sales": sales})
    markets = frame.assign(
        status=np.where(missing, "not_identified", "ok"),
        message=("Too few in " + frame.market).where(missing),
        demand=demand,
        lost_sales=demand - sales,
        lost_sales_fraction=1 - sales / demand,
        lost_revenue=np.where(missing, np.nan, revenue),
        lost_sales_low=0.7 * lost,
        lost_sales_high=1.4 * lost,
        lost_revenue_low=0.7 * revenue,
        lost_revenue_high=1.4 * revenue,
    )
    half = frame.assign(sales=sales / 2, demand=demand / 2, spill=lost / 2, recapture=0.0)
    half = half.assign(price=revenue / lost, closed_fraction=rng.random(size))
    products = pd.concat([half.assign(product=name) for name in "AB"], ignore_index=True)
    periods = frame.assign(sales=sales / 3, mean=demand / 3, departures=1).loc[
        frame.index.repeat(3)
    ]
    periods = periods.assign(period=np.tile([1, 2, 3], size)).reset_index(drop=True)
    tables = {"markets": markets, "products": products, "periods": periods}
    tables = {name: pa.table(table) for name, table in tables.items()}
    plain = {
        name: table.cast(
            pa.schema(
                (f.name, pa.string() if pa.types.is_large_string(f.type) else f.type)
                for f in table.schema
            )
        )
        for name, table in tables.items()
    }
    return replace(result, market_departures=None, **plain)
