"""Choosing the filesystem for a URL, and what differs between filesystems."""

import re
import threading
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any

from pyarrow import fs

from fastdemand._base.urls import Url, parse_url

_ARROW_SCHEMES = ("s3://", "gs://", "gcs://", "abfs://", "abfss://", "hdfs://", "viewfs://")
_ONE_CONNECTION = {"sftp", "ftp"}
_OBJECT_STORES = re.compile(r"\b(?:s3|gcs|abfs|memory)\b")


class _FsspecHandler(fs.FSSpecHandler):
    @staticmethod
    def _create_file_info(path: str, info: dict[str, Any]) -> fs.FileInfo:
        """Arrow looks for a file's time under one name only. s3fs and adlfs use others."""
        time = info.get("LastModified") or info.get("last_modified")
        timed = {"mtime": time, **info} if isinstance(time, datetime) else info
        return fs.FSSpecHandler._create_file_info(path, timed)

    def move(self, src: str, dest: str) -> None:
        """Arrow asks for a recursive move, which not every filesystem knows."""
        try:
            self.fs.mv(src, dest)
        except OSError as error:
            # fsspec renames over SFTP with an extension that some servers lack.
            if "sftp" not in self.fs.protocol or "unsupported" not in str(error).lower():
                raise
            self.fs.rename_plainly(src, dest)


class _OneAtATime:
    """A filesystem, or a file of one, whose single connection threads must take turns on."""

    _turn = threading.RLock()

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __reduce__(self) -> tuple[Any, ...]:
        return _OneAtATime, (self._inner,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _OneAtATime) and self._inner == other._inner

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._inner, name)
        return partial(self._call, found) if callable(found) else found

    def open(self, path: str, mode: str) -> "_OneAtATime":
        return _OneAtATime(self._call(self._inner.open, path, mode))

    def write(self, content: Any) -> Any:
        return self._call(self._inner.write, bytes(content))

    def rename_plainly(self, source: str, target: str) -> None:
        self._call(self._inner.ftp.rename, source, target)

    def _call(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        with self._turn:
            try:
                return method(*arguments, **options)
            except (OSError, NotImplementedError):
                raise
            except Exception as error:
                # A lost connection has a class of its own in each of these packages.
                raise OSError(str(error) or type(error).__name__) from error


def as_arrow(filesystem: Any) -> fs.FileSystem:
    if isinstance(filesystem, fs.FileSystem):
        return filesystem
    protocols = filesystem.protocol
    if _ONE_CONNECTION & ({protocols} if isinstance(protocols, str) else set(protocols)):
        filesystem = _OneAtATime(filesystem)
    return fs.PyFileSystem(_FsspecHandler(filesystem))


def filesystem_for(links: list[Url]) -> tuple[fs.FileSystem, str]:
    url = "::".join(link.encoded() for link in links)
    if len(links) == 1 and links[0].scheme in _ARROW_SCHEMES:
        filesystem, path = fs.FileSystem.from_uri(url.replace(" ", "%20"))
        return filesystem, path
    import fsspec

    filesystem, path = fsspec.core.url_to_fs(url)
    # Over HTTP the path is the whole URL, and is shown without its credentials.
    if not parse_url(path) and any(f"{link.login}@" in path for link in links if ":" in link.login):
        raise ValueError("this kind of store takes no password in a URL. Set it in the environment")
    return as_arrow(filesystem), path


def underlying(filesystem: fs.FileSystem, path: str) -> tuple[Any, str]:
    """The Arrow or fsspec filesystem that does the work, and the path there."""
    while isinstance(filesystem, fs.SubTreeFileSystem):
        filesystem, path = filesystem.base_fs, filesystem.base_path + path
    handler = getattr(filesystem, "handler", None)
    return handler.fs if isinstance(handler, fs.FSSpecHandler) else filesystem, path


def is_object_store(filesystem: fs.FileSystem) -> bool:
    """Whether it needs no folders, and shows a file only once all of it is written."""
    while isinstance(filesystem, fs.SubTreeFileSystem):
        filesystem = filesystem.base_fs
    return bool(_OBJECT_STORES.search(filesystem.type_name))
