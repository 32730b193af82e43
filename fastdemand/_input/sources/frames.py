"""pandas and Dask data frames, whose keys may be in the index. Neither library is imported."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fastdemand._errors import InputError
from fastdemand._input.roles import Roles
from fastdemand._input.sources.base import PART_ROWS, Source, Unit
from fastdemand._input.sources.memory import ORIGIN, TableSlice, slices

# Counting the rows of a partition would mean computing it.
_PARTITION_ROWS = PART_ROWS // 4


class PandasSource(Source):
    def __init__(self, frame: Any) -> None:
        self.files = []
        self._frame = frame

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in _columns(self._frame)))

    def settle(self, roles: Roles) -> None:
        self._table = _to_table(self._frame, roles.columns())

    def schemas(self) -> dict[str, pa.Schema]:
        return {ORIGIN: self._table.schema}

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        return slices(self._table)


@dataclass(frozen=True, eq=False)
class Partition(Unit):
    columns: list[str]
    origin: str
    dependency: Any = None
    rows: int = _PARTITION_ROWS

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        return self.bound(self.dependency.compute()).read(columns)

    def bound(self, value: Any) -> Unit:
        table = _to_table(value, self.columns)
        return TableSlice(table, table.num_rows, self.origin)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the partition from Dask, so only a name travels in place of its graph."""
        return Partition, (self.columns, self.origin, self.origin)


class DaskSource(PandasSource):
    """No partition is computed until a task needs it."""

    def __init__(self, collection: Any) -> None:
        # Dask's own stand-in for the data, from which it too takes the types of what it writes.
        super().__init__(collection._meta_nonempty)
        self._collection = collection

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        read = self._table.column_names
        narrowed = self._collection[[name for name in self._frame.columns if str(name) in read]]
        return [
            Partition(read, f"partition {number} of the Dask DataFrame", delayed)
            for number, delayed in enumerate(narrowed.to_delayed())
        ]


def _columns(frame: Any) -> list[tuple[str, int]]:
    """Each name with its place: from 0 among the columns, and from -1 down in the index."""
    names = [str(name) for name in frame.columns]
    levels = [
        (str(name), -1 - level)
        for level, name in enumerate(frame.index.names)
        if name is not None and str(name) not in names
    ]
    return [*levels, *zip(names, range(len(names)), strict=True)]


def _to_table(frame: Any, wanted: list[str]) -> pa.Table:
    """Only the columns that are read: another may hold what Arrow cannot."""
    names, arrays = [], []
    for name, place in _columns(frame):
        if name in wanted:
            values = frame.iloc[:, place] if place >= 0 else frame.index.get_level_values(~place)
            names.append(name)
            arrays.append(_to_array(name, values))
    return pa.table(arrays, names=names)


def _to_array(name: str, values: Any) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, ValueError):
        # Numbers among text, as `read_excel` gives for the flights 7 and 7A.
        try:
            return pa.array(values.astype("string"), from_pandas=True)
        except (pa.ArrowException, ValueError, TypeError) as error:
            raise InputError(f"Cannot turn the column {name!r} into Arrow: {error}") from None
