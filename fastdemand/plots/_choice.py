"""Plots of the choice models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemand._errors import InputError
from fastdemand._report.files import Source
from fastdemand._report.network import floats, largest
from fastdemand.plots._axes import GUIDE, LOST, SOLD, name_point, prepared
from fastdemand.plots._market import Market

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.axes import Axes

# Half the 95% point of chi-square with one degree of freedom.
_INTERVAL_DEPTH = 1.920729
_NAMED_MISSES = 3
# Points nearer than this share of the axis to the last named one go unnamed.
_NAME_SPACING = 0.06


def predicted_sales(result: Source, market: object = None, *, ax: Axes | None = None) -> Axes:
    """Each product's observed sales against those that primary-demand predicts."""
    chosen = Market(result, market, "products", models=("primary-demand",))
    products = chosen.result.products
    observed, predicted = floats(products, "sales"), floats(products, "predicted_sales")
    chosen.require(np.isfinite(predicted).any(), "predicted sales")

    title = chosen.title("observed against predicted sales")
    ax = prepared(ax, title, "Predicted sales", "Observed sales")
    top = 1.08 * np.nanmax([observed, predicted])
    line = top * np.linspace(0.0, 1.0, 100) ** 2
    noise = 2 * np.sqrt(line)
    band = "Within two Poisson standard deviations"
    ax.plot(predicted, observed, "o", color=SOLD, markersize=5, label="Product", zorder=3)
    ax.plot(line, line, color=GUIDE, linewidth=1, label="Equal")
    ax.fill_between(line, line - noise, line + noise, color=GUIDE, alpha=0.2, lw=0, label=band)
    labels = chosen.labels(products, "product")
    for row in largest(np.abs(observed - predicted), _NAMED_MISSES):
        name_point(ax, labels[row], predicted[row], observed[row], observed[row] < predicted[row])
    ax.set(xlim=(0, top), ylim=(0, top))
    ax.legend(frameon=False, loc="upper left")
    return ax


def profile_likelihood(result: Source, market: object = None, *, ax: Axes | None = None) -> Axes:
    """The two-step model's profile likelihood of the no-purchase utility, and its 95% interval."""
    chosen = Market(result, market, "profile", models=("two-step",))
    if chosen.result.manifest["settings"]["market_share"] is not None:
        raise InputError(
            "A given market_share fixes the no-purchase utility, so there is no profile "
            "likelihood. Fit without it."
        )
    profile = chosen.result.profile
    chosen.require(profile.num_rows, "profile likelihood")
    best, low, high = (chosen.value(f"no_purchase_utility{end}") for end in ("", "_low", "_high"))

    title = chosen.title("profile likelihood")
    ax = prepared(ax, title, "No-purchase utility", "Log-likelihood below the maximum")
    utility = floats(profile, "no_purchase_utility")
    ax.plot(utility, floats(profile, "relative_log_likelihood"), color=SOLD)
    ax.plot([best], [0.0], "o", color=SOLD, label=f"Estimate, {best:.2f}")
    ax.axhline(-_INTERVAL_DEPTH, color=GUIDE, linewidth=1, linestyle="--")
    # An end that is null is unbounded: the shading then runs off the plot.
    left, right = ax.get_xlim()
    low, high = np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
    label = f"95% interval, {low:.2f} to {high:.2f}".replace("inf", "infinity")
    ax.axvspan(max(low, left), min(high, right), color=LOST, alpha=0.15, lw=0, label=label)
    ax.set_xlim(left, right)
    ax.legend(frameon=False, loc="lower center")
    return ax


def efficient_frontier(
    result: Source,
    market: object = None,
    *,
    fares: Any = None,
    period: float | None = None,
    price_range: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """The efficient offer sets of a choice model. Each is named by the product that it adds.

    `fares`, `period` and `price_range` are as for `fastdemand.frontier`. A `price_range` adds the
    frontier that moving prices would reach.
    """
    from fastdemand._decisions.frontier import frontier

    models = ("primary-demand", "two-step")
    chosen = Market(result, market, "products", models=models)
    sets = frontier(chosen.result, fares, period=period)
    if sets["offer_set"].null_count:
        chosen.require(np.isfinite(chosen.value("demand")), "efficient frontier")
        raise InputError(f"There is no efficient frontier. {sets['message'][0].as_py()}")
    moved = None
    if price_range:
        moved = frontier(chosen.result, fares, period=period, price_range=price_range)

    title = chosen.title("efficient frontier" + (f", period {period}" * (period is not None)))
    ax = prepared(ax, title, "Purchase probability", "Expected revenue per customer")
    x, y = _from_origin(sets)
    ax.plot(x, y, "o-", color=SOLD, markersize=4, label="Offer sets, by the product each adds")
    if moved is not None:
        label = f"With prices free to move by {100 * price_range:g}%"
        ax.plot(*_from_origin(moved), color=LOST, label=label)
    last = np.inf
    for place, name in reversed(list(enumerate(chosen.labels(sets, "product"), 1))):
        if last - x[place] > _NAME_SPACING * x[-1]:
            name_point(ax, name, x[place], y[place], below=True)
            last = x[place]
    ax.margins(x=0.12)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, loc="lower right")
    return ax


def _from_origin(sets: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """Offering nothing is the first point of every frontier."""
    return (
        np.append(0.0, floats(sets, "purchase_probability")),
        np.append(0.0, floats(sets, "expected_revenue")),
    )
