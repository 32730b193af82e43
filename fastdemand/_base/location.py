"""A path on this machine or on an object store."""

from __future__ import annotations

import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar
from urllib.parse import parse_qsl, unquote, urlsplit

import pyarrow as pa
from pyarrow import fs

from fastdemand._errors import InputError

Answer = TypeVar("Answer")
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_SECRET_KEYS = re.compile(r"key|secret|token|password|sig|credential", re.IGNORECASE)


@dataclass(frozen=True)
class Location:
    filesystem: fs.FileSystem = field(repr=False)
    path: str
    # Put before the path when it is shown. It never holds credentials.
    scheme: str = ""

    def __str__(self) -> str:
        return self.scheme + self.path

    def __truediv__(self, name: str) -> Location:
        return self.at(f"{self.path.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> Location:
        return self.at(self.path.rpartition("/")[0] or "/")

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, fs.LocalFileSystem)

    def at(self, path: str) -> Location:
        return replace(self, path=path)

    def info(self) -> fs.FileInfo:
        return self.filesystem.get_file_info(self.path)

    def exists(self) -> bool:
        return bool(self.info().type != fs.FileType.NotFound)

    def is_folder(self) -> bool:
        return bool(self.info().type == fs.FileType.Directory)

    def list(self, recursive: bool = False) -> list[fs.FileInfo]:
        """The files and folders within, by path; none if this is not a folder."""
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

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return bytes(file.read())

    @contextmanager
    def create(self) -> Iterator[pa.NativeFile]:
        """A stream whose file appears whole or not at all."""
        if not self.is_local:
            # An object appears only on closing, and Arrow offers no way to abandon an upload.
            buffer = pa.BufferOutputStream()
            yield buffer
            with self.filesystem.open_output_stream(self.path, compression=None) as stream:
                stream.write(buffer.getvalue())
            return
        draft = self.parent / f".{self.name}.{uuid.uuid4().hex[:8]}.draft"
        os.makedirs(self.parent.path, exist_ok=True)
        try:
            with self.filesystem.open_output_stream(
                draft.path, compression=None, buffer_size=1 << 16
            ) as stream:
                yield stream
            os.replace(draft.path, self.path)
        except BaseException:
            draft.delete()
            raise

    def write_bytes(self, content: bytes) -> None:
        with self.create() as stream:
            stream.write(content)

    def move(self, target: Location) -> None:
        if self.is_local:
            os.makedirs(target.parent.path, exist_ok=True)
        self.filesystem.move(self.path, target.path)

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            self.filesystem.delete_file(self.path)

    def delete_if_empty(self) -> None:
        with suppress(OSError):
            if self.is_local:
                os.rmdir(self.path)
            elif self.exists() and not self.list():
                self.filesystem.delete_dir(self.path)


def locate(path: str | os.PathLike[str], filesystem: Any = None) -> Location:
    """A local path or a URL. A given Arrow or fsspec `filesystem` serves the URLs."""
    text = os.fspath(path)
    if text.startswith("file://"):
        text = unquote(urlsplit(text).path)
    if not (match := _URL.match(text)):
        absolute = os.path.abspath(os.path.expanduser(text))
        return Location(fs.LocalFileSystem(), absolute.replace(os.sep, "/"))
    try:
        if filesystem is None:
            filesystem, inner = _filesystem_for(text)
        else:
            inner = redact(text)[match.end() :]
        if not isinstance(filesystem, fs.FileSystem):
            filesystem = fs.PyFileSystem(fs.FSSpecHandler(filesystem))
    except (OSError, ValueError, ImportError) as error:
        reason = without_secrets(str(error), text)
        raise InputError(f"Cannot reach {redact(text)}: {reason}") from None
    return Location(filesystem, inner.rstrip("/"), match.group())


def redact(url: str) -> str:
    """A URL without its user, password and query, any of which may be a credential."""
    if not (match := _URL.match(url)):
        return url
    rest = url[match.end() :].partition("?")[0]
    if ":" in rest.partition("/")[0] or "@" in rest.partition("/")[0]:
        rest = rest.partition("@")[2] or rest
    return match.group() + rest


def without_secrets(text: str, url: str) -> str:
    """Text, such as a library's error, with any credentials of `url` taken out."""
    if not (match := _URL.match(url)):
        return text
    rest, _, query = url[match.end() :].partition("?")
    secrets = rest.partition("@")[0].split(":") if redact(url) != url.partition("?")[0] else []
    secrets += [value for key, value in parse_qsl(query) if _SECRET_KEYS.search(key)]
    text = text.replace(url, redact(url))
    for secret in filter(None, secrets):
        text = text.replace(secret, "***").replace(unquote(secret), "***")
    return text


def _filesystem_for(url: str) -> tuple[Any, str]:
    if url.partition(":")[0] in ("s3", "gs", "gcs", "abfs", "abfss", "hdfs", "viewfs"):
        filesystem, path = fs.FileSystem.from_uri(url.replace(" ", "%20"))
        return filesystem, path
    import fsspec

    filesystem, path = fsspec.core.url_to_fs(url)
    return filesystem, path
