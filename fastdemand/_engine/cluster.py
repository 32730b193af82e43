"""Running tasks on a `distributed` cluster, with a bound on every wait for it."""

import json
import logging
import operator
import os
import pkgutil
import queue
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle
import dask
import dask.system
from distributed import Client, KilledWorker, LocalCluster

from fastdemand._base.urls import reason, redact
from fastdemand._engine.executor import Executor, OnDone, Task
from fastdemand._engine.run_options import RunOptions
from fastdemand._errors import FastdemandError, RunError
from fastdemand._version import __version__

_RESUME = "Finished parts are kept: run again with --resume."
# A function of the standard library, since a worker may be unable to load one of ours.
_ASK_VERSION = pkgutil.resolve_name, "fastdemand:__version__"
_ENTRY = "fastdemand._engine.remote:call"


class _StrandedError(RunError):
    """Tasks wait on a paused worker while another is idle. Dask does not move them."""


class Cluster(Executor):
    def __init__(self, client: Client, timeout: float) -> None:
        self._client, self._timeout = client, timeout
        self._checked_workers: set[str] = set()
        # No worker is awaited yet: an adaptive cluster starts one only when it has tasks.
        with _cluster_faults():
            self._check_workers()

    def run(self, job: Any, tasks: list[Task], on_done: OnDone) -> None:
        left, stranded = {task.number: task for task in tasks}, None

        def on_result(number: int, result: Any) -> None:
            del left[number]
            on_done(number, result)

        while left:
            try:
                self._submit(job, list(left.values()), on_result)
            except _StrandedError as error:
                # Submitted anew they go to a worker that is running, unless that did not help.
                if stranded == len(left):
                    raise RunError(str(error)) from None
                stranded = len(left)

    def _submit(self, job: Any, tasks: list[Task], on_done: OnDone) -> None:
        token = uuid.uuid4().hex
        # A task, not scattered data, so that it outlives the worker that first holds it.
        shared = dask.delayed(bytes)(cloudpickle.dumps(job), dask_key_name=f"job-{token}")
        # By name: a worker that cannot unpickle a task shuts down, and never says why.
        entry = dask.delayed(pkgutil.resolve_name)(_ENTRY, dask_key_name=f"entry-{token}")
        calls = [
            dask.delayed(operator.call)(
                entry,
                __version__,
                shared,
                cloudpickle.dumps(task[:3]),
                *task.dependencies,
                dask_key_name=(f"{task.function.__name__}-{token}", task.number),
            )
            for task in tasks
        ]
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        with _cluster_faults():
            futures = self._client.compute(calls)
        waiting = {f.key: (f, task.number) for f, task in zip(futures, tasks, strict=True)}
        try:
            for future in futures:
                future.add_done_callback(finished.put)
            while waiting:
                key, result = self._next_result(finished)
                if isinstance(result, FastdemandError):
                    raise result
                future, number = waiting.pop(key)
                # Dask redoes any result that is still wanted when its worker dies.
                future.release()
                on_done(number, result)
        finally:
            for future, _ in waiting.values():
                future.release()

    def _next_result(self, finished: queue.SimpleQueue[Any]) -> tuple[Any, Any]:
        working = time.monotonic()
        with _cluster_faults():
            while True:
                try:
                    future = finished.get(timeout=min(self._timeout, 1.0))
                    return future.key, future.result(timeout=self._timeout)
                except queue.Empty:
                    if (problem := self._standstill()) is None:
                        working = time.monotonic()
                    elif time.monotonic() > working + self._timeout:
                        raise problem from None
                    self._check_workers()
                except TimeoutError:
                    # Its worker died before the result was fetched, and Dask is redoing it.
                    future.add_done_callback(finished.put)
                except Exception:
                    # The likeliest cause, and the one with the plainest remedy.
                    self._check_workers()
                    raise

    def _standstill(self) -> RunError | None:
        """Why no task can finish at present, as the error to give if that lasts."""
        client, lasted = self._client, f"for {self._timeout:g} seconds"
        said = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=self._timeout)
        if not (workers := said["workers"]):
            return RunError(
                f"The scheduler at {client.scheduler.address} had no workers {lasted}. Start some "
                "with `dask worker`, or raise --timeout."
            )
        paused = [address for address, each in workers.items() if each["status"] == "paused"]
        # A paused worker still finishes the tasks that it has begun, and may then have room.
        counts = (each["metrics"].get("task_counts", {}) for each in workers.values())
        if not paused or any(each.get("executing") for each in counts):
            return None
        kind = _StrandedError if len(paused) < len(workers) else RunError
        return kind(
            f"The worker at {paused[0]} was paused {lasted} for want of memory, and no task ran. "
            f"Give the workers a higher --memory-limit or fewer threads. {_RESUME}"
        )

    def _check_workers(self) -> None:
        present = self._client.nthreads(callback_timeout=self._timeout)
        if new := list(present.keys() - self._checked_workers):
            found = self._client.run(
                *_ASK_VERSION, workers=new, on_error="return", callback_timeout=self._timeout
            )
            for address, version in found.items():
                # A worker that is leaving cannot answer, and will take no task either.
                if not isinstance(version, OSError):
                    _check_version(address, version)
            self._checked_workers.update(new)


def _check_version(address: str, version: object) -> None:
    if version != __version__:
        has = f"fastdemand {version}" if isinstance(version, str) else "no fastdemand"
        raise RunError(
            f"The worker at {address} has {has}, and this process has {__version__}. "
            "Install the same version everywhere."
        )


@contextmanager
def open_cluster(options: RunOptions, scheduler: str | None, client: Any) -> Iterator[Cluster]:
    """The caller's client, a connection to `scheduler`, or else processes on this machine."""
    with ExitStack() as stack:
        if client is None and scheduler is None:
            with _cluster_faults():
                local = stack.enter_context(local_cluster(options.workers))
                client = stack.enter_context(Client(local, set_as_default=False))
        elif client is None and scheduler is not None:
            client = stack.enter_context(_connect(scheduler, options.timeout))
        yield Cluster(client, options.timeout)


def local_cluster(workers: int | None) -> LocalCluster:
    return LocalCluster(
        n_workers=workers or dask.system.CPU_COUNT,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _connect(scheduler: str, timeout: float) -> Client:
    is_file = os.path.isfile(scheduler) or scheduler.endswith(".json") or ":" not in scheduler
    address = _address_in(scheduler, timeout) if is_file else scheduler
    try:
        return Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise RunError(
            f"Cannot reach the scheduler at {redact(address)}: {reason(error, address)}. "
            "Check the address and any TLS settings, and that `dask scheduler` is running."
        ) from None


def _address_in(file: str, timeout: float) -> str:
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with suppress(OSError, ValueError, KeyError, TypeError), open(file, "rb") as stream:
            return str(json.load(stream)["address"])
        time.sleep(0.1)
    raise RunError(
        f"No scheduler wrote its address to {file} within {timeout:g} seconds. Start one with "
        "`dask scheduler --scheduler-file`, or give an address such as tcp://HOST:8786."
    )


@contextmanager
def _cluster_faults() -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise RunError(
            f"A task killed several workers in turn, most likely for want of memory. {_RESUME}"
        ) from None
    except FastdemandError:
        raise
    except (CancelledError, Exception) as error:
        raise RunError(
            f"The cluster failed ({type(error).__name__}: {reason(error)}). {_RESUME}"
        ) from error
