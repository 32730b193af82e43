from types import SimpleNamespace

import pytest

import fastdemand as fd
from tests.support import networks


@pytest.fixture(scope="session")
def dated_network(tmp_path_factory):
    """Large enough to be regrouped in several tasks at the real size of a part."""
    table = networks.history(1500, departures=12, periods=6, classes=6)
    folder = networks.write_files(table.sort_by("departure"), tmp_path_factory.mktemp("dated"), 12)
    return SimpleNamespace(folder=folder, expected=fd.estimate(table, networks.MODEL))
