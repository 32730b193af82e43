"""The shares of a fit's bookings that will board, and the parties in which they come."""

import numpy as np

from fastdemand._base.arrays import owners, sums_between
from fastdemand._base.tables import values_at
from fastdemand._decisions.boarding import boarding_by_product
from fastdemand._decisions.limits.overbooking import show_rates
from fastdemand._decisions.outlook import Outlook
from fastdemand._models.attrition.fit import (
    BOARDING_RATE,
    CANCEL_RATE,
    DISPERSION,
    NO_SHOW_RATE,
    VARIATION,
)
from fastdemand._models.common.layout import ResultLayout


def _of_series(layout: ResultLayout, name: str) -> np.ndarray:
    """That of the period of booking, or else the product's, or else NaN."""
    rates = np.full(layout.series_offsets[-1], np.nan)
    if name in layout.estimates.products.column_names:
        rates = layout.of_products(name)[layout.series.product]
    if name in layout.estimates.periods.column_names:
        own = layout.of_series(name)
        rates = np.where(np.isnan(own), rates, own)
    return rates


def new_show_rates(layout: ResultLayout) -> np.ndarray:
    """For each series, of the bookings that are made in its period. NaN if it is not known."""
    return show_rates(*(_of_series(layout, name) for name in (CANCEL_RATE, NO_SHOW_RATE)))


def will_board(layout: ResultLayout, outlook: Outlook) -> np.ndarray:
    """For each row of an outlook, of its bookings on hand. All of them, if nothing is known."""
    boarding = boarding_by_product(layout, outlook).mean
    if BOARDING_RATE not in layout.estimates.periods.column_names:
        boarding = outlook.product_booked * values_at(new_show_rates(layout), outlook.series)
    return np.nan_to_num(np.where(np.isnan(boarding), outlook.product_booked, boarding))


def boarding_spreads(layout: ResultLayout) -> tuple[np.ndarray, np.ndarray]:
    """For each market, as `Showing` has them. Without estimates, boardings are binomial."""
    known = layout.estimates.markets.column_names
    dispersion, variation = (
        np.nan_to_num(layout.of_markets(name), nan=plain)
        if name in known
        else np.full(len(layout), plain)
        for name, plain in ((DISPERSION, 1.0), (VARIATION, 0.0))
    )
    return dispersion, variation


def variations(outlook: Outlook) -> np.ndarray:
    """For each departure, the variance of the factor on all its demand, over the factor squared."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(outlook.multiplier_variance / outlook.multiplier**2, posinf=0.0)


def party_sizes(outlook: Outlook) -> np.ndarray:
    """For each departure, the variance of its demand over the mean, that factor apart."""
    demand = sums_between(np.nan_to_num(outlook.mean), outlook.offsets)
    variance = outlook.nested_variance[outlook.offsets[1:] - 1]
    with np.errstate(all="ignore"):
        return np.fmax(np.nan_to_num(variance / demand - variations(outlook) * demand, posinf=1), 1)


def showing_sums(
    layout: ResultLayout, usual: np.ndarray, outlook: Outlook
) -> dict[str, np.ndarray]:
    """Each of `SHOWING`, for each row. `usual` is each series' demand on a usual departure."""
    rates, usual, mean = new_show_rates(layout), np.nan_to_num(usual), np.nan_to_num(outlook.mean)
    last = np.cumsum(np.bincount(layout.series.product))[layout.series.product]

    def to_come(values: np.ndarray) -> np.ndarray:
        sums = np.append(0.0, np.cumsum(values))
        return values_at(sums[last] - sums[:-1], np.where(mean > 0.0, outlook.series, -1))

    with np.errstate(all="ignore"):
        lost = to_come(usual * np.nan_to_num(1.0 - rates)) / to_come(usual)
    market = np.append(owners(layout.product_offsets), -1)[outlook.product]
    dispersion, variation = (np.append(each, 0.0)[market] for each in boarding_spreads(layout))
    return {
        "_rated": mean * (to_come(~np.isnan(rates)) > 0.0),
        "_shows": mean * (1.0 - np.nan_to_num(lost, posinf=0.0)),
        "_dispersion": mean * dispersion,
        "_loss_variation": mean * variation,
        "_absent": np.nan_to_num(outlook.product_booked) - will_board(layout, outlook),
    }
