"""The disk cache of compiled kernels.

Numba's own cache misses changes to a callee in another file, fails where nothing is writable, and
keeps an index that processes starting together can corrupt. Here each compiled kernel is one file,
named after everything it depends on and put in place atomically. It starts with a checksum, since
damaged machine code would crash every later run.
"""

import hashlib
import logging
import os
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from fastdemand\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
# These decide how a kernel is kept, not what it does, so changing them recompiles nothing.
_NOT_KERNEL_SOURCE = {
    Path(__file__).with_name(name) for name in ("cache.py", "saving.py", "shortcuts.py")
}
_CHECKSUM_BYTES = hashlib.sha256().digest_size
compile_log = logging.getLogger("fastdemand.compile")
# Each is called, and forgotten, when a kernel is next found missing.
on_miss: dict[str, Callable[[], None]] = {}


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
        if path in texts or path in _NOT_KERNEL_SOURCE or not path.is_file():
            continue
        texts[path] = path.read_text(encoding="utf-8")
        for module, names in _IMPORT.findall(texts[path]):
            imported = _PACKAGE.joinpath(*module.split("."))
            pending.append(imported.with_suffix(".py"))
            if imported.is_dir():
                pending += [imported / f"{name}.py" for name in re.findall(r"\w+", names)]
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()


def read_cached(name: str) -> bytes | None:
    """The content of the first undamaged file of this name."""
    for folder in cache_folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return content
    return None


def can_write() -> bool:
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return True
    return False


def write_cached(name: str, content: bytes) -> None:
    for folder in cache_folders():
        draft = folder / f"{uuid.uuid4().hex}.draft"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / name)
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()
