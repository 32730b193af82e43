"""Sell-up: the sales to expect under any offer, and the offers that earn the most.

An arriving customer is one who would buy with everything open.
"""

from functools import cached_property

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    null_mask,
    offsets_from,
    owners,
    ranges,
    sums_between,
    take_keys,
    to_arrow,
)
from fastdemand._base.lookup import match_rows
from fastdemand._kernels.borrowing.fares import Fitted, nest_offers
from fastdemand._kernels.decisions.limits.hull import hull_fares
from fastdemand._kernels.decisions.offer_sets import Points
from fastdemand._kernels.markets.grid import Grid
from fastdemand._models.borrowing.choices import cell_sales
from fastdemand._models.borrowing.demand import Matched
from fastdemand._models.common.choice import (
    NO_FARE,
    Chances,
    Choice,
    Frontiers,
    Nested,
    OfferRows,
    first_problem,
)
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.layout import ResultLayout, lay_out
from fastdemand._models.sell_up.answers import Stored, stored
from fastdemand._models.sell_up.fallback import Trusted, trusted_frat5
from fastdemand._models.sell_up.settings import SellUpSettings

_NO_FRAT5 = "The fit gave this market no demand or no FRAT5: see its message in the markets table."
_NO_PERIOD = "The result has no demand in this period of the market."
_EVERY_PERIOD = -2


