"""Bid prices: the least that a seat on a leg should be sold for."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import take_keys
from fastdemand._base.keys import encode
from fastdemand._base.location import locate
from fastdemand._decisions.bids.demand import (
    NetworkDemand,
    fitted_demand,
    listed_demand,
    periods_of,
)
from fastdemand._decisions.bids.from_table import DemandTable, in_order_of_time
from fastdemand._decisions.bids.network import DateNetwork, Pricing, by_date, ladder_arrays
from fastdemand._decisions.bids.tables import availability_table, price_table
from fastdemand._decisions.limits.inventory import Inventory, SideTables, departures_wanted
from fastdemand._decisions.limits.settings import BidSettings, check_capacity
from fastdemand._decisions.loading import load_result
from fastdemand._errors import FastdemandWarning
from fastdemand._input.options import input_options
from fastdemand._input.roles import ColumnMapping
from fastdemand._results.layout import MANIFEST
from fastdemand._results.result import Result
from fastdemand._settings import require


def bid_prices(
    result: Any,
    fares: Any = None,
    *,
    capacity: Any,
    itineraries: Any = None,
    bookings: Any = None,
    by: Literal["leg", "product"] = "leg",
    every_period: bool = False,
    fare_adjustment: float | None = None,
    denied_boarding_cost: float | None = None,
    explain: bool = False,
    rates: Any = None,
    schedule: Any = None,
    events: Any = None,
    columns: ColumnMapping | None = None,
    **options: Any,
) -> pa.Table:
    """The value of each seat on each leg. Take a request if its fare covers its legs' bid prices.

    Args:
        result: A result of any model, or the folder of one. Or a table or path of demand, with
            `market`, `product`, `period`, `mean` and `fare`, and optionally `departure`.
        fares, capacity, itineraries, bookings, rates, schedule, events, columns, options: As for
            `protect`.
        by: `leg` gives the bid prices. `product` gives the seats that they leave open to each
            class of each path.
        every_period: Give the periods to come as well as the current one.
        fare_adjustment: As for `protect`. Compare bid prices with the adjusted fares, which
            `by="product"` gives.
        denied_boarding_cost: Overbook, at this cost for each passenger who cannot board.
        explain: Add an `explanation` of each leg's next seat, or of each product.

    Returns:
        A `bid_price` for each leg, departure and number of `seats_left`; or a `booking_limit` for
        each product. Where it is null, `message` says why.
    """
    check_capacity(capacity)
    settings = BidSettings(
        by=by,
        every_period=every_period,
        fare_adjustment=fare_adjustment,
        denied_boarding_cost=denied_boarding_cost,
        explain=explain,
    )
    tables = SideTables(capacity=capacity, fares=fares, itineraries=itineraries, rates=rates)
    if _is_result(result):
        result = load_result(result, schedule, events, options)
        wanted = departures_wanted(bookings, columns, options)
        history, dated = result.manifest["columns"], wanted.are_dated or schedule is not None
        inventory = Inventory.read(tables, history, columns, options, dated=dated)
        result._require("products", "periods")
        warning = inventory.check(result.products)
        periods = in_order_of_time(periods_of(result), input_options(result.manifest["options"]))
        pricing = Pricing(inventory, settings, periods, takes_chances=False)
        demand = fitted_demand(pricing, result, wanted)
    else:
        require(
            schedule is None and events is None,
            "schedule and events need a result. A table of demand has its own departures.",
        )
        require(
            bookings is None and not fare_adjustment,
            "bookings and fare_adjustment need a result. With a table of demand, give the seats "
            "that are left as the capacity, and the adjusted fares as the fares.",
        )
        table = DemandTable(result, columns, options, rates)
        require(
            fares is not None or "price" in table.columns,
            "The demand has no column 'fare'. Add one, or give a table of fares.",
        )
        dated = bool(table.columns["departure"])
        inventory = Inventory.read(tables, table.columns, columns, options, dated=dated)
        warning = inventory.check(table.products())
        pricing = Pricing(inventory, settings, table.periods, takes_chances=True)
        demand = listed_demand(pricing, table)
    if warning:
        warnings.warn(warning, FastdemandWarning, stacklevel=2)
    return _solved(pricing, demand)


def _is_result(source: Any) -> bool:
    """Whether it is a result or the folder of one, rather than a table."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Result)
    folder = locate(source)
    return folder.is_folder() and any(
        entry.base_name == MANIFEST for entry in folder.list(recursive=True)
    )


def _solved(pricing: Pricing, demand: NetworkDemand) -> pa.Table:
    ladders = ladder_arrays(demand.ladders)
    dates = [DateNetwork(pricing, ladders, links, date) for date, links in by_date(demand.links)]
    if pricing.inventory.capacities.rows:
        pricing.inventory.require_seats(pa.concat_tables(each.labels for each in dates))
    # Dates that share trips tell one another their prices after each round.
    turns = pricing.rounds if pricing.crosses_dates and len(dates) > 1 else 1
    with ThreadPoolExecutor(min(len(dates), os.cpu_count() or 1)) as threads:
        for turn in range(turns):
            if turn:
                shared = pa.concat_tables(each.shared() for each in dates)
                list(threads.map(DateNetwork.learn, dates, len(dates) * [shared]))
            list(threads.map(DateNetwork.solve, dates, len(dates) * [pricing.rounds // turns]))
    if pricing.settings.by == "leg":
        return _in_order(pa.concat_tables(map(price_table, dates)), dates[0].keys.column_names)
    shared = pa.concat_tables(each.shared(True) for each in dates) if turns > 1 else None
    parts = (availability_table(each, demand.ladders, each.prices(shared)) for each in dates)
    return _in_order(pa.concat_tables(parts), [*pricing.inventory.market, *dates[0].departure])


def _in_order(table: pa.Table, keys: list[str]) -> pa.Table:
    return take_keys(table, np.argsort(encode(table.select(keys)).codes, kind="stable"))
