"""Files that other programs wrote, and their tables in memory."""

import pickle
from datetime import datetime, time, timedelta
from decimal import Decimal

import dask
import dask.dataframe as dd
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._input.history import open_history
from fastdemand._input.options import InputOptions
from fastdemand._input.sources import ipc, memory, parquet
from tests.support.rows import (
    MODELS,
    as_csv,
    assert_same,
    by_market,
    changed,
    each_model,
    fit,
    save,
    table,
)

KEYS = ["market", "departure", "period", "product"]


def in_duckdb(rows, query="select * from sales"):
    connection = duckdb.connect()
    connection.register("sales", table(rows))
    return connection.sql(query)


def categorical(rows):
    return pd.DataFrame(rows).astype(dict.fromkeys(["market", "period", "product"], "category"))


def polars_categorical(rows):
    return pl.DataFrame(rows).cast(
        {"market": pl.Categorical, "product": pl.Enum(["Y", "1E5", "007"])}
    )


SUMMED = """select market, departure, period, product, sum(sales) as sales,
    bool_or(closed) as closed, max(price)::decimal(9, 2) as price from sales group by all"""
FRAMES = {
    "pandas": pd.DataFrame,
    "pandas index": lambda rows: pd.DataFrame(rows).set_index(KEYS),
    "pandas index and column": lambda rows: pd.DataFrame(rows).set_index("market", drop=False),
    "pandas categories": categorical,
    "pandas nullable": lambda rows: pd.DataFrame(rows).convert_dtypes(),
    "pandas objects": lambda rows: pd.DataFrame(changed(rows, junk=lambda _: object())).astype(
        object
    ),
    "polars": pl.DataFrame,
    "polars categories": polars_categorical,
    "polars lazy": pl.LazyFrame,
    "duckdb": in_duckdb,
    "duckdb sums": lambda rows: in_duckdb(rows, SUMMED),
    "arrow stream": lambda rows: table(rows).to_reader(50),
    "dask": lambda rows: dd.from_pandas(table(rows).to_pandas(types_mapper=pd.ArrowDtype), 3),
}
WRITERS = {
    "pandas.parquet": lambda rows, path: pd.DataFrame(rows).to_parquet(path),
    "index.parquet": lambda rows, path: pd.DataFrame(rows).set_index(KEYS).to_parquet(path),
    "categories.parquet": lambda rows, path: categorical(rows).to_parquet(path),
    "pandas-tree": lambda rows, path: pd.DataFrame(rows).to_parquet(
        path, partition_cols=["product"]
    ),
    "pandas.csv": lambda rows, path: pd.DataFrame(rows).to_csv(path),
    "pandas.csv.bz2": lambda rows, path: pd.DataFrame(rows).to_csv(path, sep=";", decimal=","),
    "pandas.xlsx": lambda rows, path: pd.DataFrame(rows).to_excel(path),
    "pandas.feather": lambda rows, path: pd.DataFrame(rows).to_feather(path),
    "polars.parquet": lambda rows, path: polars_categorical(rows).write_parquet(path),
    "polars-tree": lambda rows, path: pl.DataFrame(rows).write_parquet(path, partition_by="market"),
    "polars.csv": lambda rows, path: pl.DataFrame(rows).write_csv(path),
    "polars.arrow": lambda rows, path: polars_categorical(rows).write_ipc(path),
    "polars-stream": lambda rows, path: pl.DataFrame(rows).write_ipc_stream(path),
    "duckdb.parquet": lambda rows, path: in_duckdb(rows, SUMMED).write_parquet(path),
    "duckdb-tree": lambda rows, path: in_duckdb(rows).write_parquet(path, partition_by=KEYS[:2]),
    "duckdb.csv.gz": lambda rows, path: in_duckdb(rows, SUMMED).write_csv(path),
}


@pytest.mark.parametrize("name", FRAMES)
def test_frames(rows, clean, name):
    assert_same(fit(FRAMES[name](rows)), clean)


@pytest.mark.parametrize("name", WRITERS)
def test_files(tmp_path, rows, clean, name):
    WRITERS[name](rows, str(tmp_path / name))
    assert_same(fit(tmp_path / name), clean)


