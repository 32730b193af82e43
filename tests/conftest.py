import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._engine import plan, tasks
from fastdemand._input.sources import parquet
from fastdemand._simulation import airline, censored_normal, correlated_normal, hotel, travellers
from tests.support.rows import fit, history

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("FASTDEMAND_REFERENCE_DATA")
    if not folder:
        pytest.skip("FASTDEMAND_REFERENCE_DATA is unset: the data sets have their own licences")
    return Path(folder).resolve()


@pytest.fixture
def rows():
    return history()


@pytest.fixture(scope="session")
def clean():
    """The result for `rows` as a typed table."""
    result = fit(history())
    assert set(result.markets["status"].to_pylist()) == {"ok"}
    return result


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(plan, "_LEAST_PART_ROWS", 200)
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", 500)
    monkeypatch.setattr(tasks, "_FIRST_RETRY_SECONDS", 0.0)


@pytest.fixture(scope="session")
def airline_history():
    return decoded(airline.simulate(range(40), 1).history)


@pytest.fixture(scope="session")
def results(airline_history):
    """A small result of each model, with detail."""
    histories = {
        fd.PrimaryDemand(market_share=0.5): airline_history,
        fd.SellUp(): travellers.simulate(range(6), 1).history,
        fd.TwoStep(): hotel.simulate(range(3), 1, departures=60).history,
        fd.CensoredNormal(): censored_normal.simulate(range(5), 1).history,
        fd.CorrelatedNormal(): correlated_normal.simulate(range(3), 1).history,
    }
    return {
        model._kind: fd.estimate(
            history,
            model,
            detail=True,
            period_order="descending" if isinstance(model, fd.TwoStep) else "ascending",
        )
        for model, history in histories.items()
    }
