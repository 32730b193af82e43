"""The ways a function is compiled, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from fastdemand._kernels.compiler.cache import KernelCache
from fastdemand._kernels.compiler.linking import LinkOnlyCompiler

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would make isnan false, and NaN marks every estimate that does not exist.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: Function) -> Function:
    """An entry point, called from Python once per batch. It frees the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """A part of a kernel that may allocate and return arrays."""
    return _part(function, _nrt=True)


def step(function: Function) -> Function:
    """A part of a kernel that allocates nothing, returns only scalars and calls only steps.

    It is compiled without reference counting, so passing it tuples of arrays and slicing them
    costs nothing. Assign arrays element by element or fill them: `a[:] = b` may allocate.
    """
    return _part(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A `step` that is always compiled into its caller: a call stops a loop from vectorising."""
    return _part(function, _nrt=False, forceinline=True)


def _part(function: Function, **options: bool) -> Function:
    register = register_jitable(
        no_cfunc_wrapper=True, pipeline_class=LinkOnlyCompiler, **_OPTIONS, **options
    )
    return cast(Function, register(function))
