import json
from datetime import date

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._base.location import Location
from fastdemand._batches import limits
from fastdemand._engine import plan, staging
from fastdemand._engine.regrouping import shuffle
from fastdemand._input.sources import parquet
from tests.support.networks import MODEL, assert_same, assert_tidy, history, shuffled, write_files

pytestmark = pytest.mark.usefixtures("small_parts")
ROWS_PER_MARKET = 6 * 3 * 4


def run(source, output, model=MODEL, **options):
    """The manifest and the stages gone through."""
    seen = []
    summary = fd.run(source, output, model, progress=seen.append, **options)
    assert_tidy(output)
    return next(iter(summary.manifests.values())), list(dict.fromkeys(at.stage for at in seen))


def markets_in_any_order(table):
    order = pc.utf8_reverse(table["market"])
    return table.take(pc.sort_indices(order))


@pytest.mark.parametrize(
    ("arrange", "files", "stages", "regrouped_markets"),
    [
        (lambda table: table, 1, ["fit"], 0),
        (lambda table: table, 8, ["fit"], 0),
        (lambda table: table, 7, ["fit", "fit regrouped"], 6),
        (markets_in_any_order, 8, ["scan", "fit"], 0),
        (markets_in_any_order, 7, ["scan", "fit", "fit regrouped"], 6),
        (lambda table: table.sort_by("departure"), 6, ["regroup", "fit"], 40),
        (shuffled, 9, ["scan", "regroup", "fit"], 40),
    ],
)
def test_only_markets_that_span_parts_are_regrouped(
    tmp_path, arrange, files, stages, regrouped_markets
):
    table = history(most_flights=1)
    source = write_files(arrange(table), tmp_path / "in", files)
    manifest, seen = run(source, tmp_path / "out", detail=True)
    assert seen == [*stages, "commit"]
    assert manifest["regrouped_rows"] == regrouped_markets * ROWS_PER_MARKET
    assert manifest["rows"] == len(table)
    assert_same(fd.read(tmp_path / "out"), fd.estimate(table, MODEL, detail=True))


@pytest.mark.parametrize("arrange", [lambda table: table, shuffled])
@pytest.mark.parametrize("keys", ["text", "integer", "pair", "none"])
def test_any_kind_of_market_key_is_regrouped_whole(tmp_path, keys, arrange):
    table, columns = history(), {}
    number = pc.utf8_slice_codeunits(table["market"], 1).cast(pa.int32())
    # Null markets in two files, and so in two parts.
    number = pc.if_else(pc.is_in(number, pa.array([3, 30], pa.int32())), None, number)
    table = table.drop_columns("market")
    if keys == "pair":
        table = table.append_column("origin", pc.divide(number, 7).cast(pa.string()))
        table = table.append_column("destination", pc.bit_wise_and(number, 7))
        columns = {"market": ["origin", "destination"]}
    elif keys == "none":
        table = history(1, departures=60)
        table = table.drop_columns("market")
    else:
        table = table.append_column("market", number.cast("string") if keys == "text" else number)
    run(write_files(arrange(table), tmp_path / "in", 7), tmp_path / "out", columns=columns)
    expected = fd.estimate(table, MODEL, columns=columns)
    assert expected.manifest["statuses"]["invalid"] == (keys != "none")
    assert_same(fd.read(tmp_path / "out"), expected)


def test_a_unit_too_large_to_hold_is_streamed_into_buckets(tmp_path, monkeypatch):
    for module in (plan, parquet):
        monkeypatch.setattr(module, "PART_ROWS", 300)
    monkeypatch.setattr(parquet, "cut_chunk", lambda *arguments: None)
    monkeypatch.setattr(shuffle, "FILE_ROWS", 700)
    table = history()
    manifest, _ = run(write_files(table, tmp_path / "in", 1), tmp_path / "out")
    assert manifest["regrouped_rows"] == len(table)
    assert_same(fd.read(tmp_path / "out"), fd.estimate(table, MODEL))


def test_a_market_past_the_row_limit_is_invalid_without_being_loaded(tmp_path, monkeypatch):
    ordinary, giant = history(), history(1, departures=200, most_flights=1)
    giant = giant.set_column(0, "market", pa.array(["giant"] * len(giant)))
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    loaded, load = [], staging.load
    monkeypatch.setattr(staging, "load", lambda *args: loaded.append(r := load(*args)) or r)
    table = shuffled(pa.concat_tables([ordinary, giant]))
    run(write_files(table, tmp_path / "in", 9), tmp_path / "out")
    assert sum(runs.body.num_rows for runs in loaded if runs) <= len(ordinary) + 9
    found = fd.read(tmp_path / "out")
    last = found.markets.to_pylist()[-1]
    assert (last["market"], last["status"]) == ("giant", "invalid")
    assert "2400 rows; the limit is 1,000" in last["message"]
    assert found.products.equals(fd.estimate(ordinary, MODEL).products)


