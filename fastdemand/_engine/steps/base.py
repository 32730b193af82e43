"""What a step is. The engine runs its tasks and commits its table, whatever they hold."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

from fastdemand._engine.steps.drafts import Drafts, Record


class Context(NamedTuple):
    """What is known of a run before it starts."""

    # The history's columns by role, and its options, as a manifest holds them.
    columns: dict[str, list[str]]
    options: dict[str, Any]
    run_date: str
    # Fills `{date}` in a path.
    dated: Callable[[Any], Any]
    filesystem: Any


class RunTasks(Protocol):
    def __call__(
        self, stage: str, task: Callable[[Drafts, int, Any], Record], subjects: Sequence[Any]
    ) -> list[Record]:
        """Call `task` with each subject and its number, unless an earlier run has done so.

        The task travels to each worker once, so it may hold tables.
        """


class Written(NamedTuple):
    # What `Drafts.write` returned for each part.
    parts: list[Record]
    warnings: list[str]
    # The parts of any tables beside the step's own, by name.
    other_tables: Mapping[str, list[Record]] = {}


class OpenStep(ABC):
    """A step that has read its own inputs."""

    # All that its table depends on, apart from the result: tables, and values with a stable repr.
    inputs: Sequence[Any]

    @abstractmethod
    def run(self, drafts: Drafts, run_tasks: RunTasks) -> Written: ...


class Step(ABC):
    # The table that it adds to each result.
    _table: ClassVar[str]

    @abstractmethod
    def _open(self, context: Context) -> OpenStep:
        """Called before the fit, so that a wrong input stops the run at once."""
