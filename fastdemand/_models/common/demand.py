"""What a model says of a departure's demand, and how bookings so far revise that."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import offsets_from, owners
from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.decisions.forecast.counts import count_quantiles
from fastdemand._kernels.decisions.forecast.normal import NormalEvidence
from fastdemand._kernels.decisions.forecast.usual import Bookings, Multipliers, Usual
from fastdemand._models.common.layout import ResultLayout


class Booked(NamedTuple):
    """Bookings so far, with their products and periods matched to those of a fit."""

    batch: MarketBatch
    matched: Bookings


class CalendarFactors(NamedTuple):
    """What the calendar says of each departure. NaN where it says nothing."""

    # On the market's usual demand.
    factor: np.ndarray
    # Relative variances: of that factor's error, and of the departure's own shock.
    drift: np.ndarray
    shock: np.ndarray


class Upcoming(NamedTuple):
    """Departures to forecast, market by market."""

    # For each market: its place in the fit or -1, and where its departures start.
    market: np.ndarray
    departure_offsets: np.ndarray
    # It has the same markets and departures. None where nothing is on sale yet.
    booked: Booked | None = None
    # For each departure, its day since 1970, or NaN. None where no departure has a date.
    days: np.ndarray | None = None
    dated: CalendarFactors | None = None

    @property
    def market_of_departure(self) -> np.ndarray:
        return self.market[owners(self.departure_offsets)]


class Revision(NamedTuple):
    """What is known of each departure's shock. With neither field, nothing is."""

    normal: NormalEvidence | None = None
    multipliers: Multipliers | None = None


@dataclass(frozen=True, kw_only=True)
class Demand:
    """Subclass it for a model that learns from bookings."""

    layout: ResultLayout
    usual: Usual
    # Demand is in whole units, so that its interval is not a normal one.
    is_count: bool
    # For each market, a note for its forecasts, or null.
    notes: pa.Array | None = None
    # Numeric columns that the bookings must have, by role or by name.
    booking_columns: tuple[str, ...] = ()

    # For each market, the variance of a count over its mean, shock apart. None is 1.
    party: np.ndarray | None = None
    # Whether `revise` applies `Upcoming.dated`. If not, its answer is scaled afterwards.
    applies_calendar: bool = False

    def revise(self, upcoming: Upcoming) -> Revision:
        return Revision()

    def interval(self, mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
        """The low ends and the high ends between which demand lies with this chance."""
        if not self.is_count:
            return normal_interval(mean, variance, level)
        tail = (1.0 - level) / 2.0
        score = NormalDist().inv_cdf(tail)
        ends = np.empty((2, len(mean)))
        count_quantiles(mean, variance, tail, score, ends[0])
        count_quantiles(mean, variance, 1.0 - tail, -score, ends[1])
        return ends


def normal_interval(mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    score = NormalDist().inv_cdf((1.0 - level) / 2.0)
    return np.maximum(mean + np.outer([score, -score], np.sqrt(variance)), 0.0)


def independent_series(layout: ResultLayout, is_count: bool) -> Usual:
    """Each series has the mean and sd in `periods`, and there is no shock."""
    mean = layout.of_series("mean")
    return Usual(
        product_offsets=layout.product_offsets,
        period_offsets=layout.period_offsets,
        series_offsets=layout.series_offsets,
        pair_offsets=offsets_from(layout.n_products**2),
        # A model of counts has no mean only for what was never offered.
        mean=np.nan_to_num(mean) if is_count else mean,
        loading=np.zeros(len(mean)),
        noise=np.nan_to_num(layout.of_series("sd") ** 2),
        covariance=np.empty(0),
        variation=np.zeros(len(layout)),
    )
