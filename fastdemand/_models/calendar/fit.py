"""The stage after a model's fit: from each departure's demand to each market's calendar."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import owners, sums_between, take_keys
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Columns, ExtraTable, Fit
from fastdemand._input.departure_days import departure_days
from fastdemand._kernels.calendar.kalman import HORIZON_DAYS, LEVEL, PASSING, SEASON, SLOPE
from fastdemand._kernels.calendar.projection import Trends
from fastdemand._kernels.calendar.spans import WEEK, DepartureSeries, expected_by_departure
from fastdemand._kernels.markets.departures import sum_by_departure
from fastdemand._models.calendar.dates import WEEKDAYS, as_dates
from fastdemand._models.calendar.events import EventDepartures, OwnFactors, event_names
from fastdemand._models.calendar.gaps import longest_gaps
from fastdemand._models.calendar.prior import CalendarPrior
from fastdemand._models.calendar.trends import (
    Binned,
    Smoothing,
    bin_series,
    fit_trends,
    has_weekdays,
    moves,
    shocks,
)

DRIFTS = tuple(f"drift_{days:.0f}" for days in HORIZON_DAYS)
# The weight of a departure near an event, until the event's effect is known.
UNTRUSTED = 1e-4
# Departures still on sale count once they have reached this share of their periods. Earlier
# bookings say too little of a whole departure, and a forecast takes them as its bookings.
_NEARLY_FLOWN = 0.75
# Dates outside the years 1900 to 2199 stand for "unknown".
_EARLIEST, _LATEST = -25_567, 84_005


class DepartureHistory(NamedTuple):
    """A batch's demand by departure."""

    series: DepartureSeries
    # For each market, its group's name; and for each departure, its event's slot or -1.
    groups: pa.Array
    slots: np.ndarray

    @property
    def market(self) -> np.ndarray:
        return owners(self.series.offsets)

    def scaled(self, factors: np.ndarray) -> "DepartureHistory":
        return self._replace(series=self.series._replace(expected=self.series.expected * factors))


def usual_demand(fit: Fit) -> np.ndarray:
    return np.nan_to_num(fit.periods.get("usual", fit.periods["mean"]))


@np.errstate(all="ignore")
def history_of(batch: MarketBatch, fit: Fit, prior: CalendarPrior) -> DepartureHistory | None:
    keys, offsets = batch.coded_keys["departure"], batch.offsets("departure").astype(np.int64)
    days = departure_days(keys.labels, prior.date_order)
    days = np.where((days >= _EARLIEST) & (days <= _LATEST), days, np.nan)
    if not fit.departures or not len(batch) or np.isnan(days).all():
        return None
    days, sales, market = days[keys.codes], fit.departures.get("sales"), owners(offsets)
    if sales is None:
        sales = np.empty(len(days))
        sum_by_departure(batch.grid, batch.grid.sales, sales)
    demand, expected = np.maximum(sales + fit.departures["lost_sales"], 0.0), np.zeros(len(days))
    reached = np.empty(len(days))
    expected_by_departure(batch.grid, usual_demand(fit), expected, reached)
    if reached.min() < _NEARLY_FLOWN:
        latest = np.fmax.reduceat(np.where(reached >= _NEARLY_FLOWN, days, np.nan), offsets[:-1])
        expected[days > latest[market]] = 0.0
    counts = (
        np.isfinite(fit.markets["demand"])[market] & np.isfinite(days + demand) & (expected > 0)
    )
    sales, demand, expected = (np.where(counts, each, 0.0) for each in (sales, demand, expected))
    party = fit.markets.get("party_size")
    if party is None:
        party = np.logical_and.reduceat(sales == np.rint(sales), offsets[:-1])
    # Lost sales are an expectation, so they have none of the noise of a count.
    counted = np.minimum(sums_between(sales, offsets) / sums_between(demand, offsets), 1.0)
    series = DepartureSeries(offsets, days, sales, demand, expected, np.nan_to_num(party * counted))
    groups, slots = prior.group_names(batch), np.empty(0, np.int64)
    return with_slots(DepartureHistory(series, groups, slots), batch, prior)


def with_slots(
    history: DepartureHistory, batch: MarketBatch, prior: CalendarPrior
) -> DepartureHistory:
    if prior.events is None:
        return history
    markets = batch.coded_keys["market"]
    scopes = prior.scopes(take_keys(markets.labels, markets.codes), history.groups)
    return history._replace(slots=prior.events.slots(scopes, history.market, history.series.day))


