"""Steps that must become part of the calling loop, because a call stops it from vectorising."""

from typing import cast

from numba.extending import register_jitable

from fastdemand._kernels.jit import _OPTIONS, Function


def inlined(function: Function) -> Function:
    """A `step` that is always compiled into its caller."""
    register = register_jitable(no_cfunc_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)
    return cast(Function, register(function))
