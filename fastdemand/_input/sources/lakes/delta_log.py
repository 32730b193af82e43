"""The current files of a Delta Lake table, as the `deltalake` package reads them from its log."""

import hashlib
import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, raw_values, to_arrow
from fastdemand._base.location import Location, locate
from fastdemand._base.urls import parse_url, reason
from fastdemand._errors import InputError
from fastdemand._input.sources.base import InputFile
from fastdemand._input.sources.lakes.folders import DELTA_LOG
from fastdemand._input.sources.partitions import Constants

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
_DELETION_VECTOR = re.compile(r"deletion_vector_.*\.bin")
_EXPORT = "Export the table to a folder of Parquet files."
_NO_ROWS = np.empty(0, np.int64)


@dataclass(frozen=True, kw_only=True)
class DeltaFile(InputFile):
    # The name in the files of each of the table's columns, which stays when it is renamed.
    stored_names: dict[str, str]
    # By stored name: the file's partition values, and a null for any other column that it lacks.
    constants: Constants
    # The rows, in order, that are deleted from the table though the file still has them.
    deleted: np.ndarray = field(compare=False)

    @cached_property
    def version(self) -> str:
        """Rows are deleted and columns renamed without a change to the file."""
        meaning = repr(self.stored_names).encode() + self.deleted.tobytes()
        return f"{super().version}-{hashlib.sha256(meaning).hexdigest()[:16]}"


def delta_files(folder: Location) -> list[DeltaFile]:
    with _opened(folder) as (table, local):
        features = set(table.protocol().reader_features or ())
        if unknown := features - _KNOWN_FEATURES:
            raise InputError(
                f"The Delta table {folder} uses the feature {min(unknown)}, which fastdemand "
                f"cannot read. {_EXPORT}"
            )
        # After the log is read, so that the listing has every file that the log names.
        listed = {info.path: info for info in folder.list(recursive=True) if info.is_file}
        deleted = {}
        if "deletionVectors" in features:
            vectors = (
                p for p, info in listed.items() if _DELETION_VECTOR.fullmatch(info.base_name)
            )
            _copy(folder, vectors, local)
            deleted = dict(_deleted_rows(table, folder))
        stored_names = _stored_names(table)
        nulls = {
            stored_names[f.name]: pa.nulls(1, f.type) for f in pa.schema(table.schema().to_arrow())
        }
        actions = pa.table(table.get_add_actions(flatten=True))
        partitions = _partitions(actions, table.metadata().partition_columns, stored_names)
    files = []
    for row, path in enumerate(actions["path"].to_pylist() if len(actions) else ()):
        location = _resolved(path, folder)
        if not (info := listed.get(location.path) or location.info()).is_file:
            raise InputError(
                f"The log of the Delta table {folder} names {location}, which is gone. Restore the "
                "file, or repair the table."
            )
        files.append(
            DeltaFile(
                location=location,
                size=info.size,
                modified=info.mtime_ns or 0,
                stored_names=stored_names,
                constants=nulls
                | {name: each.take(to_arrow(np.array([row]))) for name, each in partitions.items()},
                deleted=deleted.get(location.path, _NO_ROWS),
            )
        )
    return sorted(files, key=lambda file: file.location.path)


@contextmanager
def _opened(folder: Location) -> Iterator[tuple[Any, Location]]:
    """The table, and the folder on this machine that it was opened in.

    A log on a store is copied here first. `deltalake` would need credentials of its own to reach
    it, and cannot use the caller's filesystem.
    """
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise InputError(
            f"{folder} is a Delta Lake table, and reading it needs the deltalake package: "
            "pip install 'fastdemand[delta]'."
        ) from None
    try:
        with tempfile.TemporaryDirectory(prefix="fastdemand-") as scratch:
            local = folder if folder.is_local else locate(scratch)
            _copy(folder, _current_log(folder / DELTA_LOG), local)
            yield DeltaTable(local.path), local
    except InputError:
        raise
    except Exception as error:
        # Its errors come from Rust, and share no class.
        raise InputError(
            f"Cannot read the log of the Delta table {folder}: {reason(error)}. If the log is not "
            "damaged, upgrade deltalake or export the table to a folder of Parquet files."
        ) from None


def _current_log(log: Location) -> Iterator[str]:
    """The last checkpoint sums up every commit before it."""
    first = 0
    with suppress(FileNotFoundError, ValueError, KeyError):
        first = json.loads((log / "_last_checkpoint").read_bytes())["version"]
    for info in log.list(recursive=True):
        version = re.match(r"\d{20}\.", info.base_name)
        if info.is_file and not (version and int(version[0][:-1]) < first):
            yield info.path


def _copy(folder: Location, paths: Iterable[str], local: Location) -> None:
    def copy(path: str) -> None:
        local.at(local.path + path[len(folder.path) :]).write_bytes(folder.at(path).read_bytes())

    if local != folder:
        folder.each(copy, paths)


def _resolved(path: str, folder: Location) -> Location:
    """A shallow clone names the files of another table by their URLs."""
    if path.startswith(("file:", "/")) and folder.is_local:
        return folder.at(unquote(urlsplit(path).path))
    if not (links := parse_url(path)):
        return folder / unquote(path)
    if links[0].scheme.replace("s3a:", "s3:") != folder.scheme:
        raise InputError(f"The Delta table {folder} has files on another store. {_EXPORT}")
    return folder.at(unquote(links[0].path))


def _stored_names(table: Any) -> dict[str, str]:
    is_mapped = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
    return {
        each.name: each.metadata["delta.columnMapping.physicalName"] if is_mapped else each.name
        for each in table.schema().fields
    }


def _partitions(actions: pa.Table, names: list[str], stored_names: dict[str, str]) -> Constants:
    """The value of each partition column in each file."""
    partitions = {}
    for name in names if len(actions) else ():
        key = name if f"partition.{name}" in actions.column_names else stored_names[name]
        partitions[stored_names[name]] = one_array(actions[f"partition.{key}"])
    return partitions


def _deleted_rows(table: Any, folder: Location) -> Iterator[tuple[str, np.ndarray]]:
    root = unquote(urlsplit(table.table_uri).path).rstrip("/")
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for url, kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            path = unquote(urlsplit(url).path)
            is_within = url.startswith("file:") and path.startswith(root + "/")
            location = folder / path[len(root) + 1 :] if is_within else _resolved(url, folder)
            yield location.path, np.flatnonzero(raw_values(kept.values) == 0)
