"""Sales against demand as they build up."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from fastdemand._errors import InputError, SettingsError
from fastdemand._report.files import Source
from fastdemand._report.network import floats
from fastdemand._results.summary_text import quantity
from fastdemand.plots._axes import LOST, SOLD, name_ticks, prepared
from fastdemand.plots._market import Market

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICK_CHARACTERS = 64


def cumulative_demand(
    result: Source,
    market: object = None,
    *,
    over: Literal["period", "departure"] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Cumulative sales against cumulative demand, for any model fitted with `detail=True`.

    Args:
        over: Add up through the periods, as a booking curve, or through the departures.
            Default: periods, where the market has more than one.
    """
    if over not in (None, "period", "departure"):
        raise SettingsError(f"over is {over!r}. Give 'period' or 'departure'.")
    chosen = Market(result, market, "detail", "periods")
    chosen.require(np.isfinite(chosen.value("demand")), "estimate of demand")
    detail = chosen.result.detail
    periods = list(dict.fromkeys(chosen.labels(chosen.result.periods, "period")))
    over = over or ("period" if len(periods) > 1 else "departure")
    if not chosen.result._keys(over):
        raise InputError(f"The input had no {over} column, so there is nothing to add up over.")

    # Both tables are in order of time, but a departure may lack some of the periods.
    step_of_row = chosen.labels(detail, over)
    steps = periods if over == "period" else list(dict.fromkeys(step_of_row))
    place = {step: index for index, step in enumerate(steps)}
    places = [place[step] for step in step_of_row]
    sales, demand = (
        np.bincount(places, floats(detail, name), len(steps)).cumsum()
        for name in ("sales", "demand")
    )

    x_label = "/".join(chosen.result._keys(over))
    ax = prepared(ax, chosen.title("sales against demand"), x_label, "Cumulative units")
    x, marker = np.arange(len(steps)), "o" if len(steps) <= 15 else None
    ax.plot(x, demand, color=LOST, marker=marker, label=f"Demand, {quantity(demand[-1])}")
    ax.plot(x, sales, color=SOLD, marker=marker, label=f"Sales, {quantity(sales[-1])}")
    lost = f"Lost sales, {quantity(demand[-1] - sales[-1])}"
    ax.fill_between(x, sales, demand, color=LOST, alpha=0.15, linewidth=0, label=lost)
    name_ticks(ax.xaxis, steps, max(2, _TICK_CHARACTERS // (3 + max(map(len, steps)))))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter("{x:,.12g}")
    ax.legend(frameon=False, loc="upper left")
    return ax
