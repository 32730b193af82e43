"""What one task does, on a thread or on a cluster's worker alike."""

import base64
import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import plain_schema
from fastdemand._base.checksums import sealed_parquet
from fastdemand._base.location import Location
from fastdemand._base.text import is_text
from fastdemand._engine.plan import with_computed
from fastdemand._engine.regrouping.buckets import Buckets, load_bucket
from fastdemand._engine.regrouping.layers import Selection, StagedFile
from fastdemand._errors import RunError
from fastdemand._input.history import concat
from fastdemand._prepare.batch import plan
from fastdemand._prepare.batch.content import content_by_day
from fastdemand._prepare.batch.plan import Parts, PrepareTask
from fastdemand._prepare.batch.routing import Group, Router
from fastdemand._prepare.batch.store import STARTED, file_name
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.fares import first_sales, joined_sales
from fastdemand._prepare.history.moves import versions_in
from fastdemand._prepare.preparer import Preparer
from fastdemand._prepare.raw.extract import Clock, Extract
from fastdemand._prepare.raw.rows import ExtractRows
from fastdemand._prepare.survey import Survey, survey_rows
from fastdemand._results.table_files import writing

# Newer versions of PyArrow end a page every 20,000 rows, and each page costs the fit a call.
_LARGE_PAGES = dict.fromkeys(
    {"max_rows_per_page"} & set(signature(pq.ParquetWriter).parameters), 2**20
)


@dataclass(frozen=True)
class Reading:
    """What the tasks have in common before the input has been surveyed."""

    extracts: dict[str, Extract]
    clock: Clock
    retries: int


@dataclass(frozen=True)
class PrepareJob:
    router: Router
    drafts: Location
    retries: int
    groups: list[Group] = field(default_factory=list)
    # Files that the output already holds.
    standing: frozenset[str] = frozenset()

    @property
    def preparer(self) -> Preparer:
        return self.router.preparer

    @property
    def buckets(self) -> Buckets:
        return Buckets(self.drafts / "staged", sum(group.shards for group in self.groups))


class Merge(NamedTuple):
    name: str
    selection: Selection
    # It reads none of the input.
    parts: Parts = ()


class PreparedDate(NamedTuple):
    day: int
    file: str | None
    findings: Findings


def survey_parts(
    job: Reading, number: int, parts: Parts, *values: Any
) -> list[tuple[Survey, dict[int, int]]]:
    """With the content of each part."""
    found = []
    for name, unit in _bound(parts, values):
        extract, survey, content = job.extracts[name], Survey(), Counter[int]()
        for table, times in extract.read(unit, job.clock):
            survey.add(survey_rows(extract, extract.long(table), times))
            content.update(content_by_day(table))
        found.append((survey, {day: total % 2**64 for day, total in content.items()}))
    return found


def sample_fares(job: PrepareJob, number: int, parts: Parts, *values: Any) -> pa.Table:
    tickets = job.preparer.main
    tables = [tickets.no_rows(), *(table for _, table in _read(job.preparer, parts, values))]
    return joined_sales([first_sales(ExtractRows(tickets, table, Findings())) for table in tables])


def list_versions(
    share: int, shares: int, job: PrepareJob, number: int, parts: Parts, *values: Any
) -> list[np.ndarray]:
    tickets, as_of = job.preparer.main, job.preparer.schedule.as_of
    tables = (table for _, table in _read(job.preparer, parts, values))
    return [
        versions_in(ExtractRows(tickets, each, Findings()), as_of, share, shares) for each in tables
    ]


def regroup(job: PrepareJob, number: int, parts: Parts, *values: Any) -> list[StagedFile]:
    """The parts are of one table."""
    _check_drafts(job.drafts)
    files: list[StagedFile] = []
    held: list[pa.Table] = []

    def stage() -> list[StagedFile]:
        table = _with_floats(concat(held), job.preparer.extracts[name])
        held.clear()
        routed = job.router.route(name, table, job.groups)
        return job.buckets.stage(f"{name}-{number}.{len(files)}", table, *routed)

    for name, table in _read(job.preparer, parts, values):
        held += filter(len, [job.router.within(name, table, job.groups)])
        if sum(map(len, held)) >= plan.TASK_ROWS:
            files += stage()
    return files + (stage() if held else [])


def merge(job: PrepareJob, number: int, subject: Merge) -> list[StagedFile]:
    _check_drafts(job.drafts)
    return job.buckets.merge(f"{subject.name}-{number}", subject.selection)


def prepare_dates(
    job: PrepareJob, number: int, order: PrepareTask, *values: Any
) -> list[PreparedDate]:
    _check_drafts(job.drafts)
    held: dict[str, list[pa.Table]] = {name: [] for name in job.preparer.extracts}
    for name, table in _read(job.preparer, order.parts, values):
        held[name].append(table)
    routed = [name for name, tables in held.items() if not tables]
    for name, selection in order.staged.items():
        held[name] += filter(None, [load_bucket(job.buckets.folder, selection)])
    days = [Group([day], order.group.shards) for day in order.group.days]
    return [
        PreparedDate(day, history and _write(job, history, day), findings)
        for (day,), history, findings in job.router.histories(held, days, order.shard, routed)
    ]


def _bound(parts: Parts, values: Sequence[Any]) -> Parts:
    """`values` are the computed partitions of the units that have a dependency."""
    units = with_computed([unit for _, unit in parts], values)
    return [(table, unit) for (table, _), unit in zip(parts, units, strict=True)]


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


def _with_floats(table: pa.Table, extract: Extract) -> pa.Table:
    """Files may differ in the type of a number, but staged tables may not."""
    floats = {each.name for each in extract.no_rows().schema if each.type == pa.float64()}
    kinds = [
        each.with_type(pa.float64()) if each.name in floats and not is_text(each.type) else each
        for each in table.schema
    ]
    return table.cast(pa.schema(kinds), safe=False)


def _write(job: PrepareJob, history: pa.Table, day: int) -> str:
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
        **_LARGE_PAGES,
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
