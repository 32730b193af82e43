"""Plots of the choice models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemand._decisions.frontier import frontier
from fastdemand._errors import InputError
from fastdemand._models.base import Ability
from fastdemand._report.files import Source
from fastdemand._report.network import floats
from fastdemand.plots._axes import GUIDE, LOST, SOLD, name_point, prepared
from fastdemand.plots._market import PlottedMarket

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.axes import Axes

# Half the 95% point of chi-square with one degree of freedom.
_INTERVAL_DEPTH = 1.920729
# Points nearer than this share of the axis to the last named one go unnamed.
_NAME_SPACING = 0.06


def profile_likelihood(result: Source, market: object = None, *, ax: Axes | None = None) -> Axes:
    """The two-step model's profile likelihood of the no-purchase utility, and its 95% interval."""
    chosen = PlottedMarket(result, market, "profile", ability=Ability.PROFILE_LIKELIHOOD)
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
    ax.legend(loc="lower center", framealpha=1)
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
    chosen = PlottedMarket(
        result, market, "products", optional=("parameters", "periods"), ability=Ability.CHOICE
    )
    sets = _offer_sets(chosen, fares, period, 0.0)
    moved = _offer_sets(chosen, fares, period, price_range) if price_range else None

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


def _offer_sets(
    chosen: PlottedMarket, fares: Any, period: float | None, price_range: float
) -> pa.Table:
    sets = frontier(chosen.result, fares, period=period, price_range=price_range)
    if sets["offer_set"].null_count:
        chosen.require(np.isfinite(chosen.value("demand")), "efficient frontier")
        raise InputError(f"There is no efficient frontier. {sets['message'][0].as_py()}")
    return sets


def _from_origin(sets: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """Offering nothing is the first point of every frontier."""
    return (
        np.append(0.0, floats(sets, "purchase_probability")),
        np.append(0.0, floats(sets, "expected_revenue")),
    )
