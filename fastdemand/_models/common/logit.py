"""The logit that a result of either choice model holds, ready to weigh any offer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdemand._base.arrays import to_floats
from fastdemand._base.lookup import match_rows
from fastdemand._decisions.tables import parameter_estimates
from fastdemand._errors import InputError
from fastdemand._kernels.decisions.offer_sets import LARGEST_UTILITY
from fastdemand._models.two_step.settings import TwoStep
from fastdemand._models.two_step.terms import PRICE, Term, mean_column
from fastdemand._results.result import Result
from fastdemand._results.stored import as_result

NO_WEIGHTS = "The fit gave this market no weights: see its message in the markets table."
NO_COEFFICIENT = "The fit gave no coefficient for a value that differs from the product's mean."


@dataclass(frozen=True)
class ChoiceModel:
    result: Result
    # For each row of `products`: its row of `markets`, and its weight at its mean values.
    market: np.ndarray
    weights: np.ndarray
    # Each term's coefficient in each market. Primary demand has no terms.
    coefficients: dict[Term, np.ndarray]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(term.column for term in self.coefficients))

    @property
    def ranged_term(self) -> str | None:
        return next((term.name for term in self.coefficients if term.has_range), None)

    def weigh(
        self, products: np.ndarray, values: Mapping[str, np.ndarray], periods: np.ndarray
    ) -> np.ndarray:
        """The weights of some rows of `products`. A value left out or NaN is the product's mean."""
        change, market = np.zeros(len(products)), self.market[products]
        for term, coefficients in self.coefficients.items():
            means = to_floats(self.result.products[mean_column(term.column)])[products]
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
        return sum(counted, np.zeros(self.result.markets.num_rows))


def load_choice_model(source: Any) -> ChoiceModel:
    result = as_result(source, tables=["markets", "products", "parameters"])
    model, keys = result.model, result._keys("market")
    if not model._is_choice:
        raise InputError(
            f"A result of {model._kind} does not say how customers choose. "
            "Fit primary-demand or two-step."
        )
    terms = model._terms(PRICE in result.manifest["columns"]) if isinstance(model, TwoStep) else []
    coefficients = {term: parameter_estimates(result, term.name) for term in terms}
    market = match_rows(result.products.select(keys), result.markets, "the markets")
    return ChoiceModel(result, market, to_floats(result.products["weight"]), coefficients)
