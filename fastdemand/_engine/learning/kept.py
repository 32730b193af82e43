"""Priors that are not learned afresh: an earlier result's, or those of an interrupted run."""

import json
from typing import Any

import pyarrow as pa

from fastdemand._base.location import Location
from fastdemand._engine.journal import Journal
from fastdemand._errors import InputError
from fastdemand._models.base import Model
from fastdemand._models.common.estimates import Estimates
from fastdemand._results.layout import write_json
from fastdemand._results.stored import read

_ACCOUNT = "learned.json"


def given_prior(path: str, filesystem: Any) -> Estimates:
    try:
        return read(path, tables=("prior", "prior_curves", "calendar"), filesystem=filesystem)
    except InputError as error:
        raise InputError(f"The prior cannot be used. {error}") from None


def kept_prior(journal: Journal, name: str) -> Estimates | None:
    folder = _folder(journal, name)
    # A machine that lost power may have kept a file's name and not its content.
    if not (folder / _ACCOUNT).exists() or not (text := (folder / _ACCOUNT).read_bytes()):
        return None
    manifest = json.loads(text)
    tables = {
        table: pa.ipc.open_stream((folder / f"{table}.arrow").read_bytes()).read_all()
        for table in manifest["files"]
    }
    return Estimates(manifest=manifest, markets=None, **tables)


def keep_priors(journal: Journal, models: tuple[Model, ...]) -> None:
    """Before any market is fitted, so that a resumed run fits the rest under the same."""
    for model in models:
        folder, learned = _folder(journal, model._result_name), model._learned
        if not (learned.tables or learned.keys) or (folder / _ACCOUNT).exists():
            continue
        for name, table in learned.tables.items():
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_table(table)
            (folder / f"{name}.arrow").write_bytes(sink.getvalue().to_pybytes())
        account = {"name": model._result_name, "settings": model._settings(), **learned.keys}
        write_json(folder / _ACCOUNT, account | {"files": list(learned.tables)})


def _folder(journal: Journal, name: str) -> Location:
    return journal.drafts([folder.name for folder in journal.folders].index(name)) / "learned"
