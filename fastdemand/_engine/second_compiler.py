"""A second process that compiles a model's kernels while a first run compiles its own.

Numba compiles one kernel at a time in a process. The run takes them in the order that it needs
them, the second process starts from the last, and they meet through the disk cache. The run never
waits for the other, so nothing is lost if that fails.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from fastdemand._kernels.compiler.cache import can_write, on_miss
from fastdemand._models.base import Model
from fastdemand._models.registry import MODELS

_PROGRAM = "from fastdemand._engine.warm_up import compile_from_last; compile_from_last()"
_started: set[type[Model]] = set()


def start_when_needed(models: Sequence[Model]) -> None:
    """Which is when a kernel is next found missing, and at most once for a kind of model."""
    ours = [model for model in models if type(model) in MODELS.values()]
    if new := [model for model in ours if type(model) not in _started]:
        on_miss[__name__] = partial(_start, new)


def _start(models: list[Model]) -> None:
    from dask.system import CPU_COUNT

    _started.update(map(type, models))
    if CPU_COUNT < 2 or not sys.executable or getattr(sys, "frozen", False) or not can_write():
        return
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(_end, process)
        assert process.stdin
        pickle.dump(models, process.stdin)
        process.stdin.flush()


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()
