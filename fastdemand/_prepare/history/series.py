"""Numbering the series of some rows: one for each product of each departure of a market."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, read_only, to_arrow, with_used_labels
from fastdemand._base.keys import Keys, any_order, encode
from fastdemand._kernels.prepare.logs import sort_series_by_time
from fastdemand._kernels.reading.codes import group_by_code

# Up to this many possible codes for each row, marking them in an array beats sorting.
_CODES_A_ROW = 8


@dataclass(frozen=True)
class Series:
    """In the order of their keys, so the series of one market's departure are neighbours."""

    # A code for each series. In a log of legs, the legs stand in place of markets.
    market: Keys
    departure: Keys
    product: Keys
    # The number of each series' pair of market and departure, and the first series of each pair.
    flight: np.ndarray
    flight_starts: np.ndarray
    day: np.ndarray

    def __len__(self) -> int:
        return len(self.flight)

    @property
    def flight_offsets(self) -> np.ndarray:
        return np.append(self.flight_starts, len(self))

    def keys(self) -> dict[str, pa.Array]:
        """The key columns, with text as dictionaries."""
        columns = {}
        for codes, labels in (self.market, self.departure, self.product):
            for name in labels.column_names:
                values = one_array(labels[name])
                if pa.types.is_string(values.type):
                    used = with_used_labels(to_arrow(codes), values)
                    columns[name] = used.dictionary.dictionary_encode().take(used.indices)
                else:
                    columns[name] = values.take(to_arrow(codes))
        return columns

    def over_flights(self, reduce: np.ufunc, values: np.ndarray) -> np.ndarray:
        """For each series, a reduction of the values of all series of its market and departure."""
        return reduce.reduceat(values, self.flight_starts)[self.flight]


def find_series(columns: Sequence[pa.Table], day: np.ndarray) -> tuple[Series, np.ndarray]:
    """The series, and the number of each row's. `columns` are market, departure and product."""
    keys = [encode(table) for table in columns]
    owner, count = number_jointly(*((each.codes, len(each.labels)) for each in keys))
    row = np.empty(count, np.int64)
    row[owner] = np.arange(len(owner))
    market, departure, product = (Keys(each.codes[row], each.labels) for each in keys)
    starts = first_of_runs(market.codes, departure.codes)
    flight = np.cumsum(starts) - 1
    return Series(market, departure, product, flight, np.flatnonzero(starts), day[row]), owner


def number_jointly(*parts: tuple[np.ndarray, int]) -> tuple[np.ndarray, int]:
    """Number the combinations of some codes from 0, in order. Each part has its count of codes."""
    joint, size = parts[0][0].astype(np.int64), parts[0][1]
    for codes, count in parts[1:]:
        if size * count >= 2**62:
            joint, size = number_jointly((joint, size))
        if count > 1:
            joint, size = joint * count + codes, size * count
    if size > _CODES_A_ROW * len(joint):
        distinct, numbers = np.unique(joint, return_inverse=True)
        return numbers, len(distinct)
    used = np.zeros(size, bool)
    used[joint] = True
    return (joint, size) if used.all() else ((np.cumsum(used) - 1)[joint], int(used.sum()))


def time_order(owner: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The rows by series, and from the earliest time, which is the most days before."""
    return by_series_and_time(owner, time, int(owner.max(initial=0)) + 1)[0]


def by_series_and_time(
    owner: np.ndarray, time: np.ndarray, n_series: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in `time_order`, and the offsets of each series among them."""
    rows, offsets = group_by_code(owner.astype(np.int32, copy=False), n_series)
    sort_series_by_time(rows, offsets, read_only(np.ascontiguousarray(time).view()))
    return rows, offsets


def first_of_runs(*columns: np.ndarray) -> np.ndarray:
    """Where any of the columns differs from the row before."""
    first = np.ones(len(columns[0]), bool)
    first[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return first


def shifted(values: np.ndarray, first: np.ndarray, at_first: np.ndarray | float) -> np.ndarray:
    """Each row's value in the row before. `first` numbers the rows that start a series."""
    before = np.roll(values, 1)
    before[first] = at_first
    return before


def matching_rows(keys: pa.Table, table: pa.Table) -> np.ndarray:
    """For each row of `keys`, a row of `table` with the same values in those columns, or -1."""
    wanted, known, count = joint_codes(keys, table)
    rows = np.full(count, -1)
    rows[known] = np.arange(len(known))
    return rows[wanted]


def joint_codes(keys: pa.Table, table: pa.Table) -> tuple[np.ndarray, np.ndarray, int]:
    """Codes for the rows of both tables, by the columns of `keys`, and the count of codes."""
    if not keys.num_columns:
        return np.zeros(len(keys), np.int32), np.zeros(len(table), np.int32), 1
    codes, labels = encode(pa.concat_tables([keys, table.select(keys.column_names)]), any_order)
    return codes[: len(keys)], codes[len(keys) :], len(labels)
