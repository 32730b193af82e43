"""The prices and other numbers of cells that had no row, and are taken to have been open."""

import numpy as np

from fastdemand._base.arrays import owners
from fastdemand._batches.batch import MarketBatch


def fill_absent(batch: MarketBatch) -> None:
    """A column that varies only by product, departure, period or window takes its value there.

    Any other, and the price always, takes the product's mean.
    """
    absent = batch.source_rows < 0
    if not batch.values or not absent.any():
        return
    groups = batch.locate(np.arange(len(absent)))
    market = groups.pop("market")
    by_product = groups.pop("product")
    groups = {"product": by_product, **groups, "window": owners(batch.window_cells())}
    for name, values in batch.values.items():
        given = values.copy()
        for group in groups.values() if name != "price" else ():
            largest = np.full(group.max() + 1, np.nan)
            np.fmax.at(largest, group, given)
            varies = np.bincount(market, given < largest[group]) > 0
            unknown = absent & np.isnan(values) & ~varies[market]
            values[unknown] = largest[group[unknown]]
        unknown = absent & np.isnan(values)
        if name == "price" and batch.prices is not None:
            means = batch.prices
        else:
            known = np.isfinite(given)
            with np.errstate(invalid="ignore"):
                means = np.bincount(by_product, np.where(known, given, 0.0)) / np.bincount(
                    by_product, known
                )
        values[unknown] = means[by_product[unknown]]
