"""Priors that are not learned afresh: an earlier result's, or those of an interrupted run."""

import json
from typing import Any

import pyarrow as pa

from fastdemand._base.arrays import serialized
from fastdemand._base.checksums import intact_records, read_sealed, write_sealed
from fastdemand._base.location import Location
from fastdemand._engine.journal import Journal
from fastdemand._errors import InputError
from fastdemand._models.base import Model
from fastdemand._models.common.estimates import Estimates
from fastdemand._results.result import LEARNED_TABLES
from fastdemand._results.stored import read
from fastdemand._results.table_files import reading_back

_ACCOUNT = "learned.json"


def given_prior(path: str, filesystem: Any) -> Estimates:
    try:
        return read(path, tables=LEARNED_TABLES, filesystem=filesystem)
    except InputError as error:
        raise InputError(f"The prior cannot be used. {error}") from None


def kept_prior(journal: Journal, name: str) -> Estimates | None:
    folder = _folder(journal, name)
    if not (manifest := intact_records(folder, [_ACCOUNT]).get(_ACCOUNT)):
        return None
    tables = {}
    for table in manifest["files"]:
        with reading_back(source := folder / f"{table}.arrow"):
            tables[table] = pa.ipc.open_stream(read_sealed(source)).read_all()
    return Estimates(manifest=manifest, markets=None, **tables)


def keep_priors(journal: Journal, models: tuple[Model, ...]) -> None:
    """Before any market is fitted, so that a resumed run fits the rest under the same."""
    for model in models:
        folder, learned = _folder(journal, model._result_name), model._learned
        if not (learned.tables or learned.keys) or intact_records(folder, [_ACCOUNT]):
            continue
        for name, table in learned.tables.items():
            write_sealed(folder / f"{name}.arrow", serialized(table))
        account = {"name": model._result_name, "settings": model._settings(), **learned.keys}
        text = json.dumps(account | {"files": list(learned.tables)})
        write_sealed(folder / _ACCOUNT, text.encode())


def _folder(journal: Journal, name: str) -> Location:
    return journal.drafts([folder.name for folder in journal.folders].index(name)) / "learned"
