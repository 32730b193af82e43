"""Limits by leg and class, from all the loads on some legs."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    arrays_of,
    null_mask,
    offsets_from,
    one_array,
    owners,
    raw_values,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import Keys, encode, has_null, key_text
from fastdemand._base.lookup import PART
from fastdemand._base.messages import first_texts, join_notes
from fastdemand._decisions.limits.loads import CHEAPER, NOTES, SUMS
from fastdemand._decisions.limits.nesting import SHOWING, Nests
from fastdemand._decisions.limits.order import opening_order
from fastdemand._input.side_tables.indexed import distinct_rows
from fastdemand._input.side_tables.itineraries import Itineraries, rows_by_key, whole_numbers
from fastdemand._input.side_tables.reading import LEG


def nest_legs(
    loads: pa.Table, itineraries: Itineraries
) -> tuple[pa.Table, dict[str, pa.Array], Nests]:
    """The keys of each departure of a leg, those of each of its classes, and their demand."""
    not_departure = {LEG, *itineraries.classes, *SUMS, *SHOWING, *NOTES, CHEAPER}
    departure = [name for name in loads.column_names if name not in not_departure]
    loads = spread_notes(loads, [LEG, *departure], to_floats(loads["_paths"]))
    flight, flights = _flights(loads, departure)
    notes = [first_texts(one_array(loads[name]), flight, len(flights)) for name in NOTES]
    showing = [name for name in SHOWING if name in loads.column_names]
    values = {name: to_floats(loads[name]) for name in (*SUMS, *showing)}
    booked = np.bincount(flight, values["_booked"], len(flights))

    # A departure with no class keeps a row, for its message.
    is_class = values["_paths"] > 0
    has_classes = np.bincount(flight, is_class, len(flights)) > 0
    kept = np.flatnonzero(is_class | ~has_classes[flight])
    classes = encode(loads.select(itineraries.classes))
    pairs = flight[kept] * len(classes.labels) + classes.codes[kept]
    cells, cell = np.unique(pairs, return_inverse=True)
    dear, cheap = _steps(one_array(loads[CHEAPER]), flight, classes, cells)
    flight, fare_class = np.divmod(cells, len(classes.labels))
    sums = {name: np.bincount(cell, each[kept], len(cells)) for name, each in values.items()}

    with np.errstate(all="ignore"):
        listed = sums["_fares"] / sums["_paths"]
        fare = np.where(sums["_mean"] > 0, sums["_revenue"] / sums["_mean"], listed)
        added = sums["_added_sales"]
        net_fare = np.where(added > 0, sums["_net_revenue"] / added, fare)
    order, leader = opening_order(flight, fare, dear, cheap)
    sums = {name: each[order] for name, each in sums.items()}
    unknown = np.where(has_classes[flight], 0.0, np.nan)
    nests = Nests(
        offsets=offsets_from(np.bincount(flight, minlength=len(flights))),
        usable=has_classes & null_mask(notes[0]),
        departure_booked=booked,
        message=join_notes(*notes),
        fare=fare[order],
        booked=sums["_booked"] + unknown,
        mean=sums["_mean"] + unknown,
        variance=sums["_variance"] + unknown,
        added_sales=sums["_added_sales"],
        net_fare=net_fare[order],
        added_variance=sums["_added_variance"],
        leader=leader,
        showing={name: sums[name] for name in showing},
    )
    legs = whole_numbers(flights[LEG])
    flights = flights.set_column(0, LEG, itineraries.legs.take(to_arrow(legs, valid=legs >= 0)))
    rows = arrays_of(take_keys(flights, flight))
    return flights, rows | arrays_of(take_keys(classes.labels, fare_class[order])), nests


def _steps(
    cheaper: pa.Array, flight: np.ndarray, classes: Keys, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The dear and the cheap class of each load that names a cheaper one, as places in `cells`."""
    rows = np.flatnonzero(~null_mask(cheaper))
    named = pc.index_in(cheaper.take(to_arrow(rows)), key_text(classes.labels, PART))
    first_cell = flight[rows] * len(classes.labels)
    dear, cheap = (first_cell + each for each in (classes.codes[rows], raw_values(named)))
    return np.searchsorted(cells, dear), np.searchsorted(cells, cheap)


def _flights(loads: pa.Table, departure: list[str]) -> tuple[np.ndarray, pa.Table]:
    """Each load's departure of a leg, and their keys. A market on no leg keeps its own row."""
    keys, nowhere = loads.select([LEG, *departure]), whole_numbers(loads[LEG]) < 0
    codes = encode(keys).codes.astype(np.int64)
    markets = encode(take_keys(loads.select(["_fault"]), np.flatnonzero(nowhere))).codes
    codes[nowhere] = codes.max(initial=0) + 1 + markets
    _, firsts, flight = np.unique(codes, return_index=True, return_inverse=True)
    return flight, take_keys(keys, firsts)


def spread_notes(loads: pa.Table, names: list[str], demand: np.ndarray) -> pa.Table:
    """A note with no date, such as on a market's bookings, holds for each date of its legs.

    One with no cabin holds for each cabin, and so do its sales. `names` are the keys of a leg's
    departure, and those of a row with `demand` are taken as they are.
    """
    keys = loads.select(names)
    if not (partial := has_null(keys)).any():
        return loads
    flight, whole = encode(keys).codes, distinct_rows(take_keys(keys, np.flatnonzero(~partial)))
    partial &= (np.bincount(flight, demand) == 0)[flight]
    known = np.column_stack([~null_mask(one_array(column)) for column in keys.columns])
    parts, kept = [], np.ones(len(loads), bool)
    for pattern in np.unique(known[partial], axis=0):
        rows = np.flatnonzero(partial & (known == pattern).all(axis=1))
        given = [name for name, is_known in zip(names, pattern, strict=True) if is_known]
        ordered = take_keys(whole, np.argsort(encode(whole.select(given)).codes, kind="stable"))
        _, targets, offsets = rows_by_key(ordered, take_keys(keys.select(given), rows))
        copies = arrays_of(take_keys(loads, rows[owners(offsets)]))
        copies["_booked"] = to_arrow(np.nan_to_num(to_floats(copies["_booked"])))
        parts.append(pa.table(copies | arrays_of(take_keys(ordered, targets))))
        kept[rows[np.diff(offsets) > 0]] = False
    return pa.concat_tables([take_keys(loads, np.flatnonzero(kept)), *parts])
