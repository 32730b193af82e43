"""Choosing the filesystem for a URL, and what differs between filesystems."""

import re
from datetime import datetime
from typing import Any

from pyarrow import fs

from fastdemand._base.urls import Url, parse_url

_ARROW_SCHEMES = ("s3://", "gs://", "gcs://", "abfs://", "abfss://", "hdfs://", "viewfs://")
_OBJECT_STORES = re.compile(r"\b(?:s3|gcs|abfs|memory)\b")


class _FsspecHandler(fs.FSSpecHandler):
    @staticmethod
    def _create_file_info(path: str, info: dict[str, Any]) -> fs.FileInfo:
        """Arrow looks for a file's time under one name only. s3fs and adlfs use others."""
        time = info.get("LastModified") or info.get("last_modified")
        timed = {"mtime": time, **info} if isinstance(time, datetime) else info
        return fs.FSSpecHandler._create_file_info(path, timed)


def as_arrow(filesystem: Any) -> fs.FileSystem:
    if isinstance(filesystem, fs.FileSystem):
        return filesystem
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
