"""The command as a new process: how soon it starts, and how its time and memory grow."""

import json
import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import pytest

from benchmarks.conftest import seconds
from benchmarks.layouts import regions_by_date
from benchmarks.networks import LONG_TAILED, THREADS, simulated, travelling
from tests.support.processes import FASTDEMAND, environment, finished


class Usage(NamedTuple):
    job_seconds: float
    peak_bytes: int


def succeed(*command, **variables):
    done = finished(command, **variables)
    assert done.returncode == 0, done.stderr


def run_command(source, output):
    flags = ["--market-share", "0.5", "--workers", str(THREADS), "--overwrite", "--json"]
    return [*FASTDEMAND, "run", source, output, *flags]


def usage(source, output, *flags):
    return usage_of([*run_command(source, output), *flags])


def usage_of(command):
    """Of any fastdemand command with --json."""
    # A child inherits its parent's peak memory, so a small process stands in between.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", measure, *command]
    printed = subprocess.check_output(command, env=environment(), stderr=subprocess.DEVNULL)
    summary, peak = printed.rsplit(maxsplit=1)
    unit = 1 if os.uname().sysname == "Darwin" else 1024
    return Usage(json.loads(summary)["seconds"], int(peak) * unit)


def test_help(race):
    race(
        "`fastdemand --help`, over importing Typer",
        ours=lambda: succeed(*FASTDEMAND, "--help"),
        baseline=lambda: succeed(sys.executable, "-c", "import typer"),
        at_most=5,
    )


def import_dependencies():
    succeed(sys.executable, "-c", "import numba, dask, pyarrow.parquet")


def test_a_small_run(race, tmp_path):
    source = simulated(100, LONG_TAILED)
    race(
        "Run of 100 markets, over importing Numba, Dask and PyArrow",
        ours=lambda: succeed(*run_command(source, tmp_path)),
        baseline=import_dependencies,
        at_most=2,
    )


def test_a_cold_run(benchmark, record, tmp_path):
    command = run_command(simulated(100, LONG_TAILED), tmp_path / "out")
    cache = {"FASTDEMAND_CACHE_DIR": tmp_path / "cache"}
    cold = benchmark.pedantic(seconds, (lambda: succeed(*command, **cache),), rounds=1)
    warm = min(seconds(lambda: succeed(*command, **cache)) for _ in range(3))
    name = "That run compiling its kernels, over a warm one"
    record(name, cold / warm, seconds=cold, baseline_seconds=warm)


@pytest.fixture(scope="module")
def growth(tmp_path_factory):
    """For 330 million and then 3.3 billion rows by date. Each region has 110 million."""
    found = []
    for regions in (3, 30):
        output = tmp_path_factory.mktemp("out")
        found.append(usage(regions_by_date(regions), output, "--column", "market=region,market"))
        shutil.rmtree(output)
    return found


def test_time_grows_with_the_rows(benchmark, record, growth):
    small, large = benchmark.pedantic(lambda: [each.job_seconds for each in growth], rounds=1)
    name = "Time by date, 3.3 billion rows over 330 million"
    record(name, large / small, at_most=13, seconds=large, baseline_seconds=small)


def test_memory_does_not(benchmark, record, growth):
    small, large = benchmark.pedantic(lambda: [each.peak_bytes for each in growth], rounds=1)
    name = "Peak memory by date, 3.3 billion rows over 330 million"
    record(name, large / small, at_most=1.5, bytes=large, baseline_bytes=small)


def test_memory_of_auto(benchmark, record, tmp_path):
    def peak(markets):
        flags = ["--workers", str(THREADS), "--overwrite", "--json"]
        return usage_of([*FASTDEMAND, "run", travelling(markets), tmp_path, *flags]).peak_bytes

    large, small = benchmark.pedantic(peak, (300_000,), rounds=1), peak(30_000)
    name = "Peak memory of auto, 300,000 markets over 30,000"
    record(name, large / small, at_most=2e9 / small, bytes=large, baseline_bytes=small)


def test_memory_of_the_long_tailed_network(benchmark, record, tmp_path):
    large = benchmark.pedantic(usage, (simulated(300_000, LONG_TAILED), tmp_path), rounds=1)
    small = usage(simulated(100, LONG_TAILED), tmp_path)
    name = "Peak memory, long-tailed 300,000 markets over 100"
    ratio = large.peak_bytes / small.peak_bytes
    record(name, ratio, bytes=large.peak_bytes, baseline_bytes=small.peak_bytes)
