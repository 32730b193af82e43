"""Lakehouse tables keep old files beside the current ones, and only their log says which."""

import json
import struct
import sys
import uuid
import zlib
from datetime import datetime, time

import fsspec
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import fastdemand as fd
from fastdemand._input.sources import parquet
from tests.support.rows import MODELS, assert_same, changed, fit, save, table

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
TYPES = {"market": "string", "departure": "date", "period": "long", "product": "string"}
TYPES |= {"sales": "long", "closed": "boolean", "price": "double"}


@pytest.fixture
def lake(tmp_path, rows):
    """Overwritten, added to, checkpointed and deleted from, so that it ends as `rows`."""
    folder, layout = tmp_path / "lake/my sales", {"partition_by": ["product", "market"]}
    write_deltalake(folder, table(changed(rows, sales=lambda row: 1)), **layout)
    write_deltalake(folder, table(rows[:100]), mode="overwrite", **layout)
    DeltaTable(folder).create_checkpoint()
    later = rows[100:] + changed(rows[:9], period=lambda row: 99)
    write_deltalake(folder, table(later), mode="append", **layout)
    DeltaTable(folder).delete("period = 99")
    return folder


def test_only_the_current_rows_are_read(lake, rows, clean, tmp_path):
    for path in (lake, lake.parent, lake / "*", lake / "**/*.parquet"):
        assert_same(fit(path), clean)
    only_y = [row for row in rows if row["product"] == "Y"]
    assert_same(fit(lake / "product=Y", MODELS[2]), fit(only_y, MODELS[2]))
    fd.run(lake, tmp_path / "out", MODELS[0], detail=True)
    assert_same(fd.read(tmp_path / "out"), clean)


def test_a_table_on_a_store(lake, clean):
    fsspec.filesystem("memory").put(str(lake), f"{lake}-copy", recursive=True)
    assert_same(fit(f"memory:/{lake}-copy"), clean)


def test_a_column_added_later_is_empty_in_older_files(tmp_path, rows):
    write_deltalake(tmp_path, table(changed(rows[:84], price=None)))
    write_deltalake(tmp_path, table(rows[84:]), mode="append", schema_mode="merge")
    assert_same(fit(tmp_path), fit(changed(rows[:84], price=lambda row: None) + rows[84:]))


