import numpy as np
import pyarrow.compute as pc
import pytest

from fastdemand._simulation import airline


@pytest.fixture(scope="module")
def sample():
    return airline.simulate(range(1500), 0, most_flights=1)


def cells(sample, name):
    """By market, departure, period and class."""
    return sample.history[name].to_numpy().reshape(-1, 14, 8, 8)


def test_a_network_is_the_same_however_it_is_cut():
    whole, part = airline.simulate(range(12), 4), airline.simulate(range(7, 12), 4)
    assert part.truth.equals(whole.truth.slice(7))
    assert part.history.to_pydict() == whole.history[-len(part.history) :].to_pydict()
    assert not airline.simulate(range(12), 5).truth.equals(whole.truth)


def test_the_truth_agrees_with_the_history(sample):
    sales, availability = cells(sample, "sales"), cells(sample, "availability")
    lost = sample.truth["lost_sales"].to_numpy()
    assert np.array_equal(sales.sum((1, 2, 3)), sample.truth["sales"])
    assert not sales[availability == 0].any()
    assert lost.min() >= 0


def test_customers_choose_by_the_true_weights(sample):
    weights = pc.list_flatten(sample.truth["weights"]).to_numpy().reshape(-1, 8)
    np.testing.assert_allclose(weights.sum(1), 1.0)
    all_open = (cells(sample, "availability") == 1).all(3, keepdims=True)
    sales = (cells(sample, "sales") * all_open).sum((1, 2))
    expected = sales.sum(1, keepdims=True) * weights
    thick = expected.min(1) > 5
    statistics = ((sales - expected)[thick] ** 2 / expected[thick]).sum(1)
    assert statistics.mean() == pytest.approx(7.0, rel=0.1)


def test_classes_close_from_the_cheapest_up_to_sold_out(sample):
    availability = cells(sample, "availability")
    assert (np.diff(availability, axis=2) <= 0).all()
    assert (np.diff(availability, axis=3) <= 0).all()
    assert (np.diff(cells(sample, "price"), axis=3) < 0).all()
    assert (availability[..., 0] == 0).any()
    assert ((availability > 0) & (availability < 1)).any()


def test_sizes_are_long_tailed_and_departures_differ(sample):
    sales = cells(sample, "sales")
    totals = sales.sum((1, 2, 3))
    assert totals.min() < 5 < 50 < np.median(totals) < 5000 < totals.max()
    first_period = sales[totals > 1000, :, 0].sum(2)
    assert np.mean(first_period.var(1, ddof=1) / first_period.mean(1)) > 1.5
    assert sales[:, :, 1].sum() > sales[:, :, 0].sum()


def test_hubs_have_several_flights():
    sample = airline.simulate(range(300), 0, departures=2)
    assert set(pc.list_value_length(sample.truth["weights"]).to_pylist()) >= {8, 16}
