"""A model's result before it is committed, as the tasks of a step read it and add to it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, take_keys
from fastdemand._base.checksums import sealed, unsealed
from fastdemand._base.location import Location
from fastdemand._models.registry import model_from_settings
from fastdemand._results.layout import Manifest
from fastdemand._results.result import Result
from fastdemand._results.table_files import (
    read_part,
    reading_back,
    schema_from_text,
    schema_to_text,
    write_part,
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
    # Where its bytes lie.
    start: int
    end: int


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
            name: self._read(name, f"part-00000-{self.manifest['run']}.{self.format}")
            for name in self.manifest["files"]
            if name not in self.market_tables
        }
        model = model_from_settings(self.manifest["settings"])
        return Result(model=model, manifest=self.manifest, **tables, **network)

    def write(self, name: str, number: int, table: pa.Table, searched: Collection[str]) -> Record:
        """One part of a new table. `searched` names the columns that readers skip files by."""
        file = f"part-{number:05}-{self.manifest['run']}.{self.format}"
        write_part(table, self.folder / name / file, searched)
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
        with writing(target), target.create() as stream:
            for bucket, (first, stop) in zip(numbers, pairwise(ends), strict=True):
                start, sink = stream.tell(), pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, table.schema, options=_COMPRESSED) as writer:
                    writer.write_batch(rows[first:stop])
                stream.writelines(sealed(sink.getvalue()))
                pieces.append(Staged(bucket, int(stop - first), name, start, stream.tell()))
        return pieces

    def load(self, pieces: Sequence[Staged]) -> pa.Table:
        batches = []
        for _, _, name, start, end in pieces:
            source = self.scratch / f"{name}.arrow"
            with reading_back(source), source.open() as stream:
                stream.seek(start)
                batches += pa.ipc.open_stream(unsealed(stream.read_buffer(end - start)))
        return pa.Table.from_batches(batches)

    def _read(self, name: str, file: str) -> pa.Table:
        source = self.folder / name / file
        with reading_back(source):
            return read_part(source, schema_from_text(self.manifest["schemas"][name]))
