"""The efficient frontier of offer sets (Newman, Ferguson, Garrow and Jacobs, section 5)."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    estimates_to_arrow,
    offsets_from,
    one_array,
    owners,
    to_arrow,
)
from fastdemand._base.tables import keyed_table, values_at
from fastdemand._decisions.choice import OFFER_SET
from fastdemand._decisions.fares import product_fares
from fastdemand._decisions.loading import load_choice, load_result
from fastdemand._kernels.decisions.offer_sets import Points
from fastdemand._models.common.choice import Choice
from fastdemand._settings import require

_MEASURES = ("purchase_probability", "expected_revenue", "marginal_revenue")


def frontier(
    result: Any,
    fares: Any = None,
    *,
    period: float | None = None,
    price_range: float = 0.0,
    detail: bool = False,
) -> pa.Table:
    """The offer sets that earn the most for their chance of a sale, in every market.

    Args:
        result: A result of a choice model, or the folder of one.
        fares: A table or path with the product's key columns, `fare` and, if fares differ between
            markets, theirs. A product without a fare takes its mean price in the history.
        period: The period to plan for, where attributes such as `price@14..` depend on it.
        price_range: For `TwoStep`, how far each price may move from its fare: 0.2 is 20%.
        detail: Give a row for each product of each offer set, not only for its cheapest.

    Returns:
        Each market's efficient offer sets by rising `purchase_probability`, with their
        `expected_revenue` for an arriving customer. A set holds the products named in its row and
        the rows before. A market without a frontier has one row, whose `message` says why.
    """
    choice = load_choice(load_result(result))
    _check(choice, period, price_range)
    prices = product_fares(choice.estimates, fares)
    found = choice.frontiers(prices, period, float(price_range))
    points, n_markets = found.points, len(found.message)
    market, point, rank = _rows(points, n_markets, detail)
    traced = point >= 0
    place = np.where(traced, found.offsets[market] + rank, -1)
    product = np.append(found.ranked, -1)[place]
    fare, target = values_at(prices, product), values_at(points.target_price, point)
    columns = {"price": np.clip(target, fare * (1 - price_range), fare * (1 + price_range))}
    if price_range:
        columns["target_price"] = target
    if detail:
        columns["probability"] = np.full(len(point), np.nan)
        columns["probability"][traced] = found.chances(
            point[traced], product[traced], columns["price"][traced]
        )
    columns |= {name: values_at(getattr(points, name), point) for name in _MEASURES}
    first_point = np.searchsorted(points.market, np.arange(n_markets))
    return _table(choice, market, product, point - first_point[market] + 1, columns, found.message)


def _check(choice: Choice, period: Any, price_range: Any) -> None:
    require(
        isinstance(price_range, Real) and 0 <= float(price_range) < 1,
        f"price_range is {price_range!r}. Give a number from 0 to below 1, such as 0.2 for 20%.",
    )
    require(
        not price_range or choice.moves_prices,
        "price_range needs a fit of how customers respond to price. Fit two-step on history that "
        "has a price column, or leave out price_range.",
    )
    require(
        period is not None or choice.period_term is None,
        f"The attribute {choice.period_term!r} depends on the period. Give the period to plan for, "
        "as in --period 7.",
    )
    require(
        period is None or (isinstance(period, Real) and math.isfinite(period)),
        f"period is {period!r}. Give a number.",
    )


def _rows(points: Points, n_markets: int, detail: bool) -> tuple[np.ndarray, ...]:
    """For each row of the table: its market, its point or -1, and its product's rank by fare."""
    point, rank = np.arange(len(points.market)), points.n_open - 1
    if detail:
        starts = offsets_from(points.n_open)
        point = owners(starts)
        rank = np.arange(len(point)) - starts[point]
    market = points.market[point]
    without = np.flatnonzero(np.bincount(points.market, minlength=n_markets) == 0)
    places = np.searchsorted(market, without)
    return (
        np.insert(market, places, without),
        np.insert(point, places, -1),
        np.insert(rank, places, 0),
    )


def _table(
    choice: Choice,
    market: np.ndarray,
    product: np.ndarray,
    number: np.ndarray,
    columns: dict[str, np.ndarray],
    message: pa.Array,
) -> pa.Table:
    result, found = choice.estimates, product >= 0
    markets, products = to_arrow(market), to_arrow(product, found)
    market_keys = {n: one_array(result.markets[n]).take(markets) for n in result._keys("market")}
    product_keys = {
        n: one_array(result.products[n]).take(products) for n in result._keys("product")
    }
    table = keyed_table(
        market_keys | product_keys,
        {OFFER_SET: to_arrow(number.astype(np.int32), found)}
        | {name: estimates_to_arrow(values) for name, values in columns.items()}
        | {"message": message.take(markets)},
    )
    return table.select([*market_keys, OFFER_SET, *product_keys, *columns, "message"])
