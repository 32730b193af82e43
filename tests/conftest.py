import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
