import pytest

from tests.data import support


@pytest.fixture
def rows():
    return support.history()


@pytest.fixture(scope="session")
def clean():
    """The result for `rows` as a typed table."""
    result = support.fit(support.history())
    assert set(result.markets["status"].to_pylist()) == {"ok"}
    return result
