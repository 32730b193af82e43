"""Reading Parquet's own codes must give exactly the rows that Arrow gives."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._batches import read_runs
from fastdemand._input.sources.parquet_codes import CodedFile
from tests.support.networks import MODEL, assert_same, history, shuffled

ROWS = 3001
WRITERS = {
    "snappy": pq.write_table,
    "zstd": lambda table, file: pq.write_table(table, file, compression="zstd"),
    "small pages": lambda table, file: pq.write_table(
        table, file, compression="none", data_page_size=1, write_batch_size=101, row_group_size=1100
    ),
    "version 2": lambda table, file: pq.write_table(
        table, file, data_page_version="2.0", compression="none", write_page_checksum=True
    ),
    "required": lambda table, file: pq.write_table(
        table.cast(pa.schema(each.with_nullable(False) for each in table.schema)), file
    ),
    "polars": lambda table, file: pl.from_arrow(table).write_parquet(file, data_page_size=500),
    "duckdb": lambda table, file: duckdb.from_arrow(table).write_parquet(str(file)),
}
VALUES = {
    pa.string(): lambda n: "é" * (n % 3) + str(n) if n else "",
    pa.int8(): lambda n: n % 256 - 128,
    pa.uint16(): lambda n: 65535 - n,
    pa.uint32(): lambda n: 2**32 - 1 - n,
    pa.int64(): lambda n: -(2**40) * n,
    pa.float32(): lambda n: n / 4,
    pa.float64(): lambda n: n / 7,
    pa.date32(): lambda n: date(2026, 1, 1) + timedelta(n),
    pa.timestamp("ms"): lambda n: datetime(2026, 1, 1) + timedelta(hours=n),
}


def patterned(distinct):
    """Codes that repeat for stretches both long and short."""
    random = np.random.default_rng(distinct)
    lengths = random.choice([1, 1, 1, 2, 7, 8, 9, 40], ROWS)
    return np.repeat(random.integers(distinct, size=ROWS), lengths)[:ROWS].tolist()


def decoded_both_ways(file, name):
    """None where the column is left to Arrow."""
    with pa.OSFile(str(file)) as stream:
        column = CodedFile(stream, range(pq.read_metadata(file).num_row_groups)).column(name)
    codes, runs = (column.codes(np.uint32), column.runs()) if column else (None, None)
    assert (codes is None) == (runs is None)
    if codes is None:
        return None
    assert np.array_equal(np.repeat(runs[0], np.diff(runs[1])), codes)
    return column.dictionary.take(codes)


@pytest.mark.parametrize("writer", WRITERS)
def test_every_writers_codes_decode_to_the_values_written(tmp_path, writer):
    table = pa.table(
        {
            f"{kind} {distinct}": pa.array(map(value, patterned(distinct)), kind)
            for kind, value in VALUES.items()
            for distinct in (1, 2, 5, 17, 300)
        }
    )
    WRITERS[writer](table, tmp_path / "a.parquet")
    found = {name: decoded_both_ways(tmp_path / "a.parquet", name) for name in table.column_names}
    left = [name for name, values in found.items() if values is None]
    # These two store some columns without a dictionary.
    assert len(left) <= (0.7 * len(found) if writer in ("polars", "duckdb") else 0)
    for name in found.keys() - left:
        assert found[name].to_pylist() == table[name].to_pylist(), name


@pytest.mark.parametrize("width", range(9, 18))
def test_codes_of_every_width(tmp_path, width):
    values = np.random.default_rng(width).permutation(2 ** (width - 1) + 5).astype(np.int32)
    pq.write_table(pa.table({"a": np.tile(values, 2)}), tmp_path / "a.parquet")
    assert np.array_equal(decoded_both_ways(tmp_path / "a.parquet", "a"), np.tile(values, 2))


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([1] * 50 + [None], {}),
        ([1] * 50 + [None], {"write_statistics": False}),
        ([None, 1, 2], {"write_statistics": False}),
        ([None, 1, 2], {"write_statistics": False, "data_page_version": "2.0"}),
        ([1, 2], {"use_dictionary": False}),
        (list(range(5000)), {"dictionary_pagesize_limit": 100}),
        ([1, 2], {"compression": "gzip"}),
        ([Decimal("1.5")], {"store_decimal_as_integer": True}),
        ([datetime(2026, 1, 1)], {"use_deprecated_int96_timestamps": True}),
        ([[1, 2]], {}),
        ([True], {}),
    ],
)
def test_other_columns_are_left_to_arrow(tmp_path, values, options):
    pq.write_table(pa.table({"a": values}), tmp_path / "a.parquet", **options)
    assert decoded_both_ways(tmp_path / "a.parquet", "a") is None


@pytest.mark.parametrize("compression", ["none", "snappy"])
def test_damage_is_never_read_differently_from_arrow(tmp_path, compression):
    file = tmp_path / "a.parquet"
    table = pa.table({"a": [f"k{code}" for code in patterned(5)[:300]]})
    pq.write_table(table, file, compression=compression, data_page_size=1, write_batch_size=150)
    content, outcomes = file.read_bytes(), set()
    size = pq.read_metadata(file).row_group(0).column(0).total_compressed_size
    for place in range(4, 4 + size):
        for flip in (0x01, 0x10, 0xFF):
            file.write_bytes(
                content[:place] + bytes([content[place] ^ flip]) + content[place + 1 :]
            )
            ours = decoded_both_ways(file, "a")
            outcomes.add(ours is None)
            try:
                theirs = pq.ParquetFile(file).read(use_threads=False)["a"].combine_chunks()
            except (OSError, pa.ArrowException):
                # Arrow also checks fields that no value depends on.
                theirs = table["a"].combine_chunks()
            assert ours is None or ours.equals(theirs), (place, flip)
    assert outcomes == {True, False}


def with_faults(table):
    columns = {name: table[name].to_pylist() for name in table.column_names}
    columns["availability"][5], columns["sales"][200], columns["sales"][300] = 1.5, -2, 10**18
    return pa.table(columns)


def with_nulls(table):
    columns = {name: table[name].to_pylist() for name in table.column_names}
    for row, name in enumerate(["market", "period", "price", "product"]):
        columns[name][100 * row] = None
    return pa.table(columns)


def with_status(name, values):
    return lambda table: table.set_column(5, name, [values(table["availability"].to_numpy())])


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        shuffled,
        with_faults,
        with_nulls,
        with_status("closed", lambda shares: shares < 1),
        with_status("closed", lambda shares: np.where(shares < 1, "Y", "N")),
        with_status("capacity", lambda shares: (shares * 3).astype(int)),
        lambda table: table.filter(table["availability"].to_numpy() > 0).drop_columns(
            "availability"
        ),
        lambda table: table.slice(0, 4).drop_columns(["market", "departure", "period"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*closed rows have sales")
@pytest.mark.parametrize("layout", ["file", "row groups", "hive"])
def test_results_equal_those_of_the_table_in_memory(tmp_path, monkeypatch, change, layout):
    monkeypatch.setattr(read_runs, "_LEAST_CODED_ROWS", 0)
    table = change(history(12))
    if layout == "hive" and "departure" in table.column_names:
        pq.write_to_dataset(table, tmp_path, ["departure"])
    else:
        pq.write_table(table, tmp_path / "a.parquet", 250 if layout == "row groups" else None)
    assert_same(fd.estimate(tmp_path, MODEL, detail=True), fd.estimate(table, MODEL, detail=True))
