"""Censored-normal: one distribution for each product and period, fitted across departures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from fastdemand._models.normal import NormalModel, add_sales, new_spread, without_unfitted
from fastdemand._settings import require, setting

if TYPE_CHECKING:
    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import Columns, Fit

# Rank i of n is plotted at the probability (i - offset) / (n + 1 - 2 offset).
PLOTTING_OFFSETS = {"bracket-median": 0.5, "cryer": 0.0, "neter": 0.375}


@dataclass(frozen=True, kw_only=True)
class CensoredNormal(NormalModel):
    """Each product in each period has its own normal demand, seen only up to its limit.

    Products do not substitute for each other, and periods are independent.
    """

    _kind: ClassVar[str] = "censored-normal"

    method: Literal[
        "mle", "em", "normal-scores", "hazard", "kaplan-meier", "projection", "naive"
    ] = setting("mle", "How to estimate each series.")
    positions: Literal["bracket-median", "cryer", "neter"] = setting(
        "bracket-median", "Plotting positions of the normal-scores method."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.positions == "bracket-median" or self.method == "normal-scores",
            f"positions is {self.positions!r}, which the method {self.method!r} does not use. "
            "Leave it out, or choose the method 'normal-scores'.",
        )

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        import numpy as np

        from fastdemand._base.messages import join_notes, note
        from fastdemand._batches.fit import Fit
        from fastdemand._kernels.censored_normal import markets as kernels
        from fastdemand._kernels.censored_normal.series import make_workspace
        from fastdemand._kernels.markets.censoring import FITTED, Rules

        rules = Rules(self.closed_zero == "censored", self.tolerance, self.max_iterations)
        other = None
        if self.method != "mle":
            code = kernels.METHOD_CODES[self.method]
            other = kernels.Alternative(code, PLOTTING_OFFSETS[self.positions])
        n_series = np.diff(batch.offsets("series"))
        # Room for every window, since a resample can have more than the market itself.
        n_cells = n_series * np.diff(batch.offsets("departure"))
        work = make_workspace(n_series.max(initial=0), n_cells.max(initial=0))
        out = kernels.Estimates._make(
            [
                np.zeros((len(batch), 4), np.int32),
                *(np.empty(len(batch), kind) for kind in (np.int32, np.int32, bool, float)),
                np.empty(batch.size("product")),
                *(np.empty(batch.size("series")) for _ in range(4)),
            ]
        )
        cell_demand = np.empty(batch.size("cell") if detail else 0)
        kernels.fit_markets(batch.grid, rules, other, work, out, cell_demand)

        by_product, demand = add_sales(batch, out.lost)
        has_likelihood = (out.kinds[:, FITTED] > 0) & (self.method != "kaplan-meier")
        markets: Columns = {
            "demand": demand,
            "iterations": out.iterations,
            "log_likelihood": np.where(has_likelihood, out.log_likelihood, np.nan),
        }
        periods: Columns = {"mean": out.mean, "sd": out.sd}
        if self.bootstrap:
            seeds, spread = batch.seeds(self.seed), new_spread(batch)
            kernels.bootstrap_markets(
                batch.grid, rules, other, work, seeds, self.bootstrap, out, spread
            )
            markets |= spread._asdict()
        if self.bootstrap or self.method == "mle":
            periods |= {"mean_se": out.mean_se, "sd_se": out.sd_se}

        status, message = self._judge(batch, out.kinds, demand, out.converged)
        open_ended = note(
            out.open_ended > 0,
            *("The largest value is censored in ", out.open_ended, " series, "),
            "so their mean and demand are lower bounds.",
        )
        fit = Fit(status, join_notes(message, open_ended), markets, by_product, periods)
        if detail:
            fit.cells = {"demand": cell_demand}
        return without_unfitted(batch, fit)
