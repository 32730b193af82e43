"""A market's products on each departure, with fares adjusted for buying down."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import owners, to_arrow
from fastdemand._base.messages import join_notes, note
from fastdemand._base.tables import values_at
from fastdemand._decisions.limits.nesting import Nests, is_amount
from fastdemand._decisions.outlook import Outlook, look_ahead
from fastdemand._input.roles import ColumnMapping
from fastdemand._kernels.decisions.limits.opening import Added, Offered, ToCome, open_in_turn
from fastdemand._models.base import Ability, Model
from fastdemand._models.common.layout import Layout

NO_FARE = "A product's fare is missing, negative or infinite."
NO_CHOICE = (
    "The fit cannot say how many buy down at these fares. See the market's message, or set "
    "fare_adjustment to 0."
)


class Departures(NamedTuple):
    """Which departures to set limits for, as `forecast` takes them."""

    bookings: Any
    columns: ColumnMapping | None
    options: Mapping[str, Any]


class Priced(NamedTuple):
    """A fit of some markets, with the fare of each of its products."""

    model: Model
    layout: Layout
    prices: np.ndarray
    # None leaves it to the model.
    fare_adjustment: float | None


def open_products(
    priced: Priced, departures: Departures, paths: np.ndarray | None = None
) -> tuple[Outlook, Nests]:
    """`paths` has a number for each product. Each path is nested on its own."""
    layout, prices = priced.layout, priced.prices
    market = owners(layout.product_offsets)
    order = np.lexsort((-prices, market))
    outlook = look_ahead(priced.model._demand(layout), *departures, order=order)
    product, offsets, answered = outlook.product, outlook.offsets, outlook.elapsed >= 0
    fare, mean = values_at(prices, product), np.nan_to_num(outlook.mean)
    n_periods = np.append(layout.n_periods[market], 0)[product[offsets[:-1]]]
    with np.errstate(all="ignore"):
        variation = np.nan_to_num(outlook.multiplier_variance / outlook.multiplier**2, posinf=0.0)
    to_come = ToCome(
        offsets=offsets,
        periods=np.where(answered, n_periods - outlook.elapsed, -1),
        multiplier=outlook.multiplier,
        variation=variation,
        passed=outlook.passed,
        series=outlook.series,
        path=np.append(_numbered_in_market(paths, market), 0)[product],
        fare=np.where(is_amount(fare), fare, np.nan),
        mean=mean,
        variance=np.nan_to_num(outlook.variance),
        nested_variance=outlook.nested_variance,
    )
    added = Added(sales=mean.copy(), net_fare=to_come.fare.copy(), variance=np.zeros(len(mean)))
    offered, notes = _offered(priced, order)
    open_in_turn(to_come, offered, added)
    owner = np.append(market, -1)[product[offsets[:-1]]]
    assumed = notes.take(to_arrow(owner, valid=owner >= 0))
    no_fare, no_net_fare = (
        answered & np.logical_or.reduceat(np.isnan(each), offsets[:-1])
        for each in (to_come.fare, added.net_fare)
    )
    faults = join_notes(note(no_fare, NO_FARE), note(no_net_fare & ~no_fare, NO_CHOICE))
    return outlook, Nests(
        offsets=offsets,
        usable=answered,
        departure_booked=outlook.booked,
        message=join_notes(faults, assumed, outlook.message),
        fare=fare,
        booked=outlook.product_booked,
        mean=outlook.mean,
        variance=outlook.variance,
        added_sales=added.sales,
        net_fare=added.net_fare,
        added_variance=added.variance,
    )


def _numbered_in_market(paths: np.ndarray | None, market: np.ndarray) -> np.ndarray:
    if paths is None:
        return np.zeros(len(market), np.int64)
    pairs = market * np.int64(paths.max(initial=0) + 2) + paths + 1
    _, firsts, number = np.unique(pairs, return_index=True, return_inverse=True)
    return number - np.searchsorted(market[firsts], market)


def _offered(priced: Priced, order: np.ndarray) -> tuple[Offered, pa.Array]:
    """With what was assumed of each market. In a model without choice, nobody buys down."""
    model, layout, prices, strength = priced
    if strength != 0 and Ability.CHOICE in model._abilities:
        choice = model._choice(layout.estimates)
        if strength or choice.adjusts_fares:
            with np.errstate(all="ignore"):
                sales, revenue = choice.nested(layout, order, prices)
            offered = Offered(sales=sales, revenue=revenue, strength=float(strength or 1.0))
            return offered, choice.notes()
    offered = Offered(sales=np.empty(0), revenue=np.empty(0), strength=0.0)
    return offered, pa.nulls(len(layout), pa.string())