def around_events(
    history: DepartureHistory, smoothing: Smoothing
) -> tuple[EventDepartures, np.ndarray, Binned]:
    """The departures that are in a slot, beside what the days around lead one to expect."""
    binned = bin_series(history.series, smoothing, np.where(history.slots < 0, 1.0, UNTRUSTED))
    market = history.market
    # A month's demand is not that of its first day, and its holidays are part of its season.
    places = np.flatnonzero((history.slots >= 0) & (binned.fit > 0.0))
    places = places[binned.spans.spacing[market[places]] <= 2 * WEEK]
    market, usual = market[places], binned.fit[places]
    weight = 1.0 / (binned.party[market] + (shocks(binned, smoothing)[market] + 1e-4) * usual)
    demand, days = history.series.demand[places], history.series.day[places]
    return (
        EventDepartures(history.slots[places], market, days, weight * demand, weight * usual),
        places,
        binned,
    )


def without_network(
    history: DepartureHistory, prior: CalendarPrior
) -> tuple[DepartureHistory, OwnFactors | None]:
    """With the network's factors and every event's in what each departure expects."""
    if prior.factors:
        history = history.scaled(
            prior.network(history.groups, history.market, history.series.day)[0]
        )
    if prior.events is None:
        return history, None
    seen, places, _ = around_events(history, prior.smoothing)
    factors = np.ones(len(history.slots))
    own, factors[places] = prior.events.own_factors(seen)
    return history.scaled(factors), own


@np.errstate(all="ignore")
def add_calendar(prior: CalendarPrior | None, batch: MarketBatch, fit: Fit) -> None:
    """Give a fit the columns and tables from which its markets are forecast for a date."""
    prior = prior or CalendarPrior()
    if (dated := history_of(batch, fit, prior)) is None:
        offsets, none, party = np.zeros(len(batch) + 1, np.int64), np.zeros(0), np.zeros(len(batch))
        series = DepartureSeries(offsets, none, none, none, none, party)
        dated = DepartureHistory(series, prior.group_names(batch), np.empty(0, np.int64))
    history, own = without_network(dated, prior)
    binned = bin_series(history.series, prior.smoothing)
    # With no network to go by, a market keeps its model's forecast unless it clearly moves.
    follows = (
        ~np.isnan(binned.spans.last) if prior.factors else moves(binned) | has_weekdays(binned)
    )
    if own is not None:
        follows[own.market] = True
    trends = fit_trends(binned, prior.smoothing)
    columns = _trend_columns(trends, binned, prior.smoothing)
    last = np.full(len(batch), np.nan)
    if len(history.series.day):
        last = np.fmax.reduceat(history.series.day, history.series.offsets[:-1])
    longest_gap, off_season = longest_gaps(binned.bins)
    fit.markets |= {
        "calendar_group": history.groups,
        "first_departure": as_dates(binned.spans.first),
        "last_departure": as_dates(last),
        "level_date": as_dates(binned.spans.last),
        "spacing": binned.spans.spacing,
        "longest_gap": np.where(np.isnan(binned.spans.last), np.nan, longest_gap),
        "off_season": as_dates(off_season),
        **{name: np.where(follows, values, np.nan) for name, values in columns.items()},
    }
    fit.markets.setdefault("calendar_variance", np.zeros(len(batch)))
    if batch.coded_keys["departure"].labels.num_columns:
        fit.extra["seasons"] = _seasons(trends.state[:, SEASON:])
    if own is not None and prior.events is not None:
        figures = {
            "event": event_names(prior.events, own.event),
            "factor": own.factor,
            "factor_se": own.se,
        }
        fit.extra["market_events"] = ExtraTable(own.market, figures)


def _trend_columns(trends: Trends, binned: Binned, smoothing: Smoothing) -> Columns:
    weekdays = np.where(binned.patterns.weekday_expected > 0.0, trends.weekdays, np.nan)
    weekdays[binned.bins.width > WEEK] = np.nan
    return {
        **dict(zip(WEEKDAYS, weekdays.T, strict=True)),
        "latest_level": np.exp(trends.state[:, LEVEL] + trends.state[:, PASSING]),
        "lasting_level": np.exp(trends.state[:, LEVEL]),
        "trend": trends.state[:, SLOPE],
        "shock_variance": shocks(binned, smoothing),
        "count_variance": binned.party,
        "level_variance": trends.drift[:, 0],
        **dict(zip(DRIFTS[1:], trends.drift.T[1:], strict=True)),
    }


def _seasons(coefficients: np.ndarray) -> ExtraTable:
    cos, sin = coefficients[:, 0::2], coefficients[:, 1::2]
    market, harmonic = np.nonzero(np.abs(cos) + np.abs(sin) > 1e-4)
    columns = {"harmonic": harmonic + 1, "cos": cos[market, harmonic], "sin": sin[market, harmonic]}
    return ExtraTable(market, dict(columns))
