"""Sell-up: the sales that a fit expects of other departures, and its forecasts."""

from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import owners
from fastdemand._base.tables import values_at
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.borrowing.market import Estimated
from fastdemand._kernels.borrowing.records import Selling
from fastdemand._models.borrowing.demand import Matched, borrowed_demand
from fastdemand._models.borrowing.expectation import cell_sales
from fastdemand._models.common.demand import Demand
from fastdemand._models.common.layout import Layout
from fastdemand._models.sell_up.curve import height, response_of
from fastdemand._models.sell_up.fit import ladders, offering_of
from fastdemand._models.sell_up.settings import SellUpSettings

# Where FRAT5 is unknown, no fare was ever passed over, so any value gives the same sales.
_ANY_FRAT5 = 2.0


class Stored(NamedTuple):
    """A result's estimates, in the order of its layout."""

    # For each series.
    usual: np.ndarray
    frat5: np.ndarray
    curvature: np.ndarray
    reference_fares: np.ndarray
    # For each product.
    fares: np.ndarray
    ladder: np.ndarray
    alone: np.ndarray
    # For each market.
    lowest_fare: np.ndarray
    switching: np.ndarray

    def cell_sales(self, batch: MarketBatch, rows: Matched) -> np.ndarray:
        """On a usual departure. A product that the result lacks has no customers and takes none."""
        selling = self.selling(rows, batch.durations(), batch.values.get("price", np.empty(0)))
        return cell_sales(batch, selling, self.estimated(rows))

    def selling(self, rows: Matched, durations: np.ndarray, prices: np.ndarray) -> Selling:
        return Selling(
            is_sell_up=True,
            withdrawn_move=False,
            durations=durations,
            prices=prices,
            fares=values_at(self.fares, rows.product),
            ladder=np.append(self.ladder, 0)[rows.product],
            alone=np.append(self.alone, False)[rows.product],
            reference_fares=values_at(self.reference_fares, rows.series),
            lowest_fare=values_at(self.lowest_fare, rows.market),
            curvature=np.nan_to_num(values_at(self.curvature, rows.period_series)),
        )

    def barriers(self, multiples: np.ndarray) -> np.ndarray:
        """For each series: minus the log of the share who would pay so many lowest fares."""
        return np.exp(response_of(self.frat5, self.curvature)) * height(multiples, self.curvature)

    def estimated(self, rows: Matched) -> Estimated:
        return Estimated(
            demand=np.nan_to_num(values_at(self.usual, rows.series)),
            response=np.nan_to_num(
                values_at(_response(self.frat5, self.curvature), rows.period_series)
            ),
            switching=values_at(self.switching, rows.market),
        )


def stored(model: SellUpSettings, layout: Layout) -> Stored:
    estimates, fares = layout.estimates, layout.of_products("price")
    products = estimates.products.select(estimates._keys("product"))
    ladder, alone = ladders(model, products, owners(layout.product_offsets))
    return Stored(
        usual=layout.of_series("usual"),
        frat5=layout.of_series("frat5"),
        curvature=layout.of_series("curvature"),
        reference_fares=layout.of_series("reference_fare"),
        fares=np.where(fares > 0.0, fares, np.nan),
        ladder=ladder,
        alone=alone,
        lowest_fare=layout.of_markets("lowest_fare"),
        switching=layout.of_markets("switching"),
    )


def sell_up_demand(model: SellUpSettings, layout: Layout) -> Demand:
    """Bookings need prices only where a lone product's own price turns customers away."""
    fitted = stored(model, layout)
    return borrowed_demand(layout, fitted.cell_sales, ("price",) if fitted.alone.any() else ())


def held_out_sales(model: SellUpSettings, batch: MarketBatch, fit: Fit) -> np.ndarray:
    market = batch.market_of("period")
    own_period = np.arange(len(market)) - batch.offsets("period")[market]
    first_series = batch.offsets("series")[market] + own_period
    frat5, curvature = (fit.periods[name][first_series] for name in ("frat5", "curvature"))
    selling = offering_of(model, batch).selling._replace(
        reference_fares=fit.periods["reference_fare"],
        lowest_fare=fit.markets["lowest_fare"],
        curvature=curvature,
    )
    estimated = Estimated(
        demand=fit.periods["usual"],
        response=_response(frat5, curvature),
        switching=fit.markets["switching"],
    )
    return cell_sales(batch, selling, estimated)


def _response(frat5: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    return response_of(np.nan_to_num(frat5, nan=_ANY_FRAT5), curvature)
