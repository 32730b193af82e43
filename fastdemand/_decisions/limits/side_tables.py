"""Capacities, and looking up a few markets' rows in a table that may hold a whole network's."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, ranges, take_keys, to_floats
from fastdemand._base.keys import encode, key_hashes, key_text
from fastdemand._base.lookup import PART, match_rows, tidy_keys
from fastdemand._base.tables import values_at
from fastdemand._input.history import read_table


class Indexed:
    """A table that finds the rows of some keys in a time that does not grow with its size."""

    def __init__(self, table: pa.Table, keys: Sequence[str]) -> None:
        # A few rows taken from a dictionary column would carry every one of its values along.
        table = decoded(table)
        self.table, self._keys = table, [name for name in keys if name in table.column_names]
        hashes = _tidy_hashes(table.select(self._keys))
        self._order = np.argsort(hashes, kind="stable")
        self._hashes = hashes[self._order]

    def rows_of(self, *wanted: pa.Table) -> pa.Table:
        """Every row that has one of these keys, and rarely another."""
        distinct = (encode(each.select(self._keys)).labels for each in wanted)
        hashes = np.unique(np.concatenate([_tidy_hashes(each) for each in distinct]))
        first, stop = (np.searchsorted(self._hashes, hashes, side) for side in ("left", "right"))
        return take_keys(self.table, np.sort(self._order[ranges(first, stop - first)]))


def _tidy_hashes(keys: pa.Table) -> np.ndarray:
    """Equal for any two keys that `match_rows` may match."""
    return key_hashes(pa.table({"key": tidy_keys(key_text(keys, PART))}))


class Capacities:
    """One number, or a table keyed by any of `owner` (a market or a leg) and `departure`."""

    def __init__(
        self, given: Any, owner: list[str], departure: list[str], filesystem: Any = None
    ) -> None:
        self.number, self.rows, keys = math.nan, None, [*owner, *departure]
        if isinstance(given, Real):
            self.number = float(given)
        else:
            table = read_table(
                given, keys, ["capacity"], "the capacities", optional=keys, filesystem=filesystem
            )
            self.rows = Indexed(table, owner)

    def of(self, departures: pa.Table) -> np.ndarray:
        """NaN where a departure has none."""
        if self.rows is None:
            return np.full(len(departures), self.number)
        table, found = self._match(self.rows, departures)
        return values_at(to_floats(table["capacity"]), found)

    def cover_any(self, departures: pa.Table) -> bool:
        return self.rows is None or bool((self._match(self.rows, departures)[1] >= 0).any())

    @staticmethod
    def _match(rows: Indexed, departures: pa.Table) -> tuple[pa.Table, np.ndarray]:
        table = rows.rows_of(departures)
        keys = departures.select(table.drop_columns("capacity").column_names)
        return table, match_rows(keys, table, "the capacities")
