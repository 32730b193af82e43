from types import SimpleNamespace

import pytest

import fastdemand as fd
from fastdemand._data import read_runs
from fastdemand._engine import plan, tasks
from tests.support import networks


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(plan, "_LEAST_PART_ROWS", 200)
    monkeypatch.setattr(read_runs, "_LEAST_CODED_ROWS", 500)
    monkeypatch.setattr(tasks, "_FIRST_RETRY_SECONDS", 0.0)


@pytest.fixture(scope="session")
def dated_network(tmp_path_factory):
    """Large enough to be regrouped in several tasks at the real size of a part."""
    table = networks.history(1500, departures=12, periods=6, classes=6)
    folder = networks.write_files(table.sort_by("departure"), tmp_path_factory.mktemp("dated"), 12)
    return SimpleNamespace(folder=folder, expected=fd.estimate(table, networks.MODEL))
