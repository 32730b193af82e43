"""What a model of choice says: the sales to expect under an offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.messages import join_notes, note
from fastdemand._kernels.decisions.offer_sets import Points
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.layout import ResultLayout

NO_WEIGHTS = "The fit gave this market no weights: see its message in the markets table."
NO_FARE = "A product that sells has no finite fare."
NO_POSITIVE_FARE = "No product that sells has a fare above 0."


class OfferRows(NamedTuple):
    """A row for each product of each offer set."""

    # Offer sets are numbered from 0, and their rows may lie anywhere.
    offer: np.ndarray
    # A row of `products`, or -1.
    product: np.ndarray
    availability: np.ndarray
    # By column of `Choice.columns`. One left out, or NaN, is the product's mean.
    values: Mapping[str, np.ndarray]
    # The key columns of the period, where the offers give them.
    periods: pa.Table | None


class Chances(NamedTuple):
    # For each row, the chance that an arriving customer buys it.
    values: np.ndarray
    # By message, the rows for which an offer set has no answer.
    problems: dict[str, np.ndarray]


class Frontiers(NamedTuple):
    # For each market, why it has no frontier, or null.
    message: pa.Array
    # The rows of `products` in the order in which they open, and where each market's start.
    ranked: np.ndarray
    offsets: np.ndarray
    points: Points
    # Given the point, product and price of each product of each offer set, its chance.
    chances: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Nested(NamedTuple):
    """For each series: its period's totals on a usual departure, with its product open and all
    that come before it in the order. NaN where the fit cannot say.
    """

    sales: np.ndarray
    revenue: np.ndarray


class Choice(ABC):
    # The prices and attributes that an offer may give.
    columns: Sequence[str] = ()
    # The name of an attribute for which the period must be known.
    period_term: str | None = None
    moves_prices: bool = False
    # Whether `protect` allows for buying down unless it is told not to.
    adjusts_fares: bool = False

    def __init__(self, estimates: Estimates) -> None:
        self.estimates = estimates
        # For each row of `products`, its row of `markets`.
        self.market = estimates._market_of(estimates.products)

    @abstractmethod
    def chances(self, offers: OfferRows) -> Chances: ...

    @abstractmethod
    def frontiers(self, fares: np.ndarray, period: float | None, price_range: float) -> Frontiers:
        """`fares` has one for each row of `products`."""

    @abstractmethod
    def nested(self, layout: ResultLayout, order: np.ndarray, fares: np.ndarray) -> Nested:
        """`order` lists each market's rows of `products` by falling fare.

        The choice must have been made from `layout.estimates`.
        """

    def notes(self) -> pa.Array:
        """For each market, what `nested` had to assume, or null."""
        return pa.nulls(len(self.estimates.markets), pa.string())

    def any_product(self, applies: np.ndarray) -> np.ndarray:
        """For each market, whether something holds for any of its rows of `products`."""
        return np.bincount(self.market[applies], minlength=len(self.estimates.markets)) > 0


def first_problem(problems: Mapping[str, np.ndarray]) -> pa.Array:
    """For each market, the first of the messages that applies to it, or null."""
    first = np.select(list(problems.values()), list(range(len(problems))), -1)
    return join_notes(*(note(first == place, text) for place, text in enumerate(problems)))
