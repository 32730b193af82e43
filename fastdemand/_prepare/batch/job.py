"""The course of a run: survey what is new, plan, regroup, prepare and commit."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fastdemand._base.location import Location
from fastdemand._engine.executor import Executor, Task
from fastdemand._engine.progress import Progress
from fastdemand._input.sources.listing import UNFINISHED
from fastdemand._prepare.batch import plan, tasks
from fastdemand._prepare.batch.plan import Part
from fastdemand._prepare.batch.store import (
    DATE_FILE,
    STARTED,
    digest,
    discard_work,
    read_folder,
    versions_of,
)
from fastdemand._prepare.batch.tasks import Done, Job, Reading
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.fares import joined_sales
from fastdemand._prepare.options import Options
from fastdemand._prepare.preparer import Preparer, make_preparer
from fastdemand._prepare.raw.columns import ITINERARIES, TICKETS
from fastdemand._prepare.raw.extract import Clock
from fastdemand._prepare.raw.opening import Opened
from fastdemand._prepare.summary import Prepared, account
from fastdemand._prepare.survey import Survey, Surveys, clock_for, settle_clock, survey_unit, total
from fastdemand._results.commit import commit
from fastdemand._results.layout import WORK
from fastdemand._results.lease import Lease
from fastdemand._results.table_files import writing
from fastdemand._version import FORMAT_VERSION, __version__

# For each departure day: the digest of its `input`, its `files` and its `findings`.
Dates = dict[int, dict[str, Any]]


@dataclass(frozen=True)
class Stages:
    executor: Executor
    progress: Callable[[Progress], object]

    def run(
        self, stage: str, job: Any, function: Callable[..., Any], subjects: Sequence[Any]
    ) -> list[Any]:
        """The result of a task for each subject, which is some parts or an order that has them."""
        results: dict[int, Any] = {}

        def on_done(number: int, result: Any) -> None:
            results[number] = result
            self.progress(Progress(stage, len(results), len(subjects)))

        def task(number: int, subject: Any) -> Task:
            units = (unit for _, unit in getattr(subject, "parts", subject))
            needed = [unit.dependency for unit in units if unit.dependency is not None]
            return Task(function, number, subject, needed)

        if subjects:
            self.progress(Progress(stage, 0, len(subjects)))
            self.executor.run(job, [task(*each) for each in enumerate(subjects)], on_done)
        return [results[number] for number in range(len(subjects))]


class Inventory:
    """The parts of the input, each with its survey. That of an unchanged file is reused."""

    def __init__(self, opened: Mapping[str, Opened], options: Options, stages: Stages) -> None:
        self._options, self._stages = options, stages
        timed = {table: each for table, each in opened.items() if table != ITINERARIES}
        self._extracts = {table: each.extract for table, each in timed.items()}
        self._units = [(t, unit) for t, each in timed.items() for unit in plan.joined(each.units)]
        versions = {
            table: versions_of([unit.origin for unit in each.units], each.files)
            for table, each in opened.items()
        }
        places: Counter[tuple[str, str]] = Counter()
        self.names = []
        for table, unit in self._units:
            places[table, unit.origin] += 1
            version = versions[table][unit.origin]
            self.names.append(
                digest(table, unit.origin, version, places[table, unit.origin], unit.rows)
            )
        self.itineraries = versions.get(ITINERARIES)
        # All else that reading depends on.
        self.settings = digest(__version__, [each.extract.settings() for each in opened.values()])
        self.parts: list[Part] = []

    def take(self, earlier: Mapping[str, Any]) -> tuple[Clock, Surveys]:
        same = earlier.get("reading") == self.settings
        known = earlier["surveys"] if same else {}
        guess = Clock.from_record(earlier["clock"]) if same else self._guess()

        def survey(clock: Clock) -> Surveys:
            self._survey(clock, known if clock == guess else {})
            return {t: total(p.survey for p in self.parts if p.table == t) for t in self._extracts}

        return settle_clock(survey, guess, self._options.prepare)

    def _guess(self) -> Clock:
        first = dict(reversed(self._units))
        surveys = {t: survey_unit(self._extracts[t], first[t], Clock()) for t in self._extracts}
        return clock_for(surveys, self._options.prepare)

    def _survey(self, clock: Clock, known: Mapping[str, str]) -> None:
        new = [
            unit for unit, name in zip(self._units, self.names, strict=True) if name not in known
        ]
        job = Reading(self._extracts, clock, self._options.run.retries)
        subjects = plan.in_tasks(new, tasks.STAGED_TASKS * plan.TASK_ROWS)
        found = (
            s for own in self._stages.run("scan", job, tasks.survey_parts, subjects) for s in own
        )
        self.parts = [
            Part(table, unit, Survey.from_text(known[name]) if name in known else next(found))
            for (table, unit), name in zip(self._units, self.names, strict=True)
        ]

    def digests(self, days: Sequence[int], preparer: Preparer) -> dict[int, str]:
        """For each departure day, text that differs whenever its history may."""
        sums: Counter[int] = Counter()
        offsets = {table: preparer.offsets(table) for table in self._extracts}
        for part, name in zip(self.parts, self.names, strict=True):
            own = (day - offset for day in part.survey.rows for offset in offsets[part.table])
            sums.update(dict.fromkeys(own, int(name, 16)))
        schedule = preparer.schedule
        shared = digest(
            self.settings,
            self.itineraries,
            preparer.settings(),
        )
        # Once a date and all its legs have left, later nights change nothing in it.
        last = max(map(max, offsets.values())) + 1.0
        return {day: digest(shared, sums[day], min(schedule.as_of, day + last)) for day in days}


def prepare_folder(
    opened: Mapping[str, Opened], folder: Location, options: Options, stages: Stages, started: float
) -> Prepared:
    with writing(folder), Lease([folder]) as lease:
        standing, present = read_folder(folder)
        earlier = standing["prepared"] if standing and not options.run.overwrite else {}
        inventory = Inventory(opened, options, stages)
        clock, surveys = inventory.take(earlier)
        preparer, findings = make_preparer(opened, surveys, clock, options)
        sizes = preparer.sizes(surveys, options)
        digests = inventory.digests(list(sizes), preparer)
        old = {int(day): record for day, record in earlier.get("dates", {}).items()}
        kept = {
            day: record
            for day, record in old.items()
            if record["input"] == digests.get(day) and present.issuperset(record["files"])
        }
        run = uuid.uuid4().hex[:16]
        job = Job(preparer, folder / WORK / run, options.run.retries)
        job = replace(job, standing=frozenset() if options.run.overwrite else present)
        discard_work(folder)
        try:
            (job.drafts / STARTED).write_bytes(b"")
            left = {day: rows for day, rows in sizes.items() if day not in kept}
            new = _recorded(_prepare(job, left, inventory.parts, stages), digests)
            dates = dict(sorted((kept | new).items()))
            for record in dates.values():
                findings.add(Findings.from_record(record["findings"]))
            preparer.conclude(findings)
            manifest = _manifest(run, account(preparer, findings), inventory, clock, dates)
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


def _prepare(job: Job, sizes: dict[int, float], parts: list[Part], stages: Stages) -> list[Done]:
    preparer, rows = job.preparer, tasks.STAGED_TASKS * plan.TASK_ROWS
    if sizes and preparer.needs_fares:
        tickets = plan.in_tasks([part[:2] for part in parts if part.table == TICKETS], rows)
        samples = stages.run("fares", job, tasks.sample_fares, tickets)
        preparer = preparer.with_fares(joined_sales(samples))
    groups = plan.group_days(sizes)
    regrouped = plan.in_tasks([part[:2] for part in plan.deal_parts(parts, groups, preparer)], rows)
    job = replace(job, groups=[replace(group, parts=[]) for group in groups])
    pieces = [
        piece for own in stages.run("regroup", job, tasks.regroup, regrouped) for piece in own
    ]
    orders = list(plan.orders(groups, pieces, preparer))
    done = stages.run("prepare", replace(job, preparer=preparer), tasks.prepare_dates, orders)
    return [each for own in done for each in own]


def _recorded(done: list[Done], digests: dict[int, str]) -> Dates:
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
    run: str, summary: dict[str, Any], inventory: Inventory, clock: Clock, dates: Dates
) -> dict[str, Any]:
    surveys = (part.survey.to_text() for part in inventory.parts)
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "run": run,
        "summary": summary,
        "files": {"": [name for record in dates.values() for name in record["files"]]},
        "prepared": {
            "reading": inventory.settings,
            "clock": clock,
            "surveys": dict(zip(inventory.names, surveys, strict=True)),
            "dates": dates,
        },
    }
