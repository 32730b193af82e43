"""Job files and output of every released format, kept as they were written in tests/formats/."""

import shutil

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._version import FORMAT_VERSION
from tests.support.networks import assert_same
from tests.support.processes import ROOT

FORMATS = [ROOT / "tests/formats" / str(version) for version in range(1, FORMAT_VERSION + 1)]
NAMES = ["primary-demand", "two-step", "per-class", "correlated-normal"]
each_format = pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)


@each_format
@pytest.mark.parametrize("name", NAMES)
def test_stored_output_opens_whole(folder, name):
    result = fd.read(folder / "parquet" / name)
    assert result.model.name == name
    for table in filter(lambda path: path.is_dir(), (folder / "parquet" / name).iterdir()):
        assert getattr(result, table.name).equals(pq.read_table(table)), table.name
    assert_same(fd.read(folder / "csv" / name), result)


@each_format
@pytest.mark.parametrize("name", NAMES)
def test_stored_output_feeds_decisions_and_the_report(folder, name, tmp_path):
    stored = folder / "parquet" / name
    limits = fd.protect(stored, capacity=50)
    assert limits["booking_limit"].null_count == 0
    assert max(limits["booking_limit"].to_pylist()) == 50
    fd.report(stored, tmp_path / "report.html")
    assert "M0000001" in (tmp_path / "report.html").read_text(encoding="utf-8")


@each_format
def test_the_job_file_still_gives_every_column(folder, tmp_path):
    for file in filter(lambda path: path.is_file(), folder.iterdir()):
        shutil.copy(file, tmp_path)
    assert execute(["run", "--job", str(tmp_path / "job.toml")]) == 0
    for name in NAMES:
        then, now = fd.read(folder / "parquet" / name), fd.read(tmp_path / "out/2026-01-31" / name)
        assert now.model == then.model
        assert now.manifest.keys() >= then.manifest.keys()
        for table in then.manifest["files"]:
            assert set(getattr(now, table).schema) >= set(getattr(then, table).schema)
        assert now.markets["sales"].equals(then.markets["sales"])


# A whole night in format 1: raw tables, the job, its prepared history and the results with priors.
NIGHT = ROOT / "tests/formats/1-night"
each_night_result = pytest.mark.parametrize("name", ["auto", "primary-demand"])
ON_SALE = {"since": "2026-01-19", "until": "2026-01-21"}


def total(table, column):
    return pc.sum(table[column]).as_py()


@each_night_result
def test_a_result_with_a_prior_and_steps_opens_whole(name):
    result = fd.read(NIGHT / "out" / name)
    tables = [path for path in (NIGHT / "out" / name).iterdir() if path.is_dir()]
    assert {"prior", "calendar", "forecasts", "limits"} <= {path.name for path in tables}
    for table in tables:
        assert getattr(result, table.name).equals(pq.read_table(table)), table.name


@each_night_result
def test_a_result_with_a_prior_forecasts_as_it_did(name):
    stored = NIGHT / "out" / name
    then = fd.read(stored).forecasts
    now = fd.forecast(stored, bookings=NIGHT / "history", by="departure", level=0.8, **ON_SALE)
    assert now.select(["market", "departure"]).equals(then.select(["market", "departure"]))
    assert total(now, "mean") == pytest.approx(total(then, "mean"), rel=0.05)
    later = fd.forecast(stored, since="2026-02-02", until="2026-02-08", by="departure")
    assert len(later) == 6 * 7
    assert later["mean"].null_count == 0


@each_night_result
def test_a_result_with_a_prior_gives_limits_and_a_report(name, tmp_path):
    stored = NIGHT / "out" / name
    legs = {"itineraries": NIGHT / "itineraries.csv", "capacity": NIGHT / "capacity.csv"}
    limits = fd.protect(stored, bookings=NIGHT / "history", whole_seats=True, **legs, **ON_SALE)
    assert len(limits) == len(fd.read(stored).limits)
    assert limits["booking_limit"].null_count == 0
    fd.report(stored, tmp_path / "report.html")
    assert "M0000004" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_stored_prior_fits_a_stored_history():
    then = fd.read(NIGHT / "out/auto")
    now = fd.estimate(NIGHT / "history", fd.Auto(prior=NIGHT / "out/auto"))
    assert now.markets["sales"].equals(then.markets["sales"])
    assert total(now.markets, "demand") == pytest.approx(total(then.markets, "demand"), rel=0.1)


def test_the_night_runs_again_over_its_own_history_and_results(tmp_path):
    night = shutil.copytree(NIGHT, tmp_path / "night")
    assert execute(["run", "--job", str(night / "job.toml")]) == 0
    for name in ("auto", "primary-demand"):
        then, now = fd.read(NIGHT / "out" / name), fd.read(night / "out" / name)
        assert now.manifest["run"] != then.manifest["run"]
        assert now.manifest.keys() >= then.manifest.keys()
        for table in then.manifest["files"]:
            assert set(getattr(now, table).schema) >= set(getattr(then, table).schema), table
        assert now.markets["sales"].equals(then.markets["sales"])
