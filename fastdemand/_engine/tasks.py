"""What one task does, on a thread or on a cluster's worker alike."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fastdemand._batches.read_runs import join_runs, read_runs
from fastdemand._batches.runs import Runs
from fastdemand._engine import staging
from fastdemand._engine.journal import Journal
from fastdemand._engine.plan import Part, joined, markets_in
from fastdemand._engine.staging import Piece
from fastdemand._engine.stopwatch import Stopwatch
from fastdemand._engine.work import Fitted, Work
from fastdemand._errors import RunError
from fastdemand._results.table_files import schema_to_text, write_csv_rows, write_parquet, writing
from fastdemand._results.tally import Tally

# A regrouping task that streams a larger unit writes a file each time it holds this many rows.
_STAGED_FILE_ROWS = 8_000_000
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.25, 30.0


@dataclass(frozen=True)
class Job:
    """All that the tasks of a run have in common."""

    work: Work
    journal: Journal
    format: str
    retries: int
    # As in `Plan`.
    shared: np.ndarray | None = None
    buckets: int = 0


@dataclass
class Outcome:
    """What a task did. It is small: the tables themselves are in files."""

    rows: int = 0
    pieces: list[Piece] = field(default_factory=list)
    # The name under which each table of each model has a file, for each batch fitted.
    files: list[str] = field(default_factory=list)
    # One entry for each model.
    tallies: list[Tally] = field(default_factory=list)
    schemas: list[dict[str, str]] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Outcome":
        outcome = cls(**record)
        outcome.pieces = [Piece(*piece) for piece in record["pieces"]]
        outcome.tallies = [Tally(**tally) for tally in record["tallies"]]
        return outcome


def attempt(job: Job, task: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task, and again after a pause if it failed to read or write."""
    for retry in range(job.retries):
        try:
            return task(job, *arguments)
        except Exception as error:
            if not any(isinstance(each, OSError) for each in (error, error.__context__)):
                raise
        time.sleep(min(_FIRST_RETRY_SECONDS * 4**retry, _LONGEST_RETRY_SECONDS))
    return task(job, *arguments)


def scan_part(job: Job, number: int, part: Part) -> np.ndarray:
    return markets_in(job.work.reader, part)


def read_part(job: Job, number: int, part: Part, *partitions: Any) -> Outcome:
    """Fit the markets that lie whole in a part, and stage the rest.

    `partitions` are the computed values of the units that have a dependency.
    """
    values = iter(partitions)
    part = [unit.bound(next(values)) if unit.dependency is not None else unit for unit in part]
    _check_journal(job.journal)
    reader, outcome, watch = job.work.reader, Outcome(), Stopwatch()
    # Markets are whole only in the whole of a part.
    most_rows = _STAGED_FILE_ROWS if job.shared is None else np.inf
    for stretch, runs in enumerate(_stretches(read_runs(reader, joined(part)), most_rows)):
        outcome.rows += runs.body.num_rows
        watch.lap("read")
        whole = _stage_shared(job, runs, f"{number}.{stretch}", outcome)
        watch.lap("regroup")
        _fit_and_write(job, number, whole, outcome, watch)
    return _recorded(job, number, outcome, watch)


def fit_regrouped(job: Job, number: int, pieces: list[Piece]) -> Outcome:
    _check_journal(job.journal)
    outcome, watch = Outcome(), Stopwatch()
    runs = staging.load(pieces, job.journal, job.work.reader.roles)
    watch.lap("regroup")
    _fit_and_write(job, number, runs, outcome, watch)
    return _recorded(job, number, outcome, watch)


def _check_journal(journal: Journal) -> None:
    if not journal.is_started():
        raise RunError(
            f"A worker cannot see {journal.drafts(0)}. The output must be on storage that every "
            "worker shares, and nothing else may change it during a run."
        )


def _stretches(read: Iterator[Runs], most_rows: float) -> Iterator[Runs]:
    held: list[Runs] = []
    for runs in read:
        held.append(runs)
        if sum(each.body.num_rows for each in held) >= most_rows:
            yield join_runs(held)
            held.clear()
    if held:
        yield join_runs(held)


def _stage_shared(job: Job, runs: Runs, file: str, outcome: Outcome) -> Runs | None:
    """The runs that are left to fit here."""
    if not job.buckets:
        return runs
    roles = job.work.reader.roles
    keys = runs.heads.select(roles.keys["market"])
    if job.shared is not None and not len(job.shared) and not any(c.null_count for c in keys):
        return runs
    hashes, left = staging.market_hashes(runs.heads, roles), None
    if job.shared is not None:
        shared = np.isin(hashes, job.shared) | (hashes == 0)
        if not shared.any():
            return runs
        left = runs.take(np.flatnonzero(~shared))
        runs, hashes = runs.take(np.flatnonzero(shared)), hashes[shared]
    outcome.pieces += staging.stage(runs, hashes % np.uint64(job.buckets), job.journal, file)
    return left


def _fit_and_write(
    job: Job, number: int, runs: Runs | None, outcome: Outcome, watch: Stopwatch
) -> None:
    for results in job.work.fit(runs, watch) if runs else ():
        batch = f".{len(outcome.files)}" if outcome.files else ""
        outcome.files.append(f"part-{number:05}{batch}-{job.journal.run}.{job.format}")
        for model, fitted in enumerate(results):
            _write(job, model, fitted, outcome.files[-1])
        earlier = outcome.tallies or [Tally() for _ in results]
        outcome.tallies = [each + new.tally for each, new in zip(earlier, results, strict=True)]
        outcome.schemas = [
            {name: schema_to_text(table.schema) for name, table in fitted.tables.items()}
            for fitted in results
        ]
        watch.lap("write")


def _write(job: Job, model: int, fitted: Fitted, file: str) -> None:
    for name, table in fitted.tables.items():
        target = job.journal.drafts(model) / name / file
        with writing(target), target.create() as stream:
            if job.format == "csv":
                write_csv_rows(table, stream)
            else:
                write_parquet(table, stream, job.work.reader.roles.keys["market"])


def _recorded(job: Job, number: int, outcome: Outcome, watch: Stopwatch) -> Outcome:
    outcome.seconds = watch.seconds
    with writing(job.journal.drafts(0)):
        job.journal.record(number, asdict(outcome))
    return outcome
