"""When each product was open: from a log by market, or from the logs of its path's legs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    offsets_from,
    one_array,
    owners,
    pooled_empty,
    ranges,
    take_rows,
    to_arrow,
    to_floats,
    with_used_labels,
)
from fastdemand._base.keys import encode
from fastdemand._kernels.prepare.logs import Log, Paths, join_legs
from fastdemand._kernels.reading.codes import group_by_code
from fastdemand._prepare.history.readings import Readings, in_order
from fastdemand._prepare.history.series import (
    first_of_runs,
    joint_codes,
    matching_rows,
    number_jointly,
)
from fastdemand._prepare.raw.extract import DEPARTURE
from fastdemand._prepare.raw.rows import ExtractRows


@dataclass(frozen=True)
class Statuses:
    """Each holds until the next of its series. They are in order of series and time."""

    # For each series: its market, departure, product and day.
    keys: pa.Table
    owner: np.ndarray
    time: np.ndarray
    offered: np.ndarray
    is_open: np.ndarray
    price: np.ndarray


@dataclass(frozen=True)
class PathLegs:
    # The keys of the market, the path and the leg, with a row for each leg of each path.
    keys: pa.Table
    day_offset: np.ndarray
    price: np.ndarray
    # For each row: the number of its path and of its leg, and how many legs the path has.
    path: np.ndarray
    leg: np.ndarray
    leg_count: np.ndarray

    @cached_property
    def day_offsets(self) -> list[int]:
        return sorted({0, *np.unique(self.day_offset).tolist()})

    def select(self, chosen: np.ndarray) -> "PathLegs":
        numbers = self.day_offset, self.price, self.path, self.leg, self.leg_count
        keys = {
            name: with_used_labels(each.indices, each.dictionary)
            if pa.types.is_dictionary(each.type)
            else each
            for name, each in take_rows(self.keys, np.flatnonzero(chosen)).items()
        }
        return PathLegs(pa.table(keys), *(each[chosen] for each in numbers))

    def columns(self, *roles: str) -> pa.Table:
        return self.keys.select([name for name in self.keys.column_names if name.startswith(roles)])


def read_itineraries(rows: ExtractRows) -> PathLegs:
    paths, legs = encode(rows.keys("market", "product")), encode(rows.keys("leg"))
    offsets, price = np.nan_to_num(rows.numbers("day_offset", 0.0)).astype(int), rows.prices()
    order = np.lexsort([price, offsets, legs.codes, paths.codes])
    order = order[first_of_runs(paths.codes[order], legs.codes[order], offsets[order])]
    path = paths.codes[order]
    return PathLegs(
        keys=rows.keys("market", "product", "leg").take(to_arrow(order)).combine_chunks(),
        day_offset=offsets[order],
        price=price[order],
        path=path,
        leg=legs.codes[order],
        leg_count=np.bincount(path)[path],
    )


def market_statuses(rows: ExtractRows) -> Statuses:
    readings = in_order(rows)
    keys = pa.table(readings.series.keys() | {"day": to_arrow(readings.series.day)})
    seats = readings.seats
    return Statuses(
        keys, readings.owner, readings.time, ~np.isnan(seats), seats > 0, readings.price
    )


def path_statuses(rows: ExtractRows, wanted: PathLegs, days: np.ndarray) -> Statuses | None:
    """The `wanted` paths that depart on `days`. A class is open while it is on all their legs."""
    legs = in_order(rows, "leg")
    leg_keys = pa.table(legs.series.keys())
    _note_legs(rows, legs, leg_keys, wanted)
    step, leg, offsets = _paths_over(legs, leg_keys, wanted, days)
    if not len(step):
        return None
    log = Log(legs.time, ~np.isnan(legs.seats), legs.seats > 0, legs.price)
    # Most rows of a log only count seats down, and many paths read each leg.
    each = np.arange(len(legs.first) + 1)
    alone = Paths(each, each[:-1], np.zeros(len(legs.first)), np.full(len(legs.first), np.nan))
    changes = _joined(log, np.append(legs.first, len(legs.time)), alone)
    first = offsets[:-1]
    paths = Paths(
        offsets=offsets,
        leg=leg,
        day_offset=wanted.day_offset[step].astype(float),
        price=np.fmax.reduceat(wanted.price[step], first),
    )
    log, path_offsets = _joined(*changes, paths)
    keys = _path_keys(legs, leg_keys, wanted, step[first], leg[first])
    return Statuses(keys, owners(path_offsets), *log)


def _joined(legs: Log, leg_offsets: np.ndarray, paths: Paths) -> tuple[Log, np.ndarray]:
    room = int(np.diff(leg_offsets)[paths.leg].sum())
    joined = Log(*(pooled_empty(room, each.dtype) for each in legs))
    offsets = np.empty(len(paths.offsets), np.int64)
    join_legs(legs, leg_offsets, paths, joined, offsets)
    return Log._make(each[: offsets[-1]] for each in joined), offsets


def _paths_over(
    legs: Readings, leg_keys: pa.Table, paths: PathLegs, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of a row of the itineraries and a series of legs, and the offsets of each path's."""
    shared = [name for name in leg_keys.column_names if name in paths.keys.column_names]
    own, theirs, count = joint_codes(leg_keys.select(shared), paths.keys)
    by_code, bounds = group_by_code(own, count)
    counts = np.diff(bounds)[theirs]
    leg = by_code[ranges(bounds[theirs], counts)].astype(np.int64)
    step = np.repeat(np.arange(len(theirs)), counts)
    departs = np.isin(legs.series.day[leg] - paths.day_offset[step], days)
    step, leg = step[departs], leg[departs]
    if not len(step):
        return step, leg, step
    departures = encode(pa.table({"": _departures(leg_keys, leg, paths.day_offset[step])}))
    owner, count = number_jointly(
        (paths.path[step], int(paths.path.max()) + 1),
        (departures.codes, len(departures.labels)),
        (legs.series.product.codes[leg], len(legs.series.product.labels)),
    )
    order, bounds = group_by_code(owner.astype(np.int32), count)
    sizes = np.diff(bounds)
    whole = sizes == paths.leg_count[step[order[bounds[:-1]]]]
    order = order[np.repeat(whole, sizes)]
    return step[order], leg[order], offsets_from(sizes[whole])


