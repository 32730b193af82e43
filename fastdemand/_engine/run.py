"""The batch job."""

import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask

from fastdemand._base.checksums import with_checksum
from fastdemand._base.location import Location, locate
from fastdemand._engine.executor import Executor, Threads
from fastdemand._engine.finish import finish
from fastdemand._engine.journal import (
    Fingerprint,
    Journal,
    discard_work,
    fingerprint_of,
    unfinished,
)
from fastdemand._engine.learning.priors import fit_priors
from fastdemand._engine.learning.sampler import InputSampler
from fastdemand._engine.learning.tasks import MapOnExecutor
from fastdemand._engine.opening import checked_models, open_work
from fastdemand._engine.progress import Progress
from fastdemand._engine.run_options import RunOptions, split_options
from fastdemand._engine.stages import OnProgress, run_stages
from fastdemand._engine.steps.base import Step
from fastdemand._engine.steps.running import Steps
from fastdemand._engine.tasks import Job, TaskOutcome
from fastdemand._engine.work import Work
from fastdemand._errors import SettingsError
from fastdemand._input.history import History, input_locations
from fastdemand._input.roles import ColumnMapping
from fastdemand._input.sources.listing import glob_root
from fastdemand._models.base import Model
from fastdemand._results.commit import check_folder, commit, discard_previous
from fastdemand._results.layout import SUCCESS, Manifest
from fastdemand._results.lease import Lease
from fastdemand._results.stored import is_intact
from fastdemand._results.summary import Summary
from fastdemand._results.table_files import writing
from fastdemand._settings import require


def run(
    data: Any,
    output: str | os.PathLike[str],
    model: Model | Sequence[Model] | None = None,
    *,
    columns: ColumnMapping | None = None,
    shares: Any = None,
    itineraries: Any = None,
    holidays: Any = None,
    events: Any = None,
    steps: Step | Sequence[Step] = (),
    client: Any = None,
    progress: OnProgress | None = None,
    filesystem: Any = None,
    **options: Any,
) -> Summary:
    """Fit every market of an input of any size, and write each model's result to `output/<name>`.

    Args:
        data: A path, folder, glob, URL or list of them, a table, or a Dask DataFrame.
        output: A folder or URL. `{date}` in any path becomes the run date.
        model: One model or several, which share one reading of the input. Default: `Auto()`.
        columns: The column, or columns, of each role that is not named after it.
        shares: A table or path, keyed by market, with the column that `market_share` names.
        itineraries, holidays, events: As for `estimate`.
        steps: A `ForecastStep`, a `ProtectStep` or both. Each adds a table to every result.
        client: A `distributed.Client` to run on, in place of this process's threads.
        progress: Called with a `Progress` as tasks finish.
        filesystem: An Arrow or fsspec filesystem for paths that are URLs.
        options: Any other flag of `fastdemand run`, such as `workers`, `detail`, `overwrite`,
            `resume`, `scheduler` and `since`.
    """
    started = time.perf_counter()
    models, (how, reading) = checked_models(model), split_options(options)
    require(isinstance(output, str | os.PathLike) and str(output) != "", "Give an output folder.")
    data, target = how.dated(data), locate(how.dated(output), filesystem)
    folders = tuple(target / each._result_name for each in models)
    refuse_nesting(input_locations(data, filesystem), folders)
    cache = _cache_folder(how, filesystem, folders)
    work, history = open_work(
        data,
        models,
        columns,
        reading,
        detail=how.detail,
        shares=how.dated(shares),
        itineraries=how.dated(itineraries),
        holidays=holidays,
        events=how.dated(events),
        filesystem=filesystem,
    )
    further, tell = Steps(steps, history, how, filesystem), progress or (lambda _: None)
    fingerprint = fingerprint_of(work, history, how.format) | further.fingerprint()
    with writing(target), Lease(list(folders)) as lease:
        start = _start(folders, fingerprint, history, how)
        if isinstance(start, list):
            manifests, kept = start, start[0]["parts"]
        else:
            done = {n: TaskOutcome.from_record(record) for n, record in start.recorded().items()}
            with open_executor(how, client) as executor:
                map_parts = MapOnExecutor(executor, how.retries, tell)

                def learn(markets: History) -> Work:
                    sampler = InputSampler(data, work, markets, filesystem, map_parts, start)
                    return fit_priors(work, sampler, start)

                job = Job(work, start, how.format, how.retries, history_cache=cache)
                job, outcomes = run_stages(job, history, executor, done, tell, learn)
                seconds, kept = time.perf_counter() - started, len(done)
                manifests = finish(job, history, outcomes, fingerprint, seconds)
                manifests = further.run(job, outcomes, manifests, executor, tell)
            manifests = [with_checksum(manifest) for manifest in manifests]
            for number, manifest in enumerate(manifests):
                tell(Progress("commit", number, len(folders)))
                lease.confirm()
                commit(folders[number], start.drafts(number), manifest)
        discard_work(folders)
    tell(Progress("commit", len(folders), len(folders)))
    return Summary(
        output=str(target),
        run_date=str(how.run_date),
        manifests={manifest["name"]: manifest for manifest in manifests},
        seconds=time.perf_counter() - started,
        resumed_tasks=kept,
    )


