"""A market's products on each departure, with fares adjusted for buying down."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    null_mask,
    offsets_from,
    one_array,
    owners,
    ranges,
    sums_between,
    take_keys,
    to_arrow,
)
from fastdemand._base.keys import encode, key_text
from fastdemand._base.messages import first_texts, join_notes, note
from fastdemand._base.tables import values_at
from fastdemand._base.text import place_in
from fastdemand._decisions.fares import Prices, ProductFares
from fastdemand._decisions.limits.nesting import Nests, is_amount
from fastdemand._decisions.limits.settings import ControlSettings
from fastdemand._decisions.limits.showing import showing_sums, variations
from fastdemand._decisions.outlook import Outlook, look_ahead
from fastdemand._input.departure_days import departure_days
from fastdemand._input.roles import ColumnMapping
from fastdemand._input.side_tables.reading import CABIN
from fastdemand._kernels.decisions.limits.opening import Added, Offered, ToCome, open_in_turn
from fastdemand._models.base import Ability, Model
from fastdemand._models.common.demand import Demand
from fastdemand._models.common.layout import ResultLayout, lay_out
from fastdemand._status import NOT_IDENTIFIED, OK, STATUS_NAMES

NO_FARE = "A product's fare is missing, negative or infinite."
NO_CHOICE = (
    "The fit cannot say how many buy down at these fares. See the market's message, or set "
    "fare_adjustment to 0."
)
_UNDATED = "The fares have dates and this departure has none, so it takes those that hold longest."
_NO_CABIN = "The fares give these products no cabin. Their sales take seats in every cabin."

Record = TypeVar("Record", Outlook, "Opened")


class Departures(NamedTuple):
    """Which departures to set limits for, as `forecast` takes them."""

    bookings: Any
    columns: ColumnMapping | None
    options: Mapping[str, Any]

    @property
    def are_dated(self) -> bool:
        return self.bookings is not None or any(self.options.values())


class PricedFit(NamedTuple):
    """A fit of some markets, with the fares of its products."""

    model: Model
    layout: ResultLayout
    fares: ProductFares
    settings: ControlSettings
    # For each product, where the fares share a market's products out between cabins.
    cabins: pa.Array | None = None

    def cabin_codes(self) -> np.ndarray:
        if self.cabins is None:
            return np.zeros(len(self.layout.estimates.products), np.int32)
        return encode(pa.table({CABIN: self.cabins})).codes


class Season(NamedTuple):
    """Departures that have the same fares, market by market."""

    # Which of the outlook's departures they are. The rows of others are not to be used.
    chosen: np.ndarray
    prices: Prices
    # Each market's products by cabin and then by falling fare, as the outlook's rows are.
    order: np.ndarray
    outlook: Outlook
    # For each series: its demand on a usual departure, and what opening it brings.
    usual: np.ndarray
    offered: Offered
    # For each departure, what was assumed of its fares and of its customers.
    assumed: pa.Array


class Opened(NamedTuple):
    """For each row of an outlook."""

    fare: np.ndarray
    added_sales: np.ndarray
    net_fare: np.ndarray
    added_variance: np.ndarray


def seasons(priced: PricedFit, departures: Departures) -> Iterator[Season]:
    """The first has every departure, and each later one replaces it for those that it chooses."""
    layout, fares = priced.layout, priced.fares
    demand, market = priced.model._demand(layout), owners(layout.product_offsets)

    def season(prices: Prices, chosen: np.ndarray | None = None) -> Season:
        order = np.lexsort((-prices.fare, priced.cabin_codes(), market))
        outlook = look_ahead(demand, *departures, order=order)
        offered, notes = _offered(priced, order, prices.fare)
        owner = market_of_departures(layout, outlook)
        notes = join_notes(_lacking(layout, prices), notes, _doubted(demand, notes))
        return Season(
            chosen=np.ones(len(owner), bool) if chosen is None else chosen,
            prices=prices,
            order=order,
            outlook=outlook,
            usual=demand.usual.mean,
            offered=offered,
            assumed=join_notes(
                notes.take(to_arrow(owner, valid=owner >= 0)),
                note((owner >= 0) & (fares.is_dated and chosen is None), _UNDATED),
            ),
        )

    yield (first := season(fares.on()))
    if fares.is_dated:
        dates = first.outlook.keys.drop_columns(layout.estimates._keys("market"))
        days = departure_days(dates, departures.options.get("date_order"))
        owner = market_of_departures(layout, first.outlook)
        for chosen, prices in fares.seasons(market, owner, days):
            yield season(prices, chosen)


def market_of_departures(layout: ResultLayout, outlook: Outlook) -> np.ndarray:
    """-1 for one without a forecast."""
    return np.append(owners(layout.product_offsets), -1)[outlook.product[outlook.offsets[:-1]]]


def open_products(
    priced: PricedFit, departures: Departures, paths: np.ndarray | None = None
) -> tuple[Outlook, Nests]:
    """`paths` has a number for each product. Each path is nested on its own.

    Where the fares name cabins, each cabin of a departure comes back as a departure of its own.
    """
    for number, season in enumerate(seasons(priced, departures)):
        own = _open(priced, season, paths)
        if number == 0:
            outlook, opened, assumed = season.outlook, own, season.assumed
        else:
            rows = np.repeat(season.chosen, outlook.sizes)
            outlook, opened = _mixed(rows, season.outlook, outlook), _mixed(rows, own, opened)
            assumed = pc.if_else(to_arrow(season.chosen), season.assumed, assumed)
    overbooks = priced.settings.denied_boarding_cost is not None
    showing = showing_sums(priced.layout, season.usual, outlook) if overbooks else {}
    outlook = by_cabin(priced, outlook._replace(message=join_notes(assumed, outlook.message)))
    offsets, answered = outlook.offsets, outlook.elapsed >= 0
    no_fare, no_net_fare = (
        answered & (sums_between(unknown.astype(np.int64), offsets) > 0)
        for unknown in (~is_amount(opened.fare), np.isnan(opened.net_fare))
    )
    faults = join_notes(note(no_fare, NO_FARE), note(no_net_fare & ~no_fare, NO_CHOICE))
    return outlook, Nests(
        offsets=offsets,
        usable=answered,
        departure_booked=outlook.booked,
        message=join_notes(faults, outlook.message),
        fare=opened.fare,
        booked=outlook.product_booked,
        mean=outlook.mean,
        variance=outlook.variance,
        added_sales=opened.added_sales,
        net_fare=opened.net_fare,
        added_variance=opened.added_variance,
        leader=np.arange(offsets[-1]),
        showing=showing,
    )


def _open(priced: PricedFit, season: Season, paths: np.ndarray | None) -> Opened:
    layout, outlook, cabin = priced.layout, season.outlook, priced.cabin_codes()
    product, mean = outlook.product, np.nan_to_num(outlook.mean)
    fare = values_at(season.prices.fare, product)
    n_periods = np.append(layout.n_periods, 0)[market_of_departures(layout, outlook)]
    to_come = ToCome(
        offsets=outlook.offsets,
        periods=np.where(season.chosen & (outlook.elapsed >= 0), n_periods - outlook.elapsed, -1),
        multiplier=outlook.multiplier,
        variation=variations(outlook),
        passed=outlook.passed,
        series=outlook.series,
        path=np.append(paths_in_market(layout, cabin, paths), 0)[product],
        cabin=np.append(cabin, 0).astype(np.int64)[product],
        fare=np.where(is_amount(fare), fare, np.nan),
        mean=mean,
        variance=np.nan_to_num(outlook.variance),
        nested_variance=outlook.nested_variance,
    )
    added = Added(sales=mean.copy(), net_fare=to_come.fare.copy(), variance=np.zeros(len(mean)))
    open_in_turn(to_come, season.offered, added)
    return Opened(
        fare=fare,
        added_sales=added.sales,
        net_fare=added.net_fare,
        added_variance=added.variance,
    )


def _mixed(rows: np.ndarray, new: Record, old: Record) -> Record:
    """`new` on the rows that are flagged. What is not by row is the same in both."""
    by_row: dict[str, Any] = {
        name: np.where(rows, values, getattr(old, name))
        for name, values in new._asdict().items()
        if isinstance(values, np.ndarray) and len(values) == len(rows)
    }
    return old._replace(**by_row)


def by_cabin(priced: PricedFit, outlook: Outlook) -> Outlook:
    """With a departure for each cabin of each departure. The rows stay as they are."""
    if priced.cabins is None:
        return outlook
    product, owner = outlook.product, owners(outlook.offsets)
    cabin = np.append(priced.cabin_codes(), -1)[product]
    starts = np.flatnonzero(np.diff(cabin, prepend=-2) | np.diff(owner, prepend=-1))
    departure, offsets = owner[starts], np.append(starts, len(owner))
    labels = priced.cabins.take(to_arrow(product[starts], valid=product[starts] >= 0))
    known = ~null_mask(labels)
    own = sums_between(np.nan_to_num(outlook.product_booked), offsets) * known
    unplaced = outlook.booked - np.bincount(departure, own, len(outlook.booked))
    strays = np.bincount(departure, ~known & (product[starts] >= 0), len(unplaced)) > 0
    by_departure = {
        name: values[departure]
        for name, values in outlook._asdict().items()
        if isinstance(values, np.ndarray) and len(values) == len(unplaced)
    }
    keys = take_keys(outlook.keys, departure)
    message = join_notes(note(strays, _NO_CABIN), outlook.message).take(to_arrow(departure))
    return outlook._replace(**by_departure)._replace(
        keys=keys.append_column(CABIN, labels),
        message=message,
        booked=own + np.round(unplaced, 9)[departure],
        sizes=np.diff(offsets),
    )


def _doubted(demand: Demand, said: pa.Array) -> pa.Array:
    """For each market whose fit is not sound, a note, unless one has been `said` of it."""
    status = one_array(demand.layout.estimates.markets["status"].cast(pa.string()))
    # What a normal model cannot identify is null, and its forecast says so.
    sound = [STATUS_NAMES[each] for each in ([OK] if demand.is_count else [OK, NOT_IDENTIFIED])]
    doubted = demand.layout.fitted & (place_in(status, sound) < 0) & null_mask(said)
    return note(doubted, "The fit of this market is ", status, ": see its message.")


def _lacking(layout: ResultLayout, prices: Prices) -> pa.Array:
    """For each market, a note if the table of fares lacks one of its products."""
    rows, names = np.flatnonzero(prices.from_history), layout.estimates._keys("product")
    market = owners(layout.product_offsets)[rows]
    products = key_text(take_keys(layout.estimates.products.select(names), rows))
    count = np.bincount(market, minlength=len(layout))
    first = first_texts(one_array(products), market, len(layout))
    used = ", so the mean price in the history is used."
    return join_notes(
        note(count == 1, "The fares lack product ", first, used),
        note(count > 1, "The fares lack ", count, " products, such as ", first, used),
    )


def paths_in_market(
    layout: ResultLayout, cabin: np.ndarray, paths: np.ndarray | None
) -> np.ndarray:
    """For each product, its path and cabin as a number from 0 in its market."""
    market = owners(layout.product_offsets)
    own = cabin if paths is None else (paths + 1) * (cabin.max(initial=0) + 1) + cabin
    pairs = market * np.int64(own.max(initial=0) + 1) + own
    _, firsts, number = np.unique(pairs, return_index=True, return_inverse=True)
    return number - np.searchsorted(market[firsts], market)


def _offered(priced: PricedFit, order: np.ndarray, prices: np.ndarray) -> tuple[Offered, pa.Array]:
    """With what was assumed of each market. In a model without choice, nobody buys down."""
    model, layout, strength = priced.model, priced.layout, priced.settings.fare_adjustment
    if strength != 0 and Ability.CHOICE in model._abilities:
        choice = model._choice(layout.estimates)
        if strength or choice.adjusts_fares:
            with np.errstate(all="ignore"):
                if priced.cabins is None:
                    sales, revenue = choice.nested(layout, order, prices)
                else:
                    sales, revenue = _nested_by_cabin(priced, order, prices)
            offered = Offered(sales=sales, revenue=revenue, strength=float(strength or 1.0))
            return offered, choice.notes()
    offered = Offered(sales=np.empty(0), revenue=np.empty(0), strength=0.0)
    return offered, pa.nulls(len(layout), pa.string())


def _nested_by_cabin(priced: PricedFit, order: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Customers do not move between cabins, so each is asked about as if it were alone."""
    layout, cabin = priced.layout, priced.cabin_codes()
    totals = np.empty((2, layout.series_offsets[-1]))
    n_periods = layout.n_periods[owners(layout.product_offsets)]
    for code in np.unique(cabin):
        own = cabin == code
        products = layout.estimates.products.filter(to_arrow(own))
        alone = lay_out(replace(layout.estimates, products=products))
        own_order = (np.cumsum(own) - 1)[order[own[order]]]
        series = ranges(offsets_from(n_periods)[:-1][own], n_periods[own])
        choice = priced.model._choice(alone.estimates)
        totals[:, series] = choice.nested(alone, own_order, prices[own])
    return totals
