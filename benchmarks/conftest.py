"""Every benchmark is a race: our time as a ratio to a baseline's in the same run."""

import itertools
import shutil
import time
from collections import Counter
from statistics import median

import pyarrow as pa
import pytest

import fastdemand as fd
from benchmarks.networks import GIVEN_SHARE, THREADS

FEWEST_ROUNDS, MOST_ROUNDS = 5, 15
# Each side is repeated for about this long, since a shared machine is quiet only now and then.
SECONDS_A_SIDE = 8.0
# A baseline that is slower still has fewer turns.
MOST_BASELINE_SECONDS = 30.0


def pytest_benchmark_update_machine_info(machine_info):
    """The read floor, and so most ratios, depend on this version."""
    machine_info["pyarrow_version"] = pa.__version__


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


@pytest.fixture
def record(benchmark):
    """Store a ratio with the run. `at_least` marks a speed-up; otherwise lower is better."""

    def store(name, ratio, *, at_least=None, at_most=None, higher_is_better=False, **details):
        benchmark.extra_info.update(
            name=name,
            ratio=ratio,
            at_least=at_least,
            at_most=at_most,
            higher_is_better=higher_is_better or at_least is not None,
            **details,
        )

    return store


@pytest.fixture
def race(benchmark, record):
    """Time `ours` and `baseline` in turns, and record the ratio of their median times.

    With `at_most` the ratio is ours over the baseline; otherwise it is our speed-up. A baseline too
    slow for the whole input runs on a part, and `baseline_scale` is the whole over that part.
    `units` is how many markets or series `ours` handles, for a rate.
    """

    def run(name, *, ours, baseline, at_least=None, at_most=None, baseline_scale=1, units=None):
        if benchmark.disabled:
            baseline()
            benchmark(ours)
            return
        ours()
        rounds = min(max(int(SECONDS_A_SIDE / seconds(ours)), FEWEST_ROUNDS), MOST_ROUNDS)
        baseline_times = []

        def baseline_turn():
            if len(baseline_times) < 2 or sum(baseline_times) < MOST_BASELINE_SECONDS:
                baseline_times.append(seconds(baseline))

        benchmark.pedantic(ours, setup=baseline_turn, rounds=rounds)
        our_times, power = benchmark.stats.stats.data, 1 if at_most else -1
        our_time, their_time = median(our_times), median(baseline_times) * baseline_scale
        turns = [
            (own / (theirs * baseline_scale)) ** power
            for own, theirs in zip(our_times, baseline_times, strict=False)
        ]
        record(
            name,
            (our_time / their_time) ** power,
            spread=(min(turns), max(turns)),
            at_least=at_least,
            at_most=at_most,
            higher_is_better=not at_most,
            seconds=our_time,
            baseline_seconds=their_time,
            units=units,
        )

    return run


@pytest.fixture
def job(tmp_path, benchmark):
    """Gives a function that runs a job. The quickest run's time by stage goes with the result."""
    outputs = (tmp_path / str(number) for number in itertools.count())

    def prepare(source, model=GIVEN_SHARE, workers=THREADS, **options):
        def run():
            summary = fd.run(source, next(outputs), model, workers=workers, **options)
            (manifest,) = summary.manifests.values()
            stages = Counter(manifest["timings"]["task_seconds"])
            if stages.total() < sum(benchmark.extra_info.get("stages", {"": 1e9}).values()):
                benchmark.extra_info["stages"] = dict(stages)

        return run

    yield prepare
    shutil.rmtree(tmp_path)
