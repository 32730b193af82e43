"""Nested protection levels and booking limits by EMSR-b."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import estimates_to_arrow, owners, to_arrow, to_floats
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import join_notes, note
from fastdemand._base.tables import keyed_table, values_at
from fastdemand._decisions.fares import product_fares
from fastdemand._decisions.loading import load_demand
from fastdemand._decisions.outlook import look_ahead
from fastdemand._errors import InputError
from fastdemand._input.history import read_table
from fastdemand._input.roles import ColumnMapping
from fastdemand._kernels.decisions.emsr import Classes, nest_limits
from fastdemand._settings import require


def protect(
    result: Any,
    fares: Any = None,
    *,
    capacity: Any,
    bookings: Any = None,
    columns: ColumnMapping | None = None,
    **options: Any,
) -> pa.Table:
    """How many seats to keep for dearer products, where a market's products share one capacity.

    Args:
        result: A result of any model, or the folder of one.
        fares: A table or path with the product's key columns, `fare` and, if fares differ between
            markets, theirs. A product without a fare takes its mean price in the history.
        capacity: The seats on a departure, sold ones included. A number, or a table or path with
            `capacity` and the key columns of the market, the departure or both.
        bookings: Bookings so far, as for `forecast`. Without them, the limits are for a departure
            that has yet to open.
        columns: The bookings' columns, for roles where they differ from the history's.
        options: How to read the bookings, where that differs from the history.

    Returns:
        Each departure's products by falling `fare`. `protection_level` is the seats to keep for
        the product and dearer ones; `booking_limit` is how many more it and cheaper ones may sell.
        Where they are null, `message` says why.
    """
    require(
        capacity is not None
        and not isinstance(capacity, bool)
        and (not isinstance(capacity, Real) or 0.0 <= float(capacity) < math.inf),
        f"capacity is {capacity!r}. Give a number, 0 or more, or a table of capacities.",
    )
    demand = load_demand(result)
    prices = product_fares(demand.layout.estimates, fares)
    order = np.lexsort((-prices, owners(demand.layout.product_offsets)))
    outlook = look_ahead(demand, bookings, columns, options, order=order)
    offsets, answered = outlook.offsets, outlook.elapsed >= 0
    owner, fare = owners(offsets), values_at(prices, outlook.product)

    seats = _capacities(capacity, outlook.keys)
    no_seats = answered & ~_is_amount(seats)
    no_fare = answered & (np.bincount(owner, ~_is_amount(fare), len(seats)) > 0)
    left = np.where(answered & ~no_seats, np.maximum(seats - outlook.booked, 0.0), np.nan)
    protection, limit = np.full((2, len(fare)), np.nan)
    classes = Classes(offsets, fare, np.nan_to_num(outlook.mean), outlook.nested_variance)
    nest_limits(classes, np.where(no_fare, np.nan, left), protection, limit)
    message = join_notes(
        note(no_seats, "The capacity is missing, negative or infinite."),
        note(no_fare, "A product's fare is missing, negative or infinite."),
        outlook.message,
    )
    values = {
        "fare": fare,
        "booked": outlook.product_booked,
        "mean": outlook.mean,
        "sd": np.sqrt(outlook.variance),
        "seats_left": left[owner],
        "protection_level": protection,
        "booking_limit": limit,
    }
    return keyed_table(
        outlook.row_keys(demand.layout),
        {name: estimates_to_arrow(each) for name, each in values.items()}
        | {"message": message.take(to_arrow(owner))},
    )


def _is_amount(values: np.ndarray) -> np.ndarray:
    return (values >= 0.0) & (values < np.inf)


def _capacities(capacity: Any, departures: pa.Table) -> np.ndarray:
    if isinstance(capacity, Real):
        return np.full(len(departures), float(capacity))
    names, what = departures.column_names, "the capacities"
    table = read_table(capacity, names, ["capacity"], what, optional=names)
    rows = match_rows(departures.select(table.drop_columns("capacity").column_names), table, what)
    if len(rows) and (rows < 0).all():
        raise InputError(
            "The capacities match no market or departure. Write the keys as the history does."
        )
    return values_at(to_floats(table["capacity"]), rows)
