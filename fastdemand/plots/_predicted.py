"""Observed against predicted sales."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from fastdemand._base.arrays import offsets_from, to_arrow
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._errors import SettingsError
from fastdemand._kernels.markets.choice_sales import sales_per_arrival
from fastdemand._models.base import Ability
from fastdemand._report.files import Source, require_tables
from fastdemand._report.network import floats, largest, names
from fastdemand.plots._axes import GUIDE, SOLD, name_point, prepared
from fastdemand.plots._market import PlottedMarket

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_MISSES = 3


def predicted_sales(
    result: Source,
    market: object = None,
    *,
    by: Literal["product", "period"] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Observed sales against those that primary-demand predicts. The worst misses are named.

    Args:
        by: A point for each product, or for each product in each period. The fit all but matches
            product totals, so periods are the sharper test; they need `detail=True`. Default:
            periods where the result has them.
    """
    if by not in (None, "product", "period"):
        raise SettingsError(f"by is {by!r}. Give 'product' or 'period'.")
    optional = () if by == "product" else ("detail",)
    chosen = PlottedMarket(
        result, market, "products", optional=optional, ability=Ability.PREDICTED_SALES
    )
    cut = chosen.result
    observed, predicted = floats(cut.products, "sales"), floats(cut.products, "predicted_sales")
    chosen.require(np.isfinite(predicted).any(), "predicted sales")
    keys, point = chosen.keys(cut.products, "product"), "Product"
    if by == "period" or (by is None and cut.detail is not None and cut._keys("period")):
        require_tables(cut, ("detail",), "This plot")
        codes, keys = encode(chosen.keys(cut.detail, "product", "period"))
        used, point = np.unique(codes), "Product in one period"
        keys = keys.take(to_arrow(used))
        observed, predicted = (
            np.bincount(codes, each)[used]
            for each in (floats(cut.detail, "sales"), _shared_out(chosen))
        )

    title = chosen.title("observed against predicted sales")
    ax = prepared(ax, title, "Predicted sales", "Observed sales")
    top = 1.08 * np.nanmax([observed, predicted])
    line = top * np.linspace(0.0, 1.0, 100) ** 2
    noise = 2 * np.sqrt(line)
    band = "Two Poisson sds"
    ax.plot(predicted, observed, ".", color=SOLD, alpha=0.8, label=point, zorder=3, clip_on=False)
    ax.plot(line, line, color=GUIDE, linewidth=1, label="Equal")
    ax.fill_between(line, line - noise, line + noise, color=GUIDE, alpha=0.2, lw=0, label=band)
    misses = np.abs(observed - predicted)
    worst = largest(np.where(misses > 2 * np.sqrt(predicted), misses, np.nan), _NAMED_MISSES)
    for row, name in zip(worst, names(keys, worst, "all"), strict=True):
        name_point(ax, name, predicted[row], observed[row], observed[row] < predicted[row])
    ax.set(xlim=(0, top), ylim=(0, top))
    ax.legend(frameon=False, loc="upper left")
    return ax


def _shared_out(chosen: PlottedMarket) -> np.ndarray:
    """For each row of detail, its part of the window's sales according to the weights.

    Products close in turn within a window (Vulcano, van Ryzin and Ratliff, section 6.1).
    """
    detail, products = chosen.result.detail, chosen.result.products
    keys = [chosen.keys(table, "product") for table in (detail, products)]
    product = match_rows(keys[0], keys[1], "the products table")
    window = encode(chosen.keys(detail, "departure", "period")).codes
    sales, availability = floats(detail, "sales"), floats(detail, "availability")
    weights = np.nan_to_num(floats(products, "weight"))[product]
    order, offsets = np.argsort(window, kind="stable"), offsets_from(np.bincount(window))
    chances = np.zeros(len(order))
    sales_per_arrival(offsets, availability[order], sales[order], weights[order], chances)
    chances[order] = chances.copy()
    whole = np.bincount(window, chances)
    rate = np.divide(np.bincount(window, sales), whole, out=np.zeros_like(whole), where=whole > 0)
    return np.asarray(chances * rate[window])
