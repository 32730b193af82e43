"""Looking up a few markets' rows in a table that may hold a whole network's."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, ranges, take_keys
from fastdemand._base.keys import encode, key_hashes, key_text
from fastdemand._base.lookup import PART, tidy_keys
from fastdemand._errors import InputError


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


def distinct_rows(table: pa.Table) -> pa.Table:
    """In order of the columns. A row that was pasted twice counts once."""
    return take_keys(table, np.unique(encode(table).codes, return_index=True)[1])


def require_one_row(keys: pa.Table, what: str, shown: Sequence[str] | None = None) -> None:
    codes = encode(keys).codes
    if len(repeated := np.flatnonzero(np.bincount(codes)[codes] > 1)):
        named = keys.select(keys.column_names if shown is None else shown)
        example = key_text(take_keys(named, repeated[:1]))[0].as_py()
        which = f" for {example!r}" if named.num_columns else ""
        raise InputError(f"There is more than one row{which} in {what}. Keep one.")
