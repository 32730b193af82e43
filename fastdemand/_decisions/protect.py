"""Nested protection levels and booking limits by EMSR-b."""

from typing import Any

import pyarrow as pa

from fastdemand._decisions.fares import product_fares
from fastdemand._decisions.limits.itineraries import (
    LEG,
    Itineraries,
    LocalFares,
    local_fares,
    route,
)
from fastdemand._decisions.limits.legs import nest_legs
from fastdemand._decisions.limits.loads import leg_loads
from fastdemand._decisions.limits.nesting import limits_table
from fastdemand._decisions.limits.products import Departures, Priced, open_products
from fastdemand._decisions.limits.settings import check_limit_settings
from fastdemand._decisions.limits.side_tables import Capacities
from fastdemand._decisions.loading import load_result
from fastdemand._errors import InputError
from fastdemand._input.roles import ColumnMapping
from fastdemand._models.common.layout import lay_out


def protect(
    result: Any,
    fares: Any = None,
    *,
    capacity: Any,
    bookings: Any = None,
    fare_adjustment: float | None = None,
    whole_seats: bool = False,
    itineraries: Any = None,
    columns: ColumnMapping | None = None,
    **options: Any,
) -> pa.Table:
    """How many seats to keep for dearer products, in each market or on each leg.

    Args:
        result: A result of any model, or the folder of one.
        fares: A table or path with the product's key columns, `fare` and, if fares differ between
            markets, theirs. A product without a fare takes its mean price in the history.
        capacity: The seats on a departure, sold ones included. A number, or a table or path with
            `capacity` and the key columns of the market (or `leg`), the departure or both.
        bookings: Bookings so far, as for `forecast`. Without them, the limits are for departures
            that have yet to open.
        fare_adjustment: How far to allow for customers who buy down when a cheaper product opens,
            from 0 to 1. Default: 1 for sell-up, and 0 for other models.
        whole_seats: Round protection levels and limits to whole seats.
        itineraries: A table or path with a row for each `leg` of each market. With it, capacity
            and limits are by leg. Without it, a market's products share one capacity.
        columns: The bookings' columns, for roles where they differ from the history's.
        options: `since` and `until`, as for `forecast`; and how to read the bookings.

    Returns:
        Each departure's products by falling `fare`. `protection_level` is the seats to keep for
        the product and dearer ones; `booking_limit` is how many more it and cheaper ones may sell.
        Where they are null, `message` says why.
    """
    check_limit_settings(capacity, fare_adjustment, whole_seats)
    result = load_result(result)
    layout, owner = lay_out(result), result._keys("market")
    priced = Priced(result.model, layout, product_fares(layout.estimates, fares), fare_adjustment)
    wanted = Departures(bookings, columns, options)
    if itineraries is None:
        outlook, nests = open_products(priced, wanted)
        departures, rows = outlook.keys, outlook.row_keys(layout)
    else:
        paths, owner = Itineraries(itineraries, owner, result._keys("product")), [LEG]
        routing = route(paths, layout.estimates.products)
        if len(routing.path) and (routing.path < 0).all():
            raise InputError(
                "The itineraries have none of the result's markets. Spell each market exactly as "
                "the history does."
            )
        local = LocalFares(local_fares(routing, priced.prices), paths)
        departures, rows, nests = nest_legs(leg_loads(priced, wanted, paths, local), paths)
    capacities = Capacities(capacity, owner, departures.drop_columns(owner).column_names)
    if len(departures) and not capacities.cover_any(departures):
        raise InputError(
            f"The capacities match no {'market' if itineraries is None else 'leg'} or departure. "
            "Spell their keys exactly as the other tables do."
        )
    return limits_table(rows, nests, capacities.of(departures), whole_seats)
