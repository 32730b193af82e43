"""The two-step model: what a fit tells decisions."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_floats
from fastdemand._base.keys import encode, key_text
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._errors import InputError
from fastdemand._kernels.decisions.offer_sets import LARGEST_UTILITY
from fastdemand._models.common.cells import Cells, logit_sales
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.logit import Logit
from fastdemand._models.two_step.terms import PRICE, Term, mean_column, period_numbers


def expected_sales(terms: list[Term], batch: MarketBatch, fit: Fit, cells: Cells) -> np.ndarray:
    """A product's `weight` holds at its mean attributes, and is moved to each cell's own."""
    parameters = fit.extra["parameters"]
    # A market's terms are its last parameters.
    first_term = np.cumsum(np.bincount(parameters.market, minlength=len(batch))) - len(terms)
    periods, utility = period_numbers(batch.names("period")), np.zeros(len(cells.market))
    for place, term in enumerate(terms):
        coefficients = parameters.columns["estimate"][first_term + place]
        values = batch.values[term.column] * term.counts(periods)[cells.period]
        mean = 0.0 if term.has_range else fit.products[mean_column(term.column)][cells.product]
        utility += np.nan_to_num(coefficients[cells.market] * (values - mean))
    weights = np.nan_to_num(fit.products["weight"])[cells.product]
    weights *= np.exp(np.minimum(utility, LARGEST_UTILITY))
    return logit_sales(batch, cells, weights, fit.periods["arrival_rate"][cells.series])


class PricedLogit(Logit):
    def __init__(self, estimates: Estimates, terms: list[Term]) -> None:
        super().__init__(estimates)
        # Each term's coefficient in each market.
        self.coefficients = {term: estimates._parameter(term.name) for term in terms}
        self.columns = list(dict.fromkeys(term.column for term in terms))
        self.period_term = next((term.name for term in terms if term.has_range), None)
        self.moves_prices = PRICE in self.columns

    def weigh(
        self, products: np.ndarray, values: Mapping[str, np.ndarray], periods: np.ndarray
    ) -> np.ndarray:
        """The weights of some rows of `products`. A value left out or NaN is the product's mean."""
        change, market = np.zeros(len(products)), self.market[products]
        for term, coefficients in self.coefficients.items():
            means = to_floats(self.estimates.products[mean_column(term.column)])[products]
            given = values.get(term.column, means)
            given = np.where(np.isnan(given), means, given)
            excess = given * term.counts(periods) if term.has_range else given - means
            # A coefficient that is not identified matters only where it multiplies something.
            change += np.where(
                np.abs(excess) <= 1e-9 * np.abs(means), 0.0, coefficients[market] * excess
            )
        weights = self.weights[products]
        with np.errstate(all="ignore"):
            moved = np.exp(np.minimum(np.log(weights) + change, LARGEST_UTILITY))
        return np.where((weights == 0.0) | (change == 0.0), weights, moved)

    def price_slopes(self, period: np.ndarray) -> np.ndarray:
        """Each market's utility for a unit of price, in one period."""
        counted = (
            coefficients
            for term, coefficients in self.coefficients.items()
            if term.column == PRICE and term.counts(period).all()
        )
        return sum(counted, np.zeros(self.estimates.markets.num_rows))

    def period_numbers(self, periods: pa.Table | None, size: int) -> np.ndarray:
        if self.period_term is None:
            return np.zeros(size)
        if periods is None:
            raise InputError(
                f"The attribute {self.period_term!r} depends on the period. "
                f"Add the column {', '.join(self.estimates._keys('period'))} to the offers."
            )
        coded = encode(periods)
        return period_numbers(key_text(coded.labels))[coded.codes]
