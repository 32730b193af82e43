"""The efficient frontier of offer sets (Newman, Ferguson, Garrow and Jacobs, section 5)."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    estimates_to_arrow,
    null_mask,
    offsets_from,
    one_array,
    owners,
    to_arrow,
)
from fastdemand._base.messages import join_notes, note
from fastdemand._decisions.choice import OFFER_SET
from fastdemand._models.common.logit import (
    NO_COEFFICIENT,
    NO_WEIGHTS,
    ChoiceModel,
    load_choice_model,
)
from fastdemand._decisions.tables import keyed_table, product_fares, values_at
from fastdemand._kernels.decisions.offer_sets import PRICE_STEPS, Points, trace_frontiers
from fastdemand._models.two_step.terms import PRICE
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
        result: A result of `PrimaryDemand` or `TwoStep`, or the folder of one.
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
    model = load_choice_model(result)
    _check(model, period, price_range)
    periods = np.array([period or 0], float)
    prices, slopes = product_fares(model.result, fares), model.price_slopes(periods)
    weights = model.weigh(np.arange(len(prices)), {PRICE: prices}, periods)
    message = _explain(model, prices, weights, slopes if price_range else None)

    usable = np.flatnonzero((weights > 0.0) & null_mask(message)[model.market])
    ranked = usable[np.lexsort((-prices[usable], model.market[usable]))]
    offsets = offsets_from(np.bincount(model.market[ranked], minlength=len(slopes)))
    room = 2 * len(ranked) + PRICE_STEPS * len(slopes) if price_range else len(ranked)
    points = Points(*np.empty((2, room), np.int64), *np.empty((4, room)))
    size = trace_frontiers(
        offsets, weights[ranked], prices[ranked], slopes, float(price_range), points
    )
    points = Points._make(column[:size] for column in points)

    market, point, rank = _rows(points, len(slopes), detail)
    product = np.append(ranked, -1)[np.where(point < 0, -1, offsets[market] + rank)]
    fare, target = values_at(prices, product), values_at(points.target_price, point)
    columns = {"price": np.clip(target, fare * (1 - price_range), fare * (1 + price_range))}
    if price_range:
        columns["target_price"] = target
    if detail:
        moved = np.exp(slopes[market] * (columns["price"] - fare)) if price_range else 1.0
        weight = values_at(weights, product) * moved
        columns["probability"] = weight / (1.0 + np.bincount(point + 1, weight)[point + 1])
    columns |= {name: values_at(getattr(points, name), point) for name in _MEASURES}
    first_point = np.searchsorted(points.market, np.arange(len(slopes)))
    return _table(model, market, product, point - first_point[market] + 1, columns, message)


def _check(model: ChoiceModel, period: Any, price_range: Any) -> None:
    require(
        isinstance(price_range, Real) and 0 <= float(price_range) < 1,
        f"price_range is {price_range!r}. Give a number from 0 to below 1, such as 0.2 for 20%.",
    )
    require(
        not price_range or PRICE in model.columns,
        "Moving prices needs a price coefficient. Fit two-step on history that has a price "
        "column, or leave out price_range.",
    )
    require(
        period is not None or model.ranged_term is None,
        f"The attribute {model.ranged_term!r} depends on the period. Give the period to plan for.",
    )
    require(
        period is None or (isinstance(period, Real) and math.isfinite(period)),
        f"period is {period!r}. Give a number.",
    )


def _explain(
    model: ChoiceModel, prices: np.ndarray, weights: np.ndarray, slopes: np.ndarray | None
) -> pa.Array:
    """The first reason why a market has no frontier; null if it has one."""
    n_markets = model.result.markets.num_rows

    def any_product(applies: np.ndarray) -> np.ndarray:
        return np.bincount(model.market[applies], minlength=n_markets) > 0

    sells = model.weights > 0.0
    problems = {
        NO_WEIGHTS: any_product(np.isnan(model.weights)) | ~any_product(sells),
        "A product that sells has no finite fare.": any_product(sells & ~np.isfinite(prices)),
        NO_COEFFICIENT: any_product(np.isnan(weights)),
        "No product that sells has a fare above 0.": ~any_product((weights > 0.0) & (prices > 0.0)),
    }
    if slopes is not None:
        problems["The price coefficient is missing or not negative, so prices cannot move."] = ~(
            slopes < 0.0
        )
    first = np.select(list(problems.values()), list(range(len(problems))), -1)
    return join_notes(*(note(first == place, text) for place, text in enumerate(problems)))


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
    model: ChoiceModel,
    market: np.ndarray,
    product: np.ndarray,
    number: np.ndarray,
    columns: dict[str, np.ndarray],
    message: pa.Array,
) -> pa.Table:
    result, found = model.result, product >= 0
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
