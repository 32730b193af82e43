"""Which of our uses of Numba's internals work with the Numba that is installed.

They only save time. A version that we have not tested must pass a small trial with them, or
kernels are compiled without.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable

_OLDEST_TESTED, _NEWEST_TESTED = (0, 61), (0, 68)


class Shortcuts(NamedTuple):
    # Parts are compiled only as far as their kernel needs: see linking.py.
    links: bool
    # Kernels are kept on disk: see saving.py.
    saves: bool

    def kernel(self, function: Callable[..., Any], **options: Any) -> Any:
        if self.links:
            options["no_cfunc_wrapper"] = True
        dispatcher = numba.njit(**options)(function)
        if self.saves:
            from fastdemand._kernels.compiler.saving import KernelCache

            dispatcher._cache = KernelCache(function, way=self.links)
        return dispatcher

    def part(self, function: Callable[..., Any], allocates: bool, **options: Any) -> Any:
        if self.links:
            from fastdemand._kernels.compiler.linking import LinkOnlyCompiler

            options |= {"no_cfunc_wrapper": True, "pipeline_class": LinkOnlyCompiler}
            options["_nrt"] = allocates
        return register_jitable(**options)(function)


def usable_shortcuts() -> Shortcuts:
    every = Shortcuts(links=True, saves=True)
    if numba.config.DISABLE_JIT or _OLDEST_TESTED <= numba.version_info.short <= _NEWEST_TESTED:
        return every
    for shortcuts in (every, Shortcuts(links=False, saves=True)):
        if _passes_trial(shortcuts):
            return shortcuts
    warnings.warn(
        f"Compiled code cannot be kept on disk with Numba {numba.__version__}, so each run will "
        "spend minutes compiling. Results are not affected. To avoid the wait, upgrade fastdemand "
        f"or install Numba {_NEWEST_TESTED[0]}.{_NEWEST_TESTED[1]}.",
        RuntimeWarning,
        stacklevel=2,
    )
    return Shortcuts(links=False, saves=False)


def _passes_trial(shortcuts: Shortcuts) -> bool:
    """Compile a kernel with both kinds of part, then load it as a later run would."""

    def last(values: np.ndarray) -> float:
        return values[-1]

    def doubled(values: np.ndarray) -> np.ndarray:
        return values + values

    def trial(values: np.ndarray) -> float:
        return last(doubled(values))

    try:
        shortcuts.part(last, allocates=False, error_model="numpy")
        shortcuts.part(doubled, allocates=True, error_model="numpy")
        return all(shortcuts.kernel(trial)(np.arange(4.0)) == 6.0 for _ in range(2))
    except Exception:
        return False
