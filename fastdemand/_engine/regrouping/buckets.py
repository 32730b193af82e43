"""Regrouping any table by a bucket for each row, through the same files as markets."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import no_columns, one_array, raw_values, to_arrow
from fastdemand._base.location import Location
from fastdemand._batches.columns import coded_column, coded_keys, coded_numbers, plain, reordered
from fastdemand._batches.runs import Runs, number_column, starts_from
from fastdemand._engine.regrouping import shuffle
from fastdemand._engine.regrouping.layers import (
    ALL_HASHES,
    Layer,
    Selection,
    StagedFile,
    selections,
)
from fastdemand._kernels.reading.codes import group_by_code

# A staged column's name begins with what the column was: float64, a dictionary, or other values.
_FLOATS, _DICTIONARY, _VALUES = number_column(""), "d", "v"


@dataclass(frozen=True)
class Buckets:
    """Tasks `stage` tables of one schema, the driver `select`s, and later tasks `load`."""

    folder: Location
    count: int

    @property
    def bits(self) -> int:
        return (self.count - 1).bit_length()

    def stage(
        self, name: str, table: pa.Table, buckets: np.ndarray, rows: np.ndarray | None = None
    ) -> list[StagedFile]:
        """With `rows`, each of those goes to its bucket, so a row may go to several or to none."""
        if not len(buckets):
            return []
        order, offsets = group_by_code(buckets.astype(np.int32, copy=False), self.count)
        order = order if rows is None else rows.astype(np.int32, copy=False)[order]
        used = np.flatnonzero(np.diff(offsets))
        body = dict(_coded(column, table[column], order) for column in table.column_names)
        runs = Runs(no_columns(len(used)), starts_from(np.diff(offsets)[used]), pa.table(body))
        return self.stage_runs(name, runs, used)

    def stage_runs(self, name: str, runs: Runs, buckets: np.ndarray) -> list[StagedFile]:
        """With a bucket for each run."""
        # In two steps, since a shift by all 64 bits is undefined.
        hashes = self._prefixes().astype(np.uint64) << np.uint64(63 - self.bits) << np.uint64(1)
        target = self.folder / f"{name}.pieces"
        return [shuffle.stage(runs, hashes[buckets], target, ALL_HASHES, self.bits)]

    def select(
        self, files: Iterable[StagedFile], task_rows: int, run_merges: shuffle.RunMerges
    ) -> list[Selection]:
        """What to load for each bucket. Where the files are too many, they are merged first."""
        layers = [Layer([file], {}) for file in files]
        while merged := shuffle.merge_round(layers, self.bits, task_rows, run_merges):
            layers = merged
        found = selections(layers, self.bits, ())
        return [found[prefix] for prefix in self._prefixes().tolist()]

    def merge(self, name: str, selection: Selection) -> list[StagedFile]:
        return shuffle.merge(self.folder, name, selection, self.bits)

    def _prefixes(self) -> np.ndarray:
        """Spread evenly over the hashes, as merging expects."""
        return (np.arange(self.count, dtype=np.int64) << self.bits) // self.count


def load_bucket(folder: Location, selection: Selection) -> pa.Table | None:
    """Its rows in the order in which they were staged, or None if it has none."""
    if (runs := load_runs(folder, selection)) is None:
        return None
    return pa.table({n[1:]: _restored(n[0], runs.body[n]) for n in runs.body.column_names})


def load_runs(folder: Location, selection: Selection) -> Runs | None:
    return next(shuffle.read_staged(folder, selection, np.inf), None)


def _coded(name: str, column: pa.ChunkedArray, rows: np.ndarray) -> tuple[str, pa.ChunkedArray]:
    if column.type == pa.float64():
        return _FLOATS + name, reordered(coded_numbers(column), rows)
    if pa.types.is_dictionary(column.type):
        return _DICTIONARY + name, reordered(coded_keys(column), rows)
    if column.null_count == len(column):
        return _VALUES + name, coded_column(
            np.zeros(len(rows), np.uint16), pa.nulls(1, column.type)
        )
    return _VALUES + name, reordered(coded_keys(column), rows)


def _restored(kind: str, column: pa.ChunkedArray) -> pa.Array:
    values = one_array(column)
    if kind == _FLOATS:
        return plain(values)
    labels, codes = values.dictionary, values.indices
    if kind == _VALUES:
        if labels.null_count == len(labels):
            return pa.nulls(len(codes), labels.type)
        return pc.take(labels, codes, boundscheck=False)
    if labels.null_count:
        known = labels.dictionary_encode()
        labels, codes = known.dictionary, known.indices.take(codes)
    else:
        codes = to_arrow(raw_values(codes).astype(np.int32))
    return pa.DictionaryArray.from_arrays(codes, labels, safe=False)
