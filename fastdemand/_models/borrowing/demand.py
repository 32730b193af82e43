"""Forecasts from a borrowing fit: party size, and what bookings so far reveal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdemand._base.arrays import one_array
from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.decisions.forecast.counts import count_intervals
from fastdemand._kernels.decisions.forecast.usual import Multipliers
from fastdemand._models.borrowing.choices import by_window, period_of_series, windows_of
from fastdemand._models.borrowing.prior import (
    GroupPrior,
    Hyperparameters,
    Prior,
    prior_from,
)
from fastdemand._models.common.demand import Demand, Revision, Upcoming, independent_series
from fastdemand._models.common.layout import ResultLayout


@dataclass(frozen=True)
class Matched:
    """For each entry of a batch of bookings, its row of the result, or -1."""

    market: np.ndarray
    product: np.ndarray
    series: np.ndarray
    # For each period, the series of the market's first product.
    period_series: np.ndarray


# The sales to expect in each cell of some bookings on a usual departure.
Expectation = Callable[[MarketBatch, Matched], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class _Borrowed(Demand):
    expectation: Expectation

    @cached_property
    def prior(self) -> Prior:
        tables = self.layout.estimates
        if tables.prior is None:
            return Prior(groups={None: GroupPrior(hyper=Hyperparameters())})
        return prior_from(tables.prior, tables.prior_curves)

    @cached_property
    def group(self) -> np.ndarray:
        return self.prior.rows_of(one_array(self.layout.estimates.markets["prior_group"]))

    def revise(self, upcoming: Upcoming) -> Revision:
        market = upcoming.market_of_departure
        centre, drift, shock = upcoming.dated or np.full((3, len(market)), np.nan)
        # Without a date, a departure may be any of the history's.
        undated, level_error = np.isnan(shock), _level_error(self.layout)[market]
        centre = np.nan_to_num(centre, nan=1.0)
        drift = np.nan_to_num(drift) + np.where(undated, level_error, 0.0)
        shock = np.where(undated, self.usual.variation[market] - level_error, shock)
        mean, variance = np.ones(len(market)), drift + shock
        if upcoming.booked is not None:
            mean, variance = self._after_bookings(upcoming, centre, drift, shock)
        return Revision(multipliers=Multipliers(mean=centre * mean, variance=centre**2 * variance))

    def _after_bookings(
        self, upcoming: Upcoming, centre: np.ndarray, drift: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the shock on the periods to come."""
        assert upcoming.booked is not None
        assert self.party is not None
        batch, market = upcoming.booked.batch, upcoming.market_of_departure
        cells = np.nan_to_num(self.expectation(batch, _matched(self.layout, upcoming)))
        departure = windows_of(batch).departure
        # Sales that the model thinks impossible say nothing of the shock.
        sold, expected = (
            np.bincount(departure, by_window(batch, values), len(market)) / self.party[market]
            for values in (batch.grid.sales * (cells > 0.0), cells)
        )
        variation = drift + own
        inverse = 1.0 / (1.0 / variation + centre * expected)
        shock, group = (1.0 / variation + sold) * inverse, self.group[market]
        lasts = np.where(expected > 0.0, self.prior.by_group("persistence")[group], 1.0)
        later = self.prior.by_group("later_variance")[group] * own
        # The error in the market's own level lasts, whatever becomes of the shock.
        level = (1.0 - lasts**2) * drift
        variance = lasts**2 * shock * inverse + later * (expected > 0.0) + level
        return 1.0 + lasts * (shock - 1.0), variance

    def interval(self, mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
        from scipy.special import gammaincinv, ndtri

        tail = (1.0 - level) / 2.0
        if self.prior.network.whole_sales:
            ends = np.empty((2, len(mean)))
            count_intervals(mean, variance, tail, float(ndtri(tail)), ends)
            return ends
        with np.errstate(all="ignore"):
            ends = gammaincinv(mean**2 / variance, [[tail], [1.0 - tail]]) * variance / mean
        return np.where(mean == 0.0, 0.0, ends)


def borrowed_demand(
    layout: ResultLayout, expectation: Expectation, booking_columns: tuple[str, ...] = ()
) -> Demand:
    mean, party = np.nan_to_num(layout.of_series("usual")), layout.of_markets("party_size")
    own, calendar = _own_variation(layout), layout.of_markets("calendar_variance")
    usual = independent_series(layout, is_count=True)._replace(
        mean=mean,
        loading=mean,
        noise=mean * party[layout.series.market],
        variation=own + calendar * (1.0 + own),
    )
    return _Borrowed(
        layout=layout,
        usual=usual,
        is_count=True,
        party=party,
        applies_calendar=True,
        booking_columns=booking_columns,
        expectation=expectation,
    )


@np.errstate(all="ignore")
def _level_error(layout: ResultLayout) -> np.ndarray:
    """The relative variance of a market's estimated level."""
    shocks = 1.0 / (layout.of_markets("shock_shape") * layout.of_markets("departures"))
    return np.asarray(shocks + layout.of_markets("party_size") / layout.of_markets("sales"))


def _own_variation(layout: ResultLayout) -> np.ndarray:
    return np.asarray(1.0 / layout.of_markets("shock_shape") + _level_error(layout))


def _matched(layout: ResultLayout, upcoming: Upcoming) -> Matched:
    assert upcoming.booked is not None
    batch, places = upcoming.booked
    of_product, of_period = (
        upcoming.market[batch.market_of(role)] for role in ("product", "period")
    )
    has_product = (of_product >= 0) & (places.product >= 0)
    has_period = (of_period >= 0) & (places.period >= 0)
    first_series = layout.series_offsets[of_product] + places.product * layout.n_periods[of_product]
    n_periods = np.diff(batch.offsets("period"))[batch.market_of("product")]
    product, period = np.repeat(np.arange(len(n_periods)), n_periods), period_of_series(batch)
    is_known = has_product[product] & has_period[period]
    return Matched(
        market=upcoming.market,
        product=np.where(has_product, layout.product_offsets[of_product] + places.product, -1),
        series=np.where(is_known, first_series[product] + places.period[period], -1),
        period_series=np.where(has_period, layout.series_offsets[of_period] + places.period, -1),
    )
