"""Iceberg tables, written by PyIceberg. It writes no delete files, so those are added by hand."""

import json
import shutil
import struct
import sys
import zlib
from pathlib import Path

import fsspec
import pyarrow as pa
import pytest
from pyiceberg.catalog.memory import InMemoryCatalog
from pyiceberg.manifest import (
    DataFile,
    DataFileContent,
    FileFormat,
    ManifestContent,
    ManifestEntry,
    ManifestEntryStatus,
    ManifestWriterV2,
    write_manifest_list,
)
from pyiceberg.typedef import Record
from pyiceberg.types import StringType
from pyroaring import BitMap

import fastdemand as fd
from tests.support.rows import MODELS, assert_same, changed, fit, save, table


@pytest.fixture
def lake(tmp_path, rows):
    catalog = InMemoryCatalog("test", warehouse=f"file://{tmp_path}")
    catalog.create_namespace("air")
    yield catalog.create_table("air.sales", table(rows).schema)
    catalog.close()


def folder_of(lake):
    return Path(lake.location().removeprefix("file://"))


def test_only_the_current_rows_are_read(lake, rows, clean, tmp_path):
    lake.append(table(changed(rows, sales=lambda row: 1)))
    lake.overwrite(table(rows[:100]))
    earlier = lake.metadata_location
    lake.append(table(rows[100:] + changed(rows[:9], period=lambda row: 99)))
    lake.delete("period = 99")
    folder = folder_of(lake)
    for path in (folder, folder.parent, folder / "data", lake.metadata_location):
        assert_same(fit(path), clean)
    assert_same(fit(earlier), fit(rows[:100]))
    fd.run(folder, tmp_path / "out", MODELS[0], detail=True)
    assert_same(fd.read(tmp_path / "out"), clean)
    fsspec.filesystem("memory").put(str(folder), f"{folder}-copy", recursive=True)
    shutil.rmtree(folder)
    assert_same(fit(f"memory:/{folder}-copy"), clean)


def test_columns_are_followed_through_changes_of_schema(lake, rows):
    lake.append(table(rows[:84]))
    with lake.update_schema() as schema:
        schema.rename_column("product", "old")
        schema.rename_column("market", "product")
    with lake.update_schema() as schema:
        schema.rename_column("old", "market")
        schema.add_column("note", StringType())
    swapped = changed(rows, market=lambda row: row["product"], product=lambda row: row["market"])
    lake.append(table(changed(swapped[84:], note=lambda row: "new")))
    assert_same(fit(folder_of(lake), MODELS[2]), fit(swapped, MODELS[2]))


def test_files_without_ids_are_read_by_the_name_mapping(lake, rows, clean, tmp_path):
    with lake.update_spec() as spec:
        spec.add_identity("market")
    for market in {row["market"] for row in rows}:
        own = [row for row in rows if row["market"] == market]
        lake.add_files([str(file := save(tmp_path / f"hive/{market}.parquet", own))])
        # As Hive leaves it, with the partition's value in no column.
        save(file, changed(own, market=None))
    assert_same(fit(folder_of(lake)), clean)


class DeletesWriter(ManifestWriterV2):
    def content(self):
        return ManifestContent.DELETES


def add_deletes(lake, file, content=DataFileContent.POSITION_DELETES):
    """Put one more manifest into the current snapshot."""
    snapshot = lake.current_snapshot()
    described = DataFile.from_args(
        content=content,
        file_path=f"file://{file}",
        file_format=FileFormat[file.suffix[1:].upper()],
        partition=Record(),
        record_count=1,
        file_size_in_bytes=file.stat().st_size,
    )
    output = lake.io.new_output(f"{lake.location()}/metadata/{file.stem}.avro")
    with DeletesWriter(lake.spec(), lake.schema(), output, snapshot.snapshot_id, "null") as writer:
        writer.add(ManifestEntry.from_args(status=ManifestEntryStatus.ADDED, data_file=described))
    manifests = [*snapshot.manifests(lake.io), writer.to_manifest_file()]
    listing = lake.io.new_output(snapshot.manifest_list)
    ids = snapshot.snapshot_id, snapshot.parent_snapshot_id, snapshot.sequence_number
    with write_manifest_list(2, listing, *ids, "null") as writer:
        writer.add_manifests(manifests)


def deletion_vector(data_file, deleted):
    vector = b"\xd1\xd3\x39\x64" + struct.pack("<qi", 1, 0) + BitMap(deleted).serialize()
    blob = struct.pack(">i", len(vector)) + vector + struct.pack(">I", zlib.crc32(vector))
    described = {"type": "deletion-vector-v1", "fields": [], "offset": 4, "length": len(blob)}
    described |= {"snapshot-id": -1, "sequence-number": -1}
    described["properties"] = {"referenced-data-file": data_file}
    footer = json.dumps({"blobs": [described]}).encode()
    return b"PFA1" + blob + b"PFA1" + footer + struct.pack("<ii", len(footer), 0) + b"PFA1"


def test_deleted_rows_are_left_out(lake, rows):
    lake.append(table(rows[:84]))
    (first,) = (task.file.file_path for task in lake.scan().plan_files())
    lake.append(table(rows[84:]))
    (second,) = {task.file.file_path for task in lake.scan().plan_files()} - {first}
    data = folder_of(lake) / "data"
    positions = pa.table({"file_path": [first, second, first], "pos": [5, 1, 0]})
    add_deletes(lake, save(data / "positions.parquet", positions))
    add_deletes(lake, save(data / "vector.puffin", deletion_vector(second, [1, 2, 3])))
    kept = [row for n, row in enumerate(rows) if n not in (0, 5, 85, 86, 87)]
    assert len(lake.scan().to_arrow()) == len(kept)
    assert_same(fit(data.parent), fit(kept))


def test_what_cannot_be_read_is_named(lake, rows, monkeypatch):
    folder = folder_of(lake)
    with pytest.raises(fd.InputError, match="holds no data files"):
        fit(folder)
    lake.append(table(rows))
    add_deletes(lake, save(folder / "data/a.orc", b"ORC"))
    with pytest.raises(fd.InputError, match="has ORC files"):
        fit(folder)
    equal = save(folder / "data/b.parquet", rows[:1])
    add_deletes(lake, equal, DataFileContent.EQUALITY_DELETES)
    with pytest.raises(fd.InputError, match="has equality deletes"):
        fit(folder)
    save(folder / "metadata/00001-lost.metadata.json", "{}")
    with pytest.raises(fd.InputError, match="which metadata file is current"):
        fit(folder)
    with pytest.raises(fd.InputError, match="Cannot read the log of the Iceberg table"):
        fit(folder / "metadata/00001-lost.metadata.json")
    monkeypatch.setitem(sys.modules, "pyiceberg.table", None)
    with pytest.raises(fd.InputError, match=r"fastdemand\[iceberg\]"):
        fit(lake.metadata_location)
