"""Filesystems that lack what a disk or S3 has: implicit folders, moves, or times."""

import json
import os
import socket
import time
from datetime import UTC, datetime

import pyarrow.parquet as pq
import pytest
from fsspec.implementations.local import LocalFileSystem
from pyarrow import fs

import fastdemand as fd
from fastdemand._base.location import locate
from fastdemand._results import lease
from tests.support.networks import MODEL, assert_same, assert_tidy, history
from tests.support.processes import wait_until


class Disk(fs.FSSpecHandler):
    """A disk whose folders must be made, and which gives no times."""

    def __init__(self):
        super().__init__(LocalFileSystem())

    @staticmethod
    def _create_file_info(path, info):
        return fs.FSSpecHandler._create_file_info(path, info | {"mtime": None})


class NoMove(Disk):
    def move(self, source, target):
        raise NotImplementedError


class NoMoveOrCopy(NoMove):
    copy_file = NoMove.move


class NoReplace(Disk):
    """As HDFS, whose rename fails if the target is there."""

    def move(self, source, target):
        if os.path.exists(target):
            raise OSError("Rename failed")
        super().move(source, target)


class NoReplaceInSilence(Disk):
    """As WebHDFS through fsspec, which drops the answer that the rename failed."""

    def move(self, source, target):
        if not os.path.exists(target):
            super().move(source, target)


def run_on(handler, tmp_path, data=None, **options):
    store = fs.PyFileSystem(handler)
    return fd.run(data or history(), f"store://{tmp_path}/out", MODEL, filesystem=store, **options)


def rival_lock(tmp_path, content):
    lock = tmp_path / f"out/primary-demand/_work/lock-{'0' * 32}.json"
    lock.parent.mkdir(parents=True, exist_ok=True)
    lock.write_text(content if isinstance(content, str) else json.dumps(content))
    return lock


@pytest.mark.parametrize("handler", [Disk, NoMove, NoMoveOrCopy, NoReplace, NoReplaceInSilence])
def test_a_result_is_written_and_replaced(tmp_path, handler):
    run_on(handler(), tmp_path, history(seed=5), format="csv")
    run_on(handler(), tmp_path, overwrite=True)
    assert_same(fd.read(tmp_path / "out"), fd.estimate(history(), MODEL))
    assert_tidy(tmp_path / "out")


def test_a_lock_stays_in_place_while_it_is_renewed(tmp_path, monkeypatch):
    deleted = []

    class Watched(NoReplace):
        def delete_file(self, path):
            deleted.append(path)
            super().delete_file(path)

    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.01)
    with lease.Lease([locate(f"store://{tmp_path}", fs.PyFileSystem(Watched()))]):
        (lock,) = tmp_path.rglob("lock-*")
        first = lock.read_text()
        wait_until(lambda: lock.read_text() not in ("", first))
        assert not deleted


@pytest.mark.filterwarnings("ignore:.*closed rows have sales")
@pytest.mark.parametrize("place", ["disk", "store"])
def test_an_input_that_keeps_its_size_and_time_is_seen_to_change(tmp_path, place):
    file, table = tmp_path / "a.parquet", history()
    source = file if place == "disk" else f"store://{file}"
    options = {"filesystem": LocalFileSystem(), "resume": True}
    sizes = set()
    for sales in (table["sales"], table["sales"][::-1]):
        rows = table.set_column(table.column_names.index("sales"), "sales", sales)
        pq.write_table(rows, file, compression="none", use_dictionary=False)
        os.utime(file, (1e9, 1e9))
        sizes.add(file.stat().st_size)
        fd.run(source, tmp_path / "out", MODEL, overwrite=True, **options)
        assert_same(fd.read(tmp_path / "out"), fd.estimate(rows, MODEL))
    assert len(sizes) == 1


def test_a_path_may_start_at_the_root_of_a_subtree(tmp_path):
    store = fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem())
    fd.run(history(), "store://out", MODEL, filesystem=store)
    assert_same(fd.read(tmp_path / "out"), fd.estimate(history(), MODEL))
    assert_tidy(tmp_path / "out")


def test_a_copy_that_was_cut_short_is_made_again(tmp_path):
    class Killed(NoMove):
        def copy_file(self, source, target):
            super().copy_file(source, target)
            if "primary-demand/markets/" in target:
                os.truncate(target, 10)
                raise KeyboardInterrupt

    pq.write_table(history(), source := tmp_path / "a.parquet")
    with pytest.raises(KeyboardInterrupt):
        run_on(Killed(), tmp_path, source)
    assert run_on(NoMove(), tmp_path, source, resume=True).resumed_tasks
    assert_same(fd.read(tmp_path / "out"), fd.estimate(history(), MODEL))


@pytest.mark.parametrize("content", [{"host": "far"}, {"host": "far", "renewed": 1e12}, '{"ho'])
def test_a_lock_lapses_on_a_store_without_times(tmp_path, monkeypatch, content):
    rival_lock(tmp_path, content)
    for _ in range(2):
        with pytest.raises(fd.RunError, match="Another run is writing"):
            run_on(Disk(), tmp_path)
    later = time.time() + lease.LAPSE_SECONDS + 1
    monkeypatch.setattr(lease.time, "time", lambda: later)
    run_on(Disk(), tmp_path)
    assert_tidy(tmp_path / "out")


def test_a_machine_of_the_same_name_keeps_its_lock(tmp_path):
    folder = locate(tmp_path / "out/primary-demand")
    with lease.Lease([folder]):
        own = json.loads(next(tmp_path.rglob("lock-*")).read_text())
    name, _, *namespace = own["host"].split()
    assert name == socket.gethostname()
    # No process here started then, so only the other machine's identity can save its lock.
    rival_lock(tmp_path, own | {"started": 0, "host": " ".join([name, "other-boot", *namespace])})
    with pytest.raises(fd.RunError, match=f"on {name}"):
        fd.run(history(), tmp_path / "out", MODEL)
    rival_lock(tmp_path, own | {"started": 0})
    fd.run(history(), tmp_path / "out", MODEL)


@pytest.mark.parametrize("has_rmdir", [True, False])
def test_tidying_up_spares_a_lock_that_arrives_meanwhile(tmp_path, monkeypatch, has_rmdir):
    class Late(Disk):
        def get_file_info_selector(self, selector):
            found = super().get_file_info_selector(selector)
            if selector.base_dir.endswith("_work") and not found:
                rival_lock(tmp_path, {})
            return found

    store = fs.PyFileSystem(Late())
    if not has_rmdir:
        monkeypatch.setattr("fastdemand._base.location.underlying", lambda *place: place)
    with lease.Lease([locate(f"store://{tmp_path}/out/primary-demand", store)]):
        pass
    assert len(list(tmp_path.rglob("lock-*"))) == 1


def test_the_time_that_s3fs_gives_is_used(tmp_path):
    class LikeS3(LocalFileSystem):
        def info(self, path, **options):
            return {"type": "file", "size": 1, "LastModified": datetime(2026, 1, 1, tzinfo=UTC)}

    assert locate("store://a", LikeS3()).info().mtime_ns == 1_767_225_600 * 10**9
