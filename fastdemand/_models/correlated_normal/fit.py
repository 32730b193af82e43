"""Correlated-normal: calling the kernels and naming what they give."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import offsets_from, owners, sums_between, text_array, to_arrow
from fastdemand._base.messages import note, sentence
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import Rejected
from fastdemand._batches.fit import ExtraTable, Fit
from fastdemand._errors import InputError
from fastdemand._kernels.correlated_normal import report
from fastdemand._kernels.correlated_normal.iteration import Extras, PanelSettings
from fastdemand._kernels.correlated_normal.markets import CellColumns, PanelSummary, fit_markets
from fastdemand._kernels.correlated_normal.report import SeriesEstimates
from fastdemand._kernels.markets.censoring import FITTED
from fastdemand._models.common.estimates import OTHER
from fastdemand._models.common.guard import guard
from fastdemand._models.correlated_normal.settings import MOST_PRODUCTS, CorrelatedNormalSettings
from fastdemand._models.normal import add_sales, new_spread, without_unfitted
from fastdemand._status import INVALID


def too_many_products(batch: MarketBatch) -> list[Rejected]:
    products = np.diff(batch.offsets("product"))
    wide = np.flatnonzero(products > MOST_PRODUCTS)
    if not len(wide):
        return []
    keys = {role: batch.coded_keys[role].labels.column_names for role in ("market", "product")}
    cause = "No column is mapped to market, so the whole input is one market"
    if keys["market"]:
        cause = (
            f"Either market ({', '.join(keys['market'])}) lacks a column, or product "
            f"({', '.join(keys['product'])}) holds a date, a price or a booking's number"
        )
    messages = sentence(
        len(wide),
        *("The market has ", products[wide], " products, and correlated-normal fits at most "),
        f"{MOST_PRODUCTS}. {cause}. Correct that with --column, or use censored-normal.",
    )
    return [Rejected(batch.coded_keys["market"].codes[wide], messages)]


def _columns(model: CorrelatedNormalSettings, batch: MarketBatch) -> CellColumns:
    covariates = np.array([batch.values[name] for name in model.covariates], float)
    weights = () if model.shock_weights is None else batch.values[model.shock_weights]
    shape = len(model.covariates), batch.size("cell")
    return CellColumns(covariates.reshape(shape), np.array(weights, float))


def fit_batch(model: CorrelatedNormalSettings, batch: MarketBatch, detail: bool) -> Fit:
    settings = PanelSettings(
        model.closed_zero == "censored",
        model.tolerance,
        model.max_iterations,
        ("full", "diagonal", "equicorrelated").index(model.shocks),
        model.errors == "equal",
    )
    extras = Extras(published=model.method == "paper")
    plain = not (extras.published or model.covariates or model.shocks == "equicorrelated")
    pair_offsets = offsets_from(np.diff(batch.offsets("product")) ** 2)
    inputs = batch.grid, _columns(model, batch), settings
    out, errors = _blank_estimates(model, batch, pair_offsets[-1]), None
    summary = PanelSummary(
        findings=np.zeros((len(batch), report.N_FINDINGS), np.int64),
        iterations=np.zeros(len(batch), np.int32),
        converged=np.zeros(len(batch), bool),
        log_likelihood=batch.blank("market"),
    )
    cell_demand = np.empty(batch.size("cell") if detail else 0)
    lost = batch.blank("departure")
    fit_markets(*inputs, None if plain else extras, pair_offsets, out, summary, lost, cell_demand)

    findings = summary.findings
    by_product, demand = add_sales(batch, out.lost)
    unknowns = _unknowns(model, findings, out.effects)
    status, message = model._judge(batch, findings, demand, summary.converged, *unknowns)
    uneven = findings[:, report.UNEVEN_WEIGHTS] > 0
    fault = f"{model.shock_weights!r} must be the same on every row of a product and period."
    bounded = (findings[:, FITTED] > 0) & (findings[:, report.EXACT_FIT] == 0)
    fit = Fit(
        np.where(uneven, INVALID, status),
        pc.if_else(to_arrow(uneven), note(uneven, fault), message),
        markets={
            "demand": demand,
            "iterations": summary.iterations,
            "log_likelihood": np.where(bounded, summary.log_likelihood, np.nan),
            "error_sd": _root_mean_square(out.error_sd, batch.offsets("product")),
        },
        products=by_product | {"shock_sd": out.shock_sd, "error_sd": out.error_sd},
        periods={"mean": out.mean, "sd": out.sd},
        departures={"lost_sales": lost},
        cells={"demand": cell_demand} if detail else {},
    )
    if model.covariates:
        fit.periods["intercept"] = out.intercept
    if model.shock_weights is not None:
        fit.periods["shock_weight"] = out.weight
    if model.bootstrap:
        from fastdemand._kernels.correlated_normal.bootstrap import bootstrap_markets

        errors, spread = _blank_estimates(model, batch, pair_offsets[-1]), new_spread(batch)
        seeds = batch.seeds(model.seed)
        bootstrap_markets(*inputs, extras, pair_offsets, seeds, model.bootstrap, errors, spread)
        for estimate, error in zip(out, errors, strict=True):
            error[np.isnan(estimate)] = np.nan
        fit.markets |= spread._asdict()
        fit.products |= {"shock_sd_se": errors.shock_sd, "error_sd_se": errors.error_sd}
        fit.periods |= {"mean_se": errors.mean, "sd_se": errors.sd}
    fit.extra["covariances"] = _covariances(batch, pair_offsets, out, errors)
    fit.extra["parameters"] = _parameters(model, len(batch), out, errors)
    return guard(batch, without_unfitted(batch, fit))


def _blank_estimates(
    model: CorrelatedNormalSettings, batch: MarketBatch, n_pairs: int
) -> SeriesEstimates:
    return SeriesEstimates(
        **{name: batch.blank("series") for name in ("mean", "sd", "intercept", "weight")},
        **{name: batch.blank("product") for name in ("lost", "shock_sd", "error_sd")},
        covariance=np.full(n_pairs, np.nan),
        correlation=np.full(n_pairs, np.nan),
        effects=np.full(len(batch) * len(model.covariates), np.nan),
    )


def _unknowns(
    model: CorrelatedNormalSettings, findings: np.ndarray, effects: np.ndarray
) -> list[pa.Array]:
    unknown = np.isnan(effects).reshape(len(findings), len(model.covariates))
    return [
        note(
            findings[:, report.FEW_DEPARTURES] > 0,
            "Covariances between products need more departures than products: "
            "add history, or set shocks to equicorrelated or diagonal.",
        ),
        note(
            findings[:, report.UNPAIRED] > 0,
            findings[:, report.UNPAIRED],
            " pairs of products were open in the same departure too seldom for a covariance.",
        ),
        note(
            findings[:, report.UNSPLIT] > 0,
            *("For ", findings[:, report.UNSPLIT], " products, too few departures have "),
            "several uncensored periods to tell the shock from the error.",
        ),
        note(
            findings[:, report.EXACT_FIT] > 0,
            *("For ", findings[:, report.EXACT_FIT], " products, means and shocks "),
            "explain sales exactly, which leaves no error to measure.",
        ),
        *(
            note(
                unknown[:, place] & (findings[:, FITTED] > 0),
                f"{name!r} has no estimate: on open rows of a product and period it never "
                "varies, or only with other covariates.",
            )
            for place, name in enumerate(model.covariates)
        ),
    ]


def _parameters(
    model: CorrelatedNormalSettings,
    n_markets: int,
    out: SeriesEstimates,
    errors: SeriesEstimates | None,
) -> ExtraTable:
    market, place = np.indices((n_markets, len(model.covariates))).reshape(2, -1)
    columns = {
        "parameter": text_array(model.covariates).take(to_arrow(place)),
        "estimate": out.effects,
        "se": np.full(len(place), np.nan) if errors is None else errors.effects,
    }
    return ExtraTable(market, columns)


def _root_mean_square(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    squares = sums_between(np.where(known, values**2, 0.0), offsets)
    with np.errstate(invalid="ignore"):
        return np.sqrt(squares / sums_between(known.astype(float), offsets))


def _covariances(
    batch: MarketBatch,
    pair_offsets: np.ndarray,
    out: SeriesEstimates,
    errors: SeriesEstimates | None,
) -> ExtraTable:
    market, starts = owners(pair_offsets), batch.offsets("product")
    pair = np.divmod(np.arange(len(market)) - pair_offsets[market], np.diff(starts)[market])
    keys = batch.keys("product")
    columns = {
        prefix + name: values.take(to_arrow(starts[market] + place))
        for prefix, place in zip(("", OTHER), pair, strict=True)
        for name, values in keys.items()
    }
    estimates = {"covariance": out.covariance, "correlation": out.correlation}
    if errors is not None:
        estimates |= {"covariance_se": errors.covariance, "correlation_se": errors.correlation}
    if len(columns | estimates) < 2 * len(keys) + len(estimates):
        raise InputError(
            f"The product columns {', '.join(keys)} clash with those of the covariances table. "
            "Rename them."
        )
    return ExtraTable(market, columns | estimates)