def deletion_vector(folder, deleted):
    """As Databricks writes it: a roaring bitmap of one small container, in a file of its own."""
    bitmap = struct.pack("<iqIIIHHI", 1681511377, 1, 0, 12346, 1, 0, len(deleted) - 1, 16)
    bitmap += struct.pack(f"<{len(deleted)}H", *deleted)
    name = uuid.uuid4()
    content = (
        b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    )
    save(folder / f"deletion_vector_{name}.bin", content)
    words = struct.unpack(">4I", name.bytes)
    text = "".join(Z85[word // 85**place % 85] for word in words for place in range(4, -1, -1))
    sizes = {"offset": 1, "sizeInBytes": len(bitmap), "cardinality": len(deleted)}
    return {"storageType": "u", "pathOrInlineDv": text, **sizes}


def write_by_hand(folder, rows, deleted, features=("columnMapping", "deletionVectors")):
    """One file whose columns are stored under other names, with the period as a partition."""
    fields = [
        {"name": name, "type": kind, "nullable": True}
        | {"metadata": {"delta.columnMapping.id": n, "delta.columnMapping.physicalName": f"c{n}"}}
        for n, (name, kind) in enumerate(TYPES.items(), 1)
    ]
    stored = table(rows).rename_columns([f"c{n}" for n in range(1, 8)]).drop_columns("c3")
    file = folder / "x y/a.parquet"
    if not file.exists():
        save(file, stored, row_group_size=50)
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7}
    metadata = {"id": "a", "format": {"provider": "parquet", "options": {}}}
    metadata["schemaString"] = json.dumps({"type": "struct", "fields": fields})
    metadata["partitionColumns"] = ["period"]
    metadata["configuration"] = {"delta.columnMapping.mode": "name"}
    add = {"path": "x%20y/a.parquet", "size": file.stat().st_size, "partitionValues": {"c3": "2"}}
    add |= {"modificationTime": 1, "dataChange": True, "stats": f'{{"numRecords":{len(rows)}}}'}
    actions = [
        {"protocol": protocol | {"readerFeatures": features, "writerFeatures": features}},
        {"metaData": metadata},
        {"add": add | ({"deletionVector": deletion_vector(folder, deleted)} if deleted else {})},
    ]
    save(folder / f"_delta_log/{0:020}.json", "\n".join(map(json.dumps, actions)))
    return folder


@pytest.mark.parametrize("deleted", [[], [0, 1, 2, 49, *range(50, 100), 120]])
@pytest.mark.parametrize("place", ["disk", "store"])
def test_renamed_columns_and_deleted_rows(tmp_path, monkeypatch, rows, deleted, place):
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", 0)
    rows = [row for row in rows if row["period"] == 2]
    path = write_by_hand(tmp_path / "a table", rows, deleted)
    if place == "store":
        fsspec.filesystem("memory").put(str(path), str(path), recursive=True)
        path = f"memory:/{path}"
    assert_same(fit(path), fit([row for n, row in enumerate(rows) if n not in deleted]))


def commit(folder, version, *actions):
    save(folder / f"_delta_log/{version:020}.json", "\n".join(map(json.dumps, actions)))


def actions_of(folder, kind):
    lines = (folder / f"_delta_log/{0:020}.json").read_text().splitlines()
    return [action[kind] for action in map(json.loads, lines) if kind in action]


@pytest.mark.parametrize("name", ["sales%202026", "a#b?c", "100%"])
def test_rows_deleted_from_one_file_of_several(tmp_path, rows, name):
    rows = changed(rows, market=lambda row: row["market"] + " 5%20/:=")
    settings = {"delta.enableDeletionVectors": "true"}
    write_deltalake(
        folder := tmp_path / "t", table(rows), partition_by="market", configuration=settings
    )
    first = rows[0]["market"]
    (add,) = [a for a in actions_of(folder, "add") if a["partitionValues"]["market"] == first]
    remove = {"path": add["path"], "deletionTimestamp": 1, "dataChange": True}
    vector = {"deletionVector": deletion_vector(folder, [0, 1, 2])}
    commit(folder, 1, {"remove": remove}, {"add": add | vector})
    assert_same(fit(folder.rename(tmp_path / name)), fit(rows[3:]))


def test_columns_are_found_by_id_and_a_partition_value_beats_the_file(tmp_path, rows):
    rows = [row for row in rows if row["period"] == 2]
    stale = table(changed(rows, period=lambda row: 7)).select(list(TYPES))
    # Each has the physical name of another column.
    fields = [
        field.with_name(f"c{8 - n}").with_metadata({"PARQUET:field_id": str(n)})
        for n, field in enumerate(stale.schema, 1)
    ]
    save(tmp_path / "x y/a.parquet", pa.table(stale.columns, pa.schema(fields)))
    (metadata,) = actions_of(write_by_hand(tmp_path, rows, []), "metaData")
    metadata["configuration"] = {"delta.columnMapping.mode": "id"}
    commit(tmp_path, 1, {"metaData": metadata})
    assert_same(fit(tmp_path), fit(rows))


def test_partition_values_have_the_tables_types(tmp_path, rows):
    rows = changed(
        [row for row in rows if row["departure"].day > 27],
        departure=lambda row: datetime.combine(row["departure"], time(6, 30, 0, 500)),
        market=lambda row: None if row["market"] == "NA" else row["market"],
    )
    write_deltalake(tmp_path, table(rows), partition_by=["market", "departure", "closed"])
    assert_same(fit(tmp_path), fit(rows))
    log = tmp_path / f"_delta_log/{0:020}.json"
    assert '"market":null' in log.read_text()
    log.write_text(log.read_text().replace('"market":null', '"market":""'))
    assert_same(fit(tmp_path), fit(rows))


@pytest.mark.parametrize("version", [2, 3])
def test_an_empty_commit_is_refused(lake, version):
    save(lake / f"_delta_log/{version:020}.json", "")
    with pytest.raises(fd.InputError, match=rf"The commit .*{version}\.json is empty"):
        fit(lake)


def test_a_missing_commit_is_refused_and_a_missing_checkpoint_is_no_loss(lake, clean):
    next(lake.glob("_delta_log/*.checkpoint.parquet")).unlink()
    assert_same(fit(lake), clean)
    (lake / f"_delta_log/{2:020}.json").unlink()
    with pytest.raises(fd.InputError, match="Cannot read the log"):
        fit(lake)


def test_deleting_rows_is_a_change_of_input(tmp_path, rows):
    rows = [row for row in rows if row["period"] == 2]
    fd.run(write_by_hand(tmp_path / "in", rows, [3]), tmp_path / "out", MODELS[0])
    write_by_hand(tmp_path / "in", rows, [3, 4])
    with pytest.raises(fd.SettingsError, match="already holds a result"):
        fd.run(tmp_path / "in", tmp_path / "out", MODELS[0], resume=True)


def test_a_table_that_cannot_be_read_is_named(lake, tmp_path, rows, monkeypatch):
    with pytest.raises(fd.InputError, match=r"Delta table .*futureFeature"):
        fit(write_by_hand(tmp_path / "new", rows, [], ["columnMapping", "futureFeature"]))
    for file in lake.rglob("product=Y/*/*.parquet"):
        file.unlink()
    with pytest.raises(fd.InputError, match=r"product=Y.*which is gone"):
        fit(lake)
    max(lake.glob("_delta_log/*.json")).write_text("{")
    with pytest.raises(fd.InputError, match="Cannot read the log of the Delta table"):
        fit(lake)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(fd.InputError, match=r"fastdemand\[delta\]"):
        fit(lake)


def test_a_hudi_table_is_refused(tmp_path, rows, clean):
    file = save(tmp_path / "t/day=1/a.parquet", rows)
    save(tmp_path / "t/.hoodie/hoodie.properties", "{}")
    for path in (tmp_path, tmp_path / "t", file.parent, tmp_path / "t/**/*.parquet"):
        with pytest.raises(fd.InputError, match=r"/t is a Hudi table.* Export"):
            fit(path)
    assert_same(fit([file]), clean)
    save(tmp_path / "beside.parquet", rows)
    assert_same(fit(tmp_path / "*.parquet"), clean)


def test_what_warehouses_write_beside_an_export_is_skipped(tmp_path, rows, clean):
    query = uuid.UUID(int=1)
    save(tmp_path / "sales_manifest", '{\n  "entries": [{"url": "s3://a/b"}]}')
    save(tmp_path / f"{query}.csv.metadata", b"\n\x1b\0\0")
    save(tmp_path / f"{query}-manifest.csv", "s3://a/b\n")
    save(tmp_path / "passenger_manifest", rows)
    assert_same(fit(tmp_path), clean)
