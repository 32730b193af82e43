"""What one task does, on a thread or on a cluster's worker alike."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import one_array, plain_schema, raw_values, to_arrow, with_used_labels
from fastdemand._base.checksums import sealed, sealed_parquet, unsealed
from fastdemand._base.location import Location
from fastdemand._errors import RunError
from fastdemand._input.history import concat
from fastdemand._input.sources.base import Unit
from fastdemand._kernels.reading.codes import group_by_code
from fastdemand._prepare.batch import plan
from fastdemand._prepare.batch.plan import Group, Order, Piece
from fastdemand._prepare.batch.store import STARTED, file_name
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.fares import first_sales, joined_sales
from fastdemand._prepare.preparer import WHOLE, Preparer, market_hashes
from fastdemand._prepare.raw.extract import Clock, Extract
from fastdemand._prepare.raw.rows import Rows
from fastdemand._prepare.survey import Survey, survey_unit
from fastdemand._results.table_files import reading_back, writing

# Each regrouping task writes a piece for every group, so it holds more rows than the others.
STAGED_TASKS = 4
Parts = Sequence[tuple[str, Unit]]


@dataclass(frozen=True)
class Reading:
    """What the tasks have in common before the input has been surveyed."""

    extracts: dict[str, Extract]
    clock: Clock
    retries: int


@dataclass(frozen=True)
class Job:
    preparer: Preparer
    drafts: Location
    retries: int
    # The days and the count of shards of each group.
    groups: list[Group] = field(default_factory=list)
    # Files that the output already holds.
    standing: frozenset[str] = frozenset()


class Done(NamedTuple):
    day: int
    file: str | None
    findings: Findings


def survey_parts(job: Reading, number: int, parts: Parts, *values: Any) -> list[Survey]:
    return [
        survey_unit(job.extracts[name], unit, job.clock) for name, unit in _bound(parts, values)
    ]


def sample_fares(job: Job, number: int, parts: Parts, *values: Any) -> pa.Table:
    tickets = job.preparer.main
    tables = [tickets.no_rows(), *(table for _, table in _read(job.preparer, parts, values))]
    return joined_sales([first_sales(Rows(tickets, table, Findings())) for table in tables])


def regroup(job: Job, number: int, parts: Parts, *values: Any) -> list[Piece]:
    _check_drafts(job.drafts)
    pieces: list[Piece] = []
    held: list[pa.Table] = []
    for name, table in _read(job.preparer, parts, values):
        held.append(table)
        if sum(map(len, held)) >= STAGED_TASKS * plan.TASK_ROWS:
            pieces += _stage(job, name, held, f"{number}.{len(pieces)}")
    return pieces + (_stage(job, name, held, f"{number}.{len(pieces)}") if held else [])


def prepare_dates(job: Job, number: int, order: Order, *values: Any) -> list[Done]:
    _check_drafts(job.drafts)
    preparer = job.preparer
    held: dict[str, list[pa.Table]] = {name: [] for name in preparer.extracts}
    for name, table in _read(preparer, order.parts, values):
        held[name].append(_wanted(preparer, name, table, order))
    for piece in order.pieces:
        held[piece.table].append(_load(job.drafts, piece))
    done = []
    for (day,), tables in preparer.split(held, [[day] for day in order.days]):
        history, findings = preparer.history(tables, [day], order.shard)
        done.append(Done(day, history and _write(job, history, day), findings))
    return done


def _bound(parts: Parts, values: Sequence[Any]) -> Parts:
    """`values` are the computed partitions of the units that have a dependency."""
    given = iter(values)
    return [(t, unit if unit.dependency is None else unit.bound(next(given))) for t, unit in parts]


def _read(
    preparer: Preparer, parts: Parts, values: Sequence[Any]
) -> Iterator[tuple[str, pa.Table]]:
    for name, unit in _bound(parts, values):
        for table, _ in preparer.extracts[name].read(unit, preparer.clock):
            yield name, table


def _check_drafts(drafts: Location) -> None:
    if not (drafts / STARTED).exists():
        raise RunError(
            f"A worker cannot see {drafts}. The output must be on storage that every worker "
            "shares, and nothing else may change it during a run."
        )


def _wanted(preparer: Preparer, name: str, table: pa.Table, order: Order) -> pa.Table:
    day, offsets = raw_values(one_array(table["day"])), preparer.offsets(name)
    wanted = (day >= order.days[0] + offsets[0]) & (day <= order.days[-1] + offsets[-1])
    if order.shard != WHOLE and not preparer.is_by_leg(name):
        wanted &= order.shard.holds(table.select(preparer.extracts[name].keys("market")))
    return table if wanted.all() else table.filter(to_arrow(wanted))


def _stage(job: Job, name: str, held: list[pa.Table], file: str) -> list[Piece]:
    """Write each row to the piece of every task that needs it, and empty `held`."""
    table = concat(held).combine_chunks()
    held.clear()
    shards = np.array([1 if job.preparer.is_by_leg(name) else each.shards for each in job.groups])
    rows, group = _groups_of(table, job.groups, job.preparer.offsets(name))
    firsts = np.cumsum(shards) - shards
    bucket = firsts[group]
    if shards.max() > 1:
        markets = table.select(job.preparer.extracts[name].keys("market"))
        bucket += market_hashes(markets)[rows] % shards[group]
    order, offsets = group_by_code(bucket.astype(np.int32), int(shards.sum()))
    table, owner = table.take(to_arrow(rows[order])), np.repeat(np.arange(len(shards)), shards)
    target, pieces = job.drafts / "staged" / f"{file}.arrow", []
    with writing(target), target.create() as stream:
        for number, (first, stop) in enumerate(pairwise(offsets.tolist())):
            if stop > first:
                start, own = stream.tell(), int(owner[number])
                _write_piece(table[first:stop], stream)
                pieces.append(
                    Piece(name, own, int(number - firsts[own]), file, start, stream.tell())
                )
    return pieces


def _groups_of(
    table: pa.Table, groups: list[Group], offsets: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a row and a group that needs it."""
    coded = one_array(table["day"]).dictionary_encode()
    group_of = {day: number for number, group in enumerate(groups) for day in group.days}
    needing = [
        sorted({group_of[day - offset] for offset in offsets if day - offset in group_of})
        for day in coded.dictionary.to_pylist()
    ]
    padded = np.array([own + [-1] * (len(offsets) - len(own)) for own in needing], np.int32)
    pairs = padded[raw_values(coded.indices)].reshape(-1)
    places = np.flatnonzero(pairs >= 0)
    return places // len(offsets) if len(offsets) > 1 else places, pairs[places]


