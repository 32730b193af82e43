"""Our decoder must give exactly the values that were written, from any part of a row group."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._input.sources import parquet
from fastdemand._input.sources.coded import Coded
from tests.support.networks import MODEL, assert_same, history
from tests.support.parquet import SMALL_PAGES, WRITERS, patterned, read_coded, units_of, values_in

ROWS = 2001
VALUES = {
    pa.string(): lambda n: "é" * (n % 3) + str(n) if n else "",
    pa.int8(): lambda n: n % 256 - 128,
    pa.uint32(): lambda n: 2**32 - 1 - n,
    pa.int64(): lambda n: -(2**40) * n,
    pa.float32(): lambda n: n / 4,
    pa.float64(): lambda n: n / 7,
    pa.date32(): lambda n: date(2026, 1, 1) + timedelta(n),
    pa.timestamp("ms"): lambda n: datetime(2026, 1, 1) + timedelta(hours=n),
}


@pytest.fixture(autouse=True)
def decode_small_files(monkeypatch):
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", 0)


@pytest.fixture(params=["whole", "in pieces"])
def is_cut(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(parquet, "LEAST_PIECE_ROWS", 251)
    return request.param == "in pieces"


@cache
def every_kind():
    gaps = patterned(3, ROWS) == 0
    return pa.table(
        {
            f"{kind} {distinct}": pa.array(
                list(map(value, patterned(distinct, ROWS).tolist())), kind, mask=nulls
            )
            for kind, value in VALUES.items()
            for distinct, nulls in ((1, None), (2, gaps), (17, None), (300, gaps))
        }
    )


@pytest.mark.parametrize("writer", WRITERS)
def test_every_writers_pages_decode_to_the_values_written(tmp_path, monkeypatch, writer, is_cut):
    table = every_kind()
    WRITERS[writer](table, tmp_path / "a.parquet")
    # Text without a dictionary is the only kind here that is left to Arrow.
    first = pq.read_metadata(tmp_path / "a.parquet").row_group(0).to_dict()["columns"]
    names = [
        chunk["path_in_schema"]
        for chunk in first
        if chunk["physical_type"] != "BYTE_ARRAY" or chunk["has_dictionary_page"]
    ]
    monkeypatch.setattr(parquet, "arrow_tables", None)
    units = units_of(tmp_path / "a.parquet", names)
    assert (len(units) > 2) == is_cut
    for runs in ((), names):
        slabs = read_coded(units, names, runs)
        for name in names:
            assert values_in(slabs, name) == table[name].to_pylist(), name


@pytest.mark.parametrize("width", range(9, 19))
def test_codes_of_every_width(tmp_path, width):
    values = np.random.default_rng(width).permutation(2 ** (width - 1) + 5).astype(np.int32)
    pq.write_table(pa.table({"a": np.tile(values, 2)}), tmp_path / "a.parquet")
    (slab,) = read_coded(units_of(tmp_path / "a.parquet", ["a"]), ["a"])
    assert np.array_equal(slab["a"].values.take(slab["a"].codes), np.tile(values, 2))


def test_only_long_runs_are_kept_as_runs(tmp_path):
    rows = np.arange(50_000)
    pq.write_table(pa.table({"long": rows // 20, "short": rows % 20}), tmp_path / "a.parquet")
    names = ["long", "short"]
    (slab,) = read_coded(units_of(tmp_path / "a.parquet", names), names, runs=names)
    assert np.array_equal(slab["long"].starts, np.arange(0, 50_001, 20))
    assert slab["short"].starts is None


@pytest.mark.parametrize(
    ("value", "options"),
    [
        (int, {"dictionary_pagesize_limit": 100}),
        (str, {"dictionary_pagesize_limit": 100}),
        (str, {"use_dictionary": False, "write_page_checksum": True}),
        (int, {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}),
        (float, {"use_dictionary": False, "use_byte_stream_split": True}),
        (Decimal, {"store_decimal_as_integer": True}),
        (VALUES[pa.timestamp("ms")], {"use_deprecated_int96_timestamps": True}),
        (lambda n: n % 3 == 0, {"data_page_version": "2.0"}),
        (lambda n: None, {}),
    ],
)
def test_other_columns_are_read_by_arrow(tmp_path, value, options, is_cut):
    values = [value(n) if n % 11 else None for n in patterned(900, ROWS).tolist()]
    pq.write_table(pa.table({"a": values}), tmp_path / "a.parquet", **options, **SMALL_PAGES)
    units = units_of(tmp_path / "a.parquet", ["a"])
    assert (len(units) > 1) == is_cut
    slabs = read_coded(units, ["a"])
    assert not isinstance(slabs[-1]["a"], Coded)
    assert values_in(slabs, "a") == values


@pytest.mark.parametrize("writer", ["snappy", "zstd", "polars"])
def test_a_large_row_group_is_shared_among_tasks(tmp_path, monkeypatch, writer):
    table = history(60)
    WRITERS[writer](table, tmp_path / "a.parquet")
    monkeypatch.setattr(parquet, "LEAST_PIECE_ROWS", 251)
    monkeypatch.setattr("fastdemand._engine.plan._LEAST_PART_ROWS", 251)
    totals = []
    fd.run(
        tmp_path / "a.parquet", tmp_path / "out", MODEL, progress=lambda at: totals.append(at.total)
    )
    assert max(totals) >= 8
    assert_same(fd.read(tmp_path / "out/primary-demand"), fd.estimate(table, MODEL))


def test_pieces_count_through_an_index_that_pandas_stored_as_a_range(tmp_path, is_cut):
    frame = pa.table({"a": patterned(5, ROWS)}).to_pandas().rename_axis("departure")
    frame.to_parquet(tmp_path / "a.parquet")
    units = units_of(tmp_path / "a.parquet", ["departure", "a"])
    assert values_in(read_coded(units, ["departure", "a"]), "departure") == list(range(ROWS))
    alone = [table for unit in units for table in unit.read(["departure"])]
    assert values_in(alone, "departure") == list(range(ROWS))
