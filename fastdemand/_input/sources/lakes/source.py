"""The files of a lakehouse table: Parquet, less deleted rows, under the table's column names."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._errors import InputError
from fastdemand._input.roles import Roles
from fastdemand._input.sources.base import InputFile, Source, Unit
from fastdemand._input.sources.coded import Columns
from fastdemand._input.sources.lakes.files import LakeFile
from fastdemand._input.sources.parquet import ParquetSource
from fastdemand._input.sources.parquet.footer import Footer, read_footers
from fastdemand._input.sources.partitions import Constants

# Begins a name that no file has.
_CONSTANT = "\0"


@dataclass(frozen=True, eq=False)
class LakeRows(Unit):
    stored: Unit
    origin: str
    rows: int
    stored_names: dict[str, str]
    # Counted from the unit's first row.
    deleted: np.ndarray

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        names, start = [self.stored_names[name] for name in columns], 0
        for table in self.stored.read(names):
            own = _between(self.deleted, start, start + table.num_rows)
            start += table.num_rows
            if len(own):
                kept = np.ones(table.num_rows, bool)
                kept[own] = False
                table = table.take(to_arrow(np.flatnonzero(kept)))
            yield table.select(names).rename_columns(columns)

    def read_coded(self, columns: list[str], runs: Collection[str] = ()) -> Iterator[Columns]:
        if len(self.deleted):
            yield from super().read_coded(columns, runs)
            return
        names = {name: self.stored_names[name] for name in columns}
        for found in self.stored.read_coded(list(names.values()), [names.get(n, "") for n in runs]):
            yield {name: found[stored] for name, stored in names.items()}

    def bounds(self, column: str) -> tuple[Any, Any] | None:
        return self.stored.bounds(self.stored_names[column])

    def joined(self, following: Unit) -> Unit | None:
        if not isinstance(following, LakeRows):
            return None
        if (both := self.stored.joined(following.stored)) is None:
            return None
        deleted = np.concatenate([self.deleted, following.deleted + self.stored.rows])
        return replace(self, stored=both, rows=self.rows + following.rows, deleted=deleted)


def lake_sources(files: list[LakeFile]) -> Iterator[Source]:
    """One for each stretch of files that store the table's columns under the same names."""
    # What concerns only the driver does not travel to workers with each unit.
    plain = [InputFile(file.location, file.size, file.modified) for file in files]
    opened = map(_opened, files, plain, read_footers(plain))
    for _, own in groupby(opened, lambda file: file.stored_names):
        yield LakeSource(list(own))


class _Opened(NamedTuple):
    listed: InputFile
    footer: Footer
    # For each of the table's columns, that of the file or else the name of a constant.
    stored_names: dict[str, str]
    constants: Constants
    deleted: np.ndarray


def _opened(file: LakeFile, listed: InputFile, footer: Footer) -> _Opened:
    ids = ((each.metadata or {}).get(b"PARQUET:field_id") for each in footer.schema)
    by_id = {int(n): name for n, name in zip(ids, footer.schema.names, strict=True) if n}
    by_name = {name.casefold(): name for name in footer.schema.names}
    by_name |= {name: name for name in footer.schema.names}
    stored_names, constants = {}, {}
    for column in file.columns:
        if column.id is not None and by_id:
            stored = by_id.get(column.id)
        else:
            found = (by_name.get(n) or by_name.get(n.casefold()) for n in column.stored_names)
            stored = next(filter(None, found), None)
        if stored is None or column.name in file.constants:
            stored = _CONSTANT + column.name
            constants[stored] = file.constants.get(column.name, column.default)
        stored_names[column.name] = stored
    if len(constants) == len(file.columns) or (
        len(file.deleted) and file.deleted[-1] >= footer.metadata.num_rows
    ):
        raise InputError(
            f"{file.location} lacks the columns or the rows that its table's log gives it. "
            "Restore the file, or repair the table."
        )
    return _Opened(listed, footer, stored_names, constants, file.deleted)


class LakeSource(Source):
    def __init__(self, files: list[_Opened]) -> None:
        self._stored_names = files[0].stored_names
        self._deleted = {str(file.listed.location): file.deleted for file in files}
        self.files = [file.listed for file in files]
        self._parquet = ParquetSource(
            self.files, [file.constants for file in files], [file.footer for file in files]
        )

    def settle(self, roles: Roles) -> None:
        self._parquet.settle_columns([self._stored_names.get(name, "") for name in roles.columns()])

    def schemas(self) -> dict[str, pa.Schema]:
        return {
            origin: pa.schema(
                schema.field(stored).with_name(name) for name, stored in self._stored_names.items()
            )
            for origin, schema in self._parquet.schemas().items()
        }

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        stored_types = {self._stored_names[name]: kind for name, kind in key_types.items()}
        units: list[Unit] = []
        for origin, own in groupby(self._parquet.units(stored_types), lambda unit: unit.origin):
            start = 0
            for unit in own:
                deleted = _between(self._deleted[origin], start, start + unit.rows)
                start += unit.rows
                if rows := unit.rows - len(deleted):
                    units.append(LakeRows(unit, origin, rows, self._stored_names, deleted))
        return units


def _between(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Those from `start` up to `stop`, counted from `start`."""
    first, end = np.searchsorted(rows, [start, stop])
    return rows[first:end] - start
