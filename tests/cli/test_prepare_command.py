import json
import shlex
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._simulation.travel import raw
from tests.support.extracts import assert_same_history, readings, stored
from tests.support.processes import ROOT
from tests.support.rows import as_csv, changed, save

ROWS = readings([14, 7, 0], Y=[(0, 9), (3, 9), (2, 9)], M=[(0, 4), (4, 0), (4, 0)])


@pytest.fixture(autouse=True)
def _in_a_folder_with_snapshots(tmp_path, monkeypatch):
    rows = changed(ROWS, pax=lambda row: row["booked"], booked=None)
    save(tmp_path / "raw.csv", as_csv(rows, delimiter=";"))
    monkeypatch.chdir(tmp_path)


def test_flags_reach_the_library_and_the_summary_is_printed(capsys):
    line = "prepare history --snapshots raw.csv --column booked=pax --reading-days 14,0"
    assert execute(line.split()) == 0
    assert "6.0, net of cancellations" in capsys.readouterr().out
    expected = fd.prepare(snapshots="raw.csv", columns={"booked": "pax"}, reading_days=[14, 0])
    assert_same_history(stored("history"), expected)


def test_a_job_prepares_and_then_fits(capsys):
    job = """
        output = "out"
        [prepare]
        snapshots = "../raw.csv"
        columns = { booked = "pax" }
        [models.primary-demand]
        market_share = 0.5
    """
    save(Path("jobs/night.toml"), job)
    assert execute(["run", "--job", "jobs/night.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["prepare"]["summary"]["added_by_repair"] == 1
    assert fd.read("jobs/out/primary-demand").markets["sales"].to_pylist() == [7]
    assert execute(["prepare", "--job", "jobs/night.toml"]) == 0
    assert "0 of 1 departure dates were new or changed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("prepare --snapshots raw.csv", "Give OUTPUT"),
        ("prepare history --snapshots raw.csv", "--column booked=pax"),
        ("prepare history --snapshots absent", "does not exist"),
        ("prepare history --snapshots raw.csv --reading-days soon", "such as 63,42"),
    ],
)
def test_wrong_usage_exits_with_2(capsys, line, message):
    assert execute(line.split()) == 2
    assert message in " ".join(capsys.readouterr().err.split())


AIRLINE_NAMES = {
    "market": "OD",
    "departure": "DEP_DATE",
    "flight": "FLT_NO",
    "product": "RBD",
    "booked": "BKGS",
    "seats": "SEATS_AVAIL",
    "price": "FARE",
    "quantity": "PAX",
    "leg": "LEG_ID",
    "day_offset": "DATE_OFFSET",
}
TIME_NAMES = {"snapshots": "SNAPSHOT_DATE", "tickets": "BOOKING_TS", "availability": "CHANGED_AT"}


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize(
    ("form", "checked"),
    [
        (raw.snapshots, "raw"),
        (raw.tickets, "raw"),
        (raw.tickets, "raw/tickets.parquet"),
        (raw.tickets, "raw/itineraries.parquet"),
        (partial(raw.tickets, log_by="market"), "raw/availability.parquet"),
    ],
)
def test_check_prints_a_command_that_prepares_each_raw_shape(capsys, form, checked, renamed):
    sample = form(range(4), 1, departures=3, flights=2, connecting=0.7, sales=40.0)
    for name, table in sample.tables.items():
        names = AIRLINE_NAMES | {"time": TIME_NAMES.get(name)} if renamed else {}
        own = [names.get(each, each) for each in table.column_names]
        save(Path("raw", f"{name}.parquet"), table.rename_columns(own))
    assert execute(["check", checked]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert words[:3] == ["fastdemand", "prepare", "history"]
    assert execute(words[1:]) == 0
    expected = fd.prepare(**sample.tables)
    assert_same_history(stored("history").rename_columns(expected.column_names), expected)
    assert execute(["check", checked, "--max-invalid", "0.05"]) == 3


def test_check_takes_sales_by_days_before_departure_for_history(capsys):
    rows = changed(ROWS, days_before=lambda row: row["time"].day, time=None, booked=None)
    save(Path("sales.parquet"), changed(rows, pax=lambda _: 1))
    assert execute(["check", "sales.parquet"]) == 2
    assert "sales=pax" in capsys.readouterr().err


def test_the_example_job_goes_from_tickets_to_a_report(tmp_path, monkeypatch):
    monkeypatch.setenv("DATA", str(tmp_path / "extract"))
    monkeypatch.setenv("OUTPUT", str(tmp_path / "demand"))
    flags = ["--design", "travellers", "--form", "tickets", "--markets", "8"]
    assert execute(["simulate", str(tmp_path / "extract"), *flags]) == 0
    assert execute(["run", "--job", str(ROOT / "jobs/raw.toml"), "--run-date", "2026-03-01"]) == 0
    output = tmp_path / "demand" / "2026-03-01"
    assert fd.read(output).markets["status"].to_pylist() == ["ok"] * 8
    assert "M0000007" in (output / "report.html").read_text(encoding="utf-8")


def test_the_example_job_goes_from_booking_records_to_limits(tmp_path, monkeypatch):
    monkeypatch.setenv("DATA", "extract")
    monkeypatch.setenv("OUTPUT", "demand")
    shutil.copy(ROOT / "jobs/records.toml", tmp_path)
    flags = "--design travellers --form records --markets 6 --sales 2000 --as-of 2026-02-10"
    assert execute(["simulate", "extract", *flags.split()]) == 0
    assert execute(["run", "--job", "records.toml", "--run-date", "2026-02-11"]) == 0
    result, tickets = fd.read("demand/2026-02-11"), pd.read_parquet("extract/tickets")
    assert result.markets["status"].to_pylist() == ["ok"] * 12
    assert (result.manifest["warnings"], result.manifest["currency"]) == ([], "EUR")

    flight = ["market", "cabin", "departure"]
    on_hand = tickets[tickets.cancelled.isna()].groupby(flight).quantity.sum().reset_index()
    forecasts = result.forecasts.to_pandas().merge(on_hand)
    assert len(result.forecasts) == 12 * 11
    assert (forecasts.booked == forecasts.quantity).all()
    assert forecasts.boarding.between(0, forecasts.booked, inclusive="neither").all()
    seats = pd.read_parquet("extract/capacity").merge(on_hand)
    limits = (
        result.limits.to_pandas().groupby(flight).booking_limit.max().reset_index().merge(seats)
    )
    assert (limits.booking_limit == (limits.capacity - limits.quantity).clip(lower=0)).all()


def test_a_prepared_history_beside_a_result_is_not_taken_for_one():
    flags = "--design travellers --form tickets --markets 2 --departures 8"
    assert execute(["simulate", "extract", *flags.split()]) == 0
    tables = {name: f"extract/{name}" for name in ("tickets", "availability", "itineraries")}
    fd.prepare("night/history", **tables)
    fd.run("night/history", "night", fd.CensoredNormal())
    assert len(fd.read("night").markets) == 2
    with pytest.raises(fd.InputError, match="holds no result"):
        fd.read("night/history")


def test_the_tutorial_runs_the_example_job():
    job = (ROOT / "jobs/records.toml").read_text("utf-8")
    assert job[job.index("input =") :] in (ROOT / "docs/tutorial.md").read_text("utf-8")
