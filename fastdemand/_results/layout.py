"""The folder of one result, and which of its files are fastdemand's own.

<name>/<table>/part-00000-<run>.parquet
<name>/_manifest.json, _SUCCESS
<name>/_previous/    the result being replaced, for the length of a commit
<name>/_work/        locks, and in <run>/ all that an unfinished run has written
"""

import json
import re
from contextlib import suppress
from typing import Any

from pyarrow import fs

from fastdemand._base.checksums import with_checksum
from fastdemand._base.location import Location
from fastdemand._errors import InputError
from fastdemand._input.sources.listing import DATE_FILE
from fastdemand._results.result import TABLE_NAMES
from fastdemand._version import FORMAT_VERSION

MANIFEST, SUCCESS, PREVIOUS, WORK = "_manifest.json", "_SUCCESS", "_previous", "_work"
RUN_ID = "[0-9a-f]{16}"
PART = rf"(?:{'|'.join(TABLE_NAMES)})/part-[\d.]+-{RUN_ID}\.(?:parquet|csv)"
_OWN_FILE = f"{PART}|{DATE_FILE}"
_HISTORY_KEYS = {"summary", "prepared"}
_RESULT_KEYS = {
    *("name", "settings", "columns", "options", "statuses", "totals", "repairs", "warnings"),
    *("worst_markets", "example_fault", "schemas", "parts", "rows", "finished", "fingerprint"),
}
_DRAFT = re.compile(r"(^|/)\.([^/]+)\.[0-9a-f]{8}\.draft$")

Manifest = dict[str, Any]


class DamagedManifestError(InputError):
    """The folder holds files of ours, but nothing that says which of them belong together."""


def files_in(folder: Location) -> list[str]:
    """Every file at any depth, relative to the folder."""
    found = folder.list(recursive=True)
    return [info.path[len(folder.path) + 1 :] for info in found if info.type == fs.FileType.File]


def is_own(name: str, pattern: str) -> bool:
    """Whether a file has this pattern, or is a draft of one that a killed writer left."""
    return re.fullmatch(pattern, _DRAFT.sub(r"\1\2", name)) is not None


def delete_own(folder: Location, pattern: str) -> None:
    """Delete the files of a pattern, and then the folders that are empty."""
    found = folder.list(recursive=True)
    names = [info.path[len(folder.path) + 1 :] for info in found]
    folder.each(lambda name: (folder / name).delete(), [n for n in names if is_own(n, pattern)])
    for info in reversed(found):
        if info.type == fs.FileType.Directory:
            folder.at(info.path).delete_if_empty()
    folder.delete_if_empty()


def standing_manifest(folder: Location) -> Manifest | None:
    """The manifest of the whole result that the folder holds, if it holds one."""
    for marker, manifest in (
        (folder / SUCCESS, folder / MANIFEST),
        (folder / PREVIOUS / MANIFEST, folder / PREVIOUS / MANIFEST),
    ):
        if marker.exists():
            return read_manifest(manifest)
    return None


def read_manifest(file: Location) -> Manifest:
    with suppress(FileNotFoundError, ValueError):
        manifest = json.loads(file.read_bytes())
        if isinstance(manifest, dict) and _is_whole(manifest):
            return manifest
    if any(re.fullmatch(_OWN_FILE, name) for name in files_in(file.parent)):
        raise DamagedManifestError(
            f"{file} is missing or damaged. Restore it, or run again with --overwrite."
        )
    raise InputError(
        f"{file} is missing, damaged or another program's, so {file.parent} is not a fastdemand "
        "result. Choose another folder, or move this one away."
    )


def usable_manifest(folder: Location) -> Manifest | None:
    """As `standing_manifest`, for those who are about to replace what is damaged."""
    with suppress(DamagedManifestError):
        return standing_manifest(folder)
    return None


def write_json(file: Location, content: dict[str, Any]) -> None:
    file.write_bytes(json.dumps(with_checksum(content), indent=1, allow_nan=False).encode())


def _is_whole(manifest: Manifest) -> bool:
    version = manifest.get("format_version")
    if not isinstance(version, int) or not {"run", "files"} <= manifest.keys():
        return False
    if version > FORMAT_VERSION:
        # Its reader asks for an upgrade.
        return True
    if manifest.keys() & {"checksum", "checksums"}:
        return with_checksum(manifest) == manifest
    # An earlier release wrote it, and only its keys can be checked.
    needed = _HISTORY_KEYS if "prepared" in manifest else _RESULT_KEYS
    return manifest.keys() >= needed
