"""Keeping two runs out of one result, on any filesystem.

A run writes its own lock file and then looks for others, so of two that start together at least
one gives way. A lock lapses when its process is seen to be dead, or when it is no longer renewed.
"""

import json
import math
import os
import re
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from fastdemand._base.location import Location
from fastdemand._errors import RunError
from fastdemand._results.layout import WORK, write_json

RENEW_SECONDS = 10.0
LAPSE_SECONDS = 90.0
_LOCK = re.compile(r"lock-[0-9a-f]{32}\.json")


class Lease:
    def __init__(self, folders: list[Location]) -> None:
        name = f"lock-{uuid.uuid4().hex}.json"
        self._locks = [folder / WORK / name for folder in folders]
        self._new_folders = [folder for folder in folders if not folder.exists()]
        self._holder = {"host": _host(), "pid": os.getpid(), "started": _started(os.getpid())}
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> Self:
        try:
            for lock in self._locks:
                self._write(lock)
                _refuse_rivals(lock)
        except BaseException:
            self._remove()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._released.set()
        self._renewer.join()
        self._remove()

    def confirm(self) -> None:
        for lock in self._locks:
            if not lock.exists():
                raise RunError(
                    f"The lock on {lock.parent.parent} is gone: it was deleted, or another run "
                    "took over while this one was stalled. Nothing was committed; run again."
                )

    def _write(self, lock: Location) -> None:
        content = json.dumps(self._holder | {"renewed": time.time()}).encode()
        if lock.is_local:
            lock.write_bytes(content)
            return
        # In place: where a rename cannot replace its target, the lock would be gone for a moment.
        with lock.open_output() as stream:
            stream.write(content)

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with suppress(OSError, RunError):
                self.confirm()
                for lock in self._locks:
                    self._write(lock)

    def _remove(self) -> None:
        for lock in self._locks:
            with suppress(OSError):
                lock.delete()
                lock.parent.delete_if_empty(is_shared=True)
        for folder in self._new_folders:
            folder.delete_if_empty(is_shared=True)


def _refuse_rivals(own: Location) -> None:
    now = own.info().mtime_ns
    for info in own.parent.list():
        if info.path == own.path or not _LOCK.fullmatch(info.base_name):
            continue
        rival = own.at(info.path)
        with suppress(FileNotFoundError):
            holder = _holder_of(rival)
            if holder.get("host") == _host():
                is_alive = _is_running(holder)
            elif now and info.mtime_ns:
                # Both times come from the store, so the machines' clocks need not agree.
                is_alive = (now - info.mtime_ns) / 1e9 < LAPSE_SECONDS
            else:
                is_alive = _silence(rival, holder) < LAPSE_SECONDS
            if is_alive:
                host = str(holder.get("host", "")).partition(" ")[0]
                who = f": process {holder.get('pid')} on {host}" if host else ""
                raise RunError(
                    f"Another run is writing {own.parent.parent}{who}. Wait for it, or choose "
                    f"another output. If it has died, its lock lapses within {LAPSE_SECONDS:.0f} "
                    "seconds."
                )
            rival.delete()


def _holder_of(lock: Location) -> dict[str, Any]:
    """Empty for a lock that is being written at this moment, or was cut short."""
    with suppress(ValueError):
        if isinstance(holder := json.loads(lock.read_bytes()), dict):
            return holder
    return {}


def _silence(lock: Location, holder: dict[str, Any]) -> float:
    """Seconds since a lock was renewed by its own account, for a store that keeps no times."""
    now = time.time()
    if holder.get("renewed", math.inf) < now + LAPSE_SECONDS:
        return float(now - holder["renewed"])
    # It has no time that could ever lapse, so it gets ours. A living holder writes over that.
    write_json(lock, holder | {"renewed": now})
    return 0.0


def _is_running(holder: dict[str, Any]) -> bool:
    started = _started(holder["pid"])
    # The start time tells a process from a later one with its number.
    return started is not None and abs(started - holder["started"]) < 2.0


def _started(pid: int) -> float | None:
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else float(process.create_time())
    except psutil.NoSuchProcess:
        return None


def _host() -> str:
    """The same for processes that can see each other. Machines and containers may share a name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()} {psutil.boot_time():.0f}"
