"""Collecting what the tasks of one stage shared out, for those of the next."""

from functools import partial
from itertools import count

import numpy as np

from fastdemand._engine.regrouping.buckets import Buckets
from fastdemand._engine.regrouping.layers import Selection, StagedFile
from fastdemand._engine.steps.base import RunTasks
from fastdemand._engine.steps.drafts import Drafts, Record, Staged, kept

_MERGED_ROWS = 1_000_000


def by_bucket(
    drafts: Drafts, run_tasks: RunTasks, stage: str, records: list[Record]
) -> dict[int, list[Staged]]:
    """The buckets that have rows, in order, from what `Drafts.stage` gave in the tasks of `stage`.

    If no task had a row, bucket 0 is their empty table.
    """
    if not (filled := [record for record in records if "files" in record]):
        return {0: kept([records[0]["empty"]])} if records else {}
    rows, rounds = np.sum([record["rows"] for record in filled], axis=0), count()
    files = [StagedFile(*file) for record in filled for file in record["files"]]

    def run_merges(selections: list[Selection]) -> list[list[StagedFile]]:
        turn = next(rounds)
        task = partial(_merge, f"{files[0].name}-merged-{turn}", len(rows))
        merged = run_tasks(f"{stage}-merge-{turn}", task, selections)
        return [[StagedFile(*file) for file in record["files"]] for record in merged]

    selections = Buckets(drafts.scratch, len(rows)).select(files, _MERGED_ROWS, run_merges)
    return {n: [Staged(int(rows[n]), selections[n])] for n in np.flatnonzero(rows).tolist()}


def _merge(name: str, n_buckets: int, drafts: Drafts, number: int, selection: Selection) -> Record:
    return {"files": Buckets(drafts.scratch, n_buckets).merge(f"{name}-{number}", selection)}
