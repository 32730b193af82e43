"""Real processes, on loopback only, that are always ended."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
FASTDEMAND = [sys.executable, "-m", "fastdemand"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def environment(**changes):
    """With this checkout importable, and this interpreter's commands first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    merged = os.environ | {"PYTHONPATH": str(ROOT), "PATH": path} | changes
    return {name: str(value) for name, value in merged.items() if value is not None}


def finished(command, cwd=None, **changes):
    return subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment(**changes),
        capture_output=True,
        text=True,
        timeout=300,
    )


@contextmanager
def started(command, cwd=None, stderr=subprocess.DEVNULL, **changes):
    with subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env=environment(**changes),
        stdout=subprocess.DEVNULL,
        stderr=stderr,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def scheduler(file, *flags, **changes):
    command = [sys.executable, "-m", "dask", "scheduler", *LOOPBACK, "--port", "0", *flags]
    return started([*command, "--scheduler-file", file], file.parent, **changes)


def worker(file, *flags, **changes):
    command = [sys.executable, "-m", "dask", "worker", *LOOPBACK, "--no-nanny", "--nthreads", "1"]
    return started([*command, *flags, "--scheduler-file", file], file.parent, **changes)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found
