"""`MapParts` on a run's executor."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from fastdemand._engine.executor import Executor, Task
from fastdemand._engine.learning.map_parts import PartFunction
from fastdemand._engine.plan import Part, cut, dependencies_of, joined, with_computed
from fastdemand._engine.progress import Progress
from fastdemand._input.history import History, Reader
from fastdemand._input.sources.base import PART_ROWS

# Findings are held until their round ends, so this bounds the driver's memory.
_PARTS_A_ROUND = 128


class _MapJob(NamedTuple):
    reader: Reader
    function: PartFunction
    retries: int


@dataclass(frozen=True)
class MapOnExecutor:
    executor: Executor
    retries: int
    progress: Callable[[Progress], object]

    def __call__(self, history: History, function: PartFunction) -> Iterator[Any]:
        job, parts = _MapJob(history.reader, function, self.retries), cut(history.units, PART_ROWS)
        finished, found = count(), {}

        def on_done(number: int, result: Any) -> None:
            found[number] = result
            self.progress(Progress("learn", next(finished), len(parts)))

        self.progress(Progress("learn", next(finished), len(parts)))
        for first in range(0, len(parts), _PARTS_A_ROUND):
            tasks = [
                Task(_apply, number, part, dependencies_of(part))
                for number, part in enumerate(parts[first : first + _PARTS_A_ROUND], first)
            ]
            self.executor.run(job, tasks, on_done)
            yield from (found.pop(task.number) for task in tasks)


def _apply(job: _MapJob, number: int, part: Part, *partitions: Any) -> Any:
    return job.function(job.reader, joined(with_computed(part, partitions)))
