"""The folder of a prepared history, and what it remembers so that a rerun does little.

date-2026-01-31-<digest>.parquet    one for each departure date, or several for a large one
_manifest.json, _SUCCESS, _previous/, _work/    as in a result
"""

import hashlib
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastdemand._base.checksums import DamageError, check_parquet
from fastdemand._base.location import Location
from fastdemand._errors import SettingsError
from fastdemand._input.sources.base import InputFile
from fastdemand._results.layout import (
    RUN_ID,
    WORK,
    Manifest,
    delete_own,
    files_in,
    is_own,
    usable_manifest,
)

STARTED = "started"
DATE_FILE = r"date-[-\d]+-[0-9a-f]{16}\.parquet"
_WORK_FILE = rf"{RUN_ID}/(?:{STARTED}|staged/[\w.-]+\.(?:arrow|pieces)|{DATE_FILE})"


def file_name(day: int, dated: bool, digest: str) -> str:
    return f"date-{np.datetime64(day, 'D') if dated else day}-{digest[:16]}.parquet"


def read_folder(folder: Location) -> tuple[Manifest | None, frozenset[str]]:
    """The history that stands in a folder, and those of its files that are there and whole."""
    names = [name for name in files_in(folder) if not name.startswith(("_", "."))]
    manifest = usable_manifest(folder)
    if foreign := [name for name in names if not is_own(name, DATE_FILE)]:
        raise SettingsError(
            f"{folder / foreign[0]} was not written by fastdemand prepare, and would be read as "
            "part of the history. Move it away, or choose another output."
        )
    if manifest is not None and "prepared" not in manifest:
        raise SettingsError(f"{folder} holds a result, not a history. Choose another output.")
    intact = folder.each(lambda name: [name] if _is_intact(folder / name) else [], names)
    return manifest, frozenset(name for found in intact for name in found)


def _is_intact(file: Location) -> bool:
    try:
        check_parquet(file.read_buffer(), file.name)
    except DamageError:
        return False
    return True


def discard_work(folder: Location) -> None:
    delete_own(folder / WORK, _WORK_FILE)


def versions_of(origins: Sequence[str], files: Sequence[InputFile]) -> dict[str, str]:
    """For each origin of units, text that differs whenever its rows may."""
    by_path = {str(file.location): file for file in files}

    def version(origin: str) -> str:
        # A worksheet's origin also names the sheet, and a table in memory has no file.
        own = (
            [by_path[origin]] if origin in by_path else [by_path[p] for p in by_path if p in origin]
        )
        return "".join(each.version for each in own or files) or uuid.uuid4().hex

    return {origin: version(origin) for origin in dict.fromkeys(origins)}


def digest(*subjects: Any) -> str:
    return hashlib.sha256(repr(subjects).encode()).hexdigest()[:16]
