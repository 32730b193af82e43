"""Every benchmark is a race: our time as a ratio to a baseline's in the same run."""

import math
import time

import pytest

FEWEST_ROUNDS, MOST_ROUNDS = 5, 25
# Each side is repeated for about this long, since a shared machine is quiet only now and then.
SECONDS_A_SIDE = 20.0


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
    """Time `ours` and `baseline` in turns, and record the ratio of their best times.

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
            if len(baseline_times) < 2 or sum(baseline_times) < SECONDS_A_SIDE:
                baseline_times.append(seconds(baseline))

        benchmark.pedantic(ours, setup=baseline_turn, rounds=rounds)
        our_time = benchmark.stats.stats.min
        their_time = min(baseline_times, default=math.nan) * baseline_scale
        record(
            name,
            our_time / their_time if at_most else their_time / our_time,
            at_least=at_least,
            at_most=at_most,
            higher_is_better=not at_most,
            seconds=our_time,
            baseline_seconds=their_time,
            units=units,
        )

    return run
