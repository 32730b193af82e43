"""Finding the files that a path, folder, glob or hive tree stands for."""

import json
import re
from contextlib import suppress
from itertools import takewhile
from urllib.parse import unquote

from pyarrow import fs

from fastdemand._base.location import Location
from fastdemand._base.urls import reason
from fastdemand._errors import InputError
from fastdemand._input.sources.base import InputFile
from fastdemand._input.sources.lakes.folders import (
    current_files,
    files_named_by,
    table_around,
    tables_among,
)

_WILDCARD = re.compile(r"[*?\[]")
# What Hadoop, Athena, Excel, Windows and transfer tools leave beside the data.
_NOT_DATA = re.compile(
    r"~\$.*|.*(?:\.(?:crc|md5|sha\d*|done|success|metadata)|_\$folder\$)|thumbs\.db|desktop\.ini"
    r"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}-manifest\.csv",
    re.IGNORECASE,
)
_MANIFEST = re.compile(r".*manifest(?:\.json)?", re.IGNORECASE)
# `prepare` keeps this file in its output while files change places there.
UNFINISHED = "_UNFINISHED"
DATE_FILE = r"date-[-\d]+-[0-9a-f]{16}\.parquet"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def glob_root(location: Location) -> Location:
    """The location itself, or for a glob the folder before its first wildcard."""
    wildcard = _WILDCARD.search(location.path)
    if not wildcard or location.exists():
        return location
    return location.at(location.path[: wildcard.start()]).parent


def list_files(location: Location) -> list[InputFile]:
    """Markers, checksums and manifests are left out, and so are a lake table's old files."""
    try:
        root = glob_root(location)
        pattern = _glob_pattern(location.path) if root.path != location.path else None
        if root.info().type != fs.FileType.File:
            files = _files_within(root, pattern)
        elif (named := files_named_by(root)) is not None:
            files = list(named)
        else:
            return [_input_file(root, root.info(), _hive_folders(root.parent))]
    except OSError as error:
        raise InputError(
            f"Cannot list {location}: {reason(error)}. Check the path, and your access to it."
        ) from None
    if not files:
        problem = "holds no data files" if location.exists() else "does not exist"
        raise InputError(
            f"The input {location} {'matches no files' if pattern else problem}. Check the path."
        )
    return files


def _files_within(root: Location, pattern: re.Pattern[str] | None) -> list[InputFile]:
    def is_asked_for(path: str) -> bool:
        return _lies_in(path, root.path) and (pattern is None or bool(pattern.fullmatch(path)))

    found = [info for info in root.list(recursive=True) if info.is_file]
    above, files = _hive_folders(root), []
    for info in found:
        names = info.path[len(root.path) :].strip("/").split("/")
        is_wanted = is_data_name("/".join(names)) and is_asked_for(info.path)
        if is_wanted and not _is_manifest(root.at(info.path)):
            files.append(_input_file(root, info, above + names[:-1]))
    paths = [info.path for info in found]
    for marker in (root.at(path) for path in paths if path.endswith(f"/{UNFINISHED}")):
        if any(_lies_in(file.location.path, marker.parent.path) for file in files):
            raise InputError(
                f"{marker.parent} is only partly written. Let `fastdemand prepare` finish, or run "
                "it again."
            )
    for table, log in (tables_among(paths) | table_around(root)).items():
        others = [file for file in files if not _lies_in(file.location.path, table)]
        is_whole = is_asked_for(f"{table}/")
        if is_whole or len(others) < len(files):
            current = current_files(root.at(table), log)
            files = others + [f for f in current if is_whole or is_asked_for(f.location.path)]
    return files


def lost_prepared_files(files: list[InputFile]) -> list[Location]:
    """The files that the manifest of a prepared history names, and its folder no longer has."""
    prepared = (file.location for file in files if re.fullmatch(DATE_FILE, file.location.name))
    lost = []
    for folder in {file.parent.path: file.parent for file in prepared}.values():
        # Its files may have been copied without their manifest.
        with suppress(OSError, ValueError, KeyError, TypeError):
            named = json.loads((folder / "_manifest.json").read_bytes())["files"][""]
            present = {info.base_name for info in folder.list()}
            lost += [folder / name for name in named if name not in present]
    return lost


def _lies_in(path: str, folder: str) -> bool:
    return path.startswith(folder.rstrip("/") + "/") or not folder


def is_data_name(path: str) -> bool:
    """`path` starts within the folder or the archive that was given."""
    names = path.split("/")
    is_hidden = any(name.startswith(("_", ".")) and "=" not in name for name in names)
    return not is_hidden and not _NOT_DATA.fullmatch(names[-1])


def _is_manifest(file: Location) -> bool:
    """Redshift's list of the files that it wrote. The name alone might be a list of passengers."""
    if not _MANIFEST.fullmatch(file.name):
        return False
    with file.open() as stream:
        return bool(re.match(rb'\s*\{\s*"entries"', stream.read(64)))


def _input_file(root: Location, info: fs.FileInfo, folders: list[str]) -> InputFile:
    partitions = dict(_partition(name) for name in folders if "=" in name[1:])
    return InputFile(root.at(info.path), info.size, info.mtime_ns or 0, partitions)


def _hive_folders(folder: Location) -> list[str]:
    """The `name=value` folders that a path ends with, where it points inside a hive tree."""
    return list(takewhile(lambda name: "=" in name[1:], reversed(folder.path.split("/"))))[::-1]


def _partition(folder: str) -> tuple[str, str | None]:
    name, _, value = folder.partition("=")
    return unquote(name), None if value == _HIVE_NULL else unquote(value)


def _glob_pattern(glob: str) -> re.Pattern[str]:
    """`*` stays within a name and `**` crosses folders. A matching folder brings all it holds."""
    wildcards = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    pattern = ""
    for place, piece in enumerate(re.split(r"(\*\*/?|[*?]|\[[^\]/]+\])", glob)):
        if place % 2 == 0:
            pattern += re.escape(piece)
        else:
            pattern += wildcards.get(piece) or piece.replace("[!", "[^").replace("\\", "\\\\")
    try:
        return re.compile(f"{pattern}(?:/.*)?")
    except re.error as error:
        raise InputError(
            f"The input {glob} is not a usable glob: {error}. Write a plain [ as [[]."
        ) from None
