"""The whole night: from tickets and a log by leg to the fit, forecasts and limits by leg.

FASTDEMAND_NIGHT_MARKETS sets the size of the usual network, and the others follow from it.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import time
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from benchmarks import peers
from benchmarks.conftest import seconds
from benchmarks.networks import KEPT, THREADS
from fastdemand._base.arrays import decoded
from fastdemand._kernels.compiler.cache import source_digest
from fastdemand._prepare.survey import USUAL_READING_DAYS
from fastdemand._simulation.travel import booking
from tests.support.extracts import assert_same_history
from tests.support.processes import FASTDEMAND, ROOT, environment

MARKETS = int(os.environ.get("FASTDEMAND_NIGHT_MARKETS", 10_000))
RELEASE, AS_OF, TABLES = "035952e", date(2026, 2, 10), ("tickets", "availability", "itineraries")
JOB = """
input = "history"
output = "result"
overwrite = true
workers = {threads}

[prepare]
tickets = "{source}/tickets"
availability = "{source}/availability"
itineraries = "{source}/itineraries"
as_of = "{as_of}"

[forecast]
bookings = "history"
since = "{tomorrow}"

[protect]
bookings = "history"
since = "{tomorrow}"
itineraries = "{source}/itineraries"
capacity = 30
"""
# A child inherits its parent's peak memory, so a small process stands in between.
_MEASURE = (
    "import resource, subprocess, sys; "
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Night(NamedTuple):
    # Of the whole command, start-up included.
    seconds: float
    peak_bytes: int


def extract(markets, departures=52, as_of=AS_OF):
    """Kept between runs, until the simulator changes."""
    folder = KEPT / f"tickets-{markets}-{departures}-{source_digest(Path(booking.__file__))[:4]}"
    if not (folder / "_SUCCESS").exists():
        flags = f"--design travellers --form tickets --markets {markets} --as-of {as_of} "
        flags += f"--departures {departures} --sales {500 * departures / 52} --overwrite"
        subprocess.run(
            [*FASTDEMAND, "simulate", folder, *flags.split()], env=environment(), check=True
        )
        (folder / "_SUCCESS").touch()
    return folder


def night(source, folder, *flags, package=ROOT, as_of=AS_OF, first=True):
    if first:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    tomorrow = as_of + timedelta(1)
    job = JOB.format(source=source, threads=THREADS, as_of=as_of, tomorrow=tomorrow)
    (folder / "job.toml").write_text(job)
    command = [sys.executable, "-c", _MEASURE, *FASTDEMAND, "run", "--job", "job.toml", *flags]
    variables, started = environment() | {"PYTHONPATH": str(package)}, time.perf_counter()
    peak = int(subprocess.check_output(command, cwd=folder, env=variables))
    return Night(time.perf_counter() - started, peak * (1 if sys.platform == "darwin" else 1024))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where nights are run, after one that compiles the kernels."""
    folder = tmp_path_factory.mktemp("night")
    night(extract(MARKETS // 10), folder)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def usual(folder):
    return night(extract(MARKETS), folder)


def test_against_the_release(benchmark, record, folder, usual, tmp_path):
    archive = tmp_path / "release.tar"
    subprocess.run(["git", "archive", "-o", archive, RELEASE, "fastdemand"], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="data")
    night(extract(MARKETS // 10), folder, package=tmp_path)
    theirs = benchmark.pedantic(night, (extract(MARKETS), folder), {"package": tmp_path}, rounds=1)
    record(
        f"The whole night of {MARKETS:,} markets, against release {RELEASE}",
        theirs.seconds / usual.seconds,
        at_least=6,
        seconds=usual.seconds,
        baseline_seconds=theirs.seconds,
        units=MARKETS,
    )


def record_growth(record, markets, large, small):
    name = f"The whole night, {markets:,} markets over {markets // 10:,}"
    ratio = large.seconds / small.seconds
    record(
        name,
        ratio,
        at_most=12,
        seconds=large.seconds,
        baseline_seconds=small.seconds,
        units=markets,
    )


def record_memory(record, markets, used):
    name = f"Peak memory of the whole night of {markets:,} markets, over 2 GB"
    record(name, used.peak_bytes / 2e9, at_most=1, bytes=used.peak_bytes, baseline_bytes=2e9)


def test_growth(benchmark, record, folder, usual):
    small = benchmark.pedantic(night, (extract(MARKETS // 10), folder), rounds=1)
    record_growth(record, MARKETS, usual, small)


def test_memory(benchmark, record, usual):
    record_memory(record, MARKETS, benchmark.pedantic(lambda: usual, rounds=1))


@pytest.fixture(scope="module")
def large(folder):
    return night(extract(10 * MARKETS), folder)


def test_growth_of_a_large_network(benchmark, record, usual, large):
    record_growth(record, 10 * MARKETS, benchmark.pedantic(lambda: large, rounds=1), usual)


def test_memory_of_a_large_network(benchmark, record, large):
    record_memory(record, 10 * MARKETS, benchmark.pedantic(lambda: large, rounds=1))


def test_a_cluster(benchmark, record, folder, usual):
    arguments = extract(MARKETS), folder, "--cluster", "local"
    ours = benchmark.pedantic(night, arguments, rounds=1).seconds
    name = "The whole night on a cluster of two processes, over two threads"
    record(name, ours / usual.seconds, at_most=1.3, seconds=ours, baseline_seconds=usual.seconds)


def test_preparing_against_duckdb(race, tmp_path):
    source = extract(MARKETS // 5)
    paths = {name: source / name for name in TABLES}

    def ours():
        fd.prepare(tmp_path / "ours", **paths, as_of=AS_OF, overwrite=True, workers=THREADS)

    def theirs():
        peers.duckdb_prepare(source, tmp_path / "theirs", USUAL_READING_DAYS, AS_OF, THREADS)

    race(
        "Preparing tickets and a log by leg, against DuckDB", ours=ours, baseline=theirs, at_least=1
    )
    some = pc.field("departure").isin([date(2026, 1, 9), AS_OF + timedelta(5)])
    tables = (pq.read_table(tmp_path / name, filters=some) for name in ("ours", "theirs"))
    assert_same_history(*tables)


# A year of departures have left, and those of the 63 days after it are on sale.
YEAR, YEARS_END = 365 + 63, date(2026, 12, 31)


def dump(source, target, as_of):
    """All that was known at the end of a day, written anew."""
    end = np.datetime64(as_of + timedelta(1), "ms")
    for name in TABLES:
        (target / name).mkdir(parents=True, exist_ok=True)
        for file in (source / name).glob("*.parquet"):
            table = decoded(pq.read_table(file))
            known = table if name == "itineraries" else table.filter(pc.field("time") < end)
            pq.write_table(known, target / name / file.name)
    return target


@pytest.fixture(scope="module")
def year():
    return extract(MARKETS // 10, YEAR, YEARS_END + timedelta(1))


def test_preparing_one_more_day(benchmark, record, year, tmp_path):
    def prepare(as_of):
        source = dump(year, tmp_path / "raw", as_of)
        paths = {name: source / name for name in TABLES}
        return seconds(lambda: fd.prepare(tmp_path / "out", **paths, as_of=as_of, workers=THREADS))

    prepare(YEARS_END - timedelta(300))
    shutil.rmtree(tmp_path / "out")
    whole = prepare(YEARS_END)
    ours = benchmark.pedantic(prepare, (YEARS_END + timedelta(1),), rounds=1)
    name = "Preparing a full dump that adds one day to a year, over the first run"
    record(name, ours / whole, at_most=0.2, seconds=ours, baseline_seconds=whole)


def test_a_night_that_adds_one_day(benchmark, record, folder, year, tmp_path):
    def run(as_of, first):
        source = dump(year, tmp_path, as_of)
        return night(source, folder, "--history-cache", "kept", as_of=as_of, first=first).seconds

    whole = run(YEARS_END, True)
    ours = benchmark.pedantic(run, (YEARS_END + timedelta(1), False), rounds=1)
    name = "The whole night on that dump, over the first"
    record(name, ours / whole, at_most=0.2, seconds=ours, baseline_seconds=whole)
