"""A path on this machine or on an object store."""

from __future__ import annotations

import io
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

import pyarrow as pa
from pyarrow import fs

from fastdemand._base.stores import as_arrow, filesystem_for, is_object_store, underlying
from fastdemand._base.urls import masked_query, parse_url, reason, redact
from fastdemand._errors import InputError

Answer = TypeVar("Answer")
_UNSUPPORTED = NotImplementedError, io.UnsupportedOperation
_CONTENT_TAGS = "etag", "crc32c"
_COPY_BYTES = 1 << 22
_ENCODE = (
    "The URL has a password and a later @, so it can be read in two ways. Write @ as %40 within "
    "the password, the path and the query."
)


@dataclass(frozen=True)
class Location:
    filesystem: fs.FileSystem
    path: str
    # Put before the path when it is shown. It never holds credentials.
    scheme: str = ""

    def __str__(self) -> str:
        if not self.scheme:
            return self.path
        # Over HTTP the path is the whole URL.
        links = parse_url(self.path)
        return masked_query(links[0].scheme + links[0].rest if links else self.scheme + self.path)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __truediv__(self, name: str) -> Location:
        return self.at(f"{self.path.rstrip('/')}/{name}" if self.path else name)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> Location:
        # Only a local path always starts at the root.
        return self.at(self.path.rpartition("/")[0] or ("/" if self.path.startswith("/") else ""))

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, fs.LocalFileSystem)

    def at(self, path: str) -> Location:
        return replace(self, path=path)

    def info(self) -> fs.FileInfo:
        self._forget_listings()
        return self.filesystem.get_file_info(self.path)

    def exists(self) -> bool:
        return bool(self.info().type != fs.FileType.NotFound)

    def is_folder(self) -> bool:
        return bool(self.info().type == fs.FileType.Directory)

    def list(self, recursive: bool = False) -> list[fs.FileInfo]:
        """The files and folders within, by path; none if this is not a folder."""
        self._forget_listings()
        selector = fs.FileSelector(self.path, allow_not_found=True, recursive=recursive)
        return sorted(self.filesystem.get_file_info(selector), key=lambda info: info.path)

    def each(self, action: Callable[[str], Answer], names: Iterable[str]) -> Sequence[Answer]:
        """Do something for each name. On an object store, where a call is slow, many at once."""
        if self.is_local:
            return [action(name) for name in sorted(names)]
        with ThreadPoolExecutor(16) as pool:
            return [*pool.map(action, sorted(names))]

    def holds(self, other: Location) -> bool:
        if self.scheme != other.scheme:
            return False
        resolve = os.path.realpath if self.is_local else str
        return (resolve(other.path) + "/").startswith(resolve(self.path).rstrip("/") + "/")

    def open(self) -> pa.NativeFile:
        return self.filesystem.open_input_file(self.path)

    def etag(self, opened: pa.NativeFile) -> str | None:
        """What an object store calls this version of the file's content."""
        store, path = underlying(self.filesystem, self.path)
        said = opened.metadata() if isinstance(store, fs.FileSystem) else store.info(path)
        return next((str(v) for key, v in said.items() if key.lower() in _CONTENT_TAGS and v), None)

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return bytes(file.read())

    def read_buffer(self) -> pa.Buffer:
        with self.open() as file:
            return file.read_buffer()

    @contextmanager
    def create(self) -> Iterator[pa.NativeFile]:
        """A stream whose file appears whole or not at all. Missing folders are made."""
        if is_object_store(self.filesystem):
            # An object appears only on closing, and Arrow offers no way to abandon an upload.
            buffer = pa.BufferOutputStream()
            yield buffer
            with self.open_output() as stream:
                stream.write(buffer.getvalue())
            return
        draft = self.parent / f".{self.name}.{uuid.uuid4().hex[:8]}.draft"
        try:
            with draft.open_output() as stream:
                yield stream
            draft.move(self)
        except BaseException:
            with suppress(OSError):
                draft.delete()
            raise

    def write_bytes(self, *pieces: bytes | memoryview | pa.Buffer) -> None:
        with self.create() as stream:
            stream.writelines(pieces)

    def move(self, target: Location) -> None:
        """Where a store cannot move, a kill may leave part of the target beside the whole file.

        Where it cannot replace, there is a moment with no target.
        """
        try:
            target._in_folder(lambda: self._rename(target))
        except _UNSUPPORTED:
            try:
                target._in_folder(lambda: self.filesystem.copy_file(self.path, target.path))
            except _UNSUPPORTED:
                with self.open() as source, target.open_output() as copy:
                    shutil.copyfileobj(source, copy, _COPY_BYTES)
            self.delete()

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            self.filesystem.delete_file(self.path)

    def delete_if_empty(self, is_shared: bool = False) -> None:
        """A shared folder is one in which another process may put a file at any moment.

        Arrow deletes a folder with all that it holds by then, so on its stores such a one stays.
        """
        store, path = underlying(self.filesystem, self.path)
        with suppress(OSError, NotImplementedError):
            if isinstance(store, fs.LocalFileSystem):
                os.rmdir(path)
            elif "/" in path and self.exists() and not self.list():
                if not isinstance(store, fs.FileSystem):
                    store.rmdir(path)
                elif not is_shared:
                    store.delete_dir(path)

    def open_output(self) -> pa.NativeFile:
        """A stream straight into the file, of which a kill may leave a part."""
        return self._in_folder(
            lambda: self.filesystem.open_output_stream(
                self.path, compression=None, buffer_size=1 << 16
            )
        )

    def _rename(self, target: Location) -> None:
        if self.is_local or is_object_store(self.filesystem):
            self.filesystem.move(self.path, target.path)
            return
        # HDFS does not replace a target, and over HTTP it does not even say so.
        try:
            self.filesystem.move(self.path, target.path)
            if not self.exists():
                return
        except OSError as error:
            if isinstance(error, _UNSUPPORTED) or not (self.exists() and target.exists()):
                raise
        target.delete()
        self.filesystem.move(self.path, target.path)
        if self.exists():
            raise OSError(f"the store did not rename {self.name}")

    def _in_folder(self, write: Callable[[], Answer]) -> Answer:
        """Write, making the folder if that fails. A run that is ending may remove it once more."""
        for _ in range(2):
            try:
                return write()
            except OSError as error:
                try:
                    self.filesystem.create_dir(self.parent.path, recursive=True)
                except OSError:
                    # On a disk, why the folder cannot be made says more.
                    if self.is_local:
                        raise
                    raise error from None
        return write()

    def _forget_listings(self) -> None:
        """fsspec remembers them, and would hide a new file or another run's lock."""
        store, _ = underlying(self.filesystem, self.path)
        if not isinstance(store, fs.FileSystem):
            store.invalidate_cache()


def locate(path: str | os.PathLike[str], filesystem: Any = None) -> Location:
    """A local path or a URL. A given Arrow or fsspec `filesystem` serves the URLs."""
    text = os.fspath(path)
    if text.startswith("file://"):
        text = unquote(urlsplit(text).path)
    if not (links := parse_url(text)):
        absolute = os.path.abspath(os.path.expanduser(text))
        return Location(fs.LocalFileSystem(), absolute.replace(os.sep, "/"))
    is_doubtful = any(link.is_doubtful for link in links)
    try:
        store, inner = filesystem_for(links) if filesystem is None else (filesystem, links[-1].path)
        scheme = next(link.scheme for link in links if link.scheme.endswith("://"))
        location = Location(as_arrow(store), inner.rstrip("/") or inner[:1], scheme)
        # Messages show the path, so make sure that it is not the rest of a password.
        if is_doubtful and not location.at(inner.partition("@")[0]).parent.exists():
            raise FileNotFoundError
    except Exception as error:
        # Each of fsspec's filesystems raises errors of its own.
        remedy = _ENCODE if is_doubtful else "Check the URL, and the credentials for it."
        raise InputError(f"Cannot reach {redact(text)}: {reason(error, text)}. {remedy}") from None
    return location
