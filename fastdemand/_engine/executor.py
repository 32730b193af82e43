"""Running a stage's tasks through Dask, by default on threads of this process."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import dask
import dask.system
import dask.threaded

from fastdemand._engine.progress import Progress
from fastdemand._engine.tasks import attempt


class Task(NamedTuple):
    function: Callable[..., Any]
    number: int
    subject: Any
    # Delayed values that Dask computes first, and passes after the subject.
    dependencies: Sequence[Any] = ()


# Told each task's number and result, in the calling thread.
OnDone = Callable[[int, Any], None]


class Executor(ABC):
    @abstractmethod
    def run(self, job: Any, tasks: list[Task], on_done: OnDone) -> None:
        """Run every task, or raise the first failure. `job` is given to each, and has `retries`."""

    def run_stage(
        self,
        stage: str,
        job: Any,
        tasks: list[Task],
        progress: Callable[[Progress], object],
        results: dict[int, Any],
        after_each: OnDone = lambda number, result: None,
    ) -> list[Any]:
        """Each task's result. Only those not yet in `results` are run, and they are added to it."""
        left = [task for task in tasks if task.number not in results]
        finished = count(len(tasks) - len(left))

        def on_done(number: int, result: Any) -> None:
            results[number] = result
            after_each(number, result)
            progress(Progress(stage, next(finished), len(tasks)))

        if left:
            progress(Progress(stage, next(finished), len(tasks)))
            self.run(job, left, on_done)
        return [results[task.number] for task in tasks]


class Threads(Executor):
    def __init__(self, workers: int | None) -> None:
        self._workers = workers or dask.system.CPU_COUNT

    def run(self, job: Any, tasks: list[Task], on_done: OnDone) -> None:
        numbers, calls = {}, []
        holder = _client_holding(next((each for task in tasks for each in task.dependencies), None))
        for task in tasks:
            call = partial(attempt, job, task.function, task.number, task.subject)
            key = f"fastdemand-{task.number:07}"
            values = task.dependencies
            if holder is not None:
                call, values = partial(_with_fetched, call, values, holder), ()
            calls.append(dask.delayed(call, key, pure=False)(*values, dask_key_name=key))
            numbers[key] = task.number

        def after_task(key: Any, result: Any, *state: Any) -> None:
            if key in numbers:
                on_done(numbers[key], result)

        pool = ThreadPoolExecutor(self._workers, "fastdemand")
        callbacks = [(None, None, None, after_task, None)]
        try:
            dask.compute(calls, scheduler=dask.threaded.get, pool=pool, callbacks=callbacks)
        except Exception:
            pool.shutdown()
            raise
        finally:
            # An interruption does not wait for the tasks under way.
            pool.shutdown(wait=False, cancel_futures=True)


def _client_holding(dependency: Any) -> Any:
    """The client of the cluster on which a collection was persisted, if it was."""
    if dependency is None or (distributed := sys.modules.get("distributed")) is None:
        return None
    return next((future.client for future in distributed.futures_of(dependency)), None)


def _with_fetched(call: Callable[..., Any], dependencies: Sequence[Any], client: Any) -> Any:
    return call(*client.compute(list(dependencies), sync=True))
