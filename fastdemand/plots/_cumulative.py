"""Sales against demand as they build up."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from fastdemand._errors import InputError, SettingsError
from fastdemand._report.files import Source, require_tables
from fastdemand._report.network import Network, floats, names
from fastdemand._report.period_totals import period_totals
from fastdemand._results.summary_text import quantity
from fastdemand.plots._axes import LOST, SOLD, name_steps, prepared
from fastdemand.plots._market import PlottedMarket

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cumulative_demand(
    result: Source,
    market: object = None,
    *,
    over: Literal["period", "departure"] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Cumulative sales against cumulative demand, for any model.

    Args:
        over: Add up through the periods, as a booking curve, or through the departures,
            which needs `detail=True`. Default: periods, where the market has more than one.
    """
    if over not in (None, "period", "departure"):
        raise SettingsError(f"over is {over!r}. Give 'period' or 'departure'.")
    chosen = PlottedMarket(result, market, "periods", optional=("detail",))
    chosen.require(np.isfinite(chosen.value("demand")), "estimate of demand")
    periods = list(dict.fromkeys(chosen.labels(chosen.result.periods, "period")))
    over = over or ("period" if len(periods) > 1 else "departure")
    if not chosen.result._keys(over):
        raise InputError(f"The input had no {over} column, so there is nothing to add up over.")
    totals = None
    if over == "period" and chosen.result.detail is None:
        totals = period_totals(Network(chosen.result), [chosen.result.periods])
    if totals is None:
        steps, sales, demand = _from_detail(chosen, over, periods)
    else:
        steps, sales, demand = names(totals.labels, totals.period, ""), totals.sales, totals.demand
    sales, demand = sales.cumsum(), demand.cumsum()

    x_label = "/".join(chosen.result._keys(over))
    ax = prepared(ax, chosen.title("sales against demand"), x_label, "Cumulative units")
    x, marker = np.arange(len(steps)), "o" if len(steps) <= 15 else None
    ax.plot(x, demand, color=LOST, marker=marker, label=f"Demand, {quantity(demand[-1])}")
    ax.plot(x, sales, color=SOLD, marker=marker, label=f"Sales, {quantity(sales[-1])}")
    lost = f"Lost sales, {quantity(demand[-1] - sales[-1])}"
    ax.fill_between(x, sales, demand, color=LOST, alpha=0.15, linewidth=0, label=lost)
    name_steps(ax, steps)
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter("{x:,.12g}")
    ax.legend(frameon=False, loc="upper left")
    return ax


def _from_detail(
    chosen: PlottedMarket, over: str, periods: list[str]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The steps in order of time, and the sales and demand of each."""
    detail = require_tables(chosen.result, ("detail",), "This plot").detail
    # Both tables are in order of time, but a departure may lack some of the periods.
    step_of_row = chosen.labels(detail, over)
    steps = periods if over == "period" else list(dict.fromkeys(step_of_row))
    place = {step: index for index, step in enumerate(steps)}
    places = [place[step] for step in step_of_row]
    sales, demand = (
        np.bincount(places, floats(detail, name), len(steps)) for name in ("sales", "demand")
    )
    return steps, sales, demand
