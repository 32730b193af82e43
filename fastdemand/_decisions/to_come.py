"""The mean and variance of the demand to come, by a model and by the calendar."""

from dataclasses import replace

import numpy as np

from fastdemand._base.arrays import offsets_from, owners
from fastdemand._kernels.decisions.forecast.totals import Request, Totals, total_to_come
from fastdemand._kernels.decisions.forecast.usual import Multipliers
from fastdemand._models.common.demand import Booked, CalendarFactors, Demand, Revision, Upcoming


@np.errstate(all="ignore")
def to_come(demand: Demand, upcoming: Upcoming, request: Request) -> tuple[Totals, Multipliers]:
    """For each row, and for each departure the factor on all of its demand.

    A model that knows nothing of dates forecasts a usual departure, from bookings scaled to one.
    Its answer is then scaled by the calendar's factor, and its variance to the calendar's.
    """
    dated, market = upcoming.dated, upcoming.market_of_departure
    if dated is None or demand.applies_calendar or np.isnan(dated.factor).all():
        return _by_model(demand, demand.revise(upcoming), request, market)
    factor, departure = np.nan_to_num(dated.factor, nan=1.0), owners(request.row_offsets)
    booked = upcoming.booked and _on_usual_departures(upcoming.booked, factor)
    revision = demand.revise(upcoming._replace(booked=booked))
    totals, multipliers = _by_model(demand, revision, request, market)
    scale = _variance_scale(demand, request, dated, market)[departure]
    variances = [totals.variance * scale, totals.nested_variance * scale]
    if revision.normal is not None or revision.multipliers is not None:
        # Bookings and the calendar may explain the same swings, which must be taken out once only.
        blind = _by_model(demand, Revision(), request, market)[0]
        wider = np.maximum(scale, factor[departure] ** 2)
        variances = [
            np.minimum(
                totals.variance * wider, np.maximum(blind.variance, totals.variance) * scale
            ),
            np.minimum(
                totals.nested_variance * wider,
                np.maximum(blind.nested_variance, totals.nested_variance) * scale,
            ),
        ]
    totals = Totals(totals.mean * factor[departure], variances[0], variances[1], totals.unknown)
    return totals, Multipliers(multipliers.mean * factor, multipliers.variance * factor**2)


def _by_model(
    demand: Demand, revision: Revision, request: Request, market: np.ndarray
) -> tuple[Totals, Multipliers]:
    size = request.row_offsets[-1]
    mean, variance, nested_variance = np.full((3, size), np.nan)
    totals = Totals(mean, variance, nested_variance, unknown=np.zeros(size, np.int64))
    total_to_come(demand.usual, request, revision.normal, revision.multipliers, totals)
    unrevised = Multipliers(mean=np.ones(len(market)), variance=demand.usual.variation[market])
    return totals, revision.multipliers or unrevised


def _on_usual_departures(booked: Booked, factor: np.ndarray) -> Booked:
    batch, grid = booked.batch, booked.batch.grid
    departure = grid.departure_offsets[batch.market_of("window")] + grid.window_departure
    grid = grid._replace(
        sales=grid.sales / np.repeat(factor[departure], np.diff(batch.window_cells()))
    )
    return Booked(replace(batch, grid=grid), booked.matched._replace(grid=grid))


def _variance_scale(
    demand: Demand, request: Request, dated: CalendarFactors, market: np.ndarray
) -> np.ndarray:
    """For each departure: the variance of all its demand by the calendar, over the model's."""
    layout, size = demand.layout, len(demand.layout)
    whole = Request(
        market=np.where(layout.fitted, np.arange(size), -1),
        departure_offsets=np.arange(size + 1),
        elapsed=np.zeros(size, np.int64),
        passed=np.zeros(size),
        row_offsets=offsets_from(np.maximum(layout.n_products, 1)),
        order=request.order,
        by_period=False,
    )
    usual = _by_model(demand, Revision(), whole, np.arange(size))[0]
    mean = np.bincount(owners(whole.row_offsets), np.nan_to_num(usual.mean), size)[market]
    variance = usual.nested_variance[whole.row_offsets[1:] - 1][market]
    factor, drift = np.nan_to_num(dated.factor, nan=1.0), np.nan_to_num(dated.drift)
    noise = variance * factor**2
    if "count_variance" in layout.estimates.markets.column_names:
        counting = layout.of_markets("count_variance")[market] * factor * mean
        noise = np.where(
            np.isnan(dated.shock), noise, dated.shock * (factor * mean) ** 2 + counting
        )
    return np.where(variance > 0.0, (noise + drift * (factor * mean) ** 2) / variance, factor**2)
