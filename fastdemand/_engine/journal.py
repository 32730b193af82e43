"""What an unfinished run has done so far, kept beside its output for `--resume`."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fastdemand._base.arrays import serialized
from fastdemand._base.checksums import intact_records, write_sealed
from fastdemand._base.location import Location
from fastdemand._engine.work import Work
from fastdemand._errors import SettingsError
from fastdemand._input.history import History
from fastdemand._results.layout import PART, RUN_ID, WORK, delete_own, files_in
from fastdemand._version import __version__

_START = "started.json"
_STAGED = r"staged/[\d.]+\.(?:pieces|arrow)"
_WORK_FILE = rf"{RUN_ID}/(?:{_START}|done/\d+\.json|{_STAGED}|(?:steps|learned)/[\w.-]+|{PART})"

Fingerprint = dict[str, str]


@dataclass(frozen=True)
class Journal:
    """It lies in the first model's folder. Every model's drafts lie in that model's own."""

    folders: tuple[Location, ...]
    run: str

    def drafts(self, model: int) -> Location:
        return self.folders[model] / WORK / self.run

    def staged(self) -> Location:
        return self.drafts(0) / "staged"

    def start(self, fingerprint: Fingerprint) -> None:
        for model in reversed(range(len(self.folders))):
            write_sealed(self.drafts(model) / _START, json.dumps(fingerprint).encode())

    def is_started(self) -> bool:
        return all((self.drafts(model) / _START).exists() for model in range(len(self.folders)))

    def record(self, task: int, outcome: object) -> None:
        """A dataclass is stored as its fields."""
        text = json.dumps(outcome, default=vars)
        write_sealed(self.drafts(0) / "done" / f"{task}.json", text.encode())

    def recorded(self) -> dict[int, dict[str, Any]]:
        folder = self.drafts(0) / "done"
        names = sorted(name for name in files_in(folder) if re.fullmatch(r"\d+\.json", name))
        return {int(name[:-5]): each for name, each in intact_records(folder, names).items()}


def fingerprint_of(work: Work, history: History, file_format: str) -> Fingerprint:
    """Digests of all that a result depends on, each under the words that an error uses for it."""
    reader = work.reader
    subjects = {
        "the input files": [(str(f.location), f.version) for f in history.files],
        "the models' settings": [model._settings() for model in work.models],
        "the column mapping": reader.roles,
        "the options": (reader.options, work.detail, file_format),
        "the table of shares": None if work.shares is None else table_digest(work.shares),
        "the version of fastdemand": __version__,
    }
    if isinstance(given := history.recorded.stored_itineraries, pa.Table):
        subjects["the itineraries"] = table_digest(given)
    if work.events:
        countries, table = work.events
        subjects["the holidays or events"] = countries, table and table_digest(table)
    return {subject: digest(repr(value).encode()) for subject, value in subjects.items()}


def unfinished(folders: tuple[Location, ...], fingerprint: Fingerprint) -> Journal | None:
    """The run to resume, if there is one."""
    found = None
    for folder in folders:
        for info in (folder / WORK).list():
            if not re.fullmatch(RUN_ID, info.base_name):
                continue
            if not (earlier := intact_records(folder.at(info.path), [_START]).get(_START)):
                continue
            if changed := [each for each in fingerprint if earlier.get(each) != fingerprint[each]]:
                raise SettingsError(
                    f"Cannot resume the run in {folder}: {' and '.join(changed)} changed since it "
                    "started. Put things back as they were, or leave out --resume to start again."
                )
            found = Journal(folders, info.base_name)
    return found if found and found.is_started() else None


def discard_work(folders: tuple[Location, ...]) -> None:
    for folder in folders:
        # First, so that a run with some of its files gone is never resumed.
        delete_own(folder / WORK, f"{RUN_ID}/{_START}")
    for folder in folders:
        delete_own(folder / WORK, _WORK_FILE)


def table_digest(table: pa.Table) -> str:
    return digest(serialized(table))


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
