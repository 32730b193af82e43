"""The disk cache of compiled kernels.

Numba's own cache misses changes to a callee in another file, fails where nothing is writable, and
keeps an index that processes starting together can corrupt. Here each compiled kernel is one file,
named after everything it depends on and put in place atomically.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from fastdemand\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
compile_log = logging.getLogger("fastdemand.compile")


def cache_folders() -> list[Path]:
    """Where kernels are looked for, in order. They are saved in the first that is writable."""
    if chosen := os.environ.get("FASTDEMAND_CACHE_DIR"):
        return [Path(chosen)]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [_PACKAGE / "__pycache__" / "kernels", Path(user_cache) / "fastdemand"]
    return [folder for folder in folders if folder.is_absolute()]


@cache
def source_digest(source: Path) -> str:
    """A digest of a file and of every file of the package that it imports, at any depth."""
    texts: dict[Path, str] = {}
    pending = [source]
    while pending:
        path = pending.pop()
        if path in texts or not path.is_file():
            continue
        texts[path] = path.read_text(encoding="utf-8")
        for module, names in _IMPORT.findall(texts[path]):
            imported = _PACKAGE.joinpath(*module.split("."))
            pending.append(imported.with_suffix(".py"))
            if imported.is_dir():
                pending += [imported / f"{name}.py" for name in re.findall(r"\w+", names)]
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source = Path(function.__code__.co_filename)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = (
            source_digest(self._source),
            str(signature),
            codegen.magic_tuple(),
            (numba.__version__, np.__version__, sys.version_info[:2]),
            numba.config.BOUNDSCHECK,
        )
        return f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = self._file_name(sig, target_context.codegen())
        for folder in cache_folders():
            try:
                stored = pickle.loads((folder / name).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            # Running needs only the runtime; loading the whole compiler would double start-up.
            rtsys.initialize(target_context)
            return CompileResult._rebuild(target_context, *stored)
        compile_log.info("Compiling %s", self._name)
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        name = self._file_name(sig, compiled.codegen)
        content = dumps(compiled._reduce())
        for folder in cache_folders():
            draft = folder / f"{uuid.uuid4().hex}.draft"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(content)
                draft.replace(folder / name)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()
