import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import revmng
from scipy import stats

import fastdemand as fd
from fastdemand._simulation import airline, correlated_normal, hotel
from tests.reference.correlated_normal import as_table, dense_covariance, stored_estimate


def result_with(means, sds):
    """A fit with exactly these moments, by market and product: two departures, one sd each way."""
    means, sds = np.atleast_2d(means).astype(float), np.atleast_2d(sds)
    sales = np.stack([means - sds, means + sds], axis=1)[:, :, None]
    return fd.estimate(as_table(sales, False), fd.CensoredNormal())


def fare_table(fares):
    market, product = np.indices(np.atleast_2d(fares).shape).reshape(2, -1)
    return pa.table({"market": market, "product": product, "fare": np.ravel(fares)})


def protect(fares, means, sds, capacity=150):
    return fd.protect(result_with(means, sds), fare_table(fares), capacity=capacity).to_pydict()


def test_the_textbook_case():
    table = protect([1000, 700, 400], [30, 40, 60], [12, 15, 20])
    assert table["protection_level"] == pytest.approx([23.707194, 70.830444, 150], abs=5e-7)
    assert table["booking_limit"] == pytest.approx([150, 126.292806, 79.169556], abs=5e-7)


def test_it_agrees_with_revmng_whatever_the_order_of_fares():
    rng = np.random.default_rng(0)
    fares, means = rng.uniform(50, 1500, (200, 6)), rng.uniform(5, 60, (200, 6))
    sds, seats = means * rng.uniform(0.05, 0.6, means.shape), rng.uniform(20, 250, 200)
    capacity = pa.table({"market": np.arange(200), "capacity": seats})
    table = protect(fares, means, sds, capacity)
    assert table["product"] == np.argsort(-fares).ravel().tolist()
    for market in range(200):
        classes = np.column_stack([fares[market], means[market], sds[market]])
        peer = revmng.emsr_b(list(map(tuple, classes)), seats[market])
        # The peer's levels may fall from one class to the next, which no nesting can follow.
        levels = np.maximum.accumulate(peer.protection_levels)
        rows = slice(6 * market, 6 * market + 6)
        assert table["protection_level"][rows][:-1] == pytest.approx(levels, abs=1e-6)
        assert table["booking_limit"][rows][1:] == pytest.approx(seats[market] - levels, abs=1e-6)


@pytest.mark.parametrize(
    ("fares", "means", "sds", "capacity", "limits"),
    [
        ([900, 500, 200], [0, 0, 50], [0, 0, 9], 60, [60, 60, 60]),
        ([900, 500, 200], [10, 20, 50], [0, 0, 0], 60, [60, 50, 30]),
        ([500, 500, 500], [10, 20, 50], [3, 4, 5], 60, [60, 60, 60]),
        ([800, 800, 400], [10, 20, 50], [3, 4, 5], 60, [60, 60, 30]),
        ([800, 400, 400], [10, 20, 50], [3, 4, 5], 60, [60, 50, 50]),
        ([900, 500, 200], [10, 20, 50], [3, 4, 5], 1, [1, 0, 0]),
        ([900, 500, 200], [10, 20, 50], [3, 4, 5], 0, [0, 0, 0]),
        ([900, 899, 0], [10, 20, 50], [9, 4, 5], 60, [60, 60, 0]),
        ([900], [10], [3], 60, [60]),
    ],
    ids=[
        *("no demand", "no variance", "equal fares", "tie at the top", "tie at the bottom"),
        *("one seat", "no seat", "close and free fares", "one product"),
    ],
)
def test_edge_cases_give_nested_limits(fares, means, sds, capacity, limits):
    table = protect(fares, means, sds, capacity)
    assert table["booking_limit"] == pytest.approx(limits)
    assert table["protection_level"] == sorted(table["protection_level"])


@pytest.fixture(scope="module")
def correlated():
    history = correlated_normal.simulate(range(1), 0, periods=4).history
    fares = pa.table({"product": ["P01", "P02", "P03"], "fare": [700, 200, 1000]})
    return history, fd.estimate(history, fd.CorrelatedNormal()), fares


