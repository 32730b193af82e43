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
    # Vectors and scratch memory are hand-written instructions: see intrinsics.py.
    intrinsics: bool = False

    def kernel(self, function: Callable[..., Any], **options: Any) -> Any:
        if self.links:
            from fastdemand._kernels.compiler.linking import KernelCompiler

            options |= {"no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
        dispatcher = numba.njit(**options)(function)
        if self.saves:
            from fastdemand._kernels.compiler.saving import KernelCache

            dispatcher._cache = KernelCache(function, way=self)
        return dispatcher

    def part(self, function: Callable[..., Any], allocates: bool, **options: Any) -> Any:
        if self.links:
            from fastdemand._kernels.compiler.linking import LinkOnlyCompiler

            options |= {"no_cfunc_wrapper": True, "pipeline_class": LinkOnlyCompiler}
            # The plain form of an intrinsic may allocate.
            options["_nrt"] = allocates or not self.intrinsics
        return register_jitable(**options)(function)


def usable_shortcuts() -> Shortcuts:
    if numba.config.DISABLE_JIT or _OLDEST_TESTED <= numba.version_info.short <= _NEWEST_TESTED:
        return Shortcuts(links=True, saves=True, intrinsics=True)
    shortcuts = _for_compiling()
    if _intrinsics_pass_trial(shortcuts._replace(intrinsics=True)):
        return shortcuts._replace(intrinsics=True)
    _warn("Vector instructions cannot be used", "fits will be slower")
    return shortcuts


def _for_compiling() -> Shortcuts:
    for links in (True, False):
        if _passes_trial(Shortcuts(links, saves=True, intrinsics=True)):
            return Shortcuts(links, saves=True)
    _warn("Compiled code cannot be kept on disk", "each run will spend minutes compiling")
    return Shortcuts(links=False, saves=False)


def _warn(fault: str, effect: str) -> None:
    warnings.warn(
        f"{fault} with Numba {numba.__version__}, so {effect}. Results are not affected. To avoid "
        f"the wait, upgrade fastdemand or install Numba {_NEWEST_TESTED[0]}.{_NEWEST_TESTED[1]}.",
        RuntimeWarning,
        stacklevel=2,
    )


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


def _intrinsics_pass_trial(shortcuts: Shortcuts) -> bool:
    """Try those that name an instruction of LLVM's or build one of Numba's arrays."""

    def form(name: str) -> Any:
        from fastdemand._kernels.compiler.intrinsics import register

        def stand_in() -> None: ...

        register(stand_in, name)
        return stand_in

    def trial(values: np.ndarray, scratch: tuple[np.ndarray, np.ndarray]) -> float:
        prefetch(values, 0)
        roots = zeros(scratch, 3)
        store_part(roots, 0, sqrt(size_of(load_part(values, 0, 0.0))) * 2.0)
        return roots[lowest_bit(4)]

    try:
        prefetch, zeros, lowest_bit = map(form, ("prefetch", "zeros", "lowest_bit"))
        load_part, store_part = map(form, ("load_part", "store_part"))
        sqrt, size_of = map(form, ("sqrt", "size_of"))
        scratch = np.empty(8), np.zeros(1, np.int64)
        return shortcuts.kernel(trial)(np.array([1.0, 4.0, -9.0]), scratch) == 6.0
    except Exception:
        return False
