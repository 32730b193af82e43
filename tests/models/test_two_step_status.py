"""What the two-step model says when the data cannot give an answer."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastdemand as fd
from fastdemand._simulation import hotel

METHODS = [{}, {"method": "joint"}, {"method": "em", "slice_length": 1e-3}]


@pytest.fixture(scope="module")
def cells():
    """One hotel's columns, as windows by rooms."""
    history = hotel.simulate(range(1), 3, departures=30).history
    return {name: history[name].to_numpy().reshape(-1, 8) for name in history.column_names}


def fit(cells, changes, **settings):
    shape = cells["sales"].shape
    columns = {
        name: np.broadcast_to(each, shape).ravel() for name, each in (cells | changes).items()
    }
    result = fd.estimate(pa.table(columns), fd.TwoStep(**settings))
    estimates = {each["parameter"]: each["estimate"] for each in result.parameters.to_pylist()}
    return result.markets.to_pylist()[0], estimates


def assert_not_identified(market, *words, demand):
    assert market["status"] == "not_identified"
    for word in words:
        assert word in market["message"]
    assert (market["demand"] is not None) == demand
    assert (market["arrival_rate"] is not None) == demand


@pytest.mark.parametrize("method", METHODS)
def test_constant_prices_leave_price_null_and_demand_as_without_it(cells, method):
    market, estimates = fit(cells, {"price": np.add(hotel.BASE_PRICES, 0.1)}, **method)
    assert_not_identified(market, "price", "never varies", demand=True)
    assert estimates.pop("price") is None
    unpriced = {name: each for name, each in cells.items() if name != "price"}
    plain, constants = fit(unpriced, {}, **method)
    assert plain["status"] == "ok"
    assert market["demand"] == pytest.approx(plain["demand"])
    assert estimates == pytest.approx(constants, abs=1e-6)


def test_constant_prices_have_a_coefficient_without_constants(cells):
    _, estimates = fit(cells, {"price": hotel.BASE_PRICES}, constants=False)
    assert estimates["price"] < 0


@pytest.mark.parametrize("method", METHODS)
def test_collinear_attributes_are_both_named_and_null(cells, method):
    noise = np.random.default_rng(0).normal(size=cells["price"].shape)
    changes = {"taxed": 1.2 * cells["price"] + 5, "noise": noise}
    market, estimates = fit(cells, changes, attributes=["taxed", "noise"], **method)
    assert_not_identified(market, "collinear: price, taxed.", demand=True)
    assert estimates["price"] is estimates["taxed"] is None
    without, expected = fit(cells, changes, attributes=["noise"], **method)
    assert estimates["noise"] == pytest.approx(expected["noise"], abs=1e-6)
    assert market["demand"] == pytest.approx(without["demand"])


def test_prices_that_move_in_step_give_no_demand(cells):
    linked = cells["price"][:, :1] + np.arange(8) * 10.1
    market, estimates = fit(cells, {"price": linked}, market_share=0.3)
    assert_not_identified(market, "effect of price", "in step", demand=False)
    assert estimates.pop("constant:King1") == 0
    assert set(estimates.values()) == {None}


def test_an_attribute_of_the_window_alone_leaves_the_rest_of_step_one(cells):
    market, estimates = fit(cells, {"late": 0.1 * (cells["period"] < 7)}, attributes="late")
    assert_not_identified(market, "effect of late", demand=False)
    assert estimates.pop("late") is None
    assert estimates == pytest.approx(fit(cells, {})[1])


@pytest.mark.parametrize("method", METHODS)
def test_a_product_never_sold_is_named_and_changes_nothing_else(cells, method):
    market, estimates = fit(cells, {"sales": cells["sales"] * (np.arange(8) > 0)}, **method)
    assert_not_identified(market, "Never sold", "King1", demand=True)
    assert estimates.pop("constant:King1") is None
    without, expected = fit({name: each[:, 1:] for name, each in cells.items()}, {}, **method)
    assert estimates == pytest.approx(expected, abs=1e-6)
    assert market["demand"] == pytest.approx(without["demand"])


def test_a_long_list_of_products_is_cut_short(cells):
    market, _ = fit(cells, {"sales": cells["sales"] * (np.arange(8) > 5)})
    assert "King1, King3, King4, Queen1 and 2 more." in market["message"]


@pytest.mark.parametrize("method", METHODS)
def test_everyone_buying_the_lowest_open_fare_is_separation(cells, method):
    open_price = np.where(cells["availability"] > 0, cells["price"], 1e9)
    cheapest = (open_price == open_price.min(axis=1, keepdims=True)) & (open_price < 1e9)
    market, estimates = fit(cells, {"sales": 3 * cheapest}, **method)
    assert_not_identified(market, "Separation: price", demand=False)
    assert estimates["price"] is None


