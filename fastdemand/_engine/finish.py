"""From the tasks' outcomes to each model's manifest and final files."""

from collections import Counter
from datetime import UTC, datetime

from fastdemand._base.location import Location
from fastdemand._engine.journal import Fingerprint
from fastdemand._engine.tasks import Job, TaskOutcome
from fastdemand._input.history import History
from fastdemand._results.layout import Manifest
from fastdemand._results.manifest import build_manifest
from fastdemand._results.network_tables import network_tables
from fastdemand._results.table_files import (
    join_csv,
    part_name,
    schema_from_text,
    schema_to_text,
    write_part,
)
from fastdemand._results.tally import Tally


def finish(
    job: Job,
    history: History,
    outcomes: list[TaskOutcome],
    fingerprint: Fingerprint,
    seconds: float,
) -> list[Manifest]:
    fitted = [outcome for outcome in outcomes if outcome.files]
    parts = [name for outcome in fitted for name in outcome.files]
    task_seconds: Counter[str] = Counter()
    for outcome in outcomes:
        task_seconds.update(outcome.seconds)
    of_run = {
        "run": job.journal.run,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "rows": sum(outcome.rows for outcome in outcomes),
        "regrouped_rows": sum(piece.rows for outcome in outcomes for piece in outcome.pieces),
        "parts": len(parts),
        "timings": {"seconds": seconds, "task_seconds": dict(task_seconds)},
        "fingerprint": fingerprint,
    }
    # Numbered past every task, so that a table in one file is not one of its own parts.
    whole = f"part-{len(outcomes):05}-{job.journal.run}.{job.format}"
    only = f"part-00000-{job.journal.run}.{job.format}"
    manifests = []
    for number, model in enumerate(job.work.models):
        tally = sum((outcome.tallies[number] for outcome in fitted), Tally())
        manifest: Manifest = build_manifest(history, model, tally) | of_run
        manifest |= {"schemas": {}, "files": {}, "checksums": {}}
        drafts = job.journal.drafts(number)
        for table, schema in fitted[0].schemas[number].items():
            manifest = with_table(manifest, drafts / table, parts, schema, whole)
        for table, content in network_tables(history, model, tally).items():
            write_part(content, drafts / table / only)
            schema = schema_to_text(content.schema)
            manifest = with_table(manifest, drafts / table, [only], schema, whole)
        manifests.append(manifest)
    return manifests


def with_table(
    manifest: Manifest, folder: Location, parts: list[str], schema: str, whole: str
) -> Manifest:
    """Name a table's parts in the manifest. In CSV they first become the one file `whole`."""
    checksums = {}
    if whole.endswith(".csv"):
        target = folder / whole
        checksums[part_name(target)] = join_csv(parts, schema_from_text(schema), target)
        parts = [whole]
    return manifest | {
        "files": manifest["files"] | {folder.name: parts},
        "schemas": manifest["schemas"] | {folder.name: schema},
        # A Parquet file carries its own.
        "checksums": manifest["checksums"] | checksums,
    }
