"""What an input holds, found by a run that reads, regroups and validates but fits nothing."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory

import numpy as np

from fastdemand._base.arrays import sums_between, to_arrow
from fastdemand._base.keys import key_text, plain_order
from fastdemand._base.location import locate
from fastdemand._batches.faults import first_faults
from fastdemand._batches.pack import Packed, pack
from fastdemand._batches.rule_faults import rule_faults
from fastdemand._batches.runs import Runs
from fastdemand._engine.executor import Threads
from fastdemand._engine.journal import Journal
from fastdemand._engine.opening import open_work
from fastdemand._engine.stages import OnProgress, run_stages
from fastdemand._engine.stopwatch import Stopwatch
from fastdemand._engine.tasks import Job
from fastdemand._engine.work import FittedTables, Work
from fastdemand._errors import InputError
from fastdemand._input.history import History
from fastdemand._input.options import InputOptions
from fastdemand._input.roles import ColumnMapping
from fastdemand._models.base import Model
from fastdemand._models.registry import MODELS
from fastdemand._results.counting import input_tally
from fastdemand._results.input_warnings import input_warnings
from fastdemand._results.tally import Tally

_EXAMPLES = 5
_SIZES = ("departure", "period", "product")


@dataclass
class CheckFindings:
    """Its size does not grow with the rows of the input."""

    models: tuple[Model, ...] = ()
    rows: int = 0
    regrouped_rows: int = 0
    valid: int = 0
    invalid: int = 0
    # The first invalid markets by name, each with its message.
    examples: list[tuple[str, str]] = field(default_factory=list)
    # Of valid markets: sales, and rows by the kinds in `MarketBatch.row_counts` and a few more.
    sales: float = 0.0
    row_counts: Counter[str] = field(default_factory=Counter)
    # For each of departure, period and product: how many markets have each number of them.
    sizes: dict[str, Counter[int]] = field(default_factory=lambda: {r: Counter() for r in _SIZES})
    tally: Tally = field(default_factory=Tally)
    warnings: list[str] = field(default_factory=list)
    # For each model: how many valid markets it cannot use, by the first reason.
    obstacles: dict[str, Counter[str]] = field(
        default_factory=lambda: {kind: Counter() for kind in MODELS}
    )


@dataclass(frozen=True)
class _CheckWork(Work):
    """Its tasks run on threads of this process, so they can share the findings."""

    findings: CheckFindings = field(default_factory=CheckFindings)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def fit(self, runs: Runs, watch: Stopwatch) -> Iterator[list[FittedTables]]:
        for packed in pack(runs, self.reader.roles, self.reader.options):
            tally = input_tally(packed, self.reader.options)
            with self.lock:
                self.findings.tally += tally
                _add_invalid(self.findings, packed)
                if len(packed.batch):
                    _add_valid(self.findings, packed, self.models)
        return iter(())


def check(
    data: str, columns: ColumnMapping, options: InputOptions, progress: OnProgress
) -> tuple[History, CheckFindings]:
    models = tuple(model(**model._variants()[0]) for model in MODELS.values())
    work, history = open_work(data, models, columns, options, not_all=True)
    inspection = _CheckWork(
        work.reader, models, detail=False, findings=CheckFindings(models=models)
    )
    with TemporaryDirectory(prefix="fastdemand-") as folder:
        journal = Journal((locate(folder),), "check")
        journal.start({})
        # Findings cannot be taken back, so no market may be seen before it is known to be whole.
        job = Job(inspection, journal, "parquet", retries=0, trust_statistics=False)
        _, outcomes = run_stages(job, history, Threads(None), {}, progress)
    findings = inspection.findings
    findings.rows = sum(outcome.rows for outcome in outcomes)
    findings.regrouped_rows = sum(outcome.regrouped_rows for outcome in outcomes)
    if not findings.rows:
        raise InputError("No rows are left after the date window and the market filter.")
    findings.tally.row_counts = findings.row_counts
    findings.warnings = input_warnings(history, findings.tally)
    return history, findings


def _add_invalid(findings: CheckFindings, packed: Packed) -> None:
    rejected, labels = first_faults(packed.rejected), packed.rows.keys["market"].labels
    names = key_text(labels).take(to_arrow(rejected.markets))
    first = plain_order(names)[:_EXAMPLES].tolist()
    examples = [(names[row].as_py(), rejected.messages[row].as_py()) for row in first]
    findings.examples = sorted(findings.examples + examples)[:_EXAMPLES]
    findings.invalid += len(rejected.markets)


def _add_valid(findings: CheckFindings, packed: Packed, models: tuple[Model, ...]) -> None:
    batch = packed.batch
    availability, given = batch.grid.availability, batch.source_rows >= 0
    findings.valid += len(batch)
    findings.sales += float(batch.grid.sales.sum())
    findings.row_counts.update({kind: int(n.sum()) for kind, n in batch.row_counts.items()})
    findings.row_counts.update(
        given=int(given.sum()),
        absent=int((~given).sum()),
        partly_open=int(((availability > 0.0) & (availability < 1.0)).sum()),
    )
    for role, sizes in findings.sizes.items():
        values, counts = np.unique(np.diff(batch.offsets(role)), return_counts=True)
        sizes.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
    for kind, obstacles in _obstacles(packed, models).items():
        left = np.ones(len(batch), bool)
        for reason, markets in obstacles.items():
            findings.obstacles[kind][reason] += int((markets & left).sum())
            left &= ~markets


def _obstacles(packed: Packed, models: tuple[Model, ...]) -> dict[str, dict[str, np.ndarray]]:
    """For each model, what keeps a market from a full answer, as far as is plain without a fit."""
    batch, roles = packed.batch, packed.rows.roles
    unsold = sums_between(batch.grid.sales, batch.offsets("cell")) == 0.0
    found: dict[str, dict[str, np.ndarray]] = {}
    for model in models:
        found[model._kind] = {}
        for name, rule in model._rules(roles.present).items():
            broken = first_faults(rule_faults(packed.rows, batch, {name: rule})).markets
            reason = f"a missing or bad {roles.numbers[name]}"
            found[model._kind][reason] = np.isin(batch.coded_keys["market"].codes, broken)
        found[model._kind] |= {"no sales": unsold} | model._obstacles(batch)
    return found
