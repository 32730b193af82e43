"""The stages of a run: plan, read the parts, merge what they staged, and fit that."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastdemand._base.location import Location
from fastdemand._engine.executor import Executor, Task
from fastdemand._engine.plan import Part, Plan, dependencies_of, fill_tasks, make_plan
from fastdemand._engine.progress import Progress
from fastdemand._engine.regrouping.cache import open_cache, sources_of
from fastdemand._engine.regrouping.layers import (
    Layer,
    Selection,
    StagedFile,
    bits_for,
    selections,
)
from fastdemand._engine.regrouping.piece_files import DamagedPiecesError
from fastdemand._engine.regrouping.shuffle import merge_round
from fastdemand._engine.staging import StagedMarkets
from fastdemand._engine.tasks import (
    Job,
    TaskOutcome,
    fit_regrouped,
    merge_staged,
    read_part,
    scan_part,
    stage_sources,
)
from fastdemand._engine.work import Work
from fastdemand._input.history import History
from fastdemand._input.sources.base import Unit

OnProgress = Callable[[Progress], object]
# Gives the work with what its models learn from a history. It is called before any market is
# fitted, and where all the rows are regrouped it is given those, so the input is read only once.
Learn = Callable[[History], Work]


def run_stages(
    job: Job,
    history: History,
    executor: Executor,
    done: dict[int, TaskOutcome],
    progress: OnProgress,
    learn: Learn | None = None,
) -> tuple[Job, list[TaskOutcome]]:
    """The job with what it learned, and every task's outcome. Those `done` are not run again."""
    stages = _RunStages(job, history, executor, done, progress, learn)
    outcomes = _run_in_order(stages, history)
    return replace(job, work=stages.job.work), outcomes


def _run_in_order(stages: "_RunStages", history: History) -> list[TaskOutcome]:
    job = stages.job
    plan = make_plan(history, stages.scan, job.trust_statistics)
    # A run on a few markets would make the cache forget the files of all the others.
    if plan.shared is None and job.history_cache and not history.reader.options.markets:
        try:
            return stages.through_cache(plan, history, job.history_cache)
        except DamagedPiecesError:
            return stages.through_cache(plan, history, job.history_cache, after_damage=True)
    read = stages.read(plan)
    if any(outcome.misplaced for outcome in read):
        # A market may have been fitted on part of its rows. Their files are never committed.
        stages.outcomes = [TaskOutcome(seconds=outcome.seconds) for outcome in read]
        plan = make_plan(history, stages.scan, trust_statistics=False)
        read = stages.read(plan)
    if layers := [Layer(outcome.staged, {}) for outcome in read if outcome.staged]:
        bits = bits_for(sum(layer.rows for layer in layers), plan.part_rows)
        stages.job = replace(stages.job, bits=bits)
        while merged := stages.merge(layers, plan, wanted=()):
            layers = merged
        stages.fit(layers, plan, wanted=())
    return stages.outcomes


class _RunStages:
    """Tasks are numbered in the order of a plan that depends on the input alone, for resuming."""

    def __init__(
        self,
        job: Job,
        history: History,
        executor: Executor,
        done: dict[int, TaskOutcome],
        progress: OnProgress,
        learn: Learn | None,
    ) -> None:
        self._history, self._learn = history, learn
        self.job, self._executor, self._progress, self._done = job, executor, progress, dict(done)
        self.outcomes: list[TaskOutcome] = []
        # What the history cache needs depends on what it holds, so those tasks are counted apart.
        self._caching: list[TaskOutcome] = []

    def scan(self, parts: list[Part]) -> list[np.ndarray]:
        return self._run("scan", [Task(scan_part, *each) for each in enumerate(parts)], {})

    def read(self, plan: Plan) -> list[TaskOutcome]:
        if plan.shared is not None:
            self._learn_from(self._history.units)
        self.job, tasks = replace(self.job, shared=plan.shared, bits=plan.bits), []
        for place, part in enumerate(plan.parts):
            subject = part, plan.trusted[place] if plan.trusted else None
            tasks.append(
                Task(read_part, len(self.outcomes) + place, subject, dependencies_of(part))
            )
        outcomes = self._run("regroup" if plan.shared is None else "fit", tasks, self._done)
        self.outcomes += outcomes
        return outcomes

    def merge(self, layers: list[Layer], plan: Plan, wanted: Collection[int]) -> list[Layer] | None:
        """The layers after one round of merging, or None if they need none."""
        log, done = (self._caching, {}) if self.job.cache_prefix else (self.outcomes, self._done)

        def run(shares: list[Selection]) -> list[list[StagedFile]]:
            log.extend(outcomes := self._run("merge", _tasks(merge_staged, shares, len(log)), done))
            return [outcome.staged for outcome in outcomes]

        return merge_round(layers, self.job.bits or 0, plan.regrouping_rows, run, wanted)

    def fit(self, layers: list[Layer], plan: Plan, wanted: Collection[int]) -> None:
        shares = selections(layers, self.job.bits or 0, wanted)
        rows = sum(layer.rows for layer in layers) // len(shares)
        self._learn_from([StagedMarkets(self.job.staging_folder, each, rows) for each in shares])
        tasks = _tasks(fit_regrouped, shares, len(self.outcomes))
        self.outcomes += self._run(
            "fit" if plan.shared is None else "fit regrouped", tasks, self._done
        )

    def through_cache(
        self, plan: Plan, history: History, folder: Location, after_damage: bool = False
    ) -> list[TaskOutcome]:
        sources = sources_of(history)
        wanted = {source.identity for source in sources}
        with open_cache(folder) as cache:
            if after_damage:
                cache.drop_damaged()
            self.job = replace(self.job, bits=plan.bits, cache_prefix=cache.prefix)
            cache.layers = [each for each in cache.layers if not wanted.isdisjoint(each.sources)]
            held = {source for layer in cache.layers for source in layer.sources}
            new = ([source] for source in sources if source.identity not in held)
            groups = fill_tasks(new, plan.regrouping_rows)

            def add(number: int, outcome: TaskOutcome) -> None:
                cache.add(Layer(outcome.staged, {s.identity: s.rows for s in groups[number]}))

            self._caching += self._run("regroup", _tasks(stage_sources, groups, 0), {}, add)
            cache.keep_only(cache.layers)
            while merged := self.merge(cache.layers, plan, wanted):
                cache.keep_only(merged)
            self.fit(cache.layers, plan, wanted)
        return self.outcomes + self._caching

    def _learn_from(self, units: Sequence[Unit]) -> None:
        if self._learn is not None:
            work = self._learn(replace(self._history, units=list(units)))
            self.job, self._learn = replace(self.job, work=work), None

    def _run(
        self,
        stage: str,
        tasks: list[Task],
        results: dict[int, Any],
        after_each: Callable[[int, Any], None] = lambda number, result: None,
    ) -> list[Any]:
        return self._executor.run_stage(stage, self.job, tasks, self._progress, results, after_each)


def _tasks(function: Callable[..., TaskOutcome], subjects: Iterable[Any], first: int) -> list[Task]:
    return [Task(function, number, subject) for number, subject in enumerate(subjects, first)]
