"""Of those now booked on a departure, how many will board."""

from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import owners, sums_between
from fastdemand._decisions.outlook import Outlook
from fastdemand._models.attrition.fit import BOARDING_RATE, DISPERSION, VARIATION
from fastdemand._models.common.layout import ResultLayout


class Boarding(NamedTuple):
    """NaN where the history did not tell how bookings end."""

    mean: np.ndarray
    # The variance is `noise` plus the square of `loading`. Both add up over a departure's products.
    noise: np.ndarray
    loading: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.noise + self.loading**2)


def boarding_by_product(layout: ResultLayout, outlook: Outlook) -> Boarding:
    """For each row of an outlook that is not by period."""
    booked = np.maximum(outlook.product_booked, 0.0)
    if BOARDING_RATE not in layout.estimates.periods.column_names or not len(layout.series.market):
        return Boarding(*np.full((3, len(booked)), np.nan))
    departure, product = owners(outlook.offsets), np.maximum(outlook.product, 0)
    market = owners(layout.product_offsets)[product]
    n_periods, elapsed = layout.n_periods[market], outlook.elapsed[departure]
    first = layout.series_offsets[market] + (product - layout.product_offsets[market]) * n_periods
    rates = layout.of_series(BOARDING_RATE)
    # Today lies between the end of the last period that is over and the end of the next.
    before, after = (
        rates[first + np.clip(each, 0, n_periods - 1)] for each in (elapsed - 1, elapsed)
    )
    rate = before + (after - before) * outlook.passed[departure]
    return Boarding(
        mean=booked * rate,
        noise=layout.of_markets(DISPERSION)[market] * booked * rate * (1 - rate),
        loading=np.sqrt(layout.of_markets(VARIATION)[market]) * booked * (1 - rate),
    )


def boarding_by_departure(layout: ResultLayout, outlook: Outlook) -> Boarding:
    """Bookings in products that the result lacks are taken to end as the others do."""
    counted, mean, noise, loading = (
        sums_between(each, outlook.offsets)
        for each in (np.maximum(outlook.product_booked, 0.0), *boarding_by_product(layout, outlook))
    )
    booked = np.maximum(outlook.booked, 0.0)
    scale = np.divide(booked, counted, np.where(booked > 0, np.nan, 1.0), where=counted > 0)
    return Boarding(mean=mean * scale, noise=noise * scale, loading=loading * scale)