class Ladders(Choice):
    columns = ("price",)
    adjusts_fares = True

    def __init__(self, model: SellUpSettings, estimates: Estimates) -> None:
        self._layout = lay_out(estimates)
        super().__init__(self._layout.estimates)
        self._fit = stored(model, self._layout)
        self._answers = self._layout.fitted & ~np.isnan(self._layout.of_markets("frat5"))

    def chances(self, offers: OfferRows) -> Chances:
        known = offers.product >= 0
        market = np.append(self.market, -1)[offers.product]
        period = np.full(len(market), _EVERY_PERIOD)
        if offers.periods is not None:
            keys = take_keys(self.estimates.markets.select(self.estimates._keys("market")), market)
            for name in offers.periods.column_names:
                keys = keys.append_column(name, offers.periods[name])
            period = match_rows(keys, self._layout.keys("period"), "the result")
        prices = offers.values.get("price", np.full(len(market), np.nan))
        answered = np.append(self._answers, False)[market]
        rows, chances = np.flatnonzero(answered & (period != -1)), np.zeros(len(market))
        chances[rows] = self._chances(
            offers.offer[rows],
            offers.product[rows],
            period[rows],
            np.clip(np.nan_to_num(offers.availability[rows]), 0.0, 1.0),
            prices[rows],
        )
        is_open = offers.availability > 0.0
        problems = {
            _NO_FRAT5: is_open & known & ~answered,
            _NO_PERIOD: answered & ((period == -1) | np.isnan(chances)),
            "A price is not above 0.": is_open & (prices <= 0.0),
        }
        return Chances(chances, problems)

    def _chances(
        self,
        offer: np.ndarray,
        product: np.ndarray,
        period: np.ndarray,
        availability: np.ndarray,
        prices: np.ndarray,
    ) -> np.ndarray:
        """Each offer set becomes a departure, with a window for its period or for every period."""
        layout = self._layout
        _, first_row, offer = np.unique(offer, return_index=True, return_inverse=True)
        market, period = self.market[product[first_row]], period[first_row]
        is_whole, n_products = period == _EVERY_PERIOD, layout.n_products[market]
        n_periods = np.where(is_whole, layout.n_periods[market], 1)
        first_period = np.where(is_whole, 0, period - layout.period_offsets[market])
        grid = _blank_grid(n_products, n_periods)

        own_product = product - layout.product_offsets[market[offer]]
        window = ranges(np.zeros(len(offer), np.int64), n_periods[offer])
        row = np.repeat(np.arange(len(offer)), n_periods[offer])
        cells = (grid.cell_offsets[offer] + own_product)[row] + window * n_products[offer][row]
        grid.availability[cells] = availability[row]
        cell_prices = np.full(len(grid.sales), np.nan)
        cell_prices[cells] = prices[row]

        products, of_product = (
            ranges(layout.product_offsets[market], n_products),
            owners(grid.product_offsets),
        )
        first_series = layout.series_offsets[market] + first_period
        before = (products - layout.product_offsets[market][of_product]) * layout.n_periods[market][
            of_product
        ]
        matched = Matched(
            market=market,
            product=products,
            series=ranges(first_series[of_product] + before, n_periods[of_product]),
            period_series=ranges(first_series, n_periods),
        )
        demand = np.nan_to_num(self._fit.usual[matched.series])
        sales = cell_sales(
            grid, self._fit.fares_of(matched, cell_prices), self._fit.behaviour(matched), demand
        )
        arrivals = sums_between(demand, grid.series_offsets)
        with np.errstate(all="ignore"):
            chances = np.bincount(row, sales[cells], len(offer)) / arrivals[offer]
        # A lone product priced below anything in its history would draw more than arrive.
        return np.asarray(chances / np.maximum(np.bincount(offer, chances), 1.0)[offer])

    def frontiers(self, fares: np.ndarray, period: float | None, price_range: float) -> Frontiers:
        layout, series = self._layout, self._layout.series
        chosen, period_of_market = self._in_period(period)
        demand = np.nan_to_num(self._fit.usual) * chosen
        arrivals = np.bincount(series.market, demand, len(layout))
        has_demand = np.bincount(series.product, demand, len(fares)) > 0.0
        message = first_problem(
            {
                _NO_FRAT5: ~self._answers,
                _NO_PERIOD: ~(arrivals > 0.0),
                NO_FARE: self.any_product(has_demand & ~np.isfinite(fares)),
            }
        )
        usable = has_demand & null_mask(message)[self.market]
        order = np.lexsort((-np.where(usable, fares, -np.inf), self.market))
        nested, ranked = self._nested(self._fit, order, fares), order[usable[order]]
        market = self.market[ranked]
        sales, revenue = (
            np.bincount(series.product, np.where(chosen, each, 0.0), len(fares))[ranked]
            / arrivals[market]
            for each in nested
        )
        offsets = offsets_from(np.bincount(market, minlength=len(layout)))
        points = _efficient(offsets, fares[ranked], sales, revenue)

        def chances(point: np.ndarray, product: np.ndarray, price: np.ndarray) -> np.ndarray:
            periods = period_of_market[self.market[product]]
            return self._chances(point, product, periods, np.ones(len(point)), price)

        return Frontiers(
            message=message, ranked=ranked, offsets=offsets, points=points, chances=chances
        )

    def _in_period(self, period: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Which series are of a period, and its place in the layout for each market."""
        layout, names = self._layout, self.estimates._keys("period")
        places = np.full(len(layout), _EVERY_PERIOD)
        if period is None or not names:
            return np.ones(len(self._fit.usual), bool), places
        keys = pa.table({names[0]: to_arrow(np.array([period], float))})
        chosen = match_rows(self.estimates.periods.select(names[:1]), keys, "the period") == 0
        places[layout.series.market[chosen]] = layout.series.period[chosen]
        return chosen, places

    def notes(self) -> pa.Array:
        return self._trusted.notes

    def nested(self, layout: ResultLayout, order: np.ndarray, fares: np.ndarray) -> Nested:
        fit = self._fit._replace(frat5=self._trusted.frat5, curvature=self._trusted.curvature)
        return self._nested(fit, order, fares)

    @cached_property
    def _trusted(self) -> Trusted:
        return trusted_frat5(self._layout)

    def _nested(self, fit: Stored, order: np.ndarray, fares: np.ndarray) -> Nested:
        layout, market = self._layout, self._layout.series.market
        lowest = fit.lowest_fare[market]
        fitted = Fitted(
            product_offsets=layout.product_offsets,
            series_offsets=layout.series_offsets,
            demand=np.nan_to_num(fit.usual),
            barrier=fit.barriers(np.maximum(fares[layout.series.product], 0.0) / lowest),
            reference_barrier=fit.barriers(fit.reference_fares / lowest),
            ladder=fit.ladder,
            alone=fit.alone,
            switching=np.array(fit.switching),
        )
        sales, revenue = np.empty((2, len(market)))
        nest_offers(fitted, order, fares, sales, revenue)
        return Nested(sales=sales, revenue=revenue)


def _blank_grid(n_products: np.ndarray, n_periods: np.ndarray) -> Grid:
    """Markets of one departure, with everything closed."""
    cells, windows = offsets_from(n_products * n_periods), offsets_from(n_periods)
    return Grid(
        cell_offsets=cells,
        window_offsets=windows,
        departure_offsets=np.arange(len(cells)),
        period_offsets=windows,
        product_offsets=offsets_from(n_products),
        series_offsets=cells,
        window_departure=np.zeros(windows[-1], np.int32),
        window_period=ranges(np.zeros_like(n_periods), n_periods).astype(np.int32),
        sales=np.zeros(cells[-1]),
        availability=np.zeros(cells[-1]),
    )


def _efficient(
    offsets: np.ndarray, fares: np.ndarray, sales: np.ndarray, revenue: np.ndarray
) -> Points:
    """The corners of the hull, given the totals with each product and all dearer ones open."""
    market = owners(offsets)
    rank = np.arange(len(market)) - offsets[market]
    more_sales, more_revenue = (
        each - np.where(rank, np.roll(each, 1), 0.0) for each in (sales, revenue)
    )
    adds, slopes = more_sales > 1e-12, np.empty(len(market))
    net_fares = np.divide(more_revenue, more_sales, out=np.zeros(len(market)), where=adds)
    hull_fares(offsets, fares, more_sales * adds, net_fares, slopes)
    rows = np.flatnonzero(adds)
    ends_run = np.append((np.diff(market[rows]) != 0) | (np.diff(slopes[rows]) != 0.0), True)
    rows = rows[ends_run[: len(rows)] & (slopes[rows] > 0.0)]
    return Points(
        market=market[rows],
        n_open=rank[rows] + 1,
        target_price=fares[rows],
        purchase_probability=sales[rows],
        expected_revenue=revenue[rows],
        marginal_revenue=slopes[rows],
    )
