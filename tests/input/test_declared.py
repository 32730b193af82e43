"""Orders of time and keys that a table declares through its types and metadata."""

import json
import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._base.arrays import text_array
from fastdemand._input.history import open_history
from fastdemand._input.options import InputOptions, input_options
from fastdemand._input.spelling.key_order import time_order

MEALS = ["breakfast", "lunch", "afternoon", "dinner"]
LENGTHS = ("D", "B", "W", "W-WED", "W-MON", "M", "Q", "Q-MAR", "Y", "Y-JUN", "h", "min", "s", "ms")
MODEL = fd.CensoredNormal()


def on_hand(periods, name="period"):
    """Bookings on hand that grow by 1, 2, 3 and 4 in the periods, which are in order of time."""
    rows = pd.DataFrame({name: periods, "sales": [1, 3, 6, 10], "closed": False})
    return pd.concat([rows.assign(departure=day) for day in range(5)]).iloc[::-1]


def sold_by_period(data, **options):
    detail = fd.estimate(data, MODEL, cumulative=True, detail=True, **options).detail
    return detail["sales"].to_pylist()[:4]


def settled(data, columns=None, **options):
    return open_history(data, columns, input_options(options)).reader.options


@pytest.mark.parametrize("form", ["pandas", "polars", "arrow", "feather", "pyarrow"])
def test_ordered_categories_are_the_order_of_periods(form, tmp_path):
    rows, path = on_hand(pd.Categorical(MEALS, MEALS, ordered=True)), tmp_path / "rows"
    rows = rows.reset_index(drop=True)
    if form == "polars":
        rows = pl.from_pandas(rows.astype({"period": str})).cast({"period": pl.Enum(MEALS)})
    elif form == "arrow":
        rows = pa.Table.from_pandas(rows)
    elif form != "pandas":
        rows.to_feather(path) if form == "feather" else rows.to_parquet(path, engine=form)
        rows = path
    assert sold_by_period(rows) == [1, 2, 3, 4]


def test_files_that_each_list_some_categories_give_one_order(tmp_path):
    for number, meals in enumerate([MEALS[1:], MEALS[:2]]):
        rows = pd.DataFrame({"period": pd.Categorical(meals, meals, ordered=True), "sales": 1})
        rows.assign(departure=number).to_parquet(tmp_path / f"{number}.parquet")
    assert settled(tmp_path).period_order == tuple(MEALS)


@pytest.mark.parametrize("periods", [[60, 30, 7, 0], [22, 23, 0, 1]])
def test_ordered_numbers_need_not_ascend(periods):
    assert sold_by_period(on_hand(pd.Categorical(periods, periods, ordered=True))) == [1, 2, 3, 4]


def test_descending_is_not_applied_twice():
    days = [60, 30, 7, 0]
    rows = on_hand(pd.Categorical(days, days, ordered=True))
    assert sold_by_period(rows, period_order="descending") == [1, 2, 3, 4]


def test_unordered_categories_declare_nothing():
    assert settled(on_hand(pd.Categorical(MEALS, MEALS))).period_order == "ascending"


@pytest.mark.parametrize("order", [MEALS, "breakfast, lunch,afternoon,dinner"])
def test_periods_can_be_listed(order):
    assert sold_by_period(on_hand(MEALS), period_order=order) == [1, 2, 3, 4]


def test_a_mistyped_order_is_refused():
    with pytest.raises(fd.FastdemandError, match="descending"):
        InputOptions(period_order="decending")


def test_ordered_departures_keep_their_order():
    seasons = ["spring", "summer", "autumn"]
    rows = pd.DataFrame({"departure": pd.Categorical(seasons, seasons, ordered=True), "sales": 0})
    detail = fd.estimate(rows.assign(closed=False), MODEL, detail=True).detail
    assert detail["departure"].to_pylist() == seasons


@pytest.mark.parametrize(
    "ordered",
    [
        ["Mon", "Tuesday", "wed", "Thurs", "Fri", "Sun"],
        ["Jan", "February", "Sept.", "DEC"],
        ["Nov 2025", "Dec 2025", "Jan 2026", "Apr-2026"],
        ["Q4 2025", "Q1 2026", "Q2 2026"],
    ],
)
def test_names_from_the_calendar_sort_as_it_does(ordered):
    labels = text_array(sorted(ordered))
    assert labels.take(time_order(labels, InputOptions())).to_pylist() == ordered


@pytest.mark.parametrize("name", ["days_before_departure", "DBD", "Days Out", "leadTime"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_name_shows_that_periods_count_down(name, sign):
    rows = on_hand([sign * days for days in (60, 30, 7, 0)], name)
    assert sold_by_period(rows, columns={"period": name}) == [1, 2, 3, 4]


def test_lengths_of_windows_show_that_periods_count_down():
    rows = on_hand([60, 30, 7, 0])
    lengths = rows.period.map({60: 100, 30: 30, 7: 23, 0: 7})
    assert settled(rows.assign(duration=lengths)).period_order == "descending"
    since_start = rows.period.map({0: 1, 7: 7, 30: 23, 60: 30})
    assert settled(rows.assign(duration=since_start)).period_order == "ascending"


def test_a_prepared_table_gives_its_order_and_columns(tmp_path):
    record = {
        "period_order": "descending",
        "columns": {"market": ["from", "to"], "price": ["gone"]},
    }
    table = pa.Table.from_pandas(on_hand([3, 2, 1, 0]).assign(**{"from": "A", "to": "B"}))
    table = table.replace_schema_metadata({"fastdemand": json.dumps(record)})
    pq.write_table(table, tmp_path / "prepared.parquet")
    for data in (table, tmp_path):
        assert sold_by_period(data) == [1, 2, 3, 4]
        assert fd.estimate(data, MODEL).manifest["columns"]["market"] == ["from", "to"]
    given = fd.estimate(table, MODEL, columns={"market": "to"}, period_order="ascending").manifest
    assert (given["columns"]["market"], given["options"]["period_order"]) == (["to"], "ascending")


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("length", LENGTHS)
def test_a_pandas_period_is_read_as_its_start(length):
    periods = pd.period_range("2026-05-14 10:30", periods=6, freq=length)
    rows = pd.DataFrame({"departure": periods, "sales": 1, "closed": False})
    read = fd.estimate(rows, MODEL, detail=True).detail["departure"].to_pylist()
    assert list(map(pd.Timestamp, read)) == list(periods.start_time)


def test_periods_in_a_file_are_read_without_pandas(tmp_path):
    months = pd.period_range("2025-11", periods=4, freq="M")
    pd.DataFrame({"departure": months, "sales": [1, 2, 4, 8]}).to_parquet(tmp_path / "a.parquet")
    code = "from fastdemand._cli.main import main; main()"
    arguments = ["check", tmp_path, "--since", "2026-01-01"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert "12.0" in done.stdout, done.stderr


def test_intervals_are_read_as_text():
    bands = pd.cut([45, 20, 5, 0.5], [0, 1, 7, 30, 60])
    result = fd.estimate(on_hand(bands), MODEL, cumulative=True, period_order="descending")
    assert result.periods["period"].to_pylist() == ["(30, 60]", "(7, 30]", "(1, 7]", "(0, 1]"]
    assert result.periods["mean"].to_pylist() == pytest.approx([1, 2, 3, 4])