def test_an_attribute_that_rules_out_a_sale_is_named_alone(cells):
    broken = (cells["sales"] == 0) & (np.random.default_rng(0).random(cells["sales"].shape) < 0.02)
    market, estimates = fit(cells, {"broken": 1.0 * broken}, attributes="broken")
    assert_not_identified(market, "Separation: broken can", demand=False)
    without = fit(cells, {"availability": cells["availability"] * ~broken})[1]
    assert estimates.pop("broken") is None
    assert estimates == pytest.approx(without, abs=1e-6)


def test_a_product_that_sells_only_when_alone_is_separation(cells):
    availability, sales = cells["availability"].copy(), cells["sales"].copy()
    sales[:, 7] = 0
    availability[0], sales[0] = np.arange(8) == 7, np.arange(8) == 7
    market, estimates = fit(cells, {"availability": availability, "sales": sales})
    assert_not_identified(market, "Separation", "constants of TwoDbl have", demand=False)
    assert [name for name, value in estimates.items() if value is None] == ["constant:TwoDbl"]


def test_products_never_open_together_keep_the_price_coefficient(cells):
    is_open = (np.arange(8) < 6) == (cells["period"] % 2 == 0)
    changes = {name: cells[name] * is_open for name in ("availability", "sales")}
    market, estimates = fit(cells, changes)
    assert_not_identified(market, "No sale compares Suite2, TwoDbl with", demand=False)
    assert estimates["constant:Suite2"] is None
    assert estimates["price"] == pytest.approx(-0.021, abs=0.003)


@pytest.mark.parametrize("method", METHODS)
def test_an_offer_that_never_changes_gives_step_one_alone(cells, method):
    unpriced = {name: each for name, each in cells.items() if name != "price"}
    market, estimates = fit(unpriced, {"availability": 1.0}, **method)
    assert_not_identified(market, "never change", "market share", demand=False)
    sales = cells["sales"].sum(axis=0)
    assert list(estimates.values()) == pytest.approx(np.log(sales / sales[0]))


def test_a_rate_for_each_period_needs_offers_to_change_within_one(cells):
    unpriced = {name: each for name, each in cells.items() if name != "price"}
    is_open = 1.0 * (cells["period"] >= np.arange(8))
    changes = {"availability": is_open, "sales": cells["sales"] * is_open}
    market, _ = fit(unpriced, changes, arrivals="period")
    assert_not_identified(market, "never change within a period", demand=False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("power", "words"), [(-0.2, "minus infinity"), (1.3, "rate at infinity")])
def test_a_maximum_at_infinity_is_not_an_estimate(cells, power, words, method):
    weights = np.exp(-0.02 * (cells["price"] - 350)) * cells["availability"]
    sales = weights * np.maximum(weights.sum(axis=1, keepdims=True), 1e-9) ** (power - 1)
    market, estimates = fit(cells, {"sales": sales}, **method)
    assert_not_identified(market, words, "market share", demand=False)
    assert market["no_purchase_utility"] is None
    assert estimates["price"] < 0
    assert fit(cells, {"sales": sales}, market_share=0.2)[0]["status"] == "ok"


@pytest.mark.parametrize("method", METHODS)
def test_no_thin_market_is_ok_at_a_limit_of_the_search(method):
    history = hotel.simulate(range(300), 4, departures=3, periods=6, arrival_rate=15.0).history
    markets = fd.estimate(history, fd.TwoStep(**method)).markets
    ok = markets.filter(pc.field("status") == "ok")
    assert 100 < ok.num_rows < 280
    assert 1e-3 < pc.min(ok["market_share"]).as_py() < pc.max(ok["market_share"]).as_py() < 0.9999
    at_infinity = markets.filter(pc.match_substring(markets["message"], "infinity"))
    assert at_infinity["arrival_rate"].null_count == at_infinity.num_rows > 10
    if method.get("method") != "em":
        unbounded = ok.filter(ok["no_purchase_utility_high"].is_null())
        assert pc.all(
            pc.match_substring(unbounded["message"], "unbounded"), skip_nulls=False
        ).as_py()


def test_slices_too_long_to_hold_the_customers_are_named(cells):
    market, _ = fit(cells, {}, method="em", slice_length=0.5)
    assert_not_identified(market, "shorter slice_length", demand=False)


