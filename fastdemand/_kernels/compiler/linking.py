"""Sparing LLVM the work that makes no kernel faster.

Numba optimises every function and generates its machine code, and does both again inside each
caller, so a part costs compile time once for every level above it. Python never calls a part, so
only the kernel needs either. Nor is the wrapper that unpacks a kernel's arguments worth optimising:
it runs once a batch, and is often longer than the kernel.
"""

import gc
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import llvm_version_info
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_WRAPPER = "_ZN7cpython"


class _KernelLibrary(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER) and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        if llvm_version_info < (20,):
            super()._optimize_functions(module)
            return
        # From LLVM 20 Numba builds a pipeline of passes for each function, even one declared.
        bodies = [
            function
            for function in module.functions
            if not function.is_declaration and not function.name.startswith(_WRAPPER)
        ]
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(SimpleNamespace(functions=bodies))


class _LinkOnlyLibrary(_KernelLibrary):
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


class KernelCompiler(Compiler):
    def define_pipelines(self) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _KernelLibrary(codegen, self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes millions of objects that live until it ends.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()
