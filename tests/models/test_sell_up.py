"""Sell-up against a NumPy reference, SciPy, and customers who behave as it assumes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from scipy.optimize import root

import fastdemand as fd
from fastdemand._simulation import travellers
from tests.reference import sell_up as reference
from tests.reference.sell_up_customers import FARES, MIX, draw
from tests.support.rows import assert_same
from tests.support.tables import long_table

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
ALONE = fd.SellUp(borrow=False, tolerance=1e-5, max_iterations=2000)
SHAPE = (60, 4, len(FARES))


def column(table, name):
    return table[name].to_numpy()


def sold(is_open, fares=FARES, seed=0):
    rng = np.random.default_rng(seed)
    demand, beta = np.outer([6, 9, 8, 5], MIX), np.array([1.4, 1.0, 0.7, 0.5])
    rates = reference.expected_sales(demand, beta, is_open, fares, FARES[-1])
    return rng.poisson(rates * rng.gamma(9, 1 / 9, (len(is_open), 1, 1))).astype(float)


def nested(seed=1):
    return np.arange(len(FARES)) < np.random.default_rng(seed).integers(1, 7, (*SHAPE[:2], 1))


def one_market(sales, is_open, fares=FARES):
    return long_table(sales=sales[None], availability=1.0 * is_open, price=fares)


def with_gaps():
    return np.random.default_rng(2).random(SHAPE) < 0.6


def changing_fares():
    fares = np.broadcast_to(FARES, SHAPE).copy()
    fares[..., :-1] *= np.random.default_rng(3).choice([1.0, 1.1], (*SHAPE[:2], 1))
    return fares


@pytest.mark.parametrize(
    ("is_open", "fares"),
    [(nested(), FARES), (with_gaps(), FARES), (nested(), changing_fares())],
    ids=["nested", "gaps", "changing fares"],
)
def test_it_agrees_with_the_reference_and_with_scipy(is_open, fares):
    sales = sold(is_open, fares)
    result = fd.estimate(one_market(sales, is_open, fares), ALONE)
    (row,) = result.markets.to_pylist()
    market = reference.Market(sales, is_open, fares, FARES[-1])
    direct = root(reference.steps, reference.start(market), args=(market,), method="lm")
    for parameters in (reference.fit(market), direct.x):
        demand, frat5 = reference.answers(parameters, market)
        assert row["demand"] == pytest.approx(demand, rel=1e-4)
        assert column(result.periods, "frat5")[:4] == pytest.approx(frat5, rel=1e-3)


@pytest.mark.parametrize(
    ("closes", "bias"), [("at random", 0.05), ("between periods", 0.1), ("as seats sell", 0.1)]
)
def test_it_finds_the_lost_sales_of_its_own_customers(closes, bias):
    drawn = draw(150, closes=closes, frat5_sd=0.25)
    markets = fd.estimate(drawn.history, fd.SellUp()).markets
    assert set(markets["status"].to_pylist()) == {"ok"}
    true = (drawn.demand - drawn.sales).sum()
    assert column(markets, "lost_sales").sum() == pytest.approx(true, rel=bias)


@pytest.mark.parametrize("borrow", [True, False])
@pytest.mark.parametrize("closes", ["at random", "between periods", "as seats sell"])
def test_intervals_for_frat5_cover_the_truth(closes, borrow):
    """Unless classes close at random, the limits put fares up on busy departures."""
    drawn = draw(500, closes=closes, frat5_sd=0.25, seed=4)
    periods = fd.estimate(drawn.history, fd.SellUp(borrow=borrow)).periods
    periods = periods.filter(pc.field("product") == 0)
    error = np.abs(column(periods, "frat5") - drawn.frat5.ravel())
    assert 0.92 <= np.mean(error < 1.96 * column(periods, "frat5_se")) <= 0.98


@pytest.mark.parametrize(
    ("fares", "most_error", "most_bias"),
    [("unrestricted", 0.05, 0.2), ("families", 0.09, 0.35), ("restricted", 0.09, 0.35)],
)
def test_it_is_accurate_on_travellers(fares, most_error, most_bias):
    history, truth = travellers.simulate(range(200), 5, fares=fares, sales=400)
    markets = fd.estimate(history, fd.SellUp()).markets
    errors = column(markets, "demand") / column(truth, "demand") - 1
    assert np.median(np.abs(errors)) < most_error
    lost = column(truth, "lost_sales").sum()
    assert column(markets, "lost_sales").sum() == pytest.approx(lost, rel=most_bias)


def test_the_tables_add_up_and_the_bootstrap_gives_errors():
    history = draw(6).history
    result = fd.estimate(history, fd.SellUp(bootstrap=30), detail=True)
    markets, products = result.markets, result.products
    by_product = column(products, "demand")
    assert column(result.detail, "demand").sum() == pytest.approx(by_product.sum())
    assert by_product.reshape(6, -1).sum(axis=1) == pytest.approx(column(markets, "demand"))
    moved = column(products, "spill") - column(products, "recapture")
    assert by_product == pytest.approx(column(products, "sales") + moved)
    assert (moved.reshape(6, -1) @ FARES) == pytest.approx(column(markets, "lost_revenue"))
    relative = column(markets, "demand_se") / column(markets, "demand")
    assert ((relative > 0.02) & (relative < 0.3)).all()


def test_a_given_frat5_is_used_and_a_higher_one_loses_less():
    history = draw(3, closes="at random").history
    curve = (1.2, 1.3, 1.4, 1.5, 1.6, 1.7)
    low, high = (fd.estimate(history, fd.SellUp(frat5=each)) for each in (curve, 4))
    assert column(low.periods, "frat5")[:6] == pytest.approx(curve, rel=1e-3)
    assert (column(high.markets, "lost_sales") < column(low.markets, "lost_sales")).all()
    wrong = fd.estimate(history, fd.SellUp(frat5=(1.5, 2))).markets.to_pylist()[0]
    assert (wrong["status"], "6 periods" in wrong["message"]) == ("invalid", True)


def test_customers_of_a_class_not_offered_move_up_and_are_not_lost_sales():
    is_open = np.ones(SHAPE, bool)
    is_open[::2, 2:, -1] = False
    availability = np.where(is_open, 1.0, np.nan)
    history = long_table(sales=sold(is_open)[None], availability=availability, price=FARES)
    (row,) = fd.estimate(history, ALONE, absent="not_offered").markets.to_pylist()
    assert row["lost_sales"] == pytest.approx(0, abs=1e-6)


def test_tied_fares_share_those_who_move_up():
    drawn = draw(1, 300, closes="at random")
    whole = drawn.history
    halves = [
        whole.set_column(3, "product", pc.add(whole["product"], offset)).set_column(
            4, "sales", pc.divide(whole["sales"], 2)
        )
        for offset in (0, 10)
    ]
    model = fd.SellUp(borrow=False, frat5=2)
    split, one = (fd.estimate(each, model) for each in (pa.concat_tables(halves), whole))
    assert column(split.markets, "demand") == pytest.approx(column(one.markets, "demand"), rel=0.02)


def test_one_product_whose_price_moves():
    rng, shape = np.random.default_rng(0), (40, 60, 4, 1)
    price = rng.choice([100.0, 130, 170, 220], shape)
    wanting = rng.poisson(6 * rng.gamma(9, 1 / 9, (40, 60, 1, 1)), shape)
    sales = rng.binomial(wanting, np.exp(-0.8 * (price / 100 - 1)))
    history = long_table(sales=sales, availability=1.0, price=price)
    markets = fd.estimate(history, fd.SellUp()).markets
    assert column(markets, "demand").sum() == pytest.approx(wanting.sum(), rel=0.02)
    assert np.median(column(markets, "frat5")) == pytest.approx(1 + np.log(2) / 0.8, rel=0.04)


def test_flights_are_told_apart_by_the_ladder():
    history, truth = travellers.simulate(range(80), 3, fares="unrestricted", flights=2, sales=800)
    columns = {"product": ["flight", "product"]}
    markets = fd.estimate(history, fd.SellUp(ladder=["flight"]), columns=columns).markets
    errors = column(markets, "demand") / column(truth, "demand") - 1
    assert np.median(np.abs(errors)) < 0.06
    assert 0.3 < markets["switching"][0].as_py() < 0.9
    with pytest.raises(fd.SettingsError, match="--column product=cabin,"):
        fd.estimate(history, fd.SellUp(ladder=["cabin"]))


@pytest.mark.parametrize("fare", [None, 0.0, -5.0])
def test_a_bad_fare_on_an_open_row_spoils_that_market_alone(fare):
    history = draw(3, 12).history
    prices = history["price"].to_pylist()
    prices[0] = fare
    spoiled = fd.estimate(history.set_column(6, "price", pa.array(prices)), ALONE)
    assert spoiled.markets["status"][0].as_py() == "invalid"
    assert "price" in spoiled.markets["message"][0].as_py()
    assert_same(spoiled, fd.estimate(history.filter(pc.field("market") > 0), ALONE), ["products"])


def test_without_prices_the_error_names_the_remedy():
    with pytest.raises(fd.InputError, match="--column price=NAME"):
        fd.estimate(draw().history.drop_columns("price"), fd.SellUp())


def test_a_lowest_fare_that_never_changes_leaves_frat5_to_the_prior():
    is_open = np.broadcast_to(np.arange(len(FARES)) < 4, (52, 6, len(FARES)))
    sales = np.random.default_rng(0).poisson(1.0 * is_open)
    still = one_market(1.0 * sales, is_open)
    (alone,) = fd.estimate(still, fd.SellUp()).markets.to_pylist()
    assert (alone["status"], alone["frat5"]) == ("not_identified", None)
    others = draw(40).history.filter(pc.field("market") > 0)
    row = fd.estimate(pa.concat_tables([still, others]), fd.SellUp()).markets.to_pylist()[0]
    assert "FRAT5 is the prior's" in row["message"]
    assert row["frat5"] > 1


def test_moving_to_another_flight_at_the_same_fare_needs_no_frat5():
    first_is_open = np.random.default_rng(0).random((1, 40, 3, 1)) < 0.7
    is_open = np.concatenate([first_is_open, np.ones_like(first_is_open)], axis=3)
    sales = np.random.default_rng(1).poisson(8 * is_open / is_open.sum(axis=3, keepdims=True))
    history = long_table(sales=sales, availability=1.0 * is_open, price=100.0)
    (row,) = fd.estimate(history, fd.SellUp()).markets.to_pylist()
    assert (row["frat5"], row["lost_sales"]) == (None, pytest.approx(0, abs=1e-6))
