import numpy as np
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._simulation import censored_normal, correlated_normal

both_designs = pytest.mark.parametrize("design", [censored_normal, correlated_normal])


@both_designs
def test_a_market_is_the_same_however_the_network_is_cut(design):
    whole, part = design.simulate(range(4), 1), design.simulate(range(2, 4), 1)
    for everything, some in zip(whole, part, strict=True):
        assert everything.filter(pc.field("market") >= "M0000002") == some
    assert design.simulate(range(4), 2).truth != whole.truth


@both_designs
def test_the_truth_describes_the_history(design):
    history, truth = design.simulate(range(100), 1, censored=0.4)
    assert np.mean(history["closed"]) == pytest.approx(0.4, abs=0.01)
    assert np.sum(history["sales"]) == pytest.approx(np.sum(truth["sales"]))
    fractions = np.divide(truth["lost_sales"], truth["demand"])
    assert fractions.mean() == pytest.approx(np.mean(truth["expected_lost_sales_fraction"]), 0.02)


def test_shocks_last_through_a_departure_and_link_products():
    shape = {"departures": 20_000, "periods": 2, "products": 2}
    history = correlated_normal.simulate(range(1), 1, censored=0, **shape).history
    correlations = np.corrcoef(np.reshape(history["sales"], (-1, 4)).T)
    assert correlations[0] == pytest.approx([1.0, 0.3, 0.5, 0.3], abs=0.02)


@pytest.mark.parametrize("wrong", [{"censored": 1.0}, {"periods": 0}, {"correlation": 2.0}])
def test_impossible_designs_are_refused(wrong):
    with pytest.raises(fd.SettingsError):
        correlated_normal.simulate(range(1), 1, **wrong)
