"""Preparing into a folder: through Dask, again after a change, and after a failure."""

import shutil
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._base.location import Location
from fastdemand._prepare.batch import plan, tasks
from fastdemand._simulation.travel import raw
from tests.support.extracts import assert_same_history, stored
from tests.support.rows import save

pytestmark = pytest.mark.filterwarnings("error")
SETTINGS = {"departures": 6, "sales": 80.0, "periods": 4, "classes": 4, "connecting": 0.7}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def snapshots():
    return decoded(raw.snapshots(range(5), 1, **SETTINGS).tables["snapshots"])


def write_by(name, table, folder):
    for value in pc.unique(table[name]).to_pylist():
        save(folder / f"{value}.parquet", table.filter(pc.field(name) == value))


def files(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("date-*")}


@pytest.mark.parametrize("task_rows", [25, 250, 10**6])
@pytest.mark.parametrize("split", ["departure", "time", "market"])
def test_snapshots_give_what_they_do_in_memory(snapshots, tmp_path, monkeypatch, split, task_rows):
    expected = fd.prepare(snapshots=snapshots)
    monkeypatch.setattr(plan, "TASK_ROWS", task_rows)
    write_by(split, snapshots, tmp_path / "raw")
    summary = fd.prepare("history", snapshots="raw").summary
    assert_same_history(stored("history"), expected)
    assert (summary["rows"], summary["sales"]) == (len(expected), pc.sum(expected["sales"]).as_py())


@pytest.mark.parametrize("task_rows", [300, 10**6])
@pytest.mark.parametrize("log_by", ["leg", "market"])
def test_tickets_give_the_simulators_long_table(tmp_path, monkeypatch, log_by, task_rows):
    monkeypatch.setattr(plan, "TASK_ROWS", task_rows)
    sample = raw.tickets(range(12), 1, log_by=log_by, **SETTINGS)
    for name, table in sample.tables.items():
        save(tmp_path / name / "all.parquet", table, row_group_size=400)
    paths = {name: name for name in sample.tables}
    fd.prepare("history", **paths, reading_days=sample.reading_days, as_of="2026-02-01")
    assert_same_history(stored("history"), sample.history)


def test_a_rerun_does_only_the_dates_that_are_new_or_changed(snapshots, tmp_path, monkeypatch):
    last, changed = date(2026, 1, 6), date(2026, 1, 2)
    write_by("departure", snapshots.filter(pc.field("departure") < last), tmp_path / "raw")
    fd.prepare("history", snapshots="raw")
    before, days = files(tmp_path / "history"), []
    prepare_dates = tasks.prepare_dates

    def watched(job, number, order):
        days.extend(order.group.days)
        return prepare_dates(job, number, order)

    monkeypatch.setattr(tasks, "prepare_dates", watched)
    assert fd.prepare("history", snapshots="raw").prepared_dates == 0
    assert (files(tmp_path / "history"), days) == (before, [])

    write_by("departure", snapshots.filter(pc.field("departure") == last), tmp_path / "raw")
    fewer = snapshots.filter((pc.field("departure") == changed) & (pc.field("product") != "Y"))
    write_by("departure", fewer, tmp_path / "raw")
    (tmp_path / "raw" / "2026-01-01.parquet").unlink()
    summary = fd.prepare("history", snapshots="raw")
    assert (summary.dates, summary.prepared_dates, summary.removed_dates) == (5, 2, 1)
    assert pa.array(days, pa.date32()).to_pylist() == [changed, last]
    assert len(before.items() & files(tmp_path / "history").items()) == 3
    assert_same_history(stored("history"), fd.prepare(snapshots="raw"))


def test_night_after_night_gives_what_one_run_does(tmp_path):
    sample = raw.snapshots(range(2), 1, daily=True, **SETTINGS)
    table, days = decoded(sample.tables["snapshots"]), sample.reading_days
    for night in (date(2025, 12, 20), date(2025, 12, 31), date(2026, 1, 3), date(2026, 1, 4)):
        new = table.filter(pc.field("time") <= night)
        table = table.filter(pc.field("time") > night)
        save(tmp_path / "raw" / f"{night}.parquet", new)
        summary = fd.prepare("history", snapshots="raw", reading_days=days)
        assert_same_history(stored("history"), fd.prepare(snapshots="raw", reading_days=days))
    assert summary.prepared_dates == 3


def test_other_settings_or_a_lost_file_are_prepared_again(snapshots, tmp_path):
    write_by("departure", snapshots, tmp_path / "raw")
    fd.prepare("history", snapshots="raw")
    next((tmp_path / "history").glob("date-*")).unlink()
    assert fd.prepare("history", snapshots="raw").prepared_dates == 1
    assert fd.prepare("history", snapshots="raw", reading_days=[63, 0]).prepared_dates == 6
    assert set(stored("history")["period"].to_pylist()) == {0}


def test_a_failure_at_any_step_of_the_commit_is_mended_by_running_again(
    snapshots, tmp_path, monkeypatch
):
    write_by("departure", snapshots.filter(pc.field("product") != "Y"), tmp_path / "raw")
    fd.prepare("old", snapshots="raw", until="2026-01-02")
    old = stored("old")
    write_by("departure", snapshots, tmp_path / "raw")
    expected, move = fd.prepare(snapshots="raw", until="2026-01-02"), Location.move
    for allowed in range(4):
        shutil.rmtree("history", ignore_errors=True)
        shutil.copytree("old", "history")
        moves = iter(range(allowed))

        def failing(source, target, moves=moves):
            if source.path.endswith(".parquet") and next(moves, None) is None:
                raise OSError("The disk is full.")
            move(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Location, "move", failing)
            with pytest.raises(fd.FastdemandError, match="disk is full"):
                fd.prepare("history", snapshots="raw", until="2026-01-02")
        assert not (tmp_path / "history" / "_SUCCESS").exists()
        with pytest.raises(fd.FastdemandError, match=r"prepare|no data files"):
            fd.estimate("history", fd.CensoredNormal())
        fd.prepare("history", snapshots="raw", until="2026-01-02")
        assert_same_history(stored("history"), expected)
    assert len(old) < len(expected)


def test_bad_input_leaves_the_standing_history_as_it_was(snapshots, tmp_path):
    write_by("departure", snapshots, tmp_path / "raw")
    fd.prepare("history", snapshots="raw")
    before = files(tmp_path / "history")
    save(tmp_path / "raw" / "2026-01-07.parquet", b"PAR1 cut short")
    with pytest.raises(fd.FastdemandError, match=r"2026-01-07\.parquet"):
        fd.prepare("history", snapshots="raw")
    assert files(tmp_path / "history") == before
    assert (tmp_path / "history" / "_SUCCESS").exists()


@pytest.mark.parametrize(("output", "message"), [("raw/history", "raw"), ("mine", "notes.txt")])
def test_an_output_that_would_mix_with_other_files_is_refused(snapshots, tmp_path, output, message):
    save(tmp_path / "raw" / "all.parquet", snapshots)
    save(tmp_path / "mine" / "notes.txt", "keep")
    with pytest.raises(fd.FastdemandError, match=message):
        fd.prepare(output, snapshots="raw")
    assert (tmp_path / "mine" / "notes.txt").read_text() == "keep"
