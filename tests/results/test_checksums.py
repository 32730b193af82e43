"""Damage to a file that we wrote is noticed or repaired, and never changes a figure."""

import json
import shutil
from dataclasses import replace

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._engine.regrouping import piece_files
from tests.support.networks import MODEL, assert_same, assert_tidy, history, write_files
from tests.support.processes import ROOT

NIGHT = ROOT / "tests/formats/1-night"
RAW = {
    "tickets": NIGHT / "tickets.parquet",
    "availability": NIGHT / "availability.parquet",
    "itineraries": NIGHT / "itineraries.csv",
    "reading_days": [14, 7, 0],
    "as_of": "2026-01-18",
}


def flips(folder, count, pattern="*"):
    """Flip one bit at a time, in each file in turn, and put it right afterwards."""
    files = sorted(path for path in folder.rglob(pattern) if path.is_file() and path.stat().st_size)
    rng = np.random.default_rng(0)
    for number in range(count):
        file = files[number % len(files)]
        whole = file.read_bytes()
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] ^= 1 << rng.integers(8)
        file.write_bytes(damaged)
        yield file
        if file.exists():
            file.write_bytes(whole)


def refusal(call):
    try:
        return call(), None
    except fd.FastdemandError as error:
        return None, str(error)


@pytest.mark.parametrize("file_format", ["parquet", "csv"])
def test_every_flipped_bit_of_a_result_is_refused(tmp_path, file_format):
    steps = [fd.ForecastStep(), fd.ProtectStep(capacity=20)]
    fd.run(history(6), tmp_path, fd.SellUp(), format=file_format, detail=True, steps=steps)
    right = fd.read(tmp_path)
    assert None not in (right.prior, right.limits)
    for file in flips(tmp_path, 400):
        found, error = refusal(lambda: fd.read(tmp_path))
        if error:
            assert file.name in error or "Upgrade" in error
        else:
            # The last digit of a number may not change its value.
            assert (file.name, found.manifest) == ("_manifest.json", right.manifest)


def test_no_flipped_bit_of_a_prepared_history_changes_a_figure(tmp_path):
    folder = tmp_path / "history"
    fd.prepare(folder, **RAW)
    for file in sorted(folder.glob("*.parquet"))[:2]:
        shutil.copy(file, tmp_path)
    source, errors = tmp_path / "*.parquet", 0
    shutil.rmtree(folder)
    right = fd.estimate(source, MODEL, detail=True)
    for file in flips(tmp_path, 300):
        found, error = refusal(lambda: fd.estimate(source, MODEL, detail=True))
        if error:
            assert file.name in error
            errors += 1
        else:
            assert_same(found, right)
    assert errors > 250


def test_no_flipped_bit_of_a_prepared_manifest_changes_the_itineraries(tmp_path):
    fd.prepare(tmp_path, **RAW | {"as_of": "2025-12-20"})
    right, file = fd.estimate(tmp_path, MODEL), tmp_path / "_manifest.json"
    whole = file.read_text()
    assert len(right.itineraries)
    file.write_text(whole.replace('"itineraries":', '"itinerarieq":'))
    with pytest.raises(fd.InputError, match="does not match its checksum"):
        fd.estimate(tmp_path, MODEL)
    file.write_text(whole)
    for _ in flips(tmp_path, 20, file.name):
        found, error = refusal(lambda: fd.estimate(tmp_path, MODEL))
        if not error:
            assert_same(found, right)


@pytest.mark.usefixtures("small_parts")
def test_every_flipped_bit_of_the_history_cache_is_repaired(tmp_path):
    table = history(12).sort_by("departure")
    source, right = write_files(table, tmp_path / "in", 6), fd.estimate(table, MODEL)
    options = {"history_cache": tmp_path / "cache", "overwrite": True}
    fd.run(source, tmp_path / "out", MODEL, **options)
    kept = (tmp_path / "cache").rename(tmp_path / "kept")
    for _ in flips(kept, 30):
        shutil.copytree(kept, tmp_path / "cache")
        fd.run(source, tmp_path / "out", MODEL, **options)
        assert_same(fd.read(tmp_path / "out"), right)
        shutil.rmtree(tmp_path / "cache")


@pytest.mark.usefixtures("small_parts")
def test_a_cached_file_that_another_task_discards_is_made_again(tmp_path, monkeypatch):
    table = history(12).sort_by("departure")
    source, real, gone = write_files(table, tmp_path / "in", 6), piece_files._reading_back, []
    fd.run(source, tmp_path / "first", MODEL, history_cache=tmp_path / "cache")

    def reading_back(file):
        if not gone:
            gone.append(file.delete())
        return real(file)

    monkeypatch.setattr(piece_files, "_reading_back", reading_back)
    fd.run(source, tmp_path / "out", MODEL, history_cache=tmp_path / "cache", workers=1)
    assert gone
    assert_same(fd.read(tmp_path / "out"), fd.estimate(table, MODEL))


