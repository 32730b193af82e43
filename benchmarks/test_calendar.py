"""What the calendar adds to a run with no settings."""

import pytest

import fastdemand as fd
from benchmarks.networks import simulated

SHAPES = {
    "11 departures": (10_000, {"departures": 11, "periods": 7, "classes": 15, "most_flights": 1}),
    "365 departures": (300, {"departures": 365, "periods": 7, "classes": 15, "most_flights": 1}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_run_with_the_calendar_over_one_without(race, job, shape):
    run = job(simulated(*SHAPES[shape]), fd.Auto())

    def without():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("fastdemand._engine.work.add_calendar", lambda *_: None)
            patch.setattr(
                "fastdemand._engine.learning.priors.with_calendar", lambda _, model, *rest: model
            )
            run()

    race(f"The calendar, on markets of {shape}", ours=run, baseline=without, at_most=1.1)
