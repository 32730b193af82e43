"""Plots of the normal models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.special import ndtri

from fastdemand._base.lookup import match_rows
from fastdemand._kernels.markets.censoring import is_censored, is_exact
from fastdemand._models.base import Ability
from fastdemand._models.common.estimates import OTHER
from fastdemand._models.normal import NormalModel
from fastdemand._report.files import Source
from fastdemand._report.network import floats, names
from fastdemand.plots._axes import GUIDE, LOST, SOLD, name_ticks, prepared
from fastdemand.plots._market import PlottedMarket, with_key

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WRITTEN, _MOST_TICKS = 10, 25


def normal_probability(
    result: Source,
    market: object = None,
    *,
    product: object = None,
    period: object = None,
    ax: Axes | None = None,
) -> Axes:
    """Middleton's plot of one series: sales against normal scores, with the fitted line.

    Needs a normal model fitted with `detail=True`. Of the series that `product` and `period`
    allow, it shows the one that lost most.
    """
    chosen = PlottedMarket(result, market, "detail", "periods", ability=Ability.NORMAL_SERIES)
    series, rows = _choose_series(chosen, product, period)
    model = cast(NormalModel, chosen.result.model)
    # The kernels' rules for one cell work on arrays as they stand.
    sales: Any
    availability: Any
    sales, availability = (floats(chosen.result.detail, n)[rows] for n in ("sales", "availability"))
    exact: Any = is_exact(availability)
    censored = is_censored(availability, sales, model.closed_zero == "censored")
    # A censored value ranks after an exact one that it equals.
    order = np.lexsort([censored, sales])
    order = order[(exact | censored)[order]]
    sales, exact = sales[order], exact[order]
    scores = ndtri(model._plotting_chances(exact))
    mean, sd = (floats(chosen.result.periods, name)[series] for name in ("mean", "sd"))

    which = [
        f"{role} {chosen.labels(chosen.result.periods, role)[series]}"
        for role in ("product", "period")
        if chosen.result._keys(role)
    ]
    title = chosen.title(", ".join(["normal probability plot", *which]))
    ax = prepared(ax, title, "Normal score", "Sales")
    ax.plot(scores[exact], sales[exact], "o", color=SOLD, markersize=4, label="Open throughout")
    if not exact.all():
        label = "Closed: demand was at least this"
        ax.plot(scores[~exact], sales[~exact], "^", color=LOST, fillstyle="none", label=label)
    ends = np.array([scores.min(), scores.max()])
    fitted = f"Fitted demand: mean {mean:,.4g}, sd {sd:,.4g}"
    ax.plot(ends, mean + sd * ends, color=GUIDE, zorder=1, label=fitted)
    ax.legend(frameon=False, loc="upper left")
    return ax


def _choose_series(
    chosen: PlottedMarket, product: object, period: object
) -> tuple[int, np.ndarray]:
    """A row of the periods table, and which rows of the detail table belong to it."""
    periods, detail = chosen.result.periods, chosen.result.detail
    allowed = ~np.isnan(floats(periods, "sd"))
    chosen.require(allowed.any(), "fitted series")
    for role, key in (("product", product), ("period", period)):
        if key is not None:
            allowed &= with_key(chosen.keys(periods, role), key, role)
    chosen.require(allowed.any(), "fitted distribution for that product and period")
    keys = [chosen.keys(table, "product", "period") for table in (detail, periods)]
    series_of_row = match_rows(keys[0], keys[1], "the periods table")
    lost = np.bincount(
        series_of_row, floats(detail, "demand") - floats(detail, "sales"), periods.num_rows
    )
    series = int(np.where(allowed, lost, -np.inf).argmax())
    return series, series_of_row == series


def shock_correlations(result: Source, market: object = None, *, ax: Axes | None = None) -> Axes:
    """The correlation between the shocks of each pair of products, for correlated-normal."""
    chosen = PlottedMarket(result, market, "covariances", ability=Ability.SHOCK_CORRELATIONS)
    pairs = chosen.result.covariances
    values = floats(pairs, "correlation")
    chosen.require(np.isfinite(values).any(), "estimate of the shocks' correlations")
    firsts = chosen.labels(pairs, "product")
    others = pairs.select([OTHER + name for name in chosen.result._keys("product")])
    seconds = names(others, np.arange(pairs.num_rows), "all")
    place = {name: index for index, name in enumerate(dict.fromkeys(firsts))}
    matrix = np.full((len(place), len(place)), np.nan)
    matrix[[place[name] for name in firsts], [place[name] for name in seconds]] = values

    unknown = "Grey: no estimate" if np.isnan(matrix).any() else ""
    ax = prepared(ax, chosen.title("correlation of shocks"), unknown, "")
    ax.set_facecolor(GUIDE)
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="Correlation")
    for axis in (ax.xaxis, ax.yaxis):
        name_ticks(axis, list(place), _MOST_TICKS)
    if sum(map(len, place)) > 36:
        ax.tick_params("x", labelrotation=90)
    ax.spines[:].set_visible(False)
    for row, column in np.argwhere(np.isfinite(matrix) & (len(place) <= _MOST_WRITTEN)):
        value = matrix[row, column]
        ink = "white" if abs(value) > 0.75 else "black"
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=ink, size="small")
    return ax
