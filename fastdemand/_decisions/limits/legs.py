"""Limits by leg and class, from all the loads on some legs."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    null_mask,
    offsets_from,
    one_array,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode, has_null
from fastdemand._base.messages import join_notes
from fastdemand._decisions.limits.itineraries import LEG, Itineraries, whole_numbers
from fastdemand._decisions.limits.loads import NOTES, SUMS, first_texts
from fastdemand._decisions.limits.nesting import Nests


def nest_legs(
    loads: pa.Table, itineraries: Itineraries
) -> tuple[pa.Table, dict[str, pa.Array], Nests]:
    """The keys of each departure of a leg, those of each of its classes, and their demand."""
    not_departure = {LEG, *itineraries.classes, *SUMS, *NOTES}
    departure = [name for name in loads.column_names if name not in not_departure]
    loads = _spread_undated(loads, departure)
    flight, flights = _flights(loads, departure)
    notes = [first_texts(one_array(loads[name]), flight, len(flights)) for name in NOTES]
    values = {name: to_floats(loads[name]) for name in SUMS}
    booked = np.bincount(flight, values["_booked"], len(flights))

    # A departure with no class keeps a row, for its message.
    is_class = values["_paths"] > 0
    has_classes = np.bincount(flight, is_class, len(flights)) > 0
    kept = np.flatnonzero(is_class | ~has_classes[flight])
    classes = encode(loads.select(itineraries.classes))
    pairs = flight[kept] * len(classes.labels) + classes.codes[kept]
    cells, cell = np.unique(pairs, return_inverse=True)
    flight, fare_class = np.divmod(cells, len(classes.labels))
    sums = {name: np.bincount(cell, each[kept], len(cells)) for name, each in values.items()}

    with np.errstate(all="ignore"):
        # Demand has no say in the order, which so stays the same from one departure to the next.
        listed = sums["_fares"] / sums["_paths"]
        order = np.lexsort((-listed, flight))
        sums, listed = {name: each[order] for name, each in sums.items()}, listed[order]
        fare = np.where(sums["_mean"] > 0, sums["_revenue"] / sums["_mean"], listed)
        added = sums["_added_sales"]
        net_fare = np.where(added > 0, sums["_net_revenue"] / added, fare)
    unknown = np.where(has_classes[flight], 0.0, np.nan)
    nests = Nests(
        offsets=offsets_from(np.bincount(flight, minlength=len(flights))),
        usable=has_classes & null_mask(notes[0]),
        departure_booked=booked,
        message=join_notes(*notes),
        fare=fare,
        booked=sums["_booked"] + unknown,
        mean=sums["_mean"] + unknown,
        variance=sums["_variance"] + unknown,
        added_sales=added,
        net_fare=net_fare,
        added_variance=sums["_added_variance"],
    )
    legs = whole_numbers(flights[LEG])
    flights = flights.set_column(0, LEG, itineraries.legs.take(to_arrow(legs, valid=legs >= 0)))
    rows = arrays_of(take_keys(flights, flight))
    return flights, rows | arrays_of(take_keys(classes.labels, fare_class[order])), nests


def _flights(loads: pa.Table, departure: list[str]) -> tuple[np.ndarray, pa.Table]:
    """Each load's departure of a leg, and their keys. A market on no leg keeps its own row."""
    keys, nowhere = loads.select([LEG, *departure]), whole_numbers(loads[LEG]) < 0
    codes = encode(keys).codes.astype(np.int64)
    markets = encode(take_keys(loads.select(["_fault"]), np.flatnonzero(nowhere))).codes
    codes[nowhere] = codes.max(initial=0) + 1 + markets
    _, firsts, flight = np.unique(codes, return_index=True, return_inverse=True)
    return flight, take_keys(keys, firsts)


def _spread_undated(loads: pa.Table, departure: list[str]) -> pa.Table:
    """A note on a market as a whole, such as on its bookings, holds for each date of its legs."""
    legs = whole_numbers(loads[LEG])
    undated = has_null(loads.select(departure))
    spread = undated & np.isin(legs, legs[~undated]) if undated.any() else undated
    if not spread.any():
        return loads
    touched = np.flatnonzero(~undated & np.isin(legs, legs[spread]))
    codes = encode(take_keys(loads.select([LEG, *departure]), touched)).codes
    firsts = touched[np.unique(codes, return_index=True)[1]]
    copies, sources = take_keys(loads, firsts), take_keys(loads, np.flatnonzero(spread))
    zeros = to_arrow(np.zeros(len(firsts)))
    columns = arrays_of(copies) | dict.fromkeys(SUMS, zeros)
    for name in NOTES:
        by_leg = first_texts(one_array(sources[name]), legs[spread], legs.max() + 1)
        columns[name] = by_leg.take(to_arrow(legs[firsts]))
    return pa.concat_tables([take_keys(loads, np.flatnonzero(~spread)), pa.table(columns)])
