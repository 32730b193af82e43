"""The ways a function is compiled, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from fastdemand._kernels.compiler.shortcuts import usable_shortcuts

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would make isnan false, and NaN marks every estimate that does not exist.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
_SHORTCUTS = usable_shortcuts()


def kernel(function: Function) -> Function:
    """An entry point, called from Python once per batch. It frees the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, _SHORTCUTS.kernel(function, nogil=True, **_OPTIONS))


def helper(function: Function) -> Function:
    """A part of a kernel that may allocate and return arrays."""
    return _part(function, allocates=True)


def step(function: Function) -> Function:
    """A part of a kernel that allocates nothing, returns only scalars and calls only steps.

    It is compiled without reference counting, so passing it tuples of arrays and slicing them
    costs nothing. Assign arrays element by element or fill them: `a[:] = b` may allocate.
    """
    return _part(function, allocates=False)


def inlined(function: Function) -> Function:
    """A `step` that is always compiled into its caller: a call stops a loop from vectorising."""
    # With the plain forms of intrinsics, copies at every call would take many minutes to compile.
    return _part(function, allocates=False, forceinline=_SHORTCUTS.intrinsics)


def intrinsic(function: Function) -> Function:
    """A `helper` with a faster form of the same name in `intrinsics.py`, which a step may call."""
    if not _SHORTCUTS.intrinsics:
        return helper(function)
    from fastdemand._kernels.compiler.intrinsics import register

    register(function, function.__name__)
    return function


def _part(function: Function, allocates: bool, **options: bool) -> Function:
    return cast(Function, _SHORTCUTS.part(function, allocates, **_OPTIONS, **options))
