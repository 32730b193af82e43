"""Parquet files. A unit is some row groups, or some rows of a large one."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._input.roles import Roles
from fastdemand._input.sources.base import PART_ROWS, InputFile, Source, Unit, reading
from fastdemand._input.sources.coded import Coded, Columns
from fastdemand._input.sources.parquet.by_arrow import arrow_tables
from fastdemand._input.sources.parquet.decoding import decode_column
from fastdemand._input.sources.parquet.footer import Footer, parse_footer, read_footers
from fastdemand._input.sources.parquet.pages import (
    ColumnRequest,
    PageRange,
    StoredColumn,
    cut_chunk,
    fetch_columns,
)
from fastdemand._input.sources.partitions import (
    Bounds,
    Constants,
    constant_bounds,
    constant_fields,
    unstored,
    with_constants,
)

# Below this, Python's share makes Arrow the quicker reader.
LEAST_CODED_ROWS = 20_000
# A row group is cut if it holds over a quarter of the input, or too much for one task.
_FEWEST_PIECES, LEAST_PIECE_ROWS, _LEAST_PIECES_A_GROUP = 16, 200_000, 4


@dataclass(frozen=True, eq=False)
class ParquetFile:
    """What the units of one file share."""

    listed: InputFile
    constants: Constants


@dataclass(frozen=True)
class ParquetRows(Unit):
    file: ParquetFile
    origin: str
    groups: tuple[int, ...]
    rows: int
    known_bounds: Bounds
    # pandas stores an index of evenly spaced integers as a range, in place of a column.
    ranges: dict[str, range]
    # The pages of each column, where the unit is only some rows of one row group.
    page_ranges: dict[str, PageRange] | None = None

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        with self.file.listed.open() as stream:
            footer, stored = self._fetch(stream, columns)
            start = 0
            for table in arrow_tables(stream, footer, self.groups, stored, self.rows):
                for name in self.ranges.keys() & columns:
                    table = table.append_column(name, self._index(name, start, table.num_rows))
                start += table.num_rows
                yield with_constants(table, self.file.constants, columns)

    def read_coded(self, columns: list[str], runs: Collection[str] = ()) -> Iterator[Columns]:
        if not LEAST_CODED_ROWS <= self.rows <= 2 * PART_ROWS:
            yield from super().read_coded(columns, runs)
            return
        found: Columns = {}
        with self.file.listed.open() as stream:
            footer, stored = self._fetch(stream, columns)
            for name, column in stored.items():
                kind = footer.schema.field(name).type
                if (decoded := decode_column(column, kind, self.rows, name in runs)) is not None:
                    found[name] = decoded
            if left := {name: column for name, column in stored.items() if name not in found}:
                (table,) = arrow_tables(stream, footer, self.groups, left, self.rows)
                found |= {name: table[name] for name in left}
        for name in self.ranges.keys() & columns:
            found[name] = pa.chunked_array([self._index(name, 0, self.rows)])
        for name in self.file.constants.keys() & columns:
            run = Coded.constant(self.file.constants[name], self.rows)
            found[name] = run if name in runs else Coded(run.values, run.row_codes())
        yield {name: found[name] for name in columns}

    def bounds(self, column: str) -> tuple[Any, Any] | None:
        return self.known_bounds.get(column)

    def joined(self, following: Unit) -> Unit | None:
        if not isinstance(following, ParquetRows) or following.origin != self.origin:
            return None
        if self.ranges or self.page_ranges or following.page_ranges:
            return None
        groups, rows = self.groups + following.groups, self.rows + following.rows
        return replace(self, groups=groups, rows=rows, known_bounds={})

    def _fetch(
        self, stream: pa.NativeFile, columns: list[str]
    ) -> tuple[Footer, dict[str, StoredColumn]]:
        if not (kept := _kept_footer(self.file)):
            kept.append(parse_footer(stream))
        footer = kept[0]
        rows = [footer.metadata.row_group(group).num_rows for group in self.groups]
        wanted = {
            name: ColumnRequest(
                leaf=footer.metadata.schema.column(footer.leaves[name]),
                chunks=[footer.chunk(group, name) for group in self.groups],
                rows=rows,
                page_range=self.page_ranges[name] if self.page_ranges else None,
            )
            for name in columns
            if name not in self.file.constants and name not in self.ranges
        }
        return footer, fetch_columns(stream, wanted)

    def _index(self, name: str, start: int, rows: int) -> pa.Array:
        index = self.ranges[name][start : start + rows]
        return to_arrow(np.arange(index.start, index.stop, index.step))


@lru_cache(maxsize=8)
def _kept_footer(file: ParquetFile) -> list[Footer]:
    """Kept for the next unit, since the footer of a file of many row groups is slow to parse."""
    return []


class ParquetSource(Source):
    def __init__(
        self, files: list[InputFile], constants: list[Constants], footers: Sequence[Footer] = ()
    ) -> None:
        self.files, footers = files, footers or read_footers(files)
        self._opened = [
            (ParquetFile(file, unstored(values, footer.schema.names)), footer)
            for file, values, footer in zip(files, constants, footers, strict=True)
        ]
        self._columns: list[str] = []

    def settle(self, roles: Roles) -> None:
        self.settle_columns(roles.columns())

    def settle_columns(self, columns: list[str]) -> None:
        self._columns = columns

    def schemas(self) -> dict[str, pa.Schema]:
        any_rows = any(footer.metadata.num_rows for _, footer in self._opened)
        return {
            str(file.listed.location): pa.schema(
                [
                    *footer.schema,
                    *constant_fields(file.constants),
                    *((name, pa.int64()) for name in footer.ranges()),
                ],
                footer.schema.metadata,
            )
            for file, footer in self._opened
            if footer.metadata.num_rows or not any_rows
        }

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        total = sum(footer.metadata.num_rows for _, footer in self._opened)
        piece_rows = min(max(total // _FEWEST_PIECES, LEAST_PIECE_ROWS), PART_ROWS)
        most_rows = min(_LEAST_PIECES_A_GROUP * piece_rows, 2 * PART_ROWS)
        units: list[Unit] = []
        for file, footer in self._opened:
            with reading(str(file.listed.location)):
                for unit in _row_groups(file, footer, key_types):
                    is_large = unit.rows > most_rows
                    units += self._pieces(unit, footer, piece_rows) if is_large else [unit]
        return units

    def _pieces(self, unit: ParquetRows, footer: Footer, piece_rows: int) -> list[ParquetRows]:
        """Their bounds are those of the whole row group."""
        count = min(-(-unit.rows // piece_rows), unit.file.listed.size)
        cuts = np.linspace(0, unit.rows, count + 1).astype(np.int64)
        (group,) = unit.groups
        names = [name for name in self._columns if name in footer.leaves]

        def cut(name: str) -> list[PageRange] | None:
            with unit.file.listed.open() as stream:
                return cut_chunk(stream, footer.chunk(group, name), cuts)

        with ThreadPoolExecutor() as pool:
            found = {
                name: each for name, each in zip(names, pool.map(cut, names), strict=True) if each
            }
        if len(found) < len(names):
            return [unit]
        return [
            replace(
                unit,
                rows=stop - start,
                ranges={name: index[start:] for name, index in unit.ranges.items()},
                page_ranges={name: each[number] for name, each in found.items()},
            )
            for number, (start, stop) in enumerate(pairwise(cuts.tolist()))
        ]


def _row_groups(
    file: ParquetFile, footer: Footer, key_types: dict[str, pa.DataType]
) -> Iterator[ParquetRows]:
    comparable = footer.ordered_like(key_types)
    fixed, ranges = constant_bounds(file.constants, key_types), footer.ranges()
    for number in range(footer.metadata.num_row_groups):
        if rows := footer.metadata.row_group(number).num_rows:
            yield ParquetRows(
                file=file,
                origin=str(file.listed.location),
                groups=(number,),
                rows=rows,
                known_bounds=fixed | {name: footer.bounds(number, name) for name in comparable},
                ranges=ranges,
            )
            ranges = {name: index[rows:] for name, index in ranges.items()}
