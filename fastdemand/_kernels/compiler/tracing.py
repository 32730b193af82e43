"""Finding which kernels some work needs, and for which types, without compiling any."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from numba.core.registry import CPUDispatcher


def kernels_called_by(work: Callable[[], object]) -> list[Callable[[], object]]:
    """For each, in order of first use, a function that compiles it.

    Kernels run as plain Python meanwhile, in every thread, so the work must be small.
    """
    calls: dict[tuple[Any, tuple[Any, ...]], None] = {}

    def note(kernel: Any, *arguments: Any) -> Any:
        calls[kernel, tuple(map(kernel.typeof_pyval, arguments))] = None
        return kernel.py_func

    with patch.object(CPUDispatcher, "_compile_for_args", note), np.errstate(all="ignore"):
        work()
    return [partial(kernel.compile, types) for kernel, types in calls]
