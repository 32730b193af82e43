"""Keeping two runs out of one result, on any filesystem.

A run writes its own lock file and then looks for others, so of two that start together at least
one gives way. A lock lapses when its process is seen to be dead, or when it is no longer renewed.
"""

import json
import os
import re
import socket
import threading
import uuid
from contextlib import suppress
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
                write_json(lock, self._holder)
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

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with suppress(OSError, RunError):
                self.confirm()
                for lock in self._locks:
                    write_json(lock, self._holder)

    def _remove(self) -> None:
        for lock in self._locks:
            with suppress(OSError):
                lock.delete()
                lock.parent.delete_if_empty()
        for folder in self._new_folders:
            folder.delete_if_empty()


def _refuse_rivals(own: Location) -> None:
    # Both times come from the store, so the clocks of the two machines need not agree.
    now = own.info().mtime_ns or 0
    for info in own.parent.list():
        if info.path == own.path or not _LOCK.fullmatch(info.base_name):
            continue
        rival = own.at(info.path)
        with suppress(FileNotFoundError):
            holder = json.loads(rival.read_bytes() or "null")
            silence = (now - (info.mtime_ns or 0)) / 1e9
            if holder and _is_alive(holder, silence):
                raise RunError(
                    f"Another run is writing {own.parent.parent}: process {holder['pid']} on "
                    f"{holder['host'].split()[0]}. Wait for it, or choose another output. If it "
                    f"has died, its lock lapses within {LAPSE_SECONDS:.0f} seconds."
                )
            rival.delete()


def _is_alive(holder: dict[str, Any], silence: float) -> bool:
    if holder["host"] != _host():
        return silence < LAPSE_SECONDS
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
    """Containers may share a host name, yet not see each other's processes."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()
