"""Nested protection levels and booking limits by EMSR-b."""

import warnings
from typing import Any

import pyarrow as pa

from fastdemand._decisions.limits.inventory import Inventory, SideTables, departures_wanted
from fastdemand._decisions.limits.limiter import Limiter
from fastdemand._decisions.limits.routing import LocalFares
from fastdemand._decisions.limits.settings import LimitSettings, check_capacity
from fastdemand._decisions.loading import load_result
from fastdemand._errors import FastdemandWarning
from fastdemand._input.roles import ColumnMapping


def protect(
    result: Any,
    fares: Any = None,
    *,
    capacity: Any,
    bookings: Any = None,
    fare_adjustment: float | None = None,
    whole_seats: bool = False,
    itineraries: Any = None,
    rates: Any = None,
    schedule: Any = None,
    events: Any = None,
    denied_boarding_cost: float | None = None,
    explain: bool = False,
    columns: ColumnMapping | None = None,
    **options: Any,
) -> pa.Table:
    """How many seats to keep for dearer products, in each market or on each leg.

    Args:
        result: A result of any model, or the folder of one.
        fares: A table or path with the product's key columns, `fare` and, if fares differ between
            markets, theirs. It may have `cabin`, `currency`, and `first` and `last` dates. A
            product without a row takes its mean price in the history, and `message` says so.
        capacity: The seats on a departure, sold ones included. A number, or a table or path with
            `capacity` and the key columns of the market (or `leg`), the departure or both.
            With a `cabin` column, each cabin has its own limits.
        bookings: Bookings so far, as for `forecast`. Without them, the limits are for departures
            that have yet to open.
        fare_adjustment: How far to allow for customers who buy down when a cheaper product opens,
            from 0 to 1. Default: 1 for sell-up, and 0 for other models.
        whole_seats: Round protection levels and limits to whole seats.
        itineraries: A table or path with a row for each `leg` of each market. With it, capacity
            and limits are by leg. Without it, a market's products share one capacity.
        rates: A table or path with a `rate` for each `currency` of the fares.
        denied_boarding_cost: Overbook, at this cost for each passenger who cannot board. It adds
            the bookings `authorized`, and the expected `denied_boardings`.
        explain: Add an `explanation` of each limit.
        schedule, events: As for `forecast`.
        columns: The bookings' columns, for roles where they differ from the history's; and those
            of the other tables, as in `{"itineraries.leg": "flight"}`.
        options: `since` and `until`, as for `forecast`; and how to read the bookings and tables.

    Returns:
        Each departure's products by falling `fare`. `protection_level` is the seats to keep for
        the product and dearer ones; `booking_limit` is how many more it and cheaper ones may sell.
        Where they are null, `message` says why.
    """
    check_capacity(capacity)
    settings = LimitSettings(
        fare_adjustment=fare_adjustment,
        whole_seats=whole_seats,
        denied_boarding_cost=denied_boarding_cost,
        explain=explain,
    )
    result = load_result(result, schedule, events, options)
    wanted = departures_wanted(bookings, columns, options)
    tables = SideTables(capacity=capacity, fares=fares, itineraries=itineraries, rates=rates)
    history = result.manifest["columns"]
    inventory = Inventory.read(
        tables, history, columns, options, dated=wanted.are_dated or schedule is not None
    )
    result._require("products", "periods")
    if warning := inventory.check(result.products):
        warnings.warn(warning, FastdemandWarning, stacklevel=2)
    limiter = Limiter(inventory, settings)
    if inventory.paths is None:
        nested = limiter.by_market(result, wanted)
    else:
        local = LocalFares(limiter.local_fares(result), inventory.paths)
        nested = limiter.by_leg(limiter.loads(result, wanted, local))
    inventory.require_seats(nested.departures)
    return limiter.table(nested)
