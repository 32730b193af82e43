"""Regrouped history that is kept between runs must never change a result."""

import signal
import sys
from datetime import date, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._engine.regrouping import layers
from tests.support.networks import MODEL, assert_same, files_under, history, shuffled
from tests.support.processes import finished

pytestmark = pytest.mark.usefixtures("small_parts")
DAYS, ROWS_A_DAY = 16, 30 * 3 * 4
NETWORK = history(30, departures=DAYS, most_flights=1)


def day(number):
    return date(2026, 1, 1) + timedelta(number)


class Nights:
    """A folder in which one file lands for each date, and a job that keeps its history."""

    def __init__(self, folder):
        self.source, self.output, self.cache = (folder / name for name in ("in", "out", "kept"))
        self.source.mkdir()

    def file(self, number):
        return self.source / f"{day(number)}.parquet"

    def land(self, *numbers, change=shuffled):
        for number in numbers:
            rows = NETWORK.filter(pc.field("departure") == day(number))
            pq.write_table(change(rows), self.file(number))

    def run(self, **options):
        """How many dates it regrouped. Its result must equal that of a fit with nothing kept."""
        summary = fd.run(
            self.source, self.output, MODEL, history_cache=self.cache, overwrite=True, **options
        )
        assert_same(fd.read(self.output), fd.estimate(self.source, MODEL, **options))
        return summary.manifests["primary-demand"]["regrouped_rows"] / ROWS_A_DAY

    def staged(self):
        return sorted(self.cache.glob("*.pieces"))


@pytest.fixture
def nights(tmp_path):
    made = Nights(tmp_path)
    made.land(*range(8))
    assert made.run() == 8
    return made


def doubled(rows):
    return rows.set_column(4, "sales", pc.add(rows["sales"], rows["sales"]))


def test_only_files_that_are_new_or_changed_are_regrouped(nights):
    assert nights.run() == 0
    nights.land(8)
    assert nights.run() == 1
    nights.land(2, change=doubled)
    assert nights.run() == 1
    nights.file(5).unlink()
    assert nights.run() == 0


@pytest.mark.parametrize("most_layers", [4, layers.MOST_LAYERS])
def test_the_cache_follows_a_moving_window_and_does_not_grow(nights, monkeypatch, most_layers):
    monkeypatch.setattr(layers, "MOST_LAYERS", most_layers)
    first_size = sum(file.stat().st_size for file in nights.staged())
    for last in range(8, DAYS):
        nights.land(last)
        assert nights.run(since=day(last - 7)) == 1
    assert sum(file.stat().st_size for file in nights.staged()) < 1.7 * first_size
    assert nights.run() >= 4


def test_a_window_may_cut_through_a_kept_file(tmp_path):
    nights = Nights(tmp_path)
    for first in range(0, DAYS, 4):
        rows = NETWORK.filter(pc.field("departure").isin([day(first + n) for n in range(4)]))
        pq.write_table(rows, nights.file(first))
    assert nights.run(since=day(3), until=day(12)) == DAYS
    assert nights.run(since=day(1), until=day(14)) == 0


def test_another_way_of_reading_regroups_everything_again(nights):
    assert nights.run(columns={"price": []}) == 8


def test_a_run_on_one_market_leaves_the_cache_alone(nights):
    nights.run(markets=[NETWORK["market"][0].as_py()])
    assert nights.run() == 0


def test_a_new_file_may_widen_the_type_of_a_key(nights):
    nights.land(
        8, change=lambda rows: rows.set_column(2, "period", rows["period"].cast(pa.string()))
    )
    assert nights.run() == 9


def test_lost_or_damaged_files_of_the_cache_are_made_again(nights):
    nights.staged()[0].unlink()
    assert 0 < nights.run() < 8
    assert len(nights.staged()) > 2
    for victim in nights.staged()[:2]:
        content = bytearray(victim.read_bytes())
        content[len(content) // 2] ^= 1
        victim.write_bytes(content)
    assert 0 < nights.run() < 8
    assert nights.run() == 0
    (nights.cache / "_catalogue.json").write_text("{")
    assert nights.run() == 8


def test_the_cache_may_share_a_folder_with_other_files(tmp_path):
    nights = Nights(tmp_path)
    nights.cache = nights.source
    nights.land(*range(8))
    assert [nights.run(), nights.run()] == [8, 0]
    assert len(list(nights.source.glob("*.parquet"))) == 8


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("out/primary-demand/kept", "inside a result"),
        ("a-file", "which is a file"),
        ("{date}", "same folder every night"),
    ],
)
def test_a_cache_in_the_wrong_place_is_refused(tmp_path, place, message):
    (tmp_path / "a-file").touch()
    with pytest.raises(fd.SettingsError, match=message):
        fd.run(NETWORK, tmp_path / "out", MODEL, history_cache=tmp_path / place)


@pytest.mark.parametrize(
    "moment",
    [["create", "_catalogue", 1], ["delete", ".pieces", 1], ["create", "/periods/part-", 3]],
    ids=["regrouping", "tidying", "fitting"],
)
def test_a_killed_night_is_resumed(tmp_path, dated_network, monkeypatch, moment):
    monkeypatch.undo()
    source, output, cache = (tmp_path / name for name in ("in", "out", "kept"))
    source.mkdir()
    for file in dated_network.folder.iterdir():
        pq.write_table(doubled(pq.read_table(file)), source / file.name)
    fd.run(source, output, MODEL, history_cache=cache)
    for file in dated_network.folder.iterdir():
        (source / file.name).write_bytes(file.read_bytes())
    driver = [sys.executable, Path(__file__).with_name("signalled_driver.py"), "SIGKILL", *moment]
    flags = ["--market-share", "0.5", "--workers", "1", "--history-cache", cache, "--overwrite"]
    stopped = finished([*driver, "run", source, output, *flags])
    assert stopped.returncode == -signal.SIGKILL, stopped.stderr
    fd.run(source, output, MODEL, history_cache=cache, resume=True)
    assert_same(fd.read(output), dated_network.expected)
    catalogue = (cache / "_catalogue.json").read_text()
    assert [name for name in files_under(cache) if name not in catalogue] == ["_catalogue.json"]
