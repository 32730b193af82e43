"""The shares of a fit's bookings that will board, and the parties in which they come."""

import numpy as np

from fastdemand._base.arrays import sums_between
from fastdemand._base.tables import values_at
from fastdemand._decisions.limits.overbooking import show_rates
from fastdemand._decisions.outlook import Outlook
from fastdemand._models.common.layout import Layout

_RATES = ("cancel_rate", "no_show_rate")


def _of_series(layout: Layout, name: str) -> np.ndarray:
    """That of the period of booking, or else the product's, or else NaN."""
    rates = np.full(layout.series_offsets[-1], np.nan)
    if name in layout.estimates.products.column_names:
        rates = layout.of_products(name)[layout.series.product]
    if name in layout.estimates.periods.column_names:
        own = layout.of_series(name)
        rates = np.where(np.isnan(own), rates, own)
    return rates


def new_show_rates(layout: Layout) -> np.ndarray:
    """For each series, of the bookings that are made in its period. NaN if it is not known."""
    return show_rates(*(_of_series(layout, name) for name in _RATES))


def boarding_rates(layout: Layout, outlook: Outlook) -> np.ndarray:
    """For each row of an outlook, of its bookings on hand. 1 if it is not known."""
    rates = _of_series(layout, "boarding_rate")
    rates = np.where(np.isnan(rates), new_show_rates(layout), rates)
    last_over = outlook.series - (np.repeat(outlook.elapsed, outlook.sizes) > 0)
    return np.nan_to_num(values_at(rates, last_over), nan=1.0)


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


def showing_sums(layout: Layout, usual: np.ndarray, outlook: Outlook) -> dict[str, np.ndarray]:
    """Each of `SHOWING`, for each row. `usual` is each series' demand on a usual departure."""
    rates, usual, mean = new_show_rates(layout), np.nan_to_num(usual), np.nan_to_num(outlook.mean)
    last = np.cumsum(np.bincount(layout.series.product))[layout.series.product]

    def to_come(values: np.ndarray) -> np.ndarray:
        sums = np.append(0.0, np.cumsum(values))
        return values_at(sums[last] - sums[:-1], np.where(mean > 0.0, outlook.series, -1))

    with np.errstate(all="ignore"):
        lost = to_come(usual * np.nan_to_num(1.0 - rates)) / to_come(usual)
    # A normal model's noise says nothing of parties.
    has_parties = "party_size" in layout.estimates.markets.column_names
    return {
        "_rated": mean * (to_come(~np.isnan(rates)) > 0.0),
        "_shows": mean * (1.0 - np.nan_to_num(lost, posinf=0.0)),
        "_party": mean * (np.repeat(party_sizes(outlook), outlook.sizes) if has_parties else 1.0),
        "_absent": np.nan_to_num(outlook.product_booked) * (1.0 - boarding_rates(layout, outlook)),
    }
