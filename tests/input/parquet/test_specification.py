"""Parts of the Parquet format that few writers use."""

import base64

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as encryption
import pytest

import fastdemand as fd
from fastdemand._input.sources import parquet
from tests.support.rows import assert_same, changed, fit, save, table


@pytest.mark.parametrize("least_coded_rows", [0, 10**6], ids=["ours", "Arrow"])
@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_text_in_delta_encodings(tmp_path, monkeypatch, rows, encoding, least_coded_rows):
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", least_coded_rows)
    rows = changed(rows, market=lambda row: None if row["market"] == "NA" else row["market"])
    layout = {"use_dictionary": ["product"], "column_encoding": {"market": encoding}}
    assert_same(fit(save(tmp_path / "a.parquet", rows, row_group_size=100, **layout)), fit(rows))


def test_version_2_as_duckdb_writes_it(tmp_path, rows, clean):
    file, database = tmp_path / "a.parquet", duckdb.connect()
    database.register("sales", table(rows))
    database.execute(f"copy sales to '{file}' (parquet_version v2, dictionary_size_limit 1)")
    assert "DELTA_LENGTH_BYTE_ARRAY" in pq.read_metadata(file).row_group(0).column(0).encodings
    assert_same(fit(file), clean)


class KeysInTheClear(encryption.KmsClient):
    def wrap_key(self, key, master):
        return base64.b64encode(key)


def encrypted(file, rows, column, plaintext_footer):
    settings = encryption.EncryptionConfiguration(
        footer_key="footer",
        column_keys={"column": [column]},
        plaintext_footer=plaintext_footer,
        double_wrapping=False,
    )
    factory = encryption.CryptoFactory(lambda _: KeysInTheClear())
    properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), settings)
    named = table(rows).append_column("passenger", pa.array(["A"] * len(rows)))
    return save(file, named, encryption_properties=properties)


@pytest.mark.parametrize("column", ["market", "sales"])
def test_an_encrypted_column_is_named(tmp_path, rows, column):
    with pytest.raises(fd.InputError, match=rf"a\.parquet: its column '{column}' is encrypted"):
        fit(encrypted(tmp_path / "a.parquet", rows, column, True))


def test_an_encrypted_footer_is_named(tmp_path, rows):
    with pytest.raises(fd.InputError, match=r"a\.parquet: its footer is encrypted"):
        fit(encrypted(tmp_path / "a.parquet", rows, "passenger", False))


def test_an_encrypted_column_that_is_not_read_does_no_harm(tmp_path, rows, clean):
    assert_same(fit(encrypted(tmp_path / "a.parquet", rows, "passenger", True)), clean)
