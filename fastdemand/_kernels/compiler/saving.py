"""Turning Numba's compiled functions into bytes for the disk cache, and back."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from fastdemand._kernels.compiler.cache import (
    compile_log,
    on_miss,
    read_cached,
    source_digest,
    write_cached,
)

_COMPILED_WITH = [Path(__file__).with_name(name) for name in ("intrinsics.py", "linking.py")]


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any], way: object) -> None:
        """`way` tells apart the ways in which one source may be compiled."""
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source, self._way = Path(function.__code__.co_filename), way

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = (
            [source_digest(source) for source in (self._source, *_COMPILED_WITH)],
            str(signature),
            codegen.magic_tuple(),
            (numba.__version__, np.__version__, sys.version_info[:2]),
            (numba.config.BOUNDSCHECK, self._way),
        )
        return f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = read_cached(self._file_name(sig, target_context.codegen()))
        if content is None:
            compile_log.info("Compiling %s", self._name)
            while on_miss:
                on_miss.popitem()[1]()
            return None
        # Running needs only the runtime; loading the whole compiler would double start-up.
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:
            write_cached(self._file_name(sig, compiled.codegen), dumps(compiled._reduce()))
