"""Markets that cannot give an answer say so, and leave the others alone."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import fastdemand as fd
from fastdemand._simulation import airline
from tests.reference.choice_markets import draw, long_table

METHODS = ("pooled", "em", "mle")
SHAPE = (8, 4, 4)


def fit(table, method="pooled", share=0.5, **settings):
    model = fd.PrimaryDemand(market_share=share, method=method, **settings)
    return fd.estimate(table, model, detail=True)


def row(result):
    return result.markets.to_pylist()[0]


def healthy(seed=0):
    rng = np.random.default_rng(seed)
    is_open = rng.random(SHAPE) < 0.7
    return draw(rng, np.array([0.4, 0.3, 0.2, 0.1]), is_open, 20.0), is_open


def lowest_fare_only():
    lowest = np.random.default_rng(0).integers(0, 4, (*SHAPE[:2], 1))
    return 5.0 * (np.arange(4) == lowest), np.arange(4) <= lowest


def awkward_markets():
    sales, is_open = healthy(1)
    repeated = long_table(sales, is_open, "duplicate")
    return [
        long_table(np.zeros(SHAPE), 1.0, "empty"),
        long_table(np.zeros(SHAPE), 0.0, "all closed"),
        long_table(sales[..., :1], is_open[..., :1], "one product"),
        long_table(*lowest_fare_only(), "lowest fare"),
        repeated,
        repeated.slice(3, 1),
    ]


@pytest.mark.parametrize("method", METHODS)
def test_awkward_markets_get_true_statuses_and_change_no_other(method):
    good = [long_table(*healthy(seed), name) for seed, name in enumerate(["a", "f", "z"])]
    alone = fit(pa.concat_tables(good), method)
    mixed = fit(pa.concat_tables(good + awkward_markets()), method)
    markets = {each["market"]: each for each in mixed.markets.to_pylist()}
    for name, status, words in [
        ("empty", "no_data", "Nothing was sold"),
        ("all closed", "no_data", "closed throughout"),
        ("one product", "ok", "Only one product sold"),
        ("lowest fare", "not_identified", "lowest open fare"),
        ("duplicate", "invalid", "product"),
    ]:
        assert markets[name]["status"] == status
        assert words in markets[name]["message"]
        assert (markets[name]["demand"] is None) == (status != "ok")
    for name in ("markets", "products", "periods", "detail"):
        kept = getattr(mixed, name).filter(pc.field("market").isin(["a", "f", "z"]))
        assert kept.equals(getattr(alone, name))


@pytest.mark.parametrize("method", METHODS)
def test_a_markets_result_is_the_same_to_the_bit_among_any_neighbours(method):
    history = airline.simulate(range(120), 5).history
    history = history.set_column(0, "market", history["market"].cast(pa.string()))
    some = pc.field("market").isin([f"M{number:07}" for number in range(1, 120, 7)])
    whole, part = fit(history, method), fit(history.filter(some), method)
    for name in ("markets", "products", "periods"):
        assert getattr(whole, name).filter(some).equals(getattr(part, name))


@given(st.integers(0, 9999), st.integers(2, 70))
def test_free_rates_need_a_strongly_connected_graph(seed, width):
    rng = np.random.default_rng(seed)
    is_open = rng.random((12, width)) < 0.5
    sales = is_open & (rng.random((12, width)) < 0.25)
    sales[0, 0] = is_open[0, 0] = True
    sold = sales.any(0)
    beat = sales[:, sold].T.astype(int) @ is_open[:, sold]
    connected = connected_components(beat, connection="strong")[0] == 1
    products = fit(long_table(sales, is_open), "mle").products
    assert products["weight"].null_count == (0 if connected else width)


def test_pooling_compares_products_that_were_never_open_together():
    is_open = np.zeros((6, 2, 2), bool)
    is_open[:3, :, 0] = is_open[3:, :, 1] = True
    table = long_table(is_open * [6.0, 3.0], is_open)
    assert row(fit(table, "mle"))["status"] == "not_identified"
    first, second = fit(table).products["weight"].to_pylist()
    assert first / (1 + first) == pytest.approx(2 * second / (1 + second))


def test_pooling_cannot_compare_products_of_different_periods():
    is_open = np.broadcast_to(np.eye(2), (6, 2, 2))
    assert row(fit(long_table(3 * is_open, is_open)))["status"] == "not_identified"


def test_only_pooling_finds_demand_where_everything_was_closed():
    is_open = np.ones((10, 2, 2))
    is_open[:5, 1] = 0
    table = long_table(5 * is_open, is_open)
    assert row(fit(table))["demand"] == pytest.approx(200.0)
    free = row(fit(table, "em"))
    assert free["demand"] == pytest.approx(150.0)
    assert "No demand is counted for 25% of the history" in free["message"]


def test_a_period_that_was_never_open_is_reported():
    sales, is_open = healthy()
    sales[:, 0] = is_open[:, 0] = 0
    result = fit(long_table(sales, is_open))
    assert row(result)["status"] == "ok"
    assert "No demand is counted for 25% of the history" in row(result)["message"]


@pytest.mark.parametrize("method", METHODS)
def test_a_history_that_is_mostly_closed_keeps_only_its_weights(method):
    is_open = np.zeros((4, 10, 2))
    is_open[:, :2] = 1
    result = fit(long_table(5 * is_open, is_open), method)
    assert (row(result)["status"], row(result)["demand"]) == ("not_identified", None)
    assert result.products["weight"].to_pylist() == pytest.approx([0.5, 0.5])
    for table, name in [(result.periods, "mean"), (result.detail, "demand")]:
        assert table[name].null_count == len(table)


def test_a_far_extrapolation_from_few_sales_is_withheld():
    sales = np.array([[30.0, 1.0], *[[0.0, 2.0]] * 20])
    market = row(fit(long_table(sales, sales > 0), "mle"))
    assert (market["status"], market["demand"]) == ("not_identified", None)
    assert "over 5 times sales" in market["message"]
    assert row(fit(long_table(100 * sales, sales > 0), "mle"))["status"] == "ok"


@pytest.mark.parametrize("method", METHODS)
def test_products_that_never_sold_have_no_weight(method):
    sales, is_open = healthy()
    sales[..., 2:] = is_open[..., 3] = 0
    result = fit(long_table(sales, is_open), method)
    assert result.products["weight"].to_pylist()[2:] == [0.0, 0.0]
    assert result.products["weight_se"].to_pylist()[2:] == [None, None]
    assert "never open, whose demand is unknown and counted as 0: 1." in row(result)["message"]


@pytest.mark.parametrize("method", METHODS)
def test_a_closed_row_with_sales_was_open(method):
    sales, is_open = healthy()
    mislabelled = is_open & ~((sales > 0) & (np.arange(8) == 0)[:, None, None])
    with pytest.warns(fd.FastdemandWarning, match="closed rows have sales"):
        market = row(fit(long_table(sales, mislabelled), method))
    assert market["repaired_rows"] == (is_open != mislabelled).sum() > 0
    assert market["demand"] == row(fit(long_table(sales, is_open), method))["demand"]


@pytest.mark.parametrize("method", METHODS)
def test_the_last_iterate_is_given_when_iterations_run_out(method):
    market = row(fit(long_table(*healthy()), method, max_iterations=2))
    assert (market["status"], market["iterations"]) == ("not_converged", 2)
    assert market["demand"] > market["sales"]


def test_an_observed_share_that_availability_rules_out():
    is_open = np.ones((10, 2, 2))
    is_open[:5, 1] = 0
    market = row(fit(long_table(5 * is_open, is_open), share=0.8, share_basis="observed"))
    assert (market["status"], market["demand"]) == ("not_identified", None)
    assert "Check the share" in market["message"]


def test_a_constant_attribute_has_no_coefficient():
    result = fit(long_table(*healthy(), fare=100.0), attributes=("fare",))
    assert result.parameters["estimate"].to_pylist() == [None]
    assert row(result)["status"] == "not_identified"
    assert "fare" in row(result)["message"]
    assert row(result)["demand"] > 0


def test_a_high_share_is_doubted():
    with pytest.warns(fd.FastdemandWarning, match="above 0.9"):
        fit(long_table(*healthy()), share=0.95)
    assert "above 0.9" in row(fit(long_table(*healthy(), own=0.95), share="own"))["message"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "em"}, "market_share"),
        ({"market_share": 35.0}, "0.35 for 35%"),
        ({"market_share": 0.5, "method": "newton"}, "pooled"),
        ({"market_share": 0.5, "max_iterations": 0}, "max_iterations"),
        ({"market_share": 0.5, "method": "naive", "share_basis": "observed"}, "observed share"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(fd.SettingsError, match=words):
        fd.PrimaryDemand(**settings)


@given(
    st.integers(0, 9999),
    st.sampled_from([*METHODS, "naive", "des"]),
    st.sampled_from([1e-6, 1.0, 1e9]),
    st.sampled_from([1e-4, 0.5, 0.9]),
)
def test_sparse_markets_of_any_scale_get_an_estimate_or_a_reason(seed, method, scale, share):
    rng = np.random.default_rng(seed)
    tables = []
    for market in range(12):
        shape = rng.integers(1, 6, 3)
        availability = rng.choice([0.0, 0.0, 0.3, 1.0], shape)
        sales = scale * rng.poisson(availability)
        tables.append(long_table(sales, availability, market, rng.random(shape) < 0.9))
    for market in fit(pa.concat_tables(tables), method, share).markets.to_pylist():
        if market["status"] == "ok":
            assert market["lost_sales"] >= -1e-9 * market["sales"]
            assert market["log_likelihood"] is not None
        else:
            assert market["message"]