@pytest.mark.usefixtures("small_parts")
def test_no_flipped_bit_of_unfinished_work_changes_a_figure(tmp_path):
    table = history(12).sort_by("departure")
    source, right = write_files(table, tmp_path / "in", 3), fd.estimate(table, MODEL)

    def stop(progress):
        if progress.stage == "fit" and progress.done:
            raise InterruptedError

    with pytest.raises(fd.RunError):
        fd.run(source, tmp_path / "stopped", MODEL, progress=stop, workers=1)
    for _ in flips(tmp_path / "stopped", 30):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        output = shutil.copytree(tmp_path / "stopped", tmp_path / "out")
        _, error = refusal(lambda output=output: fd.run(source, output, MODEL, resume=True))
        found, error = (None, error) if error else refusal(lambda output=output: fd.read(output))
        if error:
            assert "checksum" in error or "damaged" in error
        else:
            assert_same(found, right)


@pytest.mark.usefixtures("small_parts")
def test_a_part_in_the_place_of_another_is_refused(tmp_path):
    fd.run(write_files(history(), tmp_path / "in", 5), tmp_path / "out", MODEL)
    first, second, *_ = sorted(tmp_path.glob("out/*/markets/*"))
    shutil.copy(first, second)
    with pytest.raises(fd.InputError, match=f"{second.name}: it does not match its checksum"):
        fd.read(tmp_path / "out")


@pytest.mark.parametrize("victim", ["_manifest.json", "periods/*"])
def test_a_damaged_result_is_not_taken_for_finished_and_can_be_replaced(tmp_path, victim):
    source, output = write_files(history(), tmp_path / "in", 1), tmp_path / "out"
    fd.run(source, output, MODEL)
    next(output.glob(f"*/{victim}")).write_bytes(bytes(100))
    with pytest.raises(fd.FastdemandError, match="--overwrite"):
        fd.run(source, output, MODEL, resume=True)
    fd.run(source, output, MODEL, resume=True, overwrite=True)
    assert_same(fd.read(output), fd.estimate(source, MODEL))
    assert_tidy(output)


def test_prepare_rebuilds_what_is_damaged(tmp_path):
    fd.prepare(tmp_path, **RAW)
    files = {file: file.read_bytes() for file in sorted(tmp_path.glob("*.parquet"))}
    zeroed, cut, gone, *_ = files
    zeroed.write_bytes(bytes(len(files[zeroed])))
    cut.write_bytes(files[cut][:50] + files[cut][51:])
    gone.unlink()
    with pytest.warns(fd.FastdemandWarning, match=f"are gone: 1, such as .*{gone.name}"):
        fd.estimate(max(files), MODEL)
    assert fd.prepare(tmp_path, **RAW).prepared_dates == 3
    assert {file: file.read_bytes() for file in tmp_path.glob("*.parquet")} == files
    (tmp_path / "_manifest.json").write_text("{")
    assert fd.prepare(tmp_path, **RAW).prepared_dates == len(files)
    assert fd.prepare(tmp_path, **RAW).prepared_dates == 0


def test_other_programs_read_our_files_and_we_read_their_copies(tmp_path):
    fd.prepare(tmp_path / "history", **RAW)
    file = min(tmp_path.glob("history/*.parquet"))
    table = pq.read_table(file, page_checksum_verification=True)
    sales = sum(table["sales"].to_pylist())
    assert pl.read_parquet(file)["sales"].sum() == sales
    assert duckdb.read_parquet(str(file)).sum("sales").fetchall() == [(sales,)]
    pq.write_table(table, tmp_path / "copy.parquet", compression="zstd")
    copy, own = (fd.estimate(each, MODEL) for each in (tmp_path / "copy.parquet", file))
    # The itineraries are in the manifest, which was not copied.
    assert_same(copy, replace(own, itineraries=None))


def test_a_manifest_may_be_laid_out_anew(tmp_path):
    fd.run(history(), tmp_path, MODEL)
    file, right = tmp_path / "primary-demand/_manifest.json", fd.read(tmp_path)
    file.write_text(json.dumps(right.manifest, indent=4), newline="\r\n")
    assert fd.read(tmp_path).manifest == right.manifest


def test_a_manifest_without_checksums_that_has_lost_a_key_is_refused(tmp_path):
    folder = shutil.copytree(NIGHT / "out/auto", tmp_path / "auto")
    whole = (folder / "_manifest.json").read_text()
    for key in ("settings", "columns", "schemas", "parts", "totals"):
        (folder / "_manifest.json").write_text(whole.replace(f'"{key}": ', f'"{key}x": '))
        with pytest.raises(fd.InputError, match=r"_manifest\.json"):
            fd.read(folder)
