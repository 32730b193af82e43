"""Choice by the logit: each product has a weight, against 1 for not buying."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import null_mask, offsets_from, to_floats
from fastdemand._base.tables import values_at
from fastdemand._kernels.decisions.offer_sets import (
    PRICE_STEPS,
    Points,
    choose,
    nest_weights,
    trace_frontiers,
)
from fastdemand._models.common.choice import (
    NO_FARE,
    NO_POSITIVE_FARE,
    NO_WEIGHTS,
    Chances,
    Choice,
    Frontiers,
    Nested,
    OfferRows,
    first_problem,
)
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.layout import ResultLayout

_NO_COEFFICIENT = "The fit gave no coefficient for a value that differs from the product's mean."
_NO_SLOPE = "The price coefficient is missing or not negative, so prices cannot move."


class Logit(Choice):
    """Weights that no price moves. A model with attributes overrides the next three methods."""

    def __init__(self, estimates: Estimates) -> None:
        super().__init__(estimates)
        # For each row of `products`, its weight at its mean values.
        self.weights = to_floats(estimates.products["weight"])

    def weigh(
        self, products: np.ndarray, values: Mapping[str, np.ndarray], periods: np.ndarray
    ) -> np.ndarray:
        """The weights of some rows of `products`, at the given values and periods."""
        return self.weights[products]

    def price_slopes(self, period: np.ndarray) -> np.ndarray:
        """Each market's utility for a unit of price, in one period."""
        return np.zeros(len(self.estimates.markets))

    def period_numbers(self, periods: pa.Table | None, size: int) -> np.ndarray:
        """The periods that `weigh` takes, from a table of their keys."""
        return np.zeros(size)

    def chances(self, offers: OfferRows) -> Chances:
        product, availability = offers.product, offers.availability
        is_open, known = availability > 0.0, product >= 0
        weights = np.full(len(product), np.nan)
        weights[known] = self.weigh(
            product[known],
            {column: values[known] for column, values in offers.values.items()},
            self.period_numbers(offers.periods, len(product))[known],
        )
        order = np.lexsort((-availability, offers.offer))
        offsets, chances = offsets_from(np.bincount(offers.offer)), np.empty(len(order))
        choose(offsets, np.where(is_open, weights, 0.0)[order], availability[order], chances)
        chances[order] = chances.copy()
        fitted = ~np.isnan(values_at(self.weights, product))
        finite = ~np.any([np.isinf(each) for each in (availability, *offers.values.values())], 0)
        problems = {
            NO_WEIGHTS: is_open & known & ~fitted,
            _NO_COEFFICIENT: is_open & fitted & finite & np.isnan(weights),
        }
        return Chances(chances, problems)

    def frontiers(self, fares: np.ndarray, period: float | None, price_range: float) -> Frontiers:
        periods = np.array([period or 0], float)
        slopes, sells = self.price_slopes(periods), self.weights > 0.0
        weights = self.weigh(np.arange(len(fares)), {"price": fares}, periods)
        message = first_problem(
            {
                NO_WEIGHTS: self.any_product(np.isnan(self.weights)) | ~self.any_product(sells),
                NO_FARE: self.any_product(sells & ~np.isfinite(fares)),
                _NO_COEFFICIENT: self.any_product(np.isnan(weights)),
                NO_POSITIVE_FARE: ~self.any_product((weights > 0.0) & (fares > 0.0)),
                _NO_SLOPE: ~(slopes < 0.0) & bool(price_range),
            }
        )
        usable = np.flatnonzero((weights > 0.0) & null_mask(message)[self.market])
        ranked = usable[np.lexsort((-fares[usable], self.market[usable]))]
        offsets = offsets_from(np.bincount(self.market[ranked], minlength=len(slopes)))
        room = 2 * len(ranked) + PRICE_STEPS * len(slopes) if price_range else len(ranked)
        points = Points(
            market=np.empty(room, np.int64),
            n_open=np.empty(room, np.int64),
            target_price=np.empty(room),
            purchase_probability=np.empty(room),
            expected_revenue=np.empty(room),
            marginal_revenue=np.empty(room),
        )
        size = trace_frontiers(offsets, weights[ranked], fares[ranked], slopes, price_range, points)

        def chances(point: np.ndarray, product: np.ndarray, price: np.ndarray) -> np.ndarray:
            slope = slopes[self.market[product]]
            moved = np.exp(slope * (price - fares[product])) if price_range else 1.0
            weight = weights[product] * moved
            return weight / (1.0 + np.bincount(point, weight)[point])

        traced = Points._make(column[:size] for column in points)
        return Frontiers(
            message=message, ranked=ranked, offsets=offsets, points=traced, chances=chances
        )

    def nested(self, layout: ResultLayout, order: np.ndarray, fares: np.ndarray) -> Nested:
        series, mean = layout.series, layout.of_series("mean")
        periods = layout.estimates.periods.select(layout.estimates._keys("period"))
        numbers = self.period_numbers(periods, len(mean))
        offered = ~np.isnan(mean)
        usual, at_fares = (
            np.where(offered, self.weigh(series.product, values, numbers), 0.0)
            for values in ({}, {"price": fares[series.product]})
        )
        # A period's demand is its arrivals times the chance of a sale with everything open.
        all_open = np.bincount(series.period, usual)
        demand = np.bincount(series.period, np.nan_to_num(mean))
        arrivals = demand * (1.0 + all_open) / np.where(all_open > 0.0, all_open, 1.0)
        open_weight, takings = np.empty((2, len(mean)))
        offsets = layout.product_offsets, layout.series_offsets
        nest_weights(*offsets, order, at_fares, fares, open_weight, takings)
        per_weight = arrivals[series.period] / (1.0 + open_weight)
        return Nested(sales=per_weight * open_weight, revenue=per_weight * takings)
