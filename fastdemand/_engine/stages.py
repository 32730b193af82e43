"""The course of a run: plan, read the parts, then fit what was regrouped."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastdemand._engine.executor import Executor, Task
from fastdemand._engine.plan import Part, fill_tasks, make_plan
from fastdemand._engine.progress import Progress
from fastdemand._engine.staging import by_bucket
from fastdemand._engine.tasks import Job, Outcome, fit_regrouped, read_part, scan_part
from fastdemand._input.history import History

OnProgress = Callable[[Progress], object]


def run_stages(
    job: Job, history: History, executor: Executor, done: dict[int, Outcome], progress: OnProgress
) -> list[Outcome]:
    """The outcome of every task, in order. Those in `done` are not run again."""

    def run_stage(stage: str, job: Job, tasks: list[Task], results: dict[int, Any]) -> list[Any]:
        left = [task for task in tasks if task.number not in results]
        count = len(tasks) - len(left)

        def on_done(number: int, result: Any) -> None:
            nonlocal count
            results[number], count = result, count + 1
            progress(Progress(stage, count, len(tasks)))

        if left:
            progress(Progress(stage, count, len(tasks)))
            executor.run(job, left, on_done)
        return [results[task.number] for task in tasks]

    def scan(parts: list[Part]) -> list[np.ndarray]:
        return run_stage("scan", job, [Task(scan_part, *each) for each in enumerate(parts)], {})

    plan = make_plan(history, scan)
    job, done = replace(job, shared=plan.shared, buckets=plan.buckets), dict(done)
    tasks = [
        Task(
            read_part,
            number,
            part,
            [u.dependency for u in part if u.dependency is not None],
        )
        for number, part in enumerate(plan.parts)
    ]
    outcomes = run_stage("regroup" if plan.shared is None else "fit", job, tasks, done)
    buckets = by_bucket([piece for each in outcomes for piece in each.pieces])
    groups = fill_tasks(buckets, plan.part_rows)
    tasks = [Task(fit_regrouped, *each) for each in enumerate(groups, len(tasks))]
    return outcomes + run_stage("fit" if plan.shared is None else "fit regrouped", job, tasks, done)