def test_covariances_widen_the_demand_of_nested_products(correlated):
    _, result, fares = correlated
    estimate, dearer = stored_estimate(result), np.tile([1.0, 0.0, 1.0], 4)
    means = estimate.mean.sum(axis=0)[[0, 2]]
    pooled = stats.norm(means.sum(), np.sqrt(dearer @ dense_covariance(estimate) @ dearer))
    level = fd.protect(result, fares, capacity=1000)["protection_level"][1].as_py()
    assert level == pytest.approx(pooled.isf(200 / np.average([700, 1000], weights=means)))


def test_bookings_take_seats_and_revise_the_demand(correlated):
    history, result, fares = correlated
    bookings = history.filter(pc.field("period") <= 2)[:12]
    booked = np.reshape(bookings["sales"], (2, 2, 3)).sum(axis=1)
    capacity = pa.table({"departure": pc.unique(bookings["departure"]), "capacity": [900, 1]})
    table = fd.protect(result, fares, capacity=capacity, bookings=bookings)
    assert np.array(table["booked"]) == pytest.approx(booked[:, [2, 0, 1]].ravel())
    assert table["seats_left"].to_pylist() == pytest.approx(3 * [900 - booked[0].sum()] + 3 * [0])
    assert table["booking_limit"][3:].to_pylist() == [0, 0, 0]
    dearest = fd.forecast(result, bookings).to_pylist()[2]
    level = stats.norm.isf(0.7, dearest["mean"], dearest["sd"])
    assert table["protection_level"][0].as_py() == pytest.approx(level)


@pytest.mark.parametrize(("sales", "cumulative"), [([8, -3], False), ([8, 5], True)])
def test_a_cancellation_gives_its_seat_back(correlated, sales, cumulative):
    history, result, fares = correlated
    bookings = history.take([0, 3]).set_column(4, "sales", [sales])
    table = fd.protect(result, fares, capacity=50, bookings=bookings, cumulative=cumulative)
    assert table["seats_left"][0].as_py() == 45


@pytest.mark.parametrize(
    ("model", "design"),
    [(fd.PrimaryDemand(market_share=0.5), airline), (fd.TwoStep(market_share=0.5), hotel)],
)
def test_choice_models_take_fares_from_the_history(model, design):
    result = fd.estimate(design.simulate(range(1), 1).history, model)
    table = fd.protect(result, capacity=1000)
    assert table["fare"].to_pylist() == sorted(result.products["price"].to_pylist(), reverse=True)
    top, below = table.to_pylist()[:2]
    level = max(stats.norm.isf(below["fare"] / top["fare"], top["mean"], top["sd"]), 0.0)
    assert top["protection_level"] == pytest.approx(level)
    assert (np.diff(table["booking_limit"]) <= 0).all()
    assert table["booking_limit"][-1].as_py() < 1000


def test_a_bad_fare_or_capacity_spoils_only_its_market():
    fares = [[800, 400], [800, np.nan], [-1, 400], [800, 400], [800, 400], [800, 400]]
    capacity = pa.table({"market": [0, 1, 2, 3, 5], "capacity": [50, 50, 50, -1, 50]})
    means = np.array(5 * [[10, 20]] + [[0, 0]])
    table = protect(fares, means, means / 5, capacity)
    assert table["booking_limit"] == [50, pytest.approx(40), *9 * [None]]
    reasons = zip(table["message"][2::2], 2 * ["fare"] + 2 * ["capacity"] + ["fit"], strict=True)
    assert all(word in message for message, word in reasons)


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({"capacity": -1}, "0 or more"),
        ({"capacity": float("nan")}, "0 or more"),
        ({"capacity": None}, "0 or more"),
        ({"capacity": pa.table({"seats": [1]})}, "no column 'capacity'"),
        ({"capacity": pa.table({"capacity": [1, 2]})}, "more than one row"),
        ({"capacity": pa.table({"market": ["X"], "capacity": [1]})}, "match no market"),
        ({"fares": None}, "Give a table of fares"),
        ({"fares": pa.table({"product": ["Y"], "fare": [1]})}, "none of the result's products"),
    ],
)
def test_wrong_arguments_are_explained(correlated, arguments, problem):
    _, result, fares = correlated
    with pytest.raises(fd.FastdemandError, match=problem):
        fd.protect(result, **{"fares": fares, "capacity": 10} | arguments)