def _departures(leg_keys: pa.Table, leg: np.ndarray, day_offset: np.ndarray) -> pa.Array:
    own = one_array(leg_keys[DEPARTURE]).take(to_arrow(leg))
    return to_arrow(to_floats(own) - day_offset).cast(own.type) if day_offset.any() else own


def _path_keys(
    legs: Readings, leg_keys: pa.Table, paths: PathLegs, step: np.ndarray, leg: np.ndarray
) -> pa.Table:
    classes = leg_keys.select(legs.series.product.labels.column_names).take(to_arrow(leg))
    named, offsets = paths.columns("market", "product").take(to_arrow(step)), paths.day_offset[step]
    columns = {name: table[name] for table in (classes, named) for name in table.column_names}
    day = to_arrow((legs.series.day[leg] - offsets).astype(np.int32))
    return pa.table(columns | {DEPARTURE: _departures(leg_keys, leg, offsets), "day": day})


def _note_legs(
    rows: ExtractRows, legs: Readings, leg_keys: pa.Table, itineraries: PathLegs
) -> None:
    found = matching_rows(leg_keys.select(rows.extract.keys("leg")), itineraries.keys)
    if (found < 0).any():
        rows.note("unused_legs", legs.row[found[legs.owner] < 0])
    seen = np.packbits(np.bincount(itineraries.leg[found[found >= 0]]) > 0, bitorder="little")
    rows.findings.legs_seen |= int.from_bytes(seen.tobytes(), "little")
