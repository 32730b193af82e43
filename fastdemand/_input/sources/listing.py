"""Finding the files that a path, folder, glob or hive tree stands for."""

import re
from itertools import takewhile
from urllib.parse import unquote

from pyarrow import fs

from fastdemand._base.location import Location
from fastdemand._base.urls import reason
from fastdemand._errors import InputError
from fastdemand._input.sources.base import InputFile

_WILDCARD = re.compile(r"[*?\[]")
# What Hadoop, Excel, Windows and transfer tools leave beside the data.
_NOT_DATA = re.compile(
    r"~\$.*|.*(?:\.(?:crc|md5|sha\d*|done|success)|_\$folder\$)|thumbs\.db|desktop\.ini", re.I
)
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def glob_root(location: Location) -> Location:
    """The location itself, or for a glob the folder before its first wildcard."""
    wildcard = _WILDCARD.search(location.path)
    if not wildcard or location.exists():
        return location
    return location.at(location.path[: wildcard.start()]).parent


def list_files(location: Location) -> list[InputFile]:
    """Marker and checksum files, whose names start with `_` or `.`, are left out."""
    try:
        root = glob_root(location)
        if root.info().type == fs.FileType.File:
            return [_input_file(root, root.info(), _hive_folders(root.parent))]
        found = [info for info in root.list(recursive=True) if info.type == fs.FileType.File]
    except OSError as error:
        raise InputError(
            f"Cannot list {location}: {reason(error)}. Check the path, and your access to it."
        ) from None
    pattern = _glob_pattern(location.path) if root.path != location.path else None
    above, files = _hive_folders(root), []
    for info in found:
        names = info.path[len(root.path) :].strip("/").split("/")
        hidden = any(name[0] in "_." and "=" not in name for name in names)
        hidden |= bool(_NOT_DATA.fullmatch(names[-1]))
        if not hidden and (pattern is None or pattern.fullmatch(info.path)):
            files.append(_input_file(root, info, above + names[:-1]))
    if not files:
        problem = "holds no data files" if location.exists() else "does not exist"
        raise InputError(f"The input {location} {'matches no files' if pattern else problem}.")
    return files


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
        raise InputError(f"The input {glob} is not a usable glob: {error}.") from None