def refuse_nesting(inputs: list[Location], folders: Sequence[Location]) -> None:
    for source in inputs:
        for folder in folders:
            if folder.holds(source) or _reaches(source, folder):
                raise SettingsError(
                    f"The output {folder} and the input {source} lie one inside the other, so "
                    "results would be read as sales. Choose an output outside the input."
                )


def _cache_folder(how: RunOptions, filesystem: Any, folders: Sequence[Location]) -> Location | None:
    if how.history_cache is None:
        return None
    cache = locate(how.history_cache, filesystem)
    require(
        not any(folder.holds(cache) for folder in folders),
        f"history_cache is {cache}, inside a result, which each run replaces. Give another folder.",
    )
    require(
        cache.is_folder() or not cache.exists(),
        f"history_cache is {cache}, which is a file. Give a folder.",
    )
    require(
        "{date}" not in how.history_cache,
        "history_cache has {date} in it, but it must be the same folder every night. Take it out.",
    )
    return cache


def _reaches(source: Location, folder: Location) -> bool:
    root = glob_root(source)
    pattern = source.path[len(root.path) :].strip("/")
    # A glob such as *.parquet names files of one folder, and nothing below it.
    only_files = "/" not in pattern and "." in pattern and not pattern.endswith("*")
    return root.holds(folder) and not only_files


def _start(
    folders: tuple[Location, ...], fingerprint: Fingerprint, history: History, how: RunOptions
) -> Journal | list[Manifest]:
    """The journal to work in, or the manifests of a resumed run that had in fact finished."""
    standing = [check_folder(folder, how.overwrite) for folder in folders]
    if how.resume:
        require(
            bool(history.files),
            "Only a run on files can be resumed, since a table may have changed unseen.",
        )
        if journal := unfinished(folders, fingerprint):
            return journal
        same = [each for each in standing if each and each["fingerprint"] == fingerprint]
        if len(same) == len(folders) and all(
            (folder / SUCCESS).exists() and is_intact(folder, manifest)
            for folder, manifest in zip(folders, same, strict=True)
        ):
            for folder in folders:
                discard_previous(folder)
            return same
    for folder, manifest in zip(folders, standing, strict=True):
        require(
            manifest is None or how.overwrite,
            f"{folder} already holds a result. Add --overwrite to replace it, or choose another "
            "output.",
        )
    discard_work(folders)
    journal = Journal(folders, uuid.uuid4().hex[:16])
    journal.start(fingerprint)
    return journal


@contextmanager
def open_executor(how: RunOptions, client: Any) -> Iterator[Executor]:
    scheduler = how.scheduler
    if client is None and scheduler is None and how.cluster is None:
        named = (dask.config.get(key, None) for key in ("scheduler-address", "scheduler-file"))
        scheduler = next(filter(None, named), None)
    if client is None and scheduler is None and how.cluster != "local":
        yield Threads(how.workers)
        return
    from fastdemand._engine.cluster import open_cluster

    with open_cluster(how, scheduler, client) as cluster:
        yield cluster
