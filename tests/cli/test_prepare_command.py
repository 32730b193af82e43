import json
from pathlib import Path

import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from tests.support.extracts import assert_same_history, readings, stored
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
