"""A batch's windows as the fit sees them, with all that no parameter changes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import ranges, sums_between
from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.borrowing.ladders import ACTUAL, ALL_OPEN, AS_LEFT, AS_OPENED
from fastdemand._kernels.borrowing.substitution import OnSale, Response
from fastdemand._kernels.borrowing.totals import Description, describe, sum_ranges
from fastdemand._models.borrowing.choices import (
    Choices,
    Fares,
    period_of_series,
    window_sales,
    windows_of,
)
from fastdemand._models.borrowing.prior import Prior, time_basis
from fastdemand._models.borrowing.slots import period_slots, product_slots

# Closures that sales cause last into the next window. Under this correlation, about three standard
# errors in a market of the usual size, they are taken to have some other cause.
_LASTING_CLOSURES = 0.2
# The share of reopenings that last a whole window. In simulations it is under a fifth with bid
# prices, and about half with limits that are set again from bookings.
_WHOLLY_REOPENED = 1 / 3


class Selling(NamedTuple):
    """What a model says of a batch before the fit."""

    fares: Fares | None
    # For each period, a response that the user gave; 0 where it is estimated.
    given_response: np.ndarray

    def select(self, batch: MarketBatch, markets: np.ndarray) -> "Selling":
        def kept(kind: str) -> np.ndarray:
            return np.repeat(markets, np.diff(batch.offsets(kind)))

        fares = self.fares and Fares(
            prices=self.fares.prices[kept("cell")],
            usual=self.fares.usual[kept("product")],
            ladder=self.fares.ladder[kept("product")],
            alone=self.fares.alone[kept("product")],
            reference=self.fares.reference[kept("series")],
            lowest=self.fares.lowest[markets],
        )
        return Selling(fares, self.given_response[kept("period")])


def is_reset(batch: MarketBatch) -> bool:
    """Whether classes reopen as windows start, as when limits are set again for each period.

    A class that opens at all in a window was then open at its start. Where bid prices fall as a
    window goes by, it may instead have opened because the window sold little.
    """
    starts, availability = batch.window_cells(), batch.grid.availability
    later = np.flatnonzero(windows_of(batch).follows())
    width = np.diff(starts)[later]
    cells = ranges(starts[later], width)
    reopened = availability[cells][availability[cells - np.repeat(width, width)] == 0.0]
    return bool((reopened == 1.0).sum() > _WHOLLY_REOPENED * (reopened > 0.0).sum())


class Observed:
    def __init__(
        self, batch: MarketBatch, selling: Selling, prior: Prior, is_reset: np.ndarray | bool
    ) -> None:
        """Of the prior, only the names of its slots are used. `is_reset` is as in the function."""
        self.is_reset = is_reset
        self.batch, self.grid, self.given_response = batch, batch.grid, selling.given_response
        self.choices = Choices(batch.grid, selling.fares)
        self.offers = self.choices.offers()
        self.windows, self.length = windows_of(batch), batch.durations()
        self.market_of = {
            kind: batch.market_of(kind).astype(np.intp)
            for kind in ("departure", "period", "product")
        }
        self.product_slot = product_slots(batch, prior, lowest_apart=selling.fares is not None)
        self.period_slot, self.time = period_slots(batch, prior)
        self.basis = time_basis(self.time)
        self.series_period = period_of_series(batch)
        n_periods = np.diff(batch.offsets("period"))[self.market_of["product"]]
        self.series_product = np.repeat(np.arange(len(n_periods)), n_periods)
        windows, series = np.empty((3, batch.size("window"))), np.empty((3, batch.size("series")))
        self.described = Description(*windows, *series)
        describe(batch.grid, self.described)
        self.sold, self.closed = self.described.sold, self.described.closed
        self.sales = self.by_market(self.sold)
        self.period_windows = self.by_period(None)
        # For each window: how much more was closed than is usual in its period.
        self.closure = self.centred(self.closed)

    def __len__(self) -> int:
        return len(self.batch)

    @cached_property
    def foreseen(self) -> OnSale:
        """The availability of each window, as far as its own sales cannot have caused it."""
        is_next = self.windows.follows()
        now, before = self.closure * is_next, np.roll(self.closure, 1) * is_next
        together, scale = (
            self.by_market(now * before),
            self.by_market(now**2) * self.by_market(before**2),
        )
        is_lagged = together > _LASTING_CLOSURES * np.sqrt(scale)
        is_lagged &= self.by_market(self.described.is_partial) > 0.0
        return (
            self.choices.offers(
                np.where(is_lagged, np.where(self.is_reset, AS_OPENED, AS_LEFT), ACTUAL)
            )
            if is_lagged.any()
            else self.offers
        )

    @cached_property
    def has_withdrawn(self) -> np.ndarray:
        """For each market, whether some product was at some time not offered."""
        missing = self.period_windows[self.series_period] - self.described.offered
        return self.total("series", missing) > 0.0

    @cached_property
    def all_open(self) -> OnSale:
        return self.choices.offers(ALL_OPEN)

    def demand_share(self, response: Response, shares: np.ndarray) -> np.ndarray:
        """For each window, the share of its period's customers who buy if all on offer is open."""
        if not self.has_withdrawn.any():
            return np.ones(len(self.sold))
        buying = window_sales(self.all_open, response, shares)
        return np.where(self.has_withdrawn[self.windows.market], buying, 1.0)

    def by_market(self, values: np.ndarray) -> np.ndarray:
        """This and the next two sum a value of each window."""
        sums = np.empty(len(self))
        sum_ranges(self.grid.window_offsets, values, sums)
        return sums

    def by_period(self, values: np.ndarray | None) -> np.ndarray:
        return np.bincount(self.windows.period, values, self.batch.size("period"))

    def by_departure(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.windows.departure, values, self.batch.size("departure"))

    def by_product(self, values: np.ndarray) -> np.ndarray:
        """The sums of a value of each series."""
        return np.bincount(self.series_product, values, self.batch.size("product"))

    def period_means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.by_period(values) / np.maximum(self.period_windows, 1))

    def centred(self, values: np.ndarray) -> np.ndarray:
        """A value of each window, less its period's mean."""
        return np.asarray(values - self.period_means(values)[self.windows.period])

    def total(self, kind: str, values: np.ndarray) -> np.ndarray:
        """For each market, the sum over its departures, periods, products or series."""
        return sums_between(values, self.batch.offsets(kind))

    def mean(self, kind: str, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.total(kind, values) / np.diff(self.batch.offsets(kind)))
