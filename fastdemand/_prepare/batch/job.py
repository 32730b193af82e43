"""The stages of `prepare`: survey what is new, plan, regroup, prepare and commit."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._base.location import Location
from fastdemand._engine.executor import Executor, Task
from fastdemand._engine.plan import dependencies_of
from fastdemand._engine.progress import Progress
from fastdemand._engine.regrouping.layers import Selection, StagedFile
from fastdemand._input.sources.listing import UNFINISHED
from fastdemand._prepare.batch import plan, tasks
from fastdemand._prepare.batch.content import content_from_text, content_of, content_to_text
from fastdemand._prepare.batch.plan import Part, PrepareTask
from fastdemand._prepare.batch.routing import Router
from fastdemand._prepare.batch.store import (
    DATE_FILE,
    STARTED,
    digest,
    discard_work,
    read_folder,
    versions_of,
)
from fastdemand._prepare.batch.tasks import PreparedDate, PrepareJob, Reading
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.fares import joined_sales
from fastdemand._prepare.history.moves import MovedTickets, find_moves
from fastdemand._prepare.options import Options
from fastdemand._prepare.preparer import Preparer
from fastdemand._prepare.raw.columns import ITINERARIES, TICKETS
from fastdemand._prepare.raw.extract import Clock
from fastdemand._prepare.raw.opening import OpenedExtract
from fastdemand._prepare.settling import make_preparer
from fastdemand._prepare.summary import Prepared, account
from fastdemand._prepare.survey import Survey, Surveys, clock_for, settle_clock, survey_unit, total
from fastdemand._results.commit import commit
from fastdemand._results.layout import WORK
from fastdemand._results.lease import Lease
from fastdemand._results.table_files import writing
from fastdemand._version import FORMAT_VERSION, __version__

# The driver holds a few numbers for as many tickets as this many tasks read.
_HELD_TASKS = 25
# For each departure day: the digest of its `input`, its `files` and its `findings`.
Dates = dict[int, dict[str, Any]]


@dataclass(frozen=True)
class StageRunner:
    executor: Executor
    progress: Callable[[Progress], object]

    def run(
        self, stage: str, job: Any, function: Callable[..., Any], subjects: Sequence[Any]
    ) -> list[Any]:
        """The result of a task for each subject, which is some parts or an order that has them."""
        tasks = []
        for number, subject in enumerate(subjects):
            units = [unit for _, unit in getattr(subject, "parts", subject)]
            tasks.append(Task(function, number, subject, dependencies_of(units)))
        return self.executor.run_stage(stage, job, tasks, self.progress, {})


class InputParts:
    """The parts of the input, each with its survey. That of an unchanged file is reused."""

    def __init__(
        self, opened: Mapping[str, OpenedExtract], options: Options, stages: StageRunner
    ) -> None:
        self._options, self._stages = options, stages
        timed = {table: each for table, each in opened.items() if table != ITINERARIES}
        self._extracts = {table: each.extract for table, each in timed.items()}
        self._units = [(t, unit) for t, each in timed.items() for unit in plan.joined(each.units)]
        versions = {
            table: versions_of([unit.origin for unit in each.units], each.files)
            for table, each in timed.items()
        }
        places: Counter[tuple[str, str]] = Counter()
        self.names = []
        for table, unit in self._units:
            places[table, unit.origin] += 1
            version = versions[table][unit.origin]
            self.names.append(
                digest(table, unit.origin, version, places[table, unit.origin], unit.rows)
            )
        # All else that reading depends on.
        self.settings = digest(__version__, [each.extract.settings() for each in opened.values()])
        # New rates call for a new survey, which shows the dates whose prices they change.
        rates = next(iter(self._extracts.values())).rates
        self.reading = digest(self.settings, rates and rates.table and content_of(rates.table))
        self.parts: list[Part] = []

    def take(self, earlier: Mapping[str, Any]) -> tuple[Clock, Surveys]:
        same = earlier.get("reading") == self.reading
        contents = earlier.get("contents", {}) if same else {}
        known = {name: (earlier["surveys"][name], text) for name, text in contents.items()}
        guess = Clock.from_record(earlier["clock"]) if same else self._guess()

        def survey(clock: Clock) -> Surveys:
            self._survey(clock, known if clock == guess else {})
            return {t: total(p.survey for p in self.parts if p.table == t) for t in self._extracts}

        return settle_clock(survey, guess, self._options.prepare)

    def _guess(self) -> Clock:
        first = dict(reversed(self._units))
        surveys = {t: survey_unit(self._extracts[t], first[t], Clock()) for t in self._extracts}
        return clock_for(surveys, self._options.prepare)

    def _survey(self, clock: Clock, known: Mapping[str, tuple[str, str]]) -> None:
        new = [
            unit for unit, name in zip(self._units, self.names, strict=True) if name not in known
        ]
        job = Reading(self._extracts, clock, self._options.run.retries)
        subjects = plan.in_tasks(new, plan.TASK_ROWS)
        found = (
            s for own in self._stages.run("scan", job, tasks.survey_parts, subjects) for s in own
        )
        self.parts = []
        for (table, unit), name in zip(self._units, self.names, strict=True):
            if texts := known.get(name):
                own = Survey.from_text(texts[0]), content_from_text(texts[1])
            self.parts.append(Part(table, unit, *(own if texts else next(found))))

    def digests(self, days: Sequence[int], preparer: Preparer) -> dict[int, str]:
        """For each departure day, text that differs whenever its history may."""
        sums: dict[str, Counter[int]] = {table: Counter() for table in self._extracts}
        for part in self.parts:
            sums[part.table].update(part.content)
        needed = [(table, offset) for table in sums for offset in preparer.offsets(table)]
        shared = digest(
            self.settings, preparer.settings(), *map(content_of, _side_tables(preparer))
        )
        moved = preparer.moves.digests()
        # Once a date and all its legs have left, later nights change nothing in it.
        last, as_of = max(offset for _, offset in needed) + 1.0, preparer.schedule.as_of
        return {
            day: digest(
                shared,
                [sums[table][day + offset] % 2**64 for table, offset in needed],
                min(as_of, day + last),
                moved.get(day),
            )
            for day in days
        }


def _side_tables(preparer: Preparer) -> Iterator[pa.Table]:
    if paths := preparer.itineraries:
        offsets = paths.keys.append_column("day_offset", to_arrow(paths.day_offset))
        yield offsets.append_column("price", to_arrow(paths.price))
    if preparer.fares:
        # The fares that are guessed for products that never sold follow from these.
        yield preparer.fares.products


def prepare_folder(
    opened: Mapping[str, OpenedExtract],
    folder: Location,
    options: Options,
    stages: StageRunner,
    started: float,
) -> Prepared:
    with writing(folder), Lease([folder]) as lease:
        standing, present = read_folder(folder)
        earlier = standing["prepared"] if standing and not options.run.overwrite else {}
        inputs = InputParts(opened, options, stages)
        clock, surveys = inputs.take(earlier)
        preparer, findings = make_preparer(opened, surveys, clock, options)
        old = {int(day): record for day, record in earlier.get("dates", {}).items()}
        run = uuid.uuid4().hex[:16]
        job = PrepareJob(Router.of(preparer), folder / WORK / run, options.run.retries)
        job = replace(job, standing=frozenset() if options.run.overwrite else present)
        discard_work(folder)
        try:
            (job.drafts / STARTED).write_bytes(b"")
            job = _with_moves(_with_fares(job, inputs.parts, stages), inputs.parts, stages)
            sizes = plan.day_sizes(preparer, surveys, options)
            digests = inputs.digests(list(sizes), job.preparer)
            kept = {
                day: record
                for day, record in old.items()
                if record["input"] == digests.get(day) and present.issuperset(record["files"])
            }
            groups = plan.group_days({day: rows for day, rows in sizes.items() if day not in kept})
            new = _recorded(_prepare(replace(job, groups=groups), inputs.parts, stages), digests)
            dates = dict(sorted((kept | new).items()))
            for record in dates.values():
                findings.add(Findings.from_record(record["findings"]))
            job.preparer.conclude(findings)
            manifest = _manifest(run, account(preparer, findings), inputs, clock, dates)
            manifest["itineraries"] = preparer.recorded_itineraries()
            lease.confirm()
            # Readers list the folder, so they must be kept from a mix of old and new files.
            (folder / UNFINISHED).write_bytes(b"")
            commit(folder, job.drafts, manifest, DATE_FILE)
            (folder / UNFINISHED).delete()
        finally:
            discard_work(folder)
    return Prepared(
        output=str(folder),
        summary=manifest["summary"],
        dates=sum(bool(record["files"]) for record in dates.values()),
        prepared_dates=sum(bool(record["files"]) for record in new.values()),
        removed_dates=sum(bool(old[day]["files"]) for day in old.keys() - dates.keys()),
        seconds=time.perf_counter() - started,
    )


def _with_fares(job: PrepareJob, parts: list[Part], stages: StageRunner) -> PrepareJob:
    """They come from every departure, so they are found before any date is known to be the same."""
    if not job.preparer.needs_fares:
        return job
    tickets = plan.in_tasks([part[:2] for part in parts if part.table == TICKETS], plan.TASK_ROWS)
    sales = joined_sales(stages.run("fares", job, tasks.sample_fares, tickets))
    return replace(job, router=replace(job.router, preparer=job.preparer.with_fares(sales)))


def _with_moves(job: PrepareJob, parts: list[Part], stages: StageRunner) -> PrepareJob:
    """The tickets' ids meet on the driver, a share of them at a time."""
    if not job.preparer.needs_moves:
        return job
    own = [part for part in parts if part.table == TICKETS]
    tickets, moves = plan.in_tasks([part[:2] for part in own], plan.TASK_ROWS), MovedTickets()
    shares = sum(part.survey.rows.total() for part in own) // (_HELD_TASKS * plan.TASK_ROWS) + 1
    for share in range(shares):
        found = stages.run("versions", job, partial(tasks.list_versions, share, shares), tickets)
        moves += find_moves([each for versions in found for each in versions])
    return replace(job, router=replace(job.router, preparer=replace(job.preparer, moves=moves)))


