"""Censored-normal: calling the kernels and naming what they give."""

import numpy as np

from fastdemand._base.arrays import offsets_from, sums_between
from fastdemand._base.messages import join_notes, note
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Columns, Fit
from fastdemand._kernels.censored_normal import markets as kernels
from fastdemand._kernels.censored_normal.series import make_workspace
from fastdemand._kernels.markets.censoring import FITTED, Rules
from fastdemand._models.censored_normal.settings import PLOTTING_OFFSETS, CensoredNormalSettings
from fastdemand._models.common.guard import guard
from fastdemand._models.common.ranges import add_ranges
from fastdemand._models.normal import add_sales, new_spread, without_unfitted

# As a share of lost sales: what this model misses by on simulated customers who do leave.
_MODEL_DOUBT = 0.25


def fit_batch(model: CensoredNormalSettings, batch: MarketBatch, detail: bool) -> Fit:
    rules = Rules(model.closed_zero == "censored", model.tolerance, model.max_iterations)
    other = None
    if model.method != "mle":
        code = kernels.METHOD_CODES[model.method]
        other = kernels.Alternative(code, PLOTTING_OFFSETS[model.positions])
    n_series = np.diff(batch.offsets("series"))
    # Room for every window, since a resample can have more than the market itself.
    n_cells = n_series * np.diff(batch.offsets("departure"))
    work = make_workspace(n_series.max(initial=0), n_cells.max(initial=0))
    out = kernels.CensoredEstimates(
        kinds=np.zeros((len(batch), 4), np.int32),
        open_ended=np.empty(len(batch), np.int32),
        iterations=np.empty(len(batch), np.int32),
        converged=np.empty(len(batch), bool),
        log_likelihood=np.empty(len(batch)),
        lost=np.empty(batch.size("product")),
        departure_lost=np.empty(batch.size("departure")),
        **{name: np.empty(batch.size("series")) for name in ("mean", "sd", "mean_se", "sd_se")},
    )
    cell_demand = np.empty(batch.size("cell") if detail else 0)
    kernels.fit_markets(batch.grid, rules, other, work, out, cell_demand)

    by_product, demand = add_sales(batch, out.lost)
    has_likelihood = (out.kinds[:, FITTED] > 0) & (model.method != "kaplan-meier")
    markets: Columns = {
        "demand": demand,
        "iterations": out.iterations,
        "log_likelihood": np.where(has_likelihood, out.log_likelihood, np.nan),
    }
    periods: Columns = {"mean": out.mean, "sd": out.sd}
    if model.bootstrap:
        seeds, spread = batch.seeds(model.seed), new_spread(batch)
        kernels.bootstrap_markets(
            batch.grid, rules, other, work, seeds, model.bootstrap, out, spread
        )
        markets |= spread._asdict()
    if model.bootstrap or model.method == "mle":
        periods |= {"mean_se": out.mean_se, "sd_se": out.sd_se}

    status, message = model._judge(batch, out.kinds, demand, out.converged)
    open_ended = note(
        out.open_ended > 0,
        *("The largest value is censored in ", out.open_ended, " series, "),
        "so their mean and demand are lower bounds.",
    )
    fit = Fit(
        status=status,
        message=join_notes(message, open_ended),
        markets=markets,
        products=by_product,
        periods=periods,
        departures={"lost_sales": out.departure_lost},
    )
    if detail:
        fit.cells = {"demand": cell_demand}
    fit = without_unfitted(batch, fit)
    if model._learned.range_note:
        _add_ranges(batch, fit, out.mean_se)
    return guard(batch, fit)


@np.errstate(all="ignore")
def _add_ranges(batch: MarketBatch, fit: Fit, mean_se: np.ndarray) -> None:
    """The doubt about a series' total is the part of its mean's variance that censoring adds."""
    market, offsets = batch.market_of("product"), batch.offsets("product")
    n_periods, n_departures = (
        np.diff(batch.offsets(kind))[market] for kind in ("period", "departure")
    )
    count = np.repeat(n_departures, n_periods)
    added = np.nan_to_num(np.maximum((count * mean_se) ** 2 - count * fit.periods["sd"] ** 2, 0.0))
    lost = fit.products["demand"] - fit.products["sales"]
    variance = sums_between(added, offsets_from(n_periods)) * (lost > 0.0)
    for name, worth in (("lost_sales", 1.0), ("lost_revenue", batch.prices)):
        if worth is not None:
            worth = np.where(lost == 0.0, 0.0, worth)
            loss = sums_between(lost * worth, offsets)
            own = sums_between(variance * worth**2, offsets) + 0.0 * loss
            add_ranges(fit, name, loss, own, _MODEL_DOUBT * loss)
