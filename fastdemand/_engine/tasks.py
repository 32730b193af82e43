"""What one task does, on a thread or on a cluster's worker alike."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastdemand._base.location import Location
from fastdemand._batches.read_runs import read_runs, with_every_departure
from fastdemand._batches.runs import Runs, joined_up_to
from fastdemand._engine import staging
from fastdemand._engine.journal import Journal
from fastdemand._engine.plan import Bounds, Part, joined, markets_in, with_computed
from fastdemand._engine.regrouping import shuffle
from fastdemand._engine.regrouping.cache import CachedInput
from fastdemand._engine.regrouping.layers import ALL_HASHES, Selection, StagedFile, bits_for
from fastdemand._engine.stopwatch import Stopwatch
from fastdemand._engine.work import FittedTables, Work
from fastdemand._errors import RunError
from fastdemand._results.table_files import schema_to_text, write_part, writing
from fastdemand._results.tally import Tally

_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.25, 30.0


@dataclass(frozen=True)
class Job:
    """All that the tasks of a run have in common."""

    work: Work
    journal: Journal
    format: str
    retries: int
    # The folder that keeps regrouped history between runs.
    history_cache: Location | None = None
    # If statistics that were trusted prove wrong, some markets are fitted a second time.
    trust_statistics: bool = True
    # As in `Plan`.
    shared: np.ndarray | None = None
    bits: int | None = None
    # Begins the name of each file staged in the history cache. None where it is not in use.
    cache_prefix: str | None = None

    @property
    def staging_folder(self) -> Location:
        in_cache = self.cache_prefix is not None
        return self.history_cache if in_cache and self.history_cache else self.journal.staged()


@dataclass
class TaskOutcome:
    """What a task did. It is small: the tables themselves are in files."""

    # Rows fitted, and rows of the input that were staged.
    rows: int = 0
    regrouped_rows: int = 0
    staged: list[StagedFile] = field(default_factory=list)
    # Whether the part had a market that its files' statistics rule out. Then nothing was done.
    misplaced: bool = False
    # The name under which each table of each model has a file, for each batch fitted.
    files: list[str] = field(default_factory=list)
    # One entry for each model.
    tallies: list[Tally] = field(default_factory=list)
    schemas: list[dict[str, str]] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "TaskOutcome":
        outcome = cls(**record)
        outcome.staged = [StagedFile(*file) for file in record["staged"]]
        outcome.tallies = [Tally(**tally) for tally in record["tallies"]]
        return outcome

    @property
    def pieces(self) -> list[StagedFile]:
        return self.staged if self.regrouped_rows else []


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


def read_part(
    job: Job, number: int, subject: tuple[Part, Bounds | None], *partitions: Any
) -> TaskOutcome:
    """Fit the markets that lie whole in a part, and stage the rest.

    `partitions` are the computed values of the units that have a dependency.
    """
    part, trusted = with_computed(subject[0], partitions), subject[1]
    _check_journal(job.journal)
    reader, outcome, watch = job.work.reader, TaskOutcome(), Stopwatch()
    # Markets are whole only in the whole of a part.
    most_rows = shuffle.FILE_ROWS if job.shared is None else np.inf
    for runs in joined_up_to(read_runs(reader, joined(part)), most_rows):
        watch.lap("read")
        if trusted is not None and not trusted.hold(runs.heads.column(0)):
            outcome.misplaced = True
            break
        whole = _stage_shared(job, number, runs, outcome)
        watch.lap("regroup")
        _fit_and_write(job, number, whole, outcome, watch)
    return _recorded(job, number, outcome, watch)


def stage_sources(job: Job, number: int, sources: list[CachedInput]) -> TaskOutcome:
    """Add to the history cache. It holds every date, since the window will move."""
    _check_journal(job.journal)
    reader, outcome, watch = with_every_departure(job.work.reader), TaskOutcome(), Stopwatch()
    read = (
        staging.with_source(runs, source.identity)
        for source in sources
        for runs in read_runs(reader, joined(source.units))
    )
    for runs in joined_up_to(read, shuffle.FILE_ROWS):
        watch.lap("read")
        _stage_shared(job, number, runs, outcome)
        watch.lap("regroup")
    outcome.seconds = watch.seconds
    return outcome


def merge_staged(job: Job, number: int, selection: Selection) -> TaskOutcome:
    _check_journal(job.journal)
    outcome, watch, name = TaskOutcome(), Stopwatch(), f"{job.cache_prefix or ''}{number}"
    outcome.staged = shuffle.merge(job.staging_folder, name, selection, job.bits or 0)
    watch.lap("regroup")
    outcome.seconds = watch.seconds
    # The history cache keeps its own record.
    return outcome if job.cache_prefix else _recorded(job, number, outcome, watch)


def fit_regrouped(job: Job, number: int, selection: Selection) -> TaskOutcome:
    _check_journal(job.journal)
    outcome, watch = TaskOutcome(), Stopwatch()
    runs = staging.load(job.staging_folder, selection, job.work.reader)
    watch.lap("regroup")
    _fit_and_write(job, number, runs, outcome, watch)
    return _recorded(job, number, outcome, watch)


def _check_journal(journal: Journal) -> None:
    if not journal.is_started():
        raise RunError(
            f"A worker cannot see {journal.drafts(0)}. The output must be on storage that every "
            "worker shares, and nothing else may change it during a run."
        )


def _stage_shared(job: Job, number: int, runs: Runs, outcome: TaskOutcome) -> Runs | None:
    """The runs that are left to fit here."""
    if job.bits is None:
        return runs
    if job.shared is not None and not len(job.shared) and not any(c.null_count for c in runs.heads):
        return runs
    hashes, left, bits = staging.market_hashes(runs.heads, job.work.reader.roles), None, job.bits
    if job.shared is not None:
        shared = np.isin(hashes, job.shared) | (hashes == 0)
        if not shared.any():
            return runs
        left, all_rows = runs.take(np.flatnonzero(~shared)), runs.body.num_rows
        runs, hashes = runs.take(np.flatnonzero(shared)), hashes[shared]
        # If the other parts stage as small a share, so many fewer tasks will read it.
        bits -= bits_for(all_rows, runs.body.num_rows)
    target = _next_file(job, number, outcome)
    outcome.staged.append(shuffle.stage(runs, hashes, target, ALL_HASHES, bits))
    outcome.regrouped_rows += runs.body.num_rows
    return left


def _next_file(job: Job, number: int, outcome: TaskOutcome) -> Location:
    return job.staging_folder / f"{job.cache_prefix or ''}{number}.{len(outcome.staged)}.pieces"


def _fit_and_write(
    job: Job, number: int, runs: Runs | None, outcome: TaskOutcome, watch: Stopwatch
) -> None:
    if not runs:
        return
    outcome.rows += runs.body.num_rows
    if runs.oversized is not None:
        outcome.rows += int(runs.oversized.sum() - np.count_nonzero(runs.oversized))
    for results in job.work.fit(runs, watch):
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


def _write(job: Job, model: int, fitted: FittedTables, file: str) -> None:
    for name, table in fitted.tables.items():
        target = job.journal.drafts(model) / name / file
        write_part(table, target, job.work.reader.roles.keys["market"])


def _recorded(job: Job, number: int, outcome: TaskOutcome, watch: Stopwatch) -> TaskOutcome:
    outcome.seconds = watch.seconds
    with writing(job.journal.drafts(0)):
        job.journal.record(number, outcome)
    return outcome
