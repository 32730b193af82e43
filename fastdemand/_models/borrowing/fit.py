"""The columns, statuses and messages that the borrowing models have in common."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import ranges, sums_between, text_array, to_arrow
from fastdemand._base.messages import join_notes, note
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Columns, Fit
from fastdemand._kernels.borrowing.records import (
    MOST_PARAMETERS,
    NO_SALES,
    SLOW,
    TOO_LARGE,
    Outputs,
    Settings,
)
from fastdemand._kernels.markets.totals import sum_by_product
from fastdemand._models.borrowing.kernel import Lesson, Offering, Task, run_kernel, task_of
from fastdemand._models.borrowing.prior import WEEKDAYS
from fastdemand._models.borrowing.settings import Borrowing
from fastdemand._models.common.bootstrap import add_spread, resamples
from fastdemand._models.common.network import NO_GROUP
from fastdemand._status import INVALID, NO_DATA, NOT_CONVERGED, NOT_IDENTIFIED, OK

_STATUS_OF_CAUSE = np.array([OK, NOT_CONVERGED, NO_DATA, INVALID], np.int8)
# Demand this many times sales is given only if the sales are those of this many parties.
_FAR_MULTIPLE, _FAR_PARTIES = 5.0, 30.0


class Borrowed(NamedTuple):
    fit: Fit
    task: Task
    out: Outputs


def fit_under_prior(
    model: Borrowing,
    batch: MarketBatch,
    offering: Offering,
    lesson: Lesson,
    settings: Settings,
    detail: bool,
) -> Borrowed:
    task, priors = task_of(batch, offering, lesson), lesson.prior.for_kernel()
    out = run_kernel(task, priors, settings, detail=detail)
    markets, offsets, sales = out.markets, batch.offsets("product"), np.empty(len(out.spill))
    sum_by_product(batch.grid, batch.grid.sales, sales)
    demand = sales + out.spill - out.recapture
    total, n_series = sums_between(demand, offsets), np.diff(batch.offsets("series"))
    variation = markets.variance + markets.centre_variance * (1.0 + markets.variance)
    variance = np.repeat(variation, n_series) * out.mean + np.repeat(markets.party, n_series)
    fit = Fit(
        status=_STATUS_OF_CAUSE[markets.cause],
        message=_explain(batch, lesson, task, out),
        markets={
            "demand": total,
            "iterations": markets.iterations,
            "log_likelihood": markets.log_likelihood,
            "recapture_rate": sums_between(out.recapture, offsets) / total,
            "shock_shape": 1.0 / markets.variance,
            "party_size": markets.party,
            "own_closures": markets.own_closures,
            **_calendar_columns(batch, lesson, task, out),
        },
        products={"sales": sales, "demand": demand, "spill": out.spill, "recapture": out.recapture},
        periods={"mean": out.mean, "sd": np.sqrt(variance * out.mean), "usual": out.usual},
        departures={"sales": out.departure_sales, "lost_sales": out.departure_lost},
    )
    if detail:
        substitutes = batch.grid.sales - out.cell_demand
        fit.cells = {"demand": out.cell_demand, "substitute_demand": substitutes}
    sold = sums_between(sales, offsets)
    withhold(
        batch,
        fit,
        (total > _FAR_MULTIPLE * sold) & (sold < _FAR_PARTIES * markets.party),
        f"Demand would be over {_FAR_MULTIPLE:g} times sales, and the sales are too few to support "
        "that. Use more departures.",
    )
    if model.bootstrap:
        drawn, lost = np.empty((2, len(batch), model.bootstrap))
        for replicate, resample in enumerate(_resampled(model, batch, task)):
            again, departures = run_kernel(resample, priors, settings), batch.offsets("departure")
            drawn[:, replicate] = sums_between(again.departure_sales, departures)
            lost[:, replicate] = sums_between(again.departure_lost, departures)
        add_spread(batch, fit, drawn + lost, lost)
    return Borrowed(fit=fit, task=task, out=out)


def doubt(fit: Fit, markets: np.ndarray, *message: str | np.ndarray) -> None:
    """Mark some markets `not_identified`, and say why."""
    fit.status = np.where(markets & (fit.status == OK), NOT_IDENTIFIED, fit.status)
    fit.message = join_notes(fit.message, note(markets, *message))


def withhold(batch: MarketBatch, fit: Fit, markets: np.ndarray, message: str) -> None:
    """As `doubt`, for markets whose demand cannot be trusted at all."""
    if not markets.any():
        return
    doubt(fit, markets, message)
    for name in ("demand", "recapture_rate"):
        fit.markets[name][markets] = np.nan
    for columns, kind, names in (
        (fit.products, "product", ("demand", "spill", "recapture")),
        (fit.periods, "series", ("mean", "sd", "usual")),
        (fit.cells, "cell", fit.cells),
    ):
        for name in names:
            columns[name][markets[batch.market_of(kind)]] = np.nan


def _explain(batch: MarketBatch, lesson: Lesson, task: Task, out: Outputs) -> pa.Array:
    cause, never_open = out.markets.cause, out.markets.never_open
    borrowed = lesson.prior.trait("has_curves")[task.places.group]
    mixed = np.zeros(len(batch), bool)
    if lesson.groups is not None:
        mixed = lesson.groups.of(batch) == NO_GROUP
    return join_notes(
        note(cause == SLOW, "The estimates were still moving. Raise max_iterations."),
        note(cause == NO_SALES, "Nothing was sold."),
        note(
            cause == TOO_LARGE,
            f"The market is too large for this model, which takes {MOST_PARAMETERS:,} products and "
            "periods together. Check that the period and product columns are the right ones.",
        ),
        note(
            (never_open > 0) & ~borrowed,
            *("Products never open, whose demand is unknown and counted as 0: ", never_open, "."),
        ),
        note(
            (never_open > 0) & borrowed,
            *("Products never open, whose demand comes from the prior: ", never_open, "."),
        ),
        note(mixed, "Its rows name several groups, so it has the whole network's prior."),
    )


def _calendar_columns(batch: MarketBatch, lesson: Lesson, task: Task, out: Outputs) -> Columns:
    """All that a forecast for a date needs of a market."""
    markets, offsets, group = out.markets, batch.offsets("departure"), task.places.group
    last = np.fmax.reduceat(task.places.day, offsets[:-1]) if len(batch) else np.empty(0)
    dated = ~np.isnan(last)
    names = text_array([name or "" for name in lesson.prior.groups])
    weekdays = markets.weekdays / markets.centre_mean[:, None]
    return {
        "prior_group": names.take(to_arrow(group, valid=group > 0)),
        "departures": np.diff(offsets),
        "last_departure": to_arrow(np.where(dated, last, 0).astype(np.int32), dated).view(
            pa.date32()
        ),
        "calendar_variance": markets.centre_variance,
        "latest_level": markets.level,
        "level_variance": markets.level_variance,
        **dict(zip(WEEKDAYS, weekdays.T, strict=True)),
    }


def _resampled(model: Borrowing, batch: MarketBatch, task: Task) -> Iterator[Task]:
    """A resample has no order of dates, so it has no calendar."""
    size, cells = batch.size("departure"), batch.window_cells()
    places = task.places._replace(day=np.full(size, np.nan), day_factor=np.ones(size))
    for grid, windows in resamples(batch, model.bootstrap, model.seed):
        prices = task.selling.prices
        if len(prices):
            prices = prices[ranges(cells[windows], np.diff(cells)[windows])]
        selling = task.selling._replace(durations=task.selling.durations[windows], prices=prices)
        yield Task(grid=grid, selling=selling, places=places)
