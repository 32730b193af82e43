"""Primary demand: calling the kernels and naming what they give."""

import numpy as np

from fastdemand._base.arrays import pooled_empty, sums_between, text_array, to_arrow
from fastdemand._base.messages import join_notes, note
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import ExtraTable, Fit
from fastdemand._kernels.markets.grid import Grid
from fastdemand._kernels.markets.lineup import offered_together
from fastdemand._kernels.markets.totals import mean_when_offered
from fastdemand._kernels.primary_demand import attributes, baselines, fit, goodness
from fastdemand._kernels.primary_demand.outputs import MarketOutputs, Outputs, ProductOutputs
from fastdemand._models.common.bootstrap import add_spread, resamples
from fastdemand._models.common.guard import guard
from fastdemand._models.primary_demand.messages import STATUS_OF_CAUSE, explain
from fastdemand._models.primary_demand.settings import PrimaryDemandSettings
from fastdemand._status import NOT_IDENTIFIED, OK

_METHODS = {"pooled": fit.POOLED, "em": fit.EM, "mle": fit.MLE}


def fit_batch(model: PrimaryDemandSettings, batch: MarketBatch, detail: bool) -> Fit:
    share = model.market_share
    shares = batch.per_market(share) if isinstance(share, str) else np.full(len(batch), share)
    out = run_kernel(model, batch.grid, batch.durations(), shares, np.empty(0), detail)
    markets, products, offsets = out.markets, out.products, batch.offsets("product")
    sales = products.sales
    demand = sales + products.spill - products.recapture
    total = sums_between(demand, offsets)
    scores = np.empty((3, len(batch)))
    goodness.score_predictions(offsets, sales, products.predicted_sales, scores)
    result = Fit(
        status=STATUS_OF_CAUSE[markets.cause],
        message=explain(model, markets, shares, n_sold=sums_between((sales > 0) * 1, offsets)),
        markets={
            "demand": total,
            "iterations": markets.iterations,
            "log_likelihood": markets.log_likelihood,
            "recapture_rate": sums_between(products.recapture, offsets) / total,
            "arrivals": markets.arrivals,
            "market_share": markets.total_weight / (1.0 + markets.total_weight),
            "shock_shape": markets.shock_shape,
            **dict(zip(("sales_rmse", "chi_square", "chi_square_p_value"), scores, strict=True)),
        },
        products={"sales": sales, "demand": demand, **products._asdict()},
        periods={"mean": out.mean, "sd": out.sd},
        departures={"sales": out.departure_sales, "lost_sales": out.departure_lost},
    )
    if detail:
        result.cells = {"demand": out.demand, "substitute_demand": batch.grid.sales - out.demand}
    if model.attributes:
        add_coefficients(model, batch, products.weight, result)
    if model.bootstrap:
        _add_bootstrap(model, batch, shares, products.weight, result)
    return guard(batch, result)


def run_kernel(
    model: PrimaryDemandSettings,
    grid: Grid,
    durations: np.ndarray,
    shares: np.ndarray,
    warm: np.ndarray,
    detail: bool = False,
) -> Outputs:
    size, counted = len(shares), ("cause", "iterations", "never_open")
    by_product = pooled_empty(len(ProductOutputs._fields) * grid.product_offsets[-1], np.float64)
    by_product.fill(np.nan)
    out = Outputs(
        MarketOutputs._make(
            np.zeros(size, np.int64) if name in counted else np.full(size, np.nan)
            for name in MarketOutputs._fields
        ),
        ProductOutputs._make(np.split(by_product, len(ProductOutputs._fields))),
        mean=pooled_empty(grid.series_offsets[-1], np.float64),
        sd=pooled_empty(grid.series_offsets[-1], np.float64),
        departure_sales=pooled_empty(grid.departure_offsets[-1], np.float64),
        departure_lost=pooled_empty(grid.departure_offsets[-1], np.float64),
        demand=pooled_empty(grid.cell_offsets[-1] if detail else 0, np.float64),
    )
    if model.method in _METHODS:
        observed = model.share_basis == "observed"
        settings = fit.Settings(
            _METHODS[model.method], model.tolerance, model.max_iterations, observed
        )
        together = pooled_empty(grid.product_offsets[-1], np.float64)
        offered_together(grid, together)
        inputs = fit.Inputs(durations=durations, shares=shares, together=together, warm=warm)
        fit.fit_markets(grid, inputs, settings, out)
    else:
        baselines.fit_baselines(grid, durations, shares, model.method == "des", out)
    return out


def add_coefficients(
    model: PrimaryDemandSettings, batch: MarketBatch, weights: np.ndarray, result: Fit
) -> None:
    names = model.attributes
    means = np.empty((len(names), len(weights)))
    for name, row in zip(names, means, strict=True):
        mean_when_offered(batch.grid, batch.values[name], row)
    estimates, errors = np.full((2, len(batch), len(names)), np.nan)
    attributes.regress_weights(batch.offsets("product"), weights, means.T.copy(), estimates, errors)
    market, parameter = np.divmod(np.arange(estimates.size), len(names))
    result.extra["parameters"] = ExtraTable(
        market,
        {
            "parameter": text_array(names).take(to_arrow(parameter)),
            "estimate": estimates.ravel(),
            "se": errors.ravel(),
        },
    )
    failed = (result.status == OK) & np.isnan(estimates[:, 0])
    result.status[failed] = NOT_IDENTIFIED
    problem = (
        f"The products sold are too few, or too alike in {', '.join(names)}, to give "
        "coefficients. Demand is not affected."
    )
    result.message = join_notes(result.message, note(failed, problem))


def _add_bootstrap(
    model: PrimaryDemandSettings,
    batch: MarketBatch,
    shares: np.ndarray,
    weights: np.ndarray,
    result: Fit,
) -> None:
    offsets, durations = batch.offsets("product"), batch.durations()
    demands, lost = np.empty((2, len(batch), model.bootstrap))
    count, sums, squares = np.zeros((3, len(weights)))
    for replicate, drawn in enumerate(resamples(batch, model.bootstrap, model.seed)):
        products = run_kernel(model, drawn.grid, durations[drawn.windows], shares, weights).products
        lost[:, replicate] = sums_between(products.spill - products.recapture, offsets)
        demands[:, replicate] = lost[:, replicate] + sums_between(products.sales, offsets)
        shift = np.nan_to_num(products.weight - weights)
        count += ~np.isnan(products.weight)
        sums += shift
        squares += shift**2

    usable = add_spread(batch, result, demands, lost)
    enough = usable[batch.market_of("product")] & (weights > 0) & (2 * count >= model.bootstrap)
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.maximum(squares - sums**2 / count, 0.0) / (count - 1))
    result.products["weight_se"] = np.where(enough, errors, np.nan)
