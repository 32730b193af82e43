"""The legs that each market, or each of its flights, flies."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    null_mask,
    offsets_from,
    one_array,
    ranges,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._errors import FastdemandWarning, InputError
from fastdemand._input.side_tables.indexed import Indexed, distinct_rows
from fastdemand._input.side_tables.reading import LEG, SideReader

DAY_OFFSET, DISTANCE, WHAT = "day_offset", "distance", "the itineraries"
_LONGEST_OFFSET = 31


class Flown(NamedTuple):
    """The legs of some markets or products. A *link* is one leg of one of them."""

    # Where each one's links start. One that the itineraries lack has none.
    offsets: np.ndarray
    # For each link: its place in `Itineraries.legs`, or -1 where the row names no leg; and the
    # days from the market's departure to the leg's.
    leg: np.ndarray
    day_offset: np.ndarray


class Itineraries:
    """A row for each leg of each path. A path is a market, or some of its products."""

    def __init__(self, given: Any, reader: SideReader) -> None:
        market, product = reader.keys("market"), reader.keys("product")
        if clash := {LEG, DAY_OFFSET, DISTANCE} & {*market, *product}:
            raise InputError(
                f"The key column {min(clash)!r} has the name of a column of {WHAT}. "
                "Rename it in the history and fit again."
            )
        needed = [*(name for name in market if name != reader.cabin), LEG]
        numbers = [DAY_OFFSET, DISTANCE]
        table = reader.read(given, "itineraries", [*market, *product, LEG], numbers, needed)
        # Unless the table says otherwise, every cabin of a market flies the same legs.
        self.market = market = [name for name in market if name in table.column_names]
        legs, (offsets, wrong) = encode(table.select([LEG])), _day_offsets(table)
        self.legs = one_array(legs.labels[LEG])
        self.day_offsets = int(offsets.min()), int(offsets.max())
        self.by_distance = DISTANCE in table.column_names
        named = [name for name in product if name in table.column_names]
        columns = {name: table[name] for name in (*market, *named)}
        columns[LEG] = to_arrow(np.where(null_mask(self.legs)[legs.codes] | wrong, -1, legs.codes))
        rows = pa.table(columns | {DAY_OFFSET: to_arrow(offsets)})
        if named == product and (spare := _class_column(distinct_rows(rows), product)):
            rows, named = rows.drop_columns(spare), [name for name in named if name != spare]
        # The product's columns tell paths apart, or else classes. A lone one may do both.
        self.path = [*market, *named]
        self.classes = [name for name in product if name not in named] or product
        firsts = np.unique(encode(rows).codes, return_index=True)[1]
        if self.by_distance:
            rows = rows.append_column(DISTANCE, table[DISTANCE])
        # In order of path. `leg` is a place in `legs`, or -1 where the leg is missing.
        self.rows = Indexed(take_keys(rows, firsts), market)

    def as_table(self) -> pa.Table:
        """With its columns under their own names, and each row once."""
        table, place = self.rows.table, self.rows.table.column_names.index(LEG)
        legs = whole_numbers(table[LEG])
        return table.set_column(place, LEG, self.legs.take(to_arrow(legs, valid=legs >= 0)))

    def flown_by(self, keys: pa.Table) -> Flown:
        """`keys` has the market's columns. Without a path's, each gets all its market's legs."""
        names = [name for name in self.path if name in keys.column_names]
        rows = distinct_rows(self.rows.rows_of(keys).select([*names, LEG, DAY_OFFSET]))
        links, offsets = rows_by_key(rows, keys.select(names))[1:]
        leg, day_offset = (whole_numbers(rows[name])[links] for name in (LEG, DAY_OFFSET))
        return Flown(offsets=offsets, leg=leg, day_offset=day_offset)


def rows_by_key(rows: pa.Table, keys: pa.Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each key its group of the sorted `rows`, or -1; the rows; and where each key's start."""
    codes = encode(rows.select(keys.column_names)).codes
    _, firsts, lengths = np.unique(codes, return_index=True, return_counts=True)
    group = match_rows(keys, take_keys(rows, firsts), WHAT)
    firsts, lengths = np.append(firsts, 0)[group], np.append(lengths, 0)[group]
    return group, ranges(firsts, lengths), offsets_from(lengths)


def whole_numbers(column: pa.ChunkedArray) -> np.ndarray:
    return to_floats(column).astype(np.int64)


def _day_offsets(table: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """With the rows whose offset makes no sense, and which so name no leg's departure."""
    if DAY_OFFSET not in table.column_names:
        return np.zeros(len(table), np.int64), np.zeros(len(table), bool)
    offsets = np.nan_to_num(to_floats(table[DAY_OFFSET]))
    if (wrong := (offsets != np.rint(offsets)) | (np.abs(offsets) > _LONGEST_OFFSET)).any():
        problem = (
            f"A day_offset in {WHAT} is {offsets[wrong][0]:g}. Give the whole number of days from "
            "the market's departure to the leg's, such as 0 or 1."
        )
        if wrong.all():
            raise InputError(problem)
        warnings.warn(
            f"{problem} Such rows are taken to name no leg: {np.count_nonzero(wrong):,}.",
            FastdemandWarning,
            stacklevel=2,
        )
    return np.where(wrong, 0.0, offsets).astype(np.int64), wrong


def _class_column(rows: pa.Table, product: list[str]) -> str | None:
    """Where a path is listed once for each class: the column that has no say in its legs."""

    def counts(*left_out: str) -> np.ndarray:
        """For each row, how many agree with it in the other columns."""
        codes = encode(rows.drop_columns(list(left_out))).codes
        return np.bincount(codes)[codes]

    repeats = {}
    for name in reversed(product):
        # Each of a path's legs is listed for every one of its classes.
        classes = counts(name, LEG, DAY_OFFSET) / counts(LEG, DAY_OFFSET)
        if (counts(name) == classes).all() and classes.max() > 1:
            repeats[name] = classes.mean()
    return max(repeats, key=repeats.__getitem__, default=None)
