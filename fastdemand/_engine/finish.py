"""From the tasks' outcomes to each model's manifest and final files."""

from collections import Counter
from datetime import UTC, datetime

import pyarrow as pa

from fastdemand._base.location import Location
from fastdemand._engine.journal import Fingerprint
from fastdemand._engine.tasks import Job, Outcome
from fastdemand._input.history import History
from fastdemand._results.layout import Manifest
from fastdemand._results.manifest import build_manifest
from fastdemand._results.network_tables import network_tables
from fastdemand._results.table_files import (
    csv_header,
    schema_from_text,
    schema_to_text,
    write_csv_rows,
    write_parquet,
    writing,
)
from fastdemand._results.tally import Tally


def finish(
    job: Job, history: History, outcomes: list[Outcome], fingerprint: Fingerprint, seconds: float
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
    manifests = []
    for number, model in enumerate(job.work.models):
        tally = sum((outcome.tallies[number] for outcome in fitted), Tally())
        manifest: Manifest = build_manifest(history, model, tally) | of_run
        manifest["schemas"] = schemas = fitted[0].schemas[number]
        manifest["files"] = dict.fromkeys(schemas, parts)
        if job.format == "csv":
            for table, schema in schemas.items():
                join_csv(job.journal.drafts(number) / table, parts, schema, whole)
            manifest["files"] = {table: [whole] for table in schemas}
        for table, content in network_tables(history, model, tally).items():
            _write_whole(content, job.journal.drafts(number) / table / whole)
            manifest["schemas"] = manifest["schemas"] | {table: schema_to_text(content.schema)}
            manifest["files"][table] = [whole]
        manifests.append(manifest)
    return manifests


def _write_whole(table: pa.Table, target: Location) -> None:
    with writing(target), target.create() as stream:
        if target.name.endswith(".csv"):
            stream.write(csv_header(table.schema))
            write_csv_rows(table, stream)
        else:
            write_parquet(table, stream)


def join_csv(folder: Location, parts: list[str], schema: str, name: str) -> None:
    with folder.filesystem.open_output_stream((folder / name).path, compression=None) as stream:
        stream.write(csv_header(schema_from_text(schema)))
        for part in parts:
            stream.write((folder / part).read_bytes())
