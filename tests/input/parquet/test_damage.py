"""A damaged or changing file ends in an error that names it, never in a crash or another result."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._input.sources import parquet
from tests.support.networks import MODEL, history
from tests.support.parquet import footer_of, patterned, read_coded, required, units_of, values_in

ROWS = 300
CODES = patterned(5, ROWS)
TABLE = required(
    pa.table(
        {
            "text": [f"k{code}" for code in CODES],
            "gaps": pa.array(CODES, mask=patterned(3, ROWS) == 0),
            "plain": CODES.astype(np.float32),
            "flags": pa.array(CODES > 2, mask=CODES == 0),
        }
    )
)
LAYOUT = {"use_dictionary": ["text", "gaps"], "data_page_size": 1, "write_batch_size": 150}


def flipped(content, bit):
    damaged = bytearray(content)
    damaged[bit // 8] ^= 1 << bit % 8
    return damaged


def outcomes_of_flips(file, flips):
    """The values read after each flip of one bit of the pages; None where it is refused."""
    content, names = file.read_bytes(), TABLE.column_names
    end_of_pages = len(content) - 8 - pq.read_metadata(file).serialized_size
    for bit in np.random.default_rng(0).choice(np.arange(32, 8 * end_of_pages), flips, False):
        file.write_bytes(flipped(content, bit))
        try:
            slabs = read_coded(units_of(file, names), names, runs=["text"])
            yield {name: values_in(slabs, name) for name in names}
        except fd.InputError as error:
            assert file.name in str(error)  # noqa: PT017
            yield None


@pytest.mark.parametrize("least_coded_rows", [0, ROWS + 1], ids=["ours", "Arrow"])
@pytest.mark.parametrize(("version", "compression"), [("1.0", "snappy"), ("2.0", "none")])
def test_flipped_bits(tmp_path, monkeypatch, least_coded_rows, version, compression):
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", least_coded_rows)
    file, written = tmp_path / "a.parquet", TABLE.to_pydict()
    options = LAYOUT | {"data_page_version": version, "compression": compression}
    pq.write_table(TABLE, file, write_page_checksum=True, **options)
    outcomes = list(outcomes_of_flips(file, 250))
    assert all(each in (None, written) for each in outcomes)
    assert outcomes.count(None) > 100

    pq.write_table(TABLE, file, **options)
    for outcome in filter(None, outcomes_of_flips(file, 100)):
        assert {len(values) for values in outcome.values()} == {ROWS}


def test_flipped_bits_in_the_footer(tmp_path, monkeypatch):
    """On some of these PyArrow would end the process, rather than raise."""
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", 0)
    file, errors = tmp_path / "a.parquet", []
    pq.write_table(TABLE.select(["gaps"]), file, store_schema=False)
    content = file.read_bytes()
    start = len(content) - 8 - pq.read_metadata(file).serialized_size
    for bit in range(8 * start, 8 * len(content)):
        file.write_bytes(flipped(content, bit))
        try:
            if "gaps" in footer_of(file).leaves:
                read_coded(units_of(file, ["gaps"], {"gaps": pa.int64()}), ["gaps"])
        except fd.InputError as error:
            errors.append(str(error))
    assert all(file.name in each for each in errors)
    assert any("contradicts itself about the column 'gaps'" in each for each in errors)


def test_a_long_footer_with_nested_columns_is_sound(tmp_path):
    file = tmp_path / "a.parquet"
    nested = pa.array([{"legs": [[code], []], "note": None} for code in CODES.tolist()])
    pq.write_table(TABLE.append_column("nested", nested), file, row_group_size=1)
    footer = footer_of(file)
    assert footer.metadata.serialized_size > 1 << 16
    assert footer.sound.described.all()
    assert footer.bounds(ROWS - 1, "text") == (f"k{CODES[-1]}",) * 2


@pytest.mark.parametrize("least_coded_rows", [0, 10**6], ids=["ours", "Arrow"])
def test_a_code_beyond_the_dictionary(tmp_path, monkeypatch, least_coded_rows):
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", least_coded_rows)
    file = tmp_path / "a.parquet"
    pq.write_table(history(130), file, compression="none")
    chunk, content = pq.read_metadata(file).row_group(0).column(0), bytearray(file.read_bytes())
    content[chunk.dictionary_page_offset + chunk.total_compressed_size - 1] = 0xFF
    file.write_bytes(content)
    with pytest.raises(fd.InputError, match=r"a\.parquet"):
        fd.estimate(file, MODEL)


def test_a_code_beyond_the_dictionary_of_an_arrow_file(tmp_path):
    table = history(2)
    codes = pa.array(np.full(len(table), 1 << 20, np.int32))
    markets = pa.DictionaryArray.from_arrays(codes, pa.array(["A"]), safe=False)
    table = table.set_column(0, "market", markets)
    with pa.ipc.new_file(tmp_path / "a.arrow", table.schema) as writer:
        writer.write_table(table)
    with pytest.raises(fd.InputError, match=r"a\.arrow is damaged: the column 'market'"):
        fd.estimate(tmp_path / "a.arrow", MODEL)


@pytest.mark.parametrize("least_coded_rows", [0, 10**6], ids=["ours", "Arrow"])
def test_keys_that_are_not_utf8(tmp_path, monkeypatch, least_coded_rows):
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", least_coded_rows)
    table = history(2)
    names = pa.array([b"Z\xfcrich" + name.encode() for name in table["market"].to_pylist()])
    pq.write_table(table.set_column(0, "market", names), tmp_path / "a.parquet")
    with pytest.raises(fd.InputError, match="'market' has text that is not UTF-8"):
        fd.run(tmp_path / "a.parquet", tmp_path / "out", MODEL)


@pytest.mark.parametrize("suffix", ["parquet", "feather", "csv"])
@pytest.mark.parametrize("change", ["shortened", "same size", "deleted"])
def test_a_file_that_changes_during_the_run(tmp_path, monkeypatch, suffix, change):
    monkeypatch.setattr("fastdemand._input.sources.sheets.first_pass.HELD_ROWS", 0)
    file, late = tmp_path / f"a.{suffix}", tmp_path / "late"
    for path, markets in ((file, 4), (late, 3 if change == "shortened" else 4)):
        getattr(history(markets).to_pandas(), f"to_{suffix}")(path)
    os.utime(late, (1e9, 1e9))

    def swap(progress):
        if late.exists():
            late.replace(file)
            if change == "deleted":
                file.unlink()

    with pytest.raises(fd.InputError, match=rf"a\.{suffix} was (changed|deleted) during the run"):
        fd.run(file, tmp_path / "out", MODEL, progress=swap, retries=0)