def _write_piece(table: pa.Table, stream: pa.NativeFile) -> None:
    """Dictionaries lose their unused labels, or every piece would name every market."""
    columns = [one_array(column) for column in table.columns]
    for place, column in enumerate(columns):
        if pa.types.is_dictionary(column.type) and len(column.dictionary) > len(column) // 8:
            columns[place] = with_used_labels(column.indices, column.dictionary)
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_batch(pa.record_batch(columns, schema=table.schema))
    stream.writelines(sealed(sink.getvalue()))


def _load(drafts: Location, piece: Piece) -> pa.Table:
    source = drafts / "staged" / f"{piece.file}.arrow"
    with reading_back(source), source.open() as stream:
        stream.seek(piece.start)
        content = unsealed(stream.read_buffer(piece.end - piece.start))
        options = pa.ipc.IpcReadOptions(use_threads=False)
        return pa.ipc.open_stream(content, options=options).read_all()


def _write(job: Job, history: pa.Table, day: int) -> str:
    """A file is named by its content, so one that would come out the same is left as it is."""
    metadata, sink = job.preparer.metadata(), pa.BufferOutputStream()
    keys = history.column_names[: history.column_names.index("period")]
    with pq.ParquetWriter(
        sink,
        history.schema,
        write_statistics=keys,
        write_batch_size=2**16,
        store_schema=False,
        write_page_checksum=True,
    ) as writer:
        writer.write_table(history)
        # Dictionaries are only the quick way to write text: readers get plain strings.
        schema = plain_schema(history.schema).with_metadata(metadata).serialize()
        writer.add_key_value_metadata(metadata | {b"ARROW:schema": base64.b64encode(schema)})
    content = sink.getvalue()
    name = file_name(day, job.preparer.main.dated, hashlib.sha256(content).hexdigest())
    if name not in job.standing:
        with writing(job.drafts):
            (job.drafts / name).write_bytes(*sealed_parquet(content, name))
    return name
