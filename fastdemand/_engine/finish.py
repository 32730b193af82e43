"""From the tasks' outcomes to each model's manifest and final files."""

from collections import Counter
from datetime import UTC, datetime

from fastdemand._base.location import Location
from fastdemand._engine.journal import Fingerprint
from fastdemand._engine.tasks import Job, Outcome
from fastdemand._input.history import History
from fastdemand._results.layout import Manifest
from fastdemand._results.manifest import build_manifest
from fastdemand._results.table_files import csv_header, schema_from_text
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
        "inputs": [{"path": str(file.location), "bytes": file.size} for file in history.files],
    }
    manifests = []
    for number, model in enumerate(job.work.models):
        tally = sum((outcome.tallies[number] for outcome in fitted), Tally())
        manifest = build_manifest(history, model, tally) | of_run
        manifest["schemas"] = schemas = fitted[0].schemas[number]
        manifest["files"] = dict.fromkeys(schemas, parts)
        if job.format == "csv":
            # Numbered past every task, so that it is not one of its own parts.
            whole = f"part-{len(outcomes):05}-{job.journal.run}.csv"
            for table, schema in schemas.items():
                join_csv(job.journal.drafts(number) / table, parts, schema, whole)
            manifest["files"] = {table: [whole] for table in schemas}
        manifests.append(manifest)
    return manifests


def join_csv(folder: Location, parts: list[str], schema: str, name: str) -> None:
    with folder.filesystem.open_output_stream((folder / name).path, compression=None) as stream:
        stream.write(csv_header(schema_from_text(schema)))
        for part in parts:
            stream.write((folder / part).read_bytes())
