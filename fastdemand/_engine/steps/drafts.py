"""A model's result before it is committed, as the tasks of a step read it and add to it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import decoded, take_keys
from fastdemand._base.location import Location
from fastdemand._errors import RunError
from fastdemand._models.registry import model_from_settings
from fastdemand._results.layout import Manifest
from fastdemand._results.result import Result
from fastdemand._results.table_files import (
    csv_header,
    read_csv,
    schema_from_text,
    schema_to_text,
    write_csv_rows,
    write_parquet,
    writing,
)

# What a task returns. It is kept as JSON, for a resumed run.
Record = dict[str, Any]
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


class Staged(NamedTuple):
    """The rows of one bucket in one file."""

    bucket: int
    rows: int
    file: str
    batch: int


@dataclass(frozen=True)
class Drafts:
    folder: Location
    manifest: Manifest
    format: str
    # The name that each batch of markets has in the folder of each of `market_tables`.
    parts: list[str]
    market_tables: list[str]

    def read(self, part: str, tables: Collection[str]) -> dict[str, pa.Table]:
        return {name: self._read(name, part) for name in self.market_tables if name in tables}

    def result(self, tables: dict[str, pa.Table]) -> Result:
        """With some markets' tables, and those of the whole network."""
        network = {
            name: self._read(name, files[0])
            for name, files in self.manifest["files"].items()
            if name not in self.market_tables
        }
        model = model_from_settings(self.manifest["settings"])
        return Result(model=model, manifest=self.manifest, **tables, **network)

    def write(self, name: str, number: int, table: pa.Table, searched: Collection[str]) -> Record:
        """One part of a new table. `searched` names the columns that readers skip files by."""
        file = f"part-{number:05}-{self.manifest['run']}.{self.format}"
        target = self.folder / name / file
        with writing(target), target.create() as stream:
            if self.format == "csv":
                write_csv_rows(table, stream)
            else:
                write_parquet(table, stream, searched)
        return {"file": file, "rows": len(table), "schema": schema_to_text(table.schema)}

    @property
    def scratch(self) -> Location:
        return self.folder / "steps"

    def stage(self, name: str, table: pa.Table, buckets: np.ndarray | None = None) -> list[Staged]:
        """Keep rows for a later stage, which can load each bucket on its own."""
        table, pieces = decoded(table), list[Staged]()
        if buckets is None:
            numbers, ends = [0], [0, len(table)]
        else:
            order = np.argsort(buckets, kind="stable")
            found, starts = np.unique(buckets[order], return_index=True)
            table, numbers, ends = take_keys(table, order), found.tolist(), [*starts, len(table)]
        columns = [column.combine_chunks() for column in table.columns]
        rows, target = pa.record_batch(columns, schema=table.schema), self.scratch / f"{name}.arrow"
        with (
            writing(target),
            target.create() as stream,
            pa.ipc.new_file(stream, table.schema, options=_COMPRESSED) as writer,
        ):
            for bucket, (first, stop) in zip(numbers, pairwise(ends), strict=True):
                writer.write_batch(rows[first:stop])
                pieces.append(Staged(bucket, int(stop - first), name, len(pieces)))
        return pieces

    def load(self, pieces: Sequence[Staged]) -> pa.Table:
        batches = []
        for _, _, name, batch in pieces:
            with _opened(self.scratch / f"{name}.arrow") as stream:
                batches.append(pa.ipc.open_file(stream).get_batch(batch))
        return pa.Table.from_batches(batches)

    def _read(self, name: str, file: str) -> pa.Table:
        with _opened(self.folder / name / file) as stream:
            if self.format != "csv":
                return pq.ParquetFile(stream).read(use_threads=False)
            schema = schema_from_text(self.manifest["schemas"][name])
            # Only a table's final file has a header.
            header = b"" if file in self.manifest["files"][name] else csv_header(schema)
            return read_csv(pa.BufferReader(header + stream.read()), schema)


@contextmanager
def _opened(source: Location) -> Iterator[pa.NativeFile]:
    try:
        with source.open() as stream:
            yield stream
    except (OSError, pa.ArrowException) as error:
        raise RunError(
            f"Cannot read back {source}: {error}. Run again, without --resume if it is gone."
        ) from error
