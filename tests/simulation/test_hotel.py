import numpy as np
import pytest

from fastdemand._simulation import hotel


def test_a_year_matches_the_figures_that_the_paper_gives():
    history, truth = hotel.simulate(range(1), 0)
    assert history.num_rows == 365 * 28 * 8
    assert 0.65 < history["availability"].to_numpy().mean() < 0.75
    assert truth["sales"][0].as_py() == history["sales"].to_numpy().sum()
    assert truth["sales"][0].as_py() == pytest.approx(50_000, rel=0.6)
    assert truth["lost_sales"][0].as_py() > 0


def test_a_closed_room_stays_closed_and_sells_nothing():
    history = hotel.simulate(range(2), 0, departures=20, close_within_day=True).history
    availability = history["availability"].to_numpy().reshape(-1, 28, 8)
    assert (availability[:, 1:][availability[:, :-1] < 1] == 0).all()
    assert ((availability > 0) & (availability < 1)).any()
    assert history["sales"].to_numpy()[availability.ravel() == 0].sum() == 0


def test_daily_closures_spare_the_dearest_room():
    history = hotel.simulate(range(1), 0, closures=(0.2, 0.8)).history
    closed = 1 - history["availability"].to_numpy().reshape(-1, 8).mean(axis=0)
    np.testing.assert_allclose(closed, [0.2, 0.8, 0.8, 0.2, 0.8, 0, 0.2, 0.8], atol=0.015)


def test_a_market_depends_on_its_number_and_the_seed_alone():
    whole = hotel.simulate(range(3), 5, departures=4).history
    last = hotel.simulate(range(2, 3), 5, departures=4).history
    assert whole.slice(2 * last.num_rows).equals(last)
    assert not hotel.simulate(range(2, 3), 6, departures=4).history.equals(last)
