"""Fitting a model without each market's latest departures, and predicting what those sold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fastdemand._base.arrays import offsets_from, sums_between
from fastdemand._base.keys import Keys
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.markets.choice_sales import sales_per_arrival
from fastdemand._kernels.markets.grid import NOT_OFFERED
from fastdemand._models.base import Model
from fastdemand._models.primary_demand.settings import PrimaryDemand
from fastdemand._models.two_step.settings import TwoStep
from fastdemand._models.two_step.terms import PRICE, mean_column, period_numbers

# Where a batch's `values` hold the capacity of each cell, if the input has one.
LIMIT = "limit on sales"


class Score(NamedTuple):
    """For each market, sums over its held-out rows. NaN where the model gave no estimate."""

    rows: np.ndarray
    sales: np.ndarray
    predicted: np.ndarray
    squares: np.ndarray


class _Cells(NamedTuple):
    """For each cell, the entries of the batch that it belongs to, and its window's length."""

    market: np.ndarray
    window: np.ndarray
    period: np.ndarray
    product: np.ndarray
    series: np.ndarray
    duration: np.ndarray
    # Offered, in a departure that the model sees.
    seen: np.ndarray


def score_holdout(model: Model, batch: MarketBatch, share: float) -> Score:
    grid, n_departures = batch.grid, np.diff(batch.offsets("departure"))
    n_kept = np.maximum(n_departures - np.maximum(np.rint(share * n_departures), 1), 1).astype(int)
    kept = grid.window_departure < n_kept[batch.market_of("window")]
    cells = _cells(batch, kept)
    fit = model._fit(_first_departures(batch, n_kept, kept, kept[cells.window]), detail=False)

    limit = batch.values.get(LIMIT)
    # A row that closed after some sales was open for an unknown time, unless its limit is known.
    scored = ~kept[cells.window] & (grid.availability > 0)
    with np.errstate(all="ignore"):
        predicted = _predicted_sales(model, batch, fit, cells)
        if limit is not None:
            scored |= ~kept[cells.window] & (grid.sales > 0)
            sd = 0.0 if model._is_choice else np.nan_to_num(fit.periods["sd"][cells.series])
            predicted = _capped(predicted, sd, limit)

    def by_market(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(cells.market[scored], values[scored], len(batch))
        return np.where(np.isfinite(fit.markets["demand"]), sums, np.nan)

    squares = (predicted - grid.sales) ** 2
    return Score(*map(by_market, (scored, grid.sales, predicted, squares)))


def _cells(batch: MarketBatch, kept: np.ndarray) -> _Cells:
    offsets = batch.window_cells()
    window = np.repeat(np.arange(len(kept)), np.diff(offsets))
    market, period = batch.market_of("cell"), batch.grid.window_period[window]
    product = np.arange(len(window)) - offsets[window]
    n_periods = np.diff(batch.offsets("period"))[market]
    return _Cells(
        market,
        window,
        batch.offsets("period")[market] + period,
        batch.offsets("product")[market] + product,
        batch.offsets("series")[market] + product * n_periods + period,
        batch.durations()[window],
        kept[window] & (batch.grid.availability != NOT_OFFERED),
    )


def _first_departures(
    batch: MarketBatch, n_kept: np.ndarray, windows: np.ndarray, cells: np.ndarray
) -> MarketBatch:
    """The batch with the same markets, periods and products."""
    grid, owner = batch.grid, batch.market_of("departure")
    departures = np.arange(len(owner)) - grid.departure_offsets[owner] < n_kept[owner]
    counts = {
        "departure_offsets": n_kept,
        "window_offsets": sums_between(windows.astype(np.int64), grid.window_offsets),
        "cell_offsets": sums_between(cells.astype(np.int64), grid.cell_offsets),
    }
    keys = batch.coded_keys["departure"]
    return replace(
        batch,
        grid=grid._replace(
            window_departure=grid.window_departure[windows],
            window_period=grid.window_period[windows],
            sales=grid.sales[cells],
            availability=grid.availability[cells],
            **{name: offsets_from(sizes) for name, sizes in counts.items()},
        ),
        coded_keys=batch.coded_keys | {"departure": Keys(keys.codes[departures], keys.labels)},
        values={name: values[cells] for name, values in batch.values.items()},
        source_rows=batch.source_rows[cells],
    )


def _predicted_sales(model: Model, batch: MarketBatch, fit: Fit, cells: _Cells) -> np.ndarray:
    grid = batch.grid
    if isinstance(model, TwoStep):
        weights = _priced_weights(model, batch, fit, cells)
        rates = fit.periods["arrival_rate"][cells.series]
    elif isinstance(model, PrimaryDemand) and model.method not in ("naive", "des"):
        weights = np.nan_to_num(fit.products["weight"])[cells.product]
        rates = _arrival_rates(fit, cells, weights)
    else:
        open_share = np.where((grid.availability == 0) & (grid.sales > 0), 1.0, grid.availability)
        # A series with no estimate is taken at its mean sales, as in the totals of its market.
        demand = fit.periods["mean"][cells.series]
        demand = np.where(np.isfinite(demand), demand, _series_mean(grid.sales, cells))
        usual_duration = _series_mean(cells.duration, cells)
        return np.nan_to_num(np.maximum(demand, 0.0) * open_share * cells.duration / usual_duration)
    expected = np.zeros(len(weights))
    sales_per_arrival(batch.window_cells(), grid.availability, grid.sales, weights, expected)
    return expected * np.nan_to_num(rates) * cells.duration


def _series_mean(values: np.ndarray, cells: _Cells) -> np.ndarray:
    sums = np.bincount(cells.series, values * cells.seen)
    return (sums / np.bincount(cells.series, cells.seen))[cells.series]


def _arrival_rates(fit: Fit, cells: _Cells, weights: np.ndarray) -> np.ndarray:
    """The rate in each cell's period that gives the demand estimated there."""
    weights = weights * cells.seen
    buying = weights / (1.0 + np.bincount(cells.window, weights)[cells.window])
    demand = np.bincount(cells.period, np.where(cells.seen, fit.periods["mean"][cells.series], 0.0))
    return (demand / np.bincount(cells.period, buying * cells.duration))[cells.period]


def _priced_weights(model: TwoStep, batch: MarketBatch, fit: Fit, cells: _Cells) -> np.ndarray:
    """A product's `weight` holds at its mean attributes. Move it to each cell's own."""
    terms, parameters = model._terms(PRICE in batch.values), fit.extra["parameters"]
    ends = np.cumsum(np.bincount(parameters.market, minlength=len(batch)))
    periods, utility = period_numbers(batch.names("period")), np.zeros(len(cells.market))
    for place, term in enumerate(terms, -len(terms)):
        coefficient = parameters.columns["estimate"][ends + place][cells.market]
        values = batch.values[term.column] * term.counts(periods)[cells.period]
        mean = 0.0 if term.has_range else fit.products[mean_column(term.column)][cells.product]
        utility += np.nan_to_num(coefficient * (values - mean))
    return np.nan_to_num(fit.products["weight"])[cells.product] * np.exp(np.minimum(utility, 300))


def _capped(mean: np.ndarray, sd: np.ndarray | float, limit: np.ndarray) -> np.ndarray:
    """The mean of normal demand cut off at a limit. NaN is no limit."""
    score = (limit - mean) / sd
    spill = sd * (np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi) - score * ndtr(-score))
    return np.where(np.isfinite(spill), mean - spill, np.fmin(mean, limit))