def _prepare(job: PrepareJob, parts: list[Part], stages: StageRunner) -> list[PreparedDate]:
    dealt, others = plan.deal_parts(parts, job.groups, job.preparer)
    subjects, rounds = plan.in_tasks(others, plan.TASK_ROWS), count()
    files: dict[str, list[StagedFile]] = {}
    for own, staged in zip(
        subjects, stages.run("regroup", job, tasks.regroup, subjects), strict=True
    ):
        files.setdefault(own[0][0], []).extend(staged)

    def run_merges(selections: list[Selection]) -> list[list[StagedFile]]:
        name = f"merged-{next(rounds)}"
        return stages.run("merge", job, tasks.merge, [tasks.Merge(name, s) for s in selections])

    selected = {t: job.buckets.select(own, plan.TASK_ROWS, run_merges) for t, own in files.items()}
    shards = [(n, shard) for n, group in enumerate(job.groups) for shard in range(group.shards)]
    orders = [
        PrepareTask(job.groups[n], shard, dealt[n], {t: own[bucket] for t, own in selected.items()})
        for bucket, (n, shard) in enumerate(shards)
    ]
    return [each for own in stages.run("prepare", job, tasks.prepare_dates, orders) for each in own]


def _recorded(done: list[PreparedDate], digests: dict[int, str]) -> Dates:
    files: dict[int, list[str]] = {each.day: [] for each in done}
    findings = {day: Findings() for day in files}
    for each in done:
        files[each.day] += filter(None, [each.file])
        findings[each.day].add(each.findings)
    return {
        day: {"input": digests[day], "files": files[day], "findings": findings[day].to_record()}
        for day in files
    }


def _manifest(
    run: str, summary: dict[str, Any], inputs: InputParts, clock: Clock, dates: Dates
) -> dict[str, Any]:
    surveys = (part.survey.to_text() for part in inputs.parts)
    contents = (content_to_text(part.content) for part in inputs.parts)
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "run": run,
        "summary": summary,
        "files": {"": [name for record in dates.values() for name in record["files"]]},
        "prepared": {
            "reading": inputs.reading,
            "clock": clock,
            "surveys": dict(zip(inputs.names, surveys, strict=True)),
            "contents": dict(zip(inputs.names, contents, strict=True)),
            "dates": dates,
        },
    }
