"""Sell-up: the sales that a fit expects of other departures, and its forecasts."""

from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import owners
from fastdemand._base.tables import values_at
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._models.borrowing.choices import NOTHING, Behaviour, Fares, usual_sales
from fastdemand._models.borrowing.demand import Matched, borrowed_demand
from fastdemand._models.borrowing.willingness import height, response_of
from fastdemand._models.common.demand import Demand
from fastdemand._models.common.layout import ResultLayout
from fastdemand._models.sell_up.fit import ladders, selling_of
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
        fares = self.fares_of(rows, batch.values.get("price", NOTHING))
        return usual_sales(batch, fares, self.behaviour(rows), values_at(self.usual, rows.series))

    def fares_of(self, rows: Matched, prices: np.ndarray) -> Fares:
        return Fares(
            prices=prices,
            usual=values_at(self.fares, rows.product),
            ladder=np.append(self.ladder, 0)[rows.product],
            alone=np.append(self.alone, False)[rows.product],
            reference=values_at(self.reference_fares, rows.series),
            lowest=values_at(self.lowest_fare, rows.market),
        )

    def barriers(self, multiples: np.ndarray) -> np.ndarray:
        """For each series: minus the log of the share who would pay so many lowest fares."""
        return np.exp(response_of(self.frat5, self.curvature)) * height(multiples, self.curvature)

    def behaviour(self, rows: Matched) -> Behaviour:
        frat5, curvature = (
            values_at(each, rows.period_series) for each in (self.frat5, self.curvature)
        )
        return _behaviour(frat5, curvature, values_at(self.switching, rows.market))


def stored(model: SellUpSettings, layout: ResultLayout) -> Stored:
    estimates, fares = layout.estimates, layout.of_products("price")
    products = estimates.products.select(estimates._keys("product"))
    ladder, alone = ladders(model, products, owners(layout.product_offsets), fares)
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


def sell_up_demand(model: SellUpSettings, layout: ResultLayout) -> Demand:
    """Bookings need prices only where a lone product's own price turns customers away."""
    fitted = stored(model, layout)
    return borrowed_demand(layout, fitted.cell_sales, ("price",) if fitted.alone.any() else ())


def held_out_sales(model: SellUpSettings, batch: MarketBatch, fit: Fit) -> np.ndarray:
    market = batch.market_of("period")
    own_period = np.arange(len(market)) - batch.offsets("period")[market]
    first_series = batch.offsets("series")[market] + own_period
    frat5, curvature = (fit.periods[name][first_series] for name in ("frat5", "curvature"))
    fares = selling_of(model, batch).fares
    assert fares is not None
    fares = fares._replace(
        reference=fit.periods["reference_fare"], lowest=fit.markets["lowest_fare"]
    )
    behaviour = _behaviour(frat5, curvature, fit.markets["switching"])
    return usual_sales(batch, fares, behaviour, fit.periods["usual"])


def _behaviour(frat5: np.ndarray, curvature: np.ndarray, switching: np.ndarray) -> Behaviour:
    curvature = np.nan_to_num(curvature)
    response = response_of(np.nan_to_num(frat5, nan=_ANY_FRAT5), curvature)
    return Behaviour(response, curvature, np.nan_to_num(switching, nan=1.0))
