"""How much more a market's customers will pay, as departure nears."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastdemand._models.base import Ability
from fastdemand._report.files import Source
from fastdemand._report.network import floats
from fastdemand.plots._axes import SOLD, name_steps, prepared
from fastdemand.plots._market import PlottedMarket

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ERRORS_IN_95 = 1.96


def sell_up_curve(result: Source, market: object = None, *, ax: Axes | None = None) -> Axes:
    """FRAT5 by booking period, with its 95% interval, for the sell-up model.

    FRAT5 is the multiple of the lowest fare that half of that fare's customers would still pay.
    """
    chosen = PlottedMarket(result, market, "periods", ability=Ability.SELL_UP_CURVE)
    series = chosen.result.periods
    # Every product has the same curve, and the first one's periods are in order of time.
    steps = list(dict.fromkeys(chosen.labels(series, "period")))
    frat5, error = (floats(series, name)[: len(steps)] for name in ("frat5", "frat5_se"))
    chosen.require(np.isfinite(frat5).any(), "sell-up curve")

    x_label = "/".join(chosen.result._keys("period"))
    ax = prepared(ax, chosen.title("sell-up curve"), x_label, "FRAT5, times the lowest fare")
    x = np.arange(len(steps))
    ax.plot(x, frat5, color=SOLD, marker="o" if len(steps) <= 15 else None, label="FRAT5")
    if np.isfinite(error).any():
        # It cannot be under 1, so the interval is that of the log of its excess.
        factor = np.exp(_ERRORS_IN_95 * error / (frat5 - 1.0))
        low, high = 1.0 + (frat5 - 1.0) / factor, 1.0 + (frat5 - 1.0) * factor
        ax.fill_between(x, low, high, color=SOLD, alpha=0.15, linewidth=0, label="95% interval")
        ax.legend(frameon=False, loc="upper left")
    name_steps(ax, steps)
    ax.set_ylim(bottom=1.0)
    return ax
