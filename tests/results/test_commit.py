import itertools
import json
import os
import shutil
import time

import pytest

import fastdemand as fd
from fastdemand._base.location import Location
from fastdemand._results import lease
from tests.support.networks import (
    MODEL,
    assert_same,
    assert_tidy,
    files_under,
    history,
    write_files,
)

pytestmark = pytest.mark.usefixtures("small_parts")
EARLIER = fd.PrimaryDemand(market_share=0.2)


class Crash(BaseException):
    pass


@pytest.fixture
def source(tmp_path):
    return write_files(history(6).sort_by("departure"), tmp_path / "in", 2)


def interrupt(source, output, stage="fit", **options):
    def stop(at):
        if at.stage == stage:
            raise Crash

    with pytest.raises(Crash):
        fd.run(source, output, MODEL, progress=stop, workers=1, **options)


@pytest.mark.parametrize("then", ["resume", "overwrite"])
def test_a_crash_at_any_step_of_a_commit_leaves_a_whole_result(tmp_path, source, monkeypatch, then):
    fd.run(source, tmp_path / "before", EARLIER, detail=True)
    old, new = fd.read(tmp_path / "before"), fd.estimate(source, MODEL)
    interrupt(source, tmp_path / "before", "commit", overwrite=True)
    steps_left = [-1]

    def counted(action):
        def step(self, *arguments):
            if not self.name.startswith("lock-"):
                steps_left[0] -= 1
                if steps_left[0] == 0:
                    raise Crash
            return action(self, *arguments)

        return step

    for name in ("move", "delete", "write_bytes"):
        monkeypatch.setattr(Location, name, counted(getattr(Location, name)))
    seen = []
    for step in itertools.count(1):
        output = shutil.copytree(tmp_path / "before", tmp_path / str(step))
        steps_left[0] = step
        try:
            fd.run(source, output, MODEL, resume=True)
            break
        except Crash:
            found = fd.read(output)
        seen.append(found.model)
        assert_same(found, new if found.model == MODEL else old)
        if (output / "primary-demand/_SUCCESS").exists():
            on_disk = os.listdir(output / "primary-demand/markets")
            assert sorted(on_disk) == found.manifest["files"]["markets"]
        fd.run(source, output, MODEL, **{then: True})
        assert_same(fd.read(output), new)
        assert_tidy(output)
    assert [model for model, _ in itertools.groupby(seen)] == [EARLIER, MODEL]


def test_an_existing_result_is_replaced_only_on_request(tmp_path, source):
    fd.run(source, tmp_path / "out", EARLIER)
    for options in ({}, {"resume": True}):
        with pytest.raises(fd.SettingsError, match="--overwrite"):
            fd.run(source, tmp_path / "out", MODEL, **options)
    assert fd.read(tmp_path / "out").model == EARLIER
    assert_tidy(tmp_path / "out")


def test_resuming_a_finished_run_does_nothing(tmp_path, source):
    first = fd.run(source, tmp_path / "out", MODEL, resume=True)
    assert fd.run(source, tmp_path / "out", MODEL, resume=True).manifests == first.manifests


@pytest.mark.parametrize(
    ("change", "subject"),
    [
        ({"model": EARLIER}, "the models' settings"),
        ({"since": "2026-01-02"}, "the options"),
        ({"columns": {"price": ""}}, "the column mapping"),
        ({}, "the input files"),
    ],
)
def test_resume_refuses_what_has_changed(tmp_path, source, change, subject):
    interrupt(source, tmp_path / "out")
    if not change:
        write_files(history(6, seed=2).sort_by("departure"), source, 2)
    with pytest.raises(fd.SettingsError, match=f"{subject} changed"):
        fd.run(source, tmp_path / "out", **{"model": MODEL, "resume": True} | change)
    fd.run(source, tmp_path / "out", **{"model": MODEL} | change)
    assert_tidy(tmp_path / "out")


def test_other_peoples_files_are_never_deleted(tmp_path, source):
    folder = tmp_path / "out/primary-demand"
    fd.run(source, tmp_path / "out", EARLIER, detail=True)
    theirs = ["notes.txt", "_work/mine.json", "_previous/keep", "detail/.DS_Store", "old/a.parquet"]
    for name in theirs:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("mine")
    fd.run(source, tmp_path / "out", MODEL, overwrite=True)
    assert set(theirs) < set(files_under(folder))
    assert fd.read(folder).detail is None


@pytest.mark.parametrize("name", ["markets/part-00000.parquet", "_SUCCESS", "_manifest.json"])
def test_another_programs_folder_is_refused(tmp_path, source, name):
    file = tmp_path / "out/primary-demand" / name
    file.parent.mkdir(parents=True)
    file.write_text("{}")
    with pytest.raises(fd.FastdemandError, match="fastdemand"):
        fd.run(source, tmp_path / "out", MODEL, overwrite=True)
    assert files_under(tmp_path / "out") == [f"primary-demand/{name}"]


def test_output_inside_the_input_is_refused(tmp_path, source):
    (tmp_path / "link").symlink_to(source)
    for data, output in [(source, source), (source, tmp_path / "link/a"), (source / "**", source)]:
        with pytest.raises(fd.SettingsError, match="one inside the other"):
            fd.run(data, output, MODEL)
    assert files_under(source) == ["0.parquet", "1.parquet"]
    # This glob cannot match anything that a run writes.
    fd.run(source / "*.parquet", source / "out", MODEL)


def test_a_second_run_on_one_output_gives_way(tmp_path, source):
    refusals = []

    def rival(at):
        if at.done < at.total:
            with pytest.raises(fd.RunError, match="Another run is writing") as refusal:
                fd.run(source, tmp_path / "out", EARLIER, overwrite=True)
            refusals.append(refusal)

    fd.run(source, tmp_path / "out", MODEL, progress=rival)
    assert len(refusals) > 2
    assert_same(fd.read(tmp_path / "out"), fd.estimate(source, MODEL))


def test_another_machines_lock_holds_until_it_lapses(tmp_path, source):
    lock = tmp_path / f"out/primary-demand/_work/lock-{'0' * 32}.json"
    lock.parent.mkdir(parents=True)
    lock.write_text(json.dumps({"host": "elsewhere", "pid": 7, "started": 0}))
    with pytest.raises(fd.RunError, match="process 7 on elsewhere"):
        fd.run(source, tmp_path / "out", MODEL)
    os.utime(lock, (time.time() - lease.LAPSE_SECONDS - 5,) * 2)
    fd.run(source, tmp_path / "out", MODEL)
    assert_tidy(tmp_path / "out")


def test_a_run_that_lost_its_lock_does_not_commit(tmp_path, source):
    def take_lock(at):
        for lock in (tmp_path / "out").rglob("lock-*"):
            lock.unlink()

    with pytest.raises(fd.RunError, match="Nothing was committed"):
        fd.run(source, tmp_path / "out", MODEL, progress=take_lock)
    assert not list((tmp_path / "out").rglob("_SUCCESS"))
