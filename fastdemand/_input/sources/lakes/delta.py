"""The current files of a Delta Lake table, as the `deltalake` package reads them from its log."""

import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, raw_values, to_arrow
from fastdemand._base.location import Location, locate
from fastdemand._base.urls import parse_url
from fastdemand._errors import InputError
from fastdemand._input.sources.lakes.files import (
    EXPORT,
    NO_ROWS,
    LakeFile,
    TableColumn,
    TableFolder,
    on_same_store,
    reading_log,
)
from fastdemand._input.sources.partitions import Constants

DELTA_LOG = "_delta_log"
# Any other feature may change what a file means.
_KNOWN_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
_DELETION_VECTOR = re.compile(r".*/deletion_vector_[^/]*\.bin")
_VERSIONED = re.compile(r"(\d{20})\.(.*)")


def delta_files(folder: Location) -> list[LakeFile]:
    """`deltalake` reads a copy of the log.

    It would need credentials of its own to reach a store, cannot use the caller's filesystem, and
    takes a local path for a URL.
    """
    with (
        reading_log(folder, "Delta", "deltalake"),
        tempfile.TemporaryDirectory(prefix="fastdemand-") as scratch,
    ):
        from deltalake import DeltaTable

        _copy(folder, _current_log(folder), locate(scratch))
        table = DeltaTable(scratch)
        features = {
            name.removesuffix("-preview") for name in table.protocol().reader_features or ()
        }
        if unknown := features - _KNOWN_FEATURES:
            raise _unsupported(folder, f"the feature {min(unknown)}")
        if not len(actions := pa.table(table.get_add_actions(flatten=False))):
            return []
        within, columns = TableFolder(folder, "Delta"), _columns(table, features)
        vectors, deleted = _vectors(actions), {}
        if any(vectors):
            if not folder.is_local and any(each and each["storageType"] == "p" for each in vectors):
                raise _unsupported(folder, "deletion vectors that lie outside it")
            _copy(folder, filter(_DELETION_VECTOR.fullmatch, within.listed), locate(scratch))
            deleted = dict(_deleted_rows(table, folder))
        partitions, files = _partitions(actions, table), []
        for row, path in enumerate(actions["path"].to_pylist()):
            location, own = _resolved(path, folder), to_arrow(np.array([row]))
            gone = deleted.get(location.path, NO_ROWS)
            if len(gone) != (vectors[row] or {}).get("cardinality", 0):
                raise ValueError(f"the deletion vector of {location.name} does not match it")
            constants = {name: values.take(own) for name, values in partitions.items()}
            files.append(within.file(location, columns, constants, gone))
    return files


def _unsupported(folder: Location, what: str) -> InputError:
    return InputError(
        f"The Delta table {folder} uses {what}, which fastdemand cannot read. {EXPORT}"
    )


def _current_log(folder: Location) -> list[str]:
    """The files of the log from the last checkpoint on, which sums up every commit before it."""
    log, first = folder / DELTA_LOG, 0
    files = [info for info in log.list(recursive=True) if info.is_file]
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        hinted = json.loads((log / "_last_checkpoint").read_bytes())["version"]
        if any(info.base_name.startswith(f"{hinted:020}.checkpoint.") for info in files):
            first = hinted
    current = []
    for info in files:
        name = _VERSIONED.fullmatch(info.base_name)
        # The hint may name a checkpoint that is gone, and the listing says all that it does.
        if info.base_name == "_last_checkpoint" or (name and int(name[1]) < first):
            continue
        if name and name[2] == "json" and not info.size:
            raise InputError(
                f"The commit {log.at(info.path)} is empty, so the table's rows cannot be told. "
                "If a writer is at work, wait for it. If one failed, repair the table."
            )
        current.append(info.path)
    return current


def _copy(folder: Location, paths: Iterable[str], local: Location) -> None:
    def copy(path: str) -> None:
        local.at(local.path + path[len(folder.path) :]).write_bytes(folder.at(path).read_buffer())

    folder.each(copy, paths)


def _resolved(path: str, folder: Location) -> Location:
    if path.startswith(("file:", "/")) or parse_url(path):
        found = on_same_store(path, folder)
        return found.at(unquote(found.path))
    return folder / unquote(path)


def _columns(table: Any, features: set[str]) -> list[TableColumn]:
    may_map = table.protocol().min_reader_version == 2 or "columnMapping" in features
    mode = table.metadata().configuration.get("delta.columnMapping.mode") if may_map else None
    types = pa.schema(table.schema().to_arrow()).types
    return [
        TableColumn(
            name=each.name,
            id=int(each.metadata["delta.columnMapping.id"]) if mode == "id" else None,
            stored_names=(_physical_name(each) if mode in ("id", "name") else each.name,),
            default=pa.nulls(1, kind),
        )
        for each, kind in zip(table.schema().fields, types, strict=True)
    ]


def _physical_name(field: Any) -> str:
    return str(field.metadata.get("delta.columnMapping.physicalName", field.name))


def _vectors(actions: pa.Table) -> list[dict[str, Any] | None]:
    """For each file, what the log says of its deletion vector."""
    if "deletion_vector" not in actions.column_names:
        return [None] * len(actions)
    return list(actions["deletion_vector"].to_pylist())


def _partitions(actions: pa.Table, table: Any) -> Constants:
    """The value of each partition column in each file."""
    if not (names := table.metadata().partition_columns):
        return {}
    values = one_array(actions["partition"])
    by_name = {each.name: own for each, own in zip(values.type, values.flatten(), strict=True)}
    return {
        each.name: by_name.get(_physical_name(each), by_name.get(each.name))
        for each in table.schema().fields
        if each.name in names
    }


def _deleted_rows(table: Any, folder: Location) -> Iterator[tuple[str, np.ndarray]]:
    root = unquote(urlsplit(table.table_uri).path).rstrip("/")
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for url, kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            path = unquote(urlsplit(url).path)
            is_within = url.startswith("file:") and path.startswith(root + "/")
            location = folder / path[len(root) + 1 :] if is_within else _resolved(url, folder)
            yield location.path, np.flatnonzero(raw_values(kept.values) == 0)