@each_model
def test_every_model_gives_the_same_from_each_library(tmp_path, rows, model):
    expected = fit(rows, model)
    for library in ("pandas", "polars", "duckdb"):
        path = tmp_path / f"{library}.parquet"
        WRITERS[path.name](rows, str(path))
        assert_same(fit(path, model), expected)
        assert_same(fit(FRAMES[library](rows), model), expected)


def test_a_table_as_spark_writes_it(tmp_path, rows):
    far = timedelta(days=365 * 400)
    rows = changed(rows, departure=lambda row: datetime.combine(row["departure"] + far, time()))
    spark = changed(
        rows,
        market=lambda row: row["market"].encode(),
        price=lambda row: Decimal(row["price"]),
        comment=lambda row: None,
    )
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    save(tmp_path / "part-0.snappy.parquet", spark[:100], **options)
    save(tmp_path / "000001_0", spark[100:], **options)
    save(tmp_path / "part-2.snappy.parquet", pa.table({"other": pa.nulls(0)}))
    for name in ("_SUCCESS", ".part-0.parquet.crc", "part-0.md5", "_temporary/0/part-9.parquet"):
        save(tmp_path / name, "not data")
    assert_same(fit(tmp_path), fit(rows), ignoring=["departure"])
    assert fit(tmp_path).detail["departure"][0].as_py() == rows[0]["departure"]


@pytest.mark.parametrize(
    "kind", [pa.decimal32(7, 6), pa.decimal128(38, 18), pa.decimal256(40, 11)], ids=str
)
def test_a_decimal_availability_of_one_is_fully_open(kind):
    shares = pa.array([Decimal(1), Decimal("0.35")], kind)
    data = pa.table({"departure": [1, 2], "sales": [3, 4], "availability": shares})
    assert fit(data).detail["availability"].to_pylist() == [1.0, 0.35]


def test_files_of_no_bytes_are_left_out_and_said(tmp_path, rows, clean):
    save(tmp_path / "a.parquet", rows)
    save(tmp_path / "b.parquet", b"")
    with pytest.warns(fd.FastdemandWarning, match=r"0 bytes.*b\.parquet"):
        assert_same(fit(tmp_path), clean)


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        ("period", pa.int8()),
        ("period", pa.float64()),
        ("period", pa.string()),
        ("period", pa.decimal128(38, 0)),
        ("departure", pa.timestamp("ns")),
        ("departure", pa.string()),
        ("market", pa.large_string()),
        ("market", pa.string_view()),
        ("sales", pa.uint16()),
        ("sales", pa.float32()),
        ("sales", pa.string()),
        ("closed", pa.int8()),
        ("closed", pa.string()),
    ],
    ids=str,
)
def test_types_may_drift_between_files(tmp_path, rows, clean, column, kind):
    save(tmp_path / "a.parquet", rows[::2])
    other = table(rows[1::2])
    place = other.column_names.index(column)
    save(tmp_path / "b.parquet", other.set_column(place, column, other[column].cast(kind)))
    assert_same(fit(tmp_path), clean, ignoring=[column] if column in KEYS[1:] else [])


def test_a_time_zone_in_only_some_files_is_refused(tmp_path, rows):
    for name, zone in (("a", None), ("b", "Asia/Tokyo")):
        frame = pd.DataFrame(rows)
        frame["departure"] = pd.to_datetime(frame["departure"]).dt.tz_localize(zone)
        frame.to_parquet(tmp_path / f"{name}.parquet")
    with pytest.raises(fd.InputError, match="time zone in some files"):
        fit(tmp_path)


def test_a_column_of_nulls_in_one_file(tmp_path, rows, clean):
    save(tmp_path / "a.parquet", changed(rows[:84], price=lambda row: None))
    save(tmp_path / "b.parquet", changed(rows[84:168], period=lambda row: None))
    save(tmp_path / "c.parquet", rows[168:])
    result = fit(tmp_path)
    assert by_market(result, "demand") == by_market(clean, "demand") | {"NAN": None}
    assert by_market(result, "lost_revenue")["NA"] is None


def test_an_index_that_pandas_keeps_as_a_range(tmp_path):
    frame = pd.DataFrame({"sales": [3, 9, 4, 9, 5], "capacity": 9})
    frame.index = pd.RangeIndex(10, 20, 2, name="departure")
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=2)
    for data in (frame, tmp_path / "a.parquet"):
        detail = fit(data, fd.CensoredNormal()).detail
        assert detail["departure"].to_pylist() == [10, 12, 14, 16, 18]
        assert detail["sales"].to_pylist() == [3, 9, 4, 9, 5]


