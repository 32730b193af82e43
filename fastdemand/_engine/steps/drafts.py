"""A model's result before it is committed, as the tasks of a step read it and add to it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, serialized
from fastdemand._base.checksums import read_sealed, write_sealed
from fastdemand._base.location import Location
from fastdemand._batches.runs import Runs
from fastdemand._engine.regrouping.buckets import Buckets, load_bucket, load_runs
from fastdemand._engine.regrouping.layers import Selection
from fastdemand._engine.regrouping.shuffle import without_hashes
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


class Staged(NamedTuple):
    """Rows that wait for a later stage: a bucket, or the name of a table that was kept whole."""

    rows: int
    source: Selection | str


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
        model = model_from_settings(self.manifest["settings"])
        return Result(model=model, manifest=self.manifest, **tables, **self._network)

    @cached_property
    def _network(self) -> dict[str, pa.Table]:
        return {
            name: self._read(name, f"part-00000-{self.manifest['run']}.{self.format}")
            for name in self.manifest["files"]
            # A step has itineraries of its own, and these are as long as the network is large.
            if name not in (*self.market_tables, "itineraries")
        }

    def write(self, name: str, number: int, table: pa.Table, searched: Collection[str]) -> Record:
        """One part of a new table. `searched` names the columns that readers skip files by."""
        file = f"part-{number:05}-{self.manifest['run']}.{self.format}"
        write_part(table, self.folder / name / file, searched)
        return {"file": file, "rows": len(table), "schema": schema_to_text(table.schema)}

    @property
    def scratch(self) -> Location:
        return self.folder / "steps"

    def keep(self, name: str, table: pa.Table) -> Record:
        """Set a table aside whole. `kept` makes of the record what `load` takes."""
        table, target = decoded(table), self.scratch / f"{name}.arrow"
        with writing(target):
            write_sealed(target, serialized(table))
        return {"rows": len(table), "source": target.name}

    def stage(self, name: str, table: pa.Table, buckets: np.ndarray, count: int) -> Record:
        """Share rows out among `count` buckets. `by_bucket` collects the records of a stage."""
        if not len(table):
            return {"empty": self.keep(name, table)}
        files = Buckets(self.scratch, count).stage(name, table, buckets)
        return {"files": files, "rows": np.bincount(buckets, minlength=count).tolist()}

    def stage_runs(self, name: str, runs: Runs, buckets: np.ndarray, count: int) -> Record:
        """As `stage`, with a bucket for each run."""
        files = Buckets(self.scratch, count).stage_runs(name, runs, buckets)
        rows = np.bincount(buckets, np.diff(runs.starts), count)
        return {"files": files, "rows": rows.astype(int).tolist()}

    def load_runs(self, staged: Sequence[Staged]) -> list[Runs]:
        selections = (each.source for each in staged if isinstance(each.source, Selection))
        found = (load_runs(self.scratch, each) for each in selections)
        return [without_hashes(runs) for runs in found if runs]

    def load(self, staged: Sequence[Staged]) -> pa.Table:
        return pa.concat_tables([self._load(each.source) for each in staged])

    def _load(self, source: Selection | str) -> pa.Table:
        if isinstance(source, Selection):
            return load_bucket(self.scratch, source)
        with reading_back(self.scratch / source):
            return pa.ipc.open_stream(read_sealed(self.scratch / source)).read_all()

    def _read(self, name: str, file: str) -> pa.Table:
        source = self.folder / name / file
        with reading_back(source):
            return read_part(source, schema_from_text(self.manifest["schemas"][name]))


def kept(records: Iterable[Record]) -> list[Staged]:
    return [Staged(**record) for record in records]