def test_a_positive_price_coefficient_is_flagged(cells):
    market, estimates = fit(cells, {"price": 1000 - cells["price"]})
    assert (market["status"], estimates["price"] > 0) == ("ok", True)
    assert "price coefficient is positive" in market["message"]
    assert fit(cells, {})[0]["message"] is None


@pytest.mark.parametrize("stray", [9999.0, 99_999_999.0])
def test_a_stray_price_acts_as_a_closure(cells, stray):
    price, availability, sales = (cells[name].copy() for name in ("price", "availability", "sales"))
    price[0, 3], availability[0, 3], sales[0, 3] = stray, 0.0, 0
    market, estimates = fit(cells, {"price": price, "sales": sales})
    closed, expected = fit(cells, {"availability": availability, "sales": sales})
    assert market["status"] == "ok"
    assert estimates == pytest.approx(expected, abs=1e-6)
    assert market["arrival_rate"] == pytest.approx(closed["arrival_rate"], rel=1e-5)


def test_a_period_that_was_never_open_has_no_rate(cells):
    changes = {name: cells[name] * (cells["period"] > 0) for name in ("availability", "sales")}
    market, _ = fit(cells, changes, arrivals="period")
    assert market["status"] == "ok"
    assert "count no demand: 1." in market["message"]
    earlier = {name: each[cells["period"][:, 0] > 0] for name, each in cells.items()}
    assert market["demand"] == pytest.approx(fit(earlier, {}, arrivals="period")[0]["demand"])


def test_no_sales_too_few_iterations_and_a_missing_price(cells):
    assert fit(cells, {"sales": 0})[0]["status"] == "no_data"
    market, estimates = fit(cells, {}, max_iterations=1)
    assert (market["status"], market["iterations"]) == ("not_converged", 1)
    assert estimates["price"] < 0
    market, estimates = fit(cells, {"price": np.where(cells["period"] == 27, np.nan, 1.0)})
    assert (market["status"], estimates) == ("invalid", {})


def test_periods_that_are_text_still_fall_in_ranges(cells):
    expected = fit(cells, {}, attributes="price@14..")[1]
    text = np.where(cells["period"] == 0, "last", cells["period"].astype(str))
    market, estimates = fit(cells, {"period": text}, attributes="price@14..")
    assert estimates == pytest.approx(expected)
    assert "not a number" in market["message"]


def test_a_range_needs_a_period_column():
    table = pa.table({"sales": [1, 0], "product": ["A", "B"], "price": [1.0, 2.0]})
    with pytest.raises(fd.InputError, match="no period column"):
        fd.estimate(table, fd.TwoStep(attributes="price@1.."))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"market_share": 1}, "below 1"),
        ({"method": "em"}, "needs a slice_length"),
        ({"slice_length": 0.1}, "'em' only"),
        ({"method": "em", "slice_length": 0.1, "market_share": 0.5}, "share itself"),
        ({"attributes": "price@5..2"}, "range of periods"),
        ({"attributes": "constant:A"}, "cannot be called"),
        ({"arrivals": "periods"}, "Did you mean 'period'"),
        ({"tolerance": 0}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_wrong_settings_are_refused(settings, words):
    with pytest.raises(fd.SettingsError, match=words):
        fd.TwoStep(**settings)


@pytest.mark.filterwarnings("ignore::fastdemand._errors.FastdemandWarning")
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 4)),
    settings=st.sampled_from([*METHODS, {"market_share": 0.4}, {"bootstrap": 4}]),
    arrivals=st.sampled_from(["constant", "period"]),
    constants=st.booleans(),
)
def test_tiny_markets_get_a_status_that_their_columns_bear_out(
    seed, shape, settings, arrivals, constants
):
    random = np.random.default_rng(seed)
    keys = np.indices((20, *shape)).reshape(4, -1)
    availability = random.choice([0, 0.3, 1, 1], keys.shape[1])
    columns = dict(zip(("market", "departure", "period", "product"), keys, strict=True))
    columns["sales"] = random.poisson(1.5 * availability)
    columns["price"] = random.choice([100.0, 120.0, 150.0], len(availability))
    table = pa.table({**columns, "availability": availability})
    model = fd.TwoStep(arrivals=arrivals, constants=constants, **settings)
    for market in fd.estimate(table, model).markets.to_pylist():
        if market["status"] == "ok":
            assert market["demand"] >= market["sales"] * (1 - 1e-12)
            assert 0 < market["market_share"] < 1
            assert market["log_likelihood"] < 0 < market["arrival_rate"]
        else:
            assert market["message"]