def test_numbers_among_text_in_a_pandas_key(rows):
    mixed = changed(rows, product=lambda row: 7 if row["product"] == "007" else row["product"])
    assert fit(pd.DataFrame(mixed)).products["product"][:3].to_pylist() == ["1E5", "7", "Y"]


def test_a_length_of_time_is_a_duration_in_days(rows):
    days = changed(rows, duration=lambda row: row["period"] / 4)
    spans = changed(rows, duration=lambda row: timedelta(row["period"] / 4))
    assert_same(fit(spans, MODELS[1]), fit(days, MODELS[1]))


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "in memory"])
def test_a_large_unit_is_read_in_pieces(tmp_path, monkeypatch, rows, clean, name):
    for module in (ipc, memory, parquet):
        monkeypatch.setattr(module, "PART_ROWS", 40)
    save(tmp_path / "a.parquet", rows)
    pl.DataFrame(rows).write_ipc(tmp_path / "a.arrow")
    data = table(rows) if name == "in memory" else tmp_path / name
    history = open_history(data, None, InputOptions())
    units = pickle.loads(pickle.dumps(history.units))
    pieces = [36] * 7 if name == "a.parquet" else [40] * 6 + [12]
    assert [len(each) for each in history.reader.read(units)] == pieces
    assert_same(fit(data), clean)


def test_a_slice_of_a_table_travels_without_the_rest(monkeypatch, rows):
    monkeypatch.setattr(memory, "PART_ROWS", 10)
    whole = table(rows * 20)
    unit = open_history(whole, None, InputOptions()).units[3]
    assert len(pickle.dumps(unit)) < whole.nbytes / 20


def test_a_dask_frame_is_computed_a_partition_at_a_time_inside_the_run(tmp_path, rows, clean):
    computed = []

    def partition(number):
        computed.append(number)
        return pd.DataFrame(rows[number::4] if number < 4 else rows).set_index("market")[
            : 99 * (number < 4)
        ]

    meta = partition(4)
    frame = dd.from_delayed([dask.delayed(partition, pure=False)(n) for n in range(5)], meta=meta)
    computed.clear()
    units = open_history(frame, None, InputOptions()).units
    assert len(pickle.dumps(units[0])) < 500
    assert computed == []
    fd.run(frame, tmp_path, MODELS[0])
    assert sorted(computed) == [0, 1, 2, 3, 4]
    assert_same(fd.read(tmp_path / "primary-demand"), clean, ["markets", "products", "periods"])


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        ({"sales": [1]}, "Cannot read a dict"),
        (pa.table({"sales": [[1]]}), "'sales' of the table holds list"),
        (pa.table({"sales": [datetime(2026, 1, 1)]}), "holds timestamp.*not numbers"),
        (pa.table({"sales": [1], "market": [{"a": 1}]}), "'market' of the table holds struct"),
        (pa.table([[1], [2]], names=["sales", "sales"]), "2 columns named 'sales'"),
        (pa.table({"sales": pa.nulls(0)}), "has no rows"),
    ],
)
def test_an_unusable_table_is_refused(data, complaint):
    with pytest.raises(fd.InputError, match=complaint):
        fit(data)


@pytest.mark.parametrize("name", ["polars.parquet", "polars.arrow"])
def test_a_file_that_is_cut_short_is_named(tmp_path, rows, name):
    path = tmp_path / name
    WRITERS[name](rows, str(path))
    with pytest.raises(fd.InputError, match=f"{name} as .*cut short"):
        fit(save(path, path.read_bytes()[:-50]))


@pytest.mark.parametrize("name", ["b.parquet", "b.csv"])
def test_a_file_that_lacks_a_column_is_named(tmp_path, rows, name):
    save(tmp_path / "a.parquet", rows[:84])
    save(tmp_path / "a.csv", as_csv(rows[84:168]))
    lacking = changed(rows[168:], closed=None)
    save(tmp_path / name, as_csv(lacking) if name == "b.csv" else lacking)
    with pytest.raises(fd.InputError, match=f"{name} has no column 'closed'"):
        fit(tmp_path)
