"""From tickets to limits: stopped at each stage and run again, and night after night."""

import contextlib
from datetime import date

import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._prepare.batch import plan
from fastdemand._simulation.travel import raw
from tests.support.rows import assert_same, save

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
TABLES = ("markets", "products", "periods", "forecasts", "limits")
TONIGHT = date(2026, 1, 9)


class Stopped(BaseException):
    pass


@pytest.fixture(autouse=True)
def _small_tasks(monkeypatch, small_parts):
    monkeypatch.setattr(plan, "TASK_ROWS", 1500)


def dump(folder, as_of):
    settings = {"departures": 12, "sales": 150.0, "periods": 4, "classes": 4, "connecting": 0.5}
    for name, table in raw.tickets(range(8), 2, as_of=as_of, **settings).tables.items():
        save(folder / f"{name}.parquet", decoded(table))


def night(source, folder, as_of=TONIGHT, progress=None, **options):
    paths = {n: source / f"{n}.parquet" for n in ("tickets", "availability", "itineraries")}
    days = [63, 30, 10, 2, 0]
    fd.prepare(folder / "history", **paths, reading_days=days, as_of=as_of, progress=progress)
    on_sale = {"bookings": folder / "history", "since": "2026-01-10"}
    limits = fd.ProtectStep(itineraries=paths["itineraries"], capacity=30, **on_sale)
    steps = [fd.ForecastStep(**on_sale), limits]
    fd.run(folder / "history", folder / "out", steps=steps, progress=progress, **options)
    return fd.read(folder / "out")


def test_a_night_that_is_stopped_in_every_stage_gives_the_same_result(tmp_path):
    dump(tmp_path, TONIGHT)
    expected, stopped, last = night(tmp_path, tmp_path / "whole"), [], []

    def stop_once(progress):
        # Both prepare and the fit have a stage of this name.
        stage = progress.stage, "prepare" in last and (tmp_path / "history" / "_SUCCESS").exists()
        last.append(progress.stage)
        if progress.done and stage not in stopped:
            stopped.append(stage)
            raise Stopped

    result = None
    while result is None:
        with contextlib.suppress(Stopped):
            result = night(tmp_path, tmp_path, progress=stop_once, resume=True, workers=1)
    stages = [stage for stage, _ in stopped]
    assert stages[:3] == ["scan", "regroup", "prepare"]
    assert {"regroup", "learn", "fit", "forecasts: markets", "limits: legs"} <= set(stages[3:])
    assert_same(result, expected, TABLES)


def test_the_second_night_gives_what_a_first_would(tmp_path):
    kept = {"history_cache": str(tmp_path / "kept"), "overwrite": True}
    for as_of in (date(2026, 1, 8), TONIGHT):
        dump(tmp_path, as_of)
        result = night(tmp_path, tmp_path, as_of, **kept)
    assert_same(result, night(tmp_path, tmp_path / "first"), TABLES)
