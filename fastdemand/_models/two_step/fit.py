"""The two-step model's kernel call and output columns."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastdemand._base.arrays import sums_between, text_array, to_arrow
from fastdemand._base.messages import sentence
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Columns, ExtraTable, Fit
from fastdemand._kernels.two_step import records
from fastdemand._kernels.two_step.records import TwoStepInputs, TwoStepOptions, TwoStepOutputs
from fastdemand._models.two_step.messages import ParameterRows, explain
from fastdemand._models.two_step.settings import TwoStepSettings
from fastdemand._models.two_step.terms import (
    CONSTANT_PREFIX,
    PRICE,
    Term,
    mean_column,
    period_numbers,
)

_LARGE_BLOCK = 30 << 20
_METHODS = {"two-step": records.TWO_STEP, "joint": records.JOINT, "em": records.EM}


def fit_batch(model: TwoStepSettings, batch: MarketBatch, detail: bool) -> Fit:
    terms = model._terms(PRICE in batch.values)
    columns = list(dict.fromkeys(term.column for term in terms))
    periods = np.zeros(batch.size("period"))
    if any(term.has_range for term in terms):
        periods = period_numbers(batch.names("period"))
    out = _blank_outputs(batch, len(terms), len(columns), detail)
    if model.method == "two-step" and not model.bootstrap:
        from fastdemand._kernels.two_step.fit import fit_two_step as fit_markets
    else:
        from fastdemand._kernels.two_step.extended import fit_extended as fit_markets
    # Once it has freed a large block, glibc keeps smaller ones. Otherwise it hands back each large
    # market's scratch, and faulting it in again takes a quarter of the fit.
    np.empty(_LARGE_BLOCK, np.uint8)
    fit_markets(batch.grid, _inputs(model, batch, terms, columns, periods), _settings(model), out)

    parameters = _name_parameters(batch, terms)
    status, message = explain(model, batch, out, parameters, periods)
    fit = Fit(
        status,
        message,
        markets=_market_columns(model, batch, out),
        products=_product_columns(out, columns),
        periods={name: out.series[name] for name in ("mean", "sd", "arrival_rate")},
        departures={"lost_sales": out.departure_lost},
        extra={"parameters": _parameter_table(model, out, parameters), "profile": _profile(out)},
    )
    if detail:
        demand = np.maximum(batch.grid.sales - out.substitute_demand, 0.0)
        fit.cells = {"demand": demand, "substitute_demand": out.substitute_demand}
    return fit


def _settings(model: TwoStepSettings) -> TwoStepOptions:
    return TwoStepOptions(
        _METHODS[model.method],
        model.constants,
        model.arrivals == "period",
        model.tolerance,
        model.max_iterations,
        model.slice_length or np.nan,
        model.bootstrap,
    )


def _inputs(
    model: TwoStepSettings,
    batch: MarketBatch,
    terms: list[Term],
    columns: list[str],
    periods: np.ndarray,
) -> TwoStepInputs:
    values = [batch.values[column] for column in columns]
    share = model.market_share
    return TwoStepInputs(
        values[0][None] if len(values) == 1 else _stack(values, batch.size("cell")),
        batch.durations(),
        np.array([columns.index(term.column) for term in terms], np.int64),
        np.array([term.column == PRICE for term in terms], bool),
        np.array([term.has_range for term in terms], bool),
        _stack([term.counts(periods) for term in terms], len(periods)),
        batch.per_market(share) if isinstance(share, str) else np.full(len(batch), share or np.nan),
        batch.seeds(model.seed) if model.bootstrap else np.empty(0, np.uint64),
    )


def _stack(rows: list[np.ndarray], size: int) -> np.ndarray:
    return np.array(rows, np.float64).reshape(len(rows), size)


def _blank_outputs(
    batch: MarketBatch, n_terms: int, n_columns: int, detail: bool
) -> TwoStepOutputs:
    def blank(size: int, record: np.dtype) -> NDArray[Any]:
        return np.full(size * record.itemsize // 8, np.nan).view(record)

    n_markets, n_products = len(batch), batch.size("product")
    return TwoStepOutputs(
        markets=blank(n_markets, records.MARKET),
        products=blank(n_products, records.PRODUCT),
        series=blank(batch.size("series"), records.SERIES),
        parameters=blank(n_products + n_markets * n_terms, records.PARAMETER),
        means=np.full((n_columns, n_products), np.nan),
        curves=np.full((n_markets, 2, records.CURVE_POINTS), np.nan),
        departure_lost=batch.blank("departure"),
        substitute_demand=batch.blank("cell") if detail else np.empty(0),
    )


def _market_columns(model: TwoStepSettings, batch: MarketBatch, out: TwoStepOutputs) -> Columns:
    markets, offsets = out.markets, batch.offsets("product")
    demand = sums_between(out.products["demand"], offsets)
    resampled = records.BOOTSTRAP_COLUMNS if model.bootstrap else ()
    return {
        "demand": demand,
        "iterations": np.nan_to_num(markets["iterations"]).astype(np.int32),
        "recapture_rate": sums_between(out.products["recapture"], offsets) / demand,
        **{name: markets[name] for name in (*records.MARKET_COLUMNS, *resampled)},
    }


def _product_columns(out: TwoStepOutputs, columns: list[str]) -> Columns:
    names = ["demand", "spill", "recapture", "weight", *["elasticity"] * (PRICE in columns)]
    means = {mean_column(column): mean for column, mean in zip(columns, out.means, strict=True)}
    return {name: out.products[name] for name in names} | means


def _name_parameters(batch: MarketBatch, terms: list[Term]) -> ParameterRows:
    n_products = np.diff(batch.offsets("product"))
    starts = batch.offsets("product")[:-1] + np.arange(len(batch)) * len(terms)
    market = np.repeat(np.arange(len(batch), dtype=np.int32), n_products + len(terms))
    place = np.arange(len(market)) - starts[market]
    is_constant = place < n_products[market]
    products = batch.names("product")
    names = pa.concat_arrays([products, text_array([term.name for term in terms])])
    first = np.where(
        is_constant, batch.offsets("product")[market], len(products) - n_products[market]
    )
    return ParameterRows(market, names.take(to_arrow(first + place)), is_constant)


def _parameter_table(
    model: TwoStepSettings, out: TwoStepOutputs, parameters: ParameterRows
) -> ExtraTable:
    rows = np.flatnonzero(model.constants | ~parameters.is_constant)
    prefix = text_array(["", CONSTANT_PREFIX]).take(to_arrow(parameters.is_constant.view(np.int8)))
    names = sentence(len(prefix), prefix, parameters.name).take(to_arrow(rows))
    estimates = {name: out.parameters[name][rows] for name in ("estimate", "se")}
    return ExtraTable(parameters.market[rows], {"parameter": names, **estimates})


def _profile(out: TwoStepOutputs) -> ExtraTable:
    traced = np.flatnonzero(~np.isnan(out.curves[:, 0, 0]))
    return ExtraTable(
        np.repeat(traced, records.CURVE_POINTS),
        {
            "no_purchase_utility": out.curves[traced, 0].ravel(),
            "relative_log_likelihood": out.curves[traced, 1].ravel(),
        },
    )
