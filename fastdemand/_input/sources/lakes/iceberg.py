"""The current files of an Iceberg table, as PyIceberg plans them from its metadata."""

import gzip
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import offsets_from, one_array, raw_values
from fastdemand._base.location import Location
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

METADATA_FILE = r"[^/]*\.metadata\.json(?:\.gz)?"
# As in v3.metadata.json and 00003-<uuid>.metadata.json.
_NUMBERED = re.compile(rf"v?(\d+)(?:[-.]{METADATA_FILE}|\.metadata\.json(?:\.gz)?)")


def iceberg_files(folder: Location, metadata_file: Location | None = None) -> list[LakeFile]:
    with reading_log(folder, "Iceberg", "pyiceberg"):
        table = _open(folder, metadata_file or _latest(folder))
        try:
            tasks = list(table.scan().plan_files())
        except ValueError as error:
            if "equality deletes" not in str(error):
                raise
            raise InputError(
                f"The Iceberg table {folder} has equality deletes, which fastdemand cannot read. "
                "Compact it with rewrite_data_files, or export it to a folder of Parquet files."
            ) from None
        deletes = {each.file_path: each for task in tasks for each in task.delete_files}
        for each in (*(task.file for task in tasks), *deletes.values()):
            if each.file_format.name not in ("PARQUET", "PUFFIN"):
                raise InputError(
                    f"The Iceberg table {folder} has {each.file_format.name} files, which "
                    f"fastdemand cannot read. {EXPORT}"
                )
        positions = {path: dict(_positions(each, table.io)) for path, each in deletes.items()}
        within, columns, files = TableFolder(folder, "Iceberg"), _columns(table), []
        for task in tasks:
            path = task.file.file_path
            gone = [positions[each.file_path].get(path, NO_ROWS) for each in task.delete_files]
            deleted = np.unique(np.concatenate([NO_ROWS, *gone]))
            constants = _partitions(task.file, table, columns)
            files.append(within.file(table.io.locate(path), columns, constants, deleted))
    return files


def _latest(folder: Location) -> Location:
    """The metadata file of the last commit. Without a catalog, only the names can tell."""
    versions = defaultdict(list)
    for info in (folder / "metadata").list():
        if name := _NUMBERED.fullmatch(info.base_name):
            versions[int(name[1])].append(folder.at(info.path))
    # Two of the last are a commit that won and one that lost. Two of the first are two tables.
    if not versions or len(versions[max(versions)]) > 1 or len(versions.get(0, ())) > 1:
        raise InputError(
            f"The folder of the Iceberg table {folder} does not show which metadata file is "
            "current. Give the one that its catalog names, as the input."
        )
    return versions[max(versions)][0]


def _open(folder: Location, metadata_file: Location) -> Any:
    from pyiceberg.catalog.noop import NoopCatalog
    from pyiceberg.table import StaticTable
    from pyiceberg.table.metadata import TableMetadataUtil

    content = metadata_file.read_bytes()
    with suppress(gzip.BadGzipFile):
        content = gzip.decompress(content)
    metadata = TableMetadataUtil.parse_raw(content.decode())
    files = _Files(folder, metadata.location.rstrip("/"))
    return StaticTable(("table",), metadata, metadata_file.path, files, NoopCatalog("none"))


@dataclass(frozen=True)
class _Files:
    """PyIceberg's `FileIO`, on the caller's filesystem. A copied table is read where it lies."""

    folder: Location
    written_at: str

    def locate(self, url: str) -> Location:
        if url.startswith(self.written_at + "/"):
            return self.folder / url[len(self.written_at) + 1 :]
        return on_same_store(url, self.folder)

    def new_input(self, location: str) -> "_Input":
        return _Input(self.locate(location))


@dataclass(frozen=True)
class _Input:
    file: Location

    def open(self, seekable: bool = True) -> io.BytesIO:
        return io.BytesIO(self.file.read_bytes())


def _columns(table: Any) -> list[TableColumn]:
    schema, mapping = table.schema(), table.name_mapping()
    mapped = {each.field_id: tuple(each.names) for each in mapping or ()}
    return [
        TableColumn(
            name=each.name,
            id=each.field_id,
            stored_names=mapped.get(each.field_id, ()),
            default=_one_value(each.initial_default, kind),
        )
        for each, kind in zip(schema.fields, schema.as_arrow().types, strict=True)
    ]


def _one_value(value: Any, kind: pa.DataType) -> pa.Array:
    kind = pa.string() if kind == pa.large_string() else kind
    return pa.nulls(1, kind) if value is None else pa.array([value], kind)


def _partitions(file: Any, table: Any, columns: list[TableColumn]) -> Constants:
    """Files that came from Hive do not hold the columns that they are partitioned by."""
    by_id = {each.id: each for each in columns}
    return {
        column.name: _one_value(file.partition[place], column.default.type)
        for place, field in enumerate(table.metadata.specs()[file.spec_id].fields)
        if str(field.transform) == "identity" and (column := by_id.get(field.source_id))
    }


def _positions(deletes: Any, files: _Files) -> Iterator[tuple[str, np.ndarray]]:
    """The deleted rows of each data file that a delete file names."""
    content = files.locate(deletes.file_path).read_bytes()
    if deletes.file_format.name == "PUFFIN":
        from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
        from pyiceberg.table.puffin import PuffinFile

        for vector in deletion_vectors_from_puffin_file(PuffinFile(content)):
            yield vector.referenced_data_file, raw_values(one_array(vector.to_vector()))
        return
    rows = pq.ParquetFile(pa.BufferReader(content)).read(["file_path", "pos"])
    paths = one_array(rows["file_path"].cast(pa.string())).dictionary_encode()
    codes = raw_values(paths.indices)
    by_file = raw_values(one_array(rows["pos"]))[np.argsort(codes, kind="stable")]
    starts = offsets_from(np.bincount(codes))
    yield from zip(paths.dictionary.to_pylist(), np.split(by_file, starts[1:-1]), strict=False)
