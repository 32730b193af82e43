"""Compiling a part of a kernel no further than LLVM's intermediate form.

Numba optimises every function and generates its machine code, and does both again inside each
caller, so a part costs compile time once for every level above it. Python never calls a part, so
only the kernel needs either.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # Numba would store the function's Python environment in its machine code.
        return SimpleNamespace(set_env=lambda name, environment: None)


class LinkOnlyCompiler(Compiler):
    def define_pipelines(self) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(codegen, self.state.func_id.func_qualname)
        return super().define_pipelines()
