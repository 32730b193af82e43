"""Calling the kernels for a batch under a prior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import offsets_from, pooled_empty, text_array
from fastdemand._batches.batch import MarketBatch
from fastdemand._input.departure_days import departure_days
from fastdemand._kernels.borrowing.calendar import WEEK
from fastdemand._kernels.borrowing.fit import fit_markets
from fastdemand._kernels.borrowing.records import (
    RESPONSES,
    MarketOutputs,
    Outputs,
    Places,
    Pool,
    Priors,
    Selling,
    Settings,
)
from fastdemand._kernels.markets.grid import Grid
from fastdemand._models.borrowing.prior import Prior
from fastdemand._models.borrowing.slots import period_slots, product_slots
from fastdemand._models.common.network import Groups


@dataclass(frozen=True)
class Lesson:
    """All that a fit takes from the network."""

    prior: Prior
    groups: Groups | None = None
    date_order: str | None = None

    def rows_of(self, batch: MarketBatch) -> np.ndarray:
        """Each market's place among the prior's groups."""
        if self.groups is None:
            return np.zeros(len(batch), np.int64)
        rows = np.append(self.prior.rows_of(text_array(self.groups.names)), 0)
        return rows[self.groups.of(batch)].astype(np.int64)

    def days_of(self, batch: MarketBatch) -> tuple[np.ndarray, np.ndarray]:
        """The day of each of the batch's distinct departure keys, and each departure's key."""
        keys = batch.coded_keys["departure"]
        return departure_days(keys.labels, self.date_order), keys.codes


class Offering(NamedTuple):
    """What a model says of a batch before the fit."""

    selling: Selling
    # For each period, a response that the user gave; 0 where it is estimated.
    given_response: np.ndarray


class Task(NamedTuple):
    grid: Grid
    selling: Selling
    places: Places


def logit_selling(batch: MarketBatch) -> Selling:
    return Selling(
        is_sell_up=False,
        withdrawn_move=False,
        durations=batch.durations(),
        prices=np.empty(0),
        fares=np.ones(batch.size("product")),
        ladder=np.empty(0, np.int64),
        alone=np.empty(0, bool),
        reference_fares=np.empty(0),
        lowest_fare=np.ones(len(batch)),
        curvature=np.empty(0),
    )


def task_of(batch: MarketBatch, offering: Offering, lesson: Lesson) -> Task:
    prior, group = lesson.prior, lesson.rows_of(batch)
    n_terms = np.diff(batch.offsets("product")) + RESPONSES
    period_slot, time = period_slots(batch, prior)
    days, key = lesson.days_of(batch)
    day = days[key]
    if len(prior.groups) == 1:
        day_factor = prior.network.calendar(days)[0][key]
    else:
        day_factor = prior.calendar(group[batch.market_of("departure")], day)[0]
    if 0 < np.isnan(days).sum() < len(days):
        # A market has a calendar only if every one of its departures is a date.
        market = batch.market_of("departure")
        day[(np.bincount(market, np.isnan(day), len(batch)) > 0)[market]] = np.nan
    places = Places(
        group=group,
        parameter_offsets=offsets_from(3 * n_terms + np.diff(batch.offsets("period")) + 1),
        product_slot=product_slots(batch, prior, lowest_apart=offering.selling.is_sell_up),
        period_slot=period_slot,
        time=time,
        given_response=offering.given_response,
        day=day,
        day_factor=day_factor,
    )
    curvature = prior.curvature(group[batch.market_of("period")], time)
    selling = offering.selling._replace(curvature=curvature if curvature.any() else np.empty(0))
    return Task(grid=batch.grid, selling=selling, places=places)


def run_kernel(
    task: Task,
    priors: Priors,
    settings: Settings,
    *,
    detail: bool = False,
    pool: Pool | None = None,
    start: np.ndarray | None = None,
) -> Outputs:
    """`pool` and `start`, the deviations of an earlier call, are for learning."""
    out = _blank_outputs(task, detail)
    if start is not None:
        out.deviations[:] = np.nan_to_num(start)
    pool = pool or Pool(weights=np.empty(0), score=np.empty(0), information=np.empty((0, 0)))
    fit_markets(task.grid, task.selling, task.places, priors, settings, out, pool)
    return out


def _blank_outputs(task: Task, detail: bool) -> Outputs:
    def blank(size: int) -> np.ndarray:
        values = pooled_empty(size, np.float64)
        values.fill(np.nan)
        return values

    grid, size = task.grid, len(task.places.group)
    scalars = ("log_likelihood", "party", "variance", "centre_mean", "centre_variance", "switching")
    markets = MarketOutputs(
        cause=np.zeros(size, np.int64),
        iterations=np.zeros(size, np.int64),
        never_open=np.zeros(size, np.int64),
        **{name: np.full(size, np.nan) for name in scalars},
        own_closures=np.zeros(size),
        lift_variance=np.zeros(size),
        level=np.ones(size),
        level_variance=np.zeros(size),
        weekdays=np.full((size, WEEK), np.nan),
        response_covariance=np.full((size, 3, 3), np.nan),
        fares_move=np.zeros(size, bool),
        fares_rise=np.zeros(size, bool),
        noise_sums=np.zeros((size, 4)),
    )
    by_departure = (f"departure_{name}" for name in ("sales", "expected", "centre", "lost"))
    return Outputs(
        markets=markets,
        deviations=np.zeros(task.places.parameter_offsets[-1]),
        variances=blank(task.places.parameter_offsets[-1]),
        **{n: blank(grid.product_offsets[-1]) for n in ("predicted_sales", "spill", "recapture")},
        **{name: blank(grid.series_offsets[-1]) for name in ("mean", "usual")},
        response=blank(grid.period_offsets[-1]),
        **{name: blank(grid.departure_offsets[-1]) for name in by_departure},
        cell_demand=blank(grid.cell_offsets[-1] if detail else 0),
    )