def test_several_models_share_one_reading_of_the_input(tmp_path, monkeypatch):
    table = history()
    source = write_files(table.sort_by("departure"), tmp_path / "in", 6)
    models = [MODEL, fd.PrimaryDemand(market_share=0.3, method="mle", name="low-share")]
    opened, open_file = [], Location.open
    monkeypatch.setattr(Location, "open", lambda self: opened.append(self.path) or open_file(self))
    run(source, tmp_path / "out", models)
    for_both = sum(path.startswith(str(source)) for path in opened)
    opened.clear()
    run(source, tmp_path / "alone")
    assert for_both == sum(path.startswith(str(source)) for path in opened)
    for name, model in zip(["primary-demand", "low-share"], models, strict=True):
        assert_same(found := fd.read(tmp_path / "out" / name), fd.estimate(table, model))
        assert found.model == model
    with pytest.raises(fd.InputError, match="several results: low-share, primary-demand"):
        fd.read(tmp_path / "out")


def test_a_table_in_memory_and_a_table_of_shares(tmp_path):
    table = history()
    shares = pa.table({"market": table["market"].unique()[1:], "share": [0.4] * 39})
    model = fd.PrimaryDemand(market_share="share")
    manifest, _ = run(table, tmp_path / "out", model, shares=shares)
    assert manifest["statuses"]["invalid"] == 1
    expected = fd.estimate(table[ROWS_PER_MARKET:], fd.PrimaryDemand(market_share=0.4))
    assert fd.read(tmp_path / "out").markets["demand"][1:].equals(expected.markets["demand"])


def test_the_last_days_count_back_from_the_run_date(tmp_path):
    table = history()
    source = write_files(table.sort_by("departure"), tmp_path / "in", 6)
    summary = fd.run(source, tmp_path / "out/{date}", MODEL, run_date="2026-01-05", last_days=3)
    assert summary.output == str(tmp_path / "out/2026-01-05")
    wanted = table.filter(pc.field("departure").isin([date(2026, 1, day) for day in (2, 3, 4)]))
    assert_same(fd.read(summary.output), fd.estimate(wanted, MODEL))
    with pytest.raises(fd.InputError, match="No rows are left"):
        fd.run(source, tmp_path / "none", MODEL, since="2030-01-01")


def test_tables_open_in_other_tools_with_plain_types(tmp_path):
    run(write_files(history(), tmp_path / "in", 7), tmp_path / "out", detail=True)
    result = fd.read(tmp_path / "out")
    for name in result.manifest["files"]:
        folder, table = tmp_path / "out/primary-demand" / name, getattr(result, name)
        frame = pd.read_parquet(folder)
        assert len(frame) == len(table)
        assert not isinstance(frame.dtypes.iloc[0], pd.CategoricalDtype)
        key_type = pl.read_parquet(f"{folder}/*.parquet").dtypes[0]
        assert key_type == (pl.Date if name == "departures" else pl.String)
        assert duckdb.sql(f"select count(*) from '{folder}/*.parquet'").fetchall() == [
            (len(table),)
        ]
        assert pq.read_table(folder).schema == table.schema


def test_the_summary_adds_up_the_tables(tmp_path):
    summary = fd.run(write_files(history(), tmp_path / "in", 7), tmp_path / "out", MODEL)
    markets, manifest = fd.read(tmp_path / "out").markets, summary.manifests["primary-demand"]
    assert manifest["totals"]["lost_sales"] == pytest.approx(pc.sum(markets["lost_sales"]).as_py())
    worst = markets.sort_by([("lost_sales", "descending")])["market"][:5].to_pylist()
    assert [line.split()[0] for line in str(summary).splitlines() if "M00" in line] == worst
    assert manifest == json.loads((tmp_path / "out/primary-demand/_manifest.json").read_text())


def test_a_passing_read_fault_is_retried(tmp_path, monkeypatch):
    source = write_files(history(), tmp_path / "in", 1)
    calls, open_file = [], Location.open

    def fails_twice(self):
        if self.name == "0.parquet" and calls.append(1) is None and len(calls) in (2, 3):
            raise OSError("connection reset")
        return open_file(self)

    monkeypatch.setattr(Location, "open", fails_twice)
    with pytest.raises(fd.InputError, match=r"0\.parquet: connection reset"):
        fd.run(source, tmp_path / "out", MODEL, retries=1)
    calls.clear()
    run(source, tmp_path / "out", retries=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"workers": 0}, "Give 1 or more"),
        ({"last_days": 3, "since": "2026-01-01"}, "Leave out since"),
        ({"run_date": "1/2/26"}, "Give a date"),
        ({"format": "xls"}, "parquet, csv"),
        ({"resume": True}, "Only a run on files"),
    ],
)
def test_wrong_options_are_named(tmp_path, options, message):
    with pytest.raises(fd.SettingsError, match=message):
        fd.run(history(), tmp_path / "out", MODEL, **options)
