from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

import fastdemand as fd
from fastdemand._kernels.decisions.limits.hull import hull_fares
from fastdemand._simulation import correlated_normal, hotel
from tests.reference.choice_markets import draw, long_table

FARES = np.array([900.0, 500.0, 300.0, 120.0])


def hull(fares, sales, net_fares):
    out = np.empty(len(fares))
    hull_fares(np.array([0, len(fares)]), *map(np.asarray, (fares, sales, net_fares)), out)
    return out


def slopes_of_hull(sales, revenue):
    """From the definition: the hull is the highest chord over each point."""
    x, y = np.append(0, sales), np.append(0, revenue)
    top = [
        max(np.interp(at, x[[i, j]], y[[i, j]]) for i in range(k + 1) for j in range(k, len(x)))
        for k, at in enumerate(x)
    ]
    return np.diff(top) / np.diff(x)


def test_the_hull_is_the_upper_concave_one():
    random = np.random.default_rng(0)
    for _ in range(50):
        sales, net_fares = random.uniform(0.1, 9, 7), random.uniform(-200, 900, 7)
        expected = slopes_of_hull(np.cumsum(sales), np.cumsum(sales * net_fares))
        assert hull(net_fares, sales, net_fares) == pytest.approx(expected)


def test_a_class_that_adds_no_sales_keeps_its_place():
    fares, sales = [900.0, 700.0, 500.0, 500.0, 300.0], [1.0, 0.0, 0.0, 1.0, 0.0]
    assert hull(fares, sales, [900.0, 0.0, 0.0, -50.0, 0.0]).tolist() == [900, 700, -50, -50, -50]


def logit_fit(share):
    random = np.random.default_rng(1)
    is_open = random.random((80, 3, 4)) < 0.8
    rates = random.gamma(9, 1 / 9, (80, 1)) * [30, 20, 10]
    sales = draw(random, np.array([0.3, 0.5, 0.7, 1.5]), is_open, rates)
    history = long_table(sales, is_open, price=FARES)
    return history, fd.estimate(history, fd.PrimaryDemand(market_share=share))


@pytest.fixture(scope="module")
def logit():
    return logit_fit(0.75)


@pytest.mark.parametrize("periods_over", [0, 2])
def test_a_logit_has_the_adjusted_fares_and_limits_of_its_formula(logit, periods_over):
    history, result = logit
    bookings = history[: 4 * periods_over] if periods_over else None
    table = fd.protect(result, capacity=500, bookings=bookings, fare_adjustment=1)
    weights = np.array(result.products["weight"])
    (total,) = fd.forecast(result, bookings, by="departure").to_pylist()
    per_weight = total["mean"] / 0.75 / (1 + np.cumsum(weights))
    sales, revenue = per_weight * np.cumsum(weights), per_weight * np.cumsum(weights * FARES)
    adjusted = slopes_of_hull(sales, revenue)
    assert np.array(table["adjusted_fare"]) == pytest.approx(adjusted)
    assert adjusted[2] > 0 > adjusted[3]

    shock = (total["sd"] ** 2 - total["mean"]) / total["mean"] ** 2
    nested = stats.norm(sales[:2], np.sqrt(sales + shock * sales**2)[:2])
    levels = nested.isf(adjusted[1:3] * sales[:2] / revenue[:2])
    assert np.array(table["protection_level"][:2]) == pytest.approx(levels)
    assert table["booking_limit"][3].as_py() == 0


def test_a_released_model_adjusts_only_on_request_and_in_proportion(logit):
    none, default, half, full = (
        fd.protect(logit[1], capacity=50, fare_adjustment=share) for share in (0, None, 0.5, 1)
    )
    assert default == none
    assert none["adjusted_fare"] == none["fare"]
    assert np.array(half["adjusted_fare"]) == pytest.approx((FARES + full["adjusted_fare"]) / 2)


def test_with_independent_demand_nothing_changes():
    normal = fd.estimate(correlated_normal.simulate(range(2), 0).history, fd.CorrelatedNormal())
    fares = pa.table({"product": ["P01", "P02", "P03"], "fare": [700, 200, 1000]})
    assert fd.protect(normal, fares, capacity=300, fare_adjustment=1) == fd.protect(
        normal, fares, capacity=300
    )
    # Where nearly everyone buys elsewhere, a refused customer does so too.
    rare = logit_fit(1e-7)[1]
    adjusted, plain = (fd.protect(rare, capacity=40, fare_adjustment=share) for share in (1, 0))
    for name in ("adjusted_fare", "booking_limit"):
        assert np.array(adjusted[name]) == pytest.approx(np.array(plain[name]), rel=1e-5)


def test_two_step_closes_what_its_frontier_never_opens():
    result = fd.estimate(hotel.simulate(range(1), 1).history, fd.TwoStep(market_share=0.9))
    limits = fd.protect(result, capacity=1e6, fare_adjustment=1)
    is_open = np.array(limits["booking_limit"]) > 0
    weights = dict(
        zip(*result.products.select(["product", "weight"]).to_pydict().values(), strict=True)
    )
    weight = np.array([weights[each] for each in limits["product"].to_pylist()])
    revenue = np.cumsum(weight * limits["fare"]) / (1 + np.cumsum(weight))
    assert 0 < is_open.sum() == revenue.argmax() + 1 < len(is_open)


def test_one_leg_has_the_adjusted_limits_of_its_market(logit):
    itineraries = pa.table({"market": ["A"], "leg": ["a"]})
    by_market, by_leg = (
        fd.protect(logit[1], capacity=30, fare_adjustment=1, itineraries=each)
        for each in (None, itineraries)
    )
    for name in ("adjusted_fare", "protection_level", "booking_limit"):
        assert np.array(by_leg[name]) == pytest.approx(np.array(by_market[name]))


def test_whole_seats_round_the_levels_and_never_exceed_the_capacity(logit):
    exact = fd.protect(logit[1], capacity=30)
    whole = fd.protect(logit[1], capacity=30.9, whole_seats=True).to_pydict()
    levels = np.rint(exact["protection_level"]).tolist()
    assert levels != exact["protection_level"].to_pylist()
    assert whole["protection_level"] == levels
    assert whole["booking_limit"] == [30 - kept for kept, _ in pairwise([0, *levels])]


@pytest.mark.parametrize("wrong", [{"fare_adjustment": 50}, {"whole_seats": "yes"}])
def test_wrong_settings_are_explained(logit, wrong):
    with pytest.raises(fd.FastdemandError, match=f"{next(iter(wrong))} is"):
        fd.protect(logit[1], capacity=30, **wrong)
