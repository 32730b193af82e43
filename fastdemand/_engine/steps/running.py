"""Running steps, after the fit and before the commit."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import pyarrow as pa

from fastdemand._base.checksums import intact_records, write_sealed
from fastdemand._engine.executor import Executor, Task
from fastdemand._engine.finish import with_table
from fastdemand._engine.journal import Fingerprint, digest, table_digest
from fastdemand._engine.run_options import RunOptions
from fastdemand._engine.stages import OnProgress
from fastdemand._engine.steps.base import Context, OpenStep, Step
from fastdemand._engine.steps.drafts import Drafts, Record
from fastdemand._engine.tasks import Job, TaskOutcome
from fastdemand._input.history import History
from fastdemand._results.layout import Manifest, files_in
from fastdemand._results.table_files import writing
from fastdemand._settings import require


class Steps:
    def __init__(self, given: Any, history: History, how: RunOptions, filesystem: Any) -> None:
        steps = given if isinstance(given, list | tuple) else [given]
        for step in steps:
            require(
                isinstance(step, Step),
                f"A {type(step).__name__} is not a step. Give a ForecastStep, a ProtectStep "
                "or a BidPriceStep.",
            )
        names = [step._table for step in steps]
        require(len(set(names)) == len(names), "Two steps write the same table. Keep one of them.")
        context = Context(
            columns=history.reader.roles.mapping(),
            options=asdict(history.reader.options),
            run_date=str(how.run_date),
            dated=how.dated,
            filesystem=filesystem,
        )
        self._steps: dict[str, OpenStep] = {step._table: step._open(context) for step in steps}

    def fingerprint(self) -> Fingerprint:
        def digest_of(values: Sequence[Any]) -> str:
            plain = [table_digest(each) if isinstance(each, pa.Table) else each for each in values]
            return digest(repr(plain).encode())

        return {f"the inputs of the {name}": digest_of(s.inputs) for name, s in self._steps.items()}

    def run(
        self,
        job: Job,
        outcomes: list[TaskOutcome],
        manifests: list[Manifest],
        executor: Executor,
        progress: OnProgress,
    ) -> list[Manifest]:
        """The manifests, with each step's table added."""
        fitted = [outcome for outcome in outcomes if outcome.files]
        finished = []
        for model, manifest in enumerate(manifests):
            drafts = Drafts(
                folder=job.journal.drafts(model),
                manifest=manifest,
                format=job.format,
                parts=[name for outcome in fitted for name in outcome.files],
                market_tables=list(fitted[0].schemas[model]),
            )
            for name, step in self._steps.items():
                stages = _StepStages(
                    _Shared(**vars(job), drafts=drafts, name=name), executor, progress
                )
                written = step.run(drafts, stages)
                for table, parts in {name: written.parts, **written.other_tables}.items():
                    manifest = _with_table(manifest, drafts, table, parts)
                manifest = manifest | {"warnings": manifest["warnings"] + written.warnings}
            finished.append(manifest)
        return finished


@dataclass(frozen=True, kw_only=True)
class _Shared(Job):
    """All that the tasks of one stage have in common."""

    drafts: Drafts
    name: str
    task: Any = None

    def record_name(self, number: int) -> str:
        return f"{self.name}-{number}.json"


@dataclass(frozen=True)
class _StepStages:
    shared: _Shared
    executor: Executor
    progress: OnProgress

    def __call__(
        self, stage: str, task: Callable[[Drafts, int, Any], Record], subjects: Sequence[Any]
    ) -> list[Record]:
        shared = replace(self.shared, name=f"{self.shared.name}-{stage}", task=task)
        folder, label = shared.drafts.scratch, f"{self.shared.name}: {stage}"
        numbers = {shared.record_name(number): number for number in range(len(subjects))}
        done = [name for name in files_in(folder) if name in numbers]
        intact = intact_records(folder, done)
        records = {numbers[name]: json.dumps(each) for name, each in intact.items()}
        tasks = [Task(step_task, *each) for each in enumerate(subjects)]
        texts = self.executor.run_stage(label, shared, tasks, self.progress, records)
        return [json.loads(text) for text in texts]


def step_task(shared: _Shared, number: int, subject: Any) -> bytes:
    record = json.dumps(shared.task(shared.drafts, number, subject)).encode()
    target = shared.drafts.scratch / shared.record_name(number)
    with writing(target):
        write_sealed(target, record)
    return record


def _with_table(manifest: Manifest, drafts: Drafts, name: str, parts: list[Record]) -> Manifest:
    files, schema = [part["file"] for part in parts], parts[0]["schema"]
    # Numbered past every task, so that it is not one of its own parts.
    whole = f"part-{len(files):05}-{manifest['run']}.{drafts.format}"
    rows = sum(part["rows"] for part in parts)
    return with_table(manifest, drafts.folder / name, files, schema, whole) | {
        "account": [*manifest.get("account", []), [name, f"{rows:,} rows"]],
    }
