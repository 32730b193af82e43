"""A job with forecasts for 30 dates and limits by leg: how its time and memory grow."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benchmarks.networks import UNIFORM, simulated
from benchmarks.test_processes import Usage, usage
from fastdemand._simulation.network import TRUTH

MARKETS_A_LEG = 30
JOB = """
run_date = 2026-01-12

[forecast]
days = 30

[protect]
days = 30
itineraries = "itineraries.parquet"
capacity = 180
fare_adjustment = 1
"""


def write_job(source, folder):
    """Each leg has one local market. Every other market connects two legs, drawn at random."""
    markets = pq.read_table(source / TRUTH)["market"]
    n_legs, random = len(markets) // MARKETS_A_LEG, np.random.default_rng(0)
    connecting = np.arange(n_legs, len(markets))
    first = random.integers(n_legs, size=len(connecting))
    second = (first + random.integers(1, n_legs, size=len(connecting))) % n_legs
    rows = np.concatenate([np.arange(n_legs), connecting, connecting])
    legs = np.concatenate([np.arange(n_legs), first, second])
    itineraries = pa.table({"market": markets.take(rows), "leg": legs})
    pq.write_table(itineraries, folder / "itineraries.parquet")
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


@pytest.fixture(scope="module")
def growth(tmp_path_factory):
    """For 30,000 and then 300,000 markets, the least time and the most memory."""
    found = []
    # The first turn also warms the kernels' cache, and the large network takes minutes.
    for markets, turns in ((30_000, 2), (300_000, 1)):
        source, folder = simulated(markets, UNIFORM), tmp_path_factory.mktemp("steps")
        job = write_job(source, folder)
        runs = [usage(source, folder / "out", "--job", job) for _ in range(turns)]
        found.append(Usage(min(runs).job_seconds, max(each.peak_bytes for each in runs)))
        shutil.rmtree(folder)
    return found


def test_time_grows_with_the_markets(benchmark, record, growth):
    small, large = benchmark.pedantic(lambda: [each.job_seconds for each in growth], rounds=1)
    name = "Time with forecasts for 30 dates and limits by leg, 300,000 markets over 30,000"
    record(name, large / small, at_most=12, seconds=large, baseline_seconds=small, units=300_000)


def test_memory_stays_bounded(benchmark, record, growth):
    small, large = benchmark.pedantic(lambda: [each.peak_bytes for each in growth], rounds=1)
    name = "Peak memory with those forecasts and limits, 300,000 markets over 30,000"
    record(name, large / small, at_most=2e9 / small, bytes=large, baseline_bytes=small)
