import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._simulation import hotel
from tests.reference import frontier as reference

FIRST, SECOND = "M0000000", "M0000001"


def network(sizes, seed=0):
    """Markets of so many products, with random prices, appeal, price sensitivity and closures."""
    random, tables = np.random.default_rng(seed), []
    for market, size in enumerate(sizes):
        fares, slope = random.uniform(100, 400, size), random.uniform(-0.04, -0.005)
        change, is_open = random.normal(0, 20, (60, size)), random.random((60, size)) < 0.7
        weights = random.lognormal(-1, 1, size) * np.exp(slope * change) * is_open
        sales = random.poisson(500 * weights / (1 + weights.sum(axis=1, keepdims=True)))
        departure, product = np.indices(sales.shape)
        columns = {"departure": departure, "product": product, "sales": sales}
        columns |= {"market": market + 0 * sales, "price": fares + change, "closed": ~is_open}
        tables.append(pa.table({name: each.ravel() for name, each in columns.items()}))
    return pa.concat_tables(tables)


def of_market(table, market):
    rows = table.filter(pc.field("market") == market)
    return {name: rows[name].to_numpy() for name in rows.column_names}


def replaced(table, **columns):
    return pa.table({name: table[name] for name in table.column_names} | columns)


@pytest.fixture(scope="module")
def history():
    return hotel.simulate(range(2), 1, departures=20).history


@pytest.fixture(scope="module")
def result(history):
    return fd.estimate(history, fd.TwoStep(market_share=0.7))


@pytest.mark.parametrize("kind", [fd.TwoStep, fd.PrimaryDemand])
@pytest.mark.parametrize("share", [0.2, 0.85])
def test_the_frontier_equals_brute_force_over_all_subsets(kind, share):
    sizes = [*range(1, 13)] * 3
    result = fd.estimate(network(sizes), kind(market_share=share))
    table = fd.frontier(result)
    for market, size in enumerate(sizes):
        products, found = of_market(result.products, market), of_market(table, market)
        if size == 1 and kind is fd.TwoStep:
            # With nothing to choose between, step 1 has no price coefficient.
            assert "no weights" in found["message"][0]
            continue
        sets, purchase, revenue = reference.efficient_sets(products["weight"], products["price"])
        assert found["offer_set"].tolist() == [*range(1, len(sets) + 1)]
        np.testing.assert_array_equal(np.eye(size)[found["product"]].cumsum(axis=0), sets)
        np.testing.assert_allclose(found["purchase_probability"], purchase, rtol=1e-12)
        np.testing.assert_allclose(found["expected_revenue"], revenue, rtol=1e-12)
        slopes = np.diff(revenue, prepend=0) / np.diff(purchase, prepend=0)
        np.testing.assert_allclose(found["marginal_revenue"], slopes, rtol=1e-7)
    assert table.num_rows < result.products.num_rows or share < 0.5


@pytest.mark.parametrize("price_range", [0.05, 0.3, 0.9])
def test_no_offer_on_a_grid_of_prices_beats_a_point_of_the_expanded_frontier(price_range):
    result = fd.estimate(network([2, 3, 3, 3] * 3), fd.TwoStep(market_share=0.6))
    table = fd.frontier(result, price_range=price_range)
    for market in range(12):
        products, found = of_market(result.products, market), of_market(table, market)
        slope = of_market(result.parameters, market)["estimate"][-1]
        purchase, revenue = reference.priced_offers(
            products["weight"], products["price"], slope, price_range, levels=31
        )
        ours = np.append(0, found["purchase_probability"]), np.append(0, found["expected_revenue"])
        slopes = np.diff(ours[1]) / np.diff(ours[0])
        np.testing.assert_allclose(found["marginal_revenue"], slopes, rtol=1e-5)
        assert (np.diff(np.append(slopes, 0)) < 1e-6).all()
        # Every offer lies under the line through a point at some slope between its neighbours'.
        for at, (sold, earned) in enumerate(zip(*ours, strict=True)):
            less, more = purchase < sold - 1e-9, purchase > sold + 1e-9
            rise = (revenue - earned) / np.where(less | more, purchase - sold, 1)
            assert rise[more].max(initial=0) <= rise[less].min(initial=np.inf) + 1e-5, at
        assert revenue.max() <= ours[1][-1] * (1 + 1e-12) < revenue.max() * 1.02


@pytest.mark.parametrize("price_range", [0.0, 0.25])
def test_detail_lists_offers_that_earn_what_the_frontier_says(history, price_range):
    result = fd.estimate(history, fd.TwoStep(attributes=["price@1..", "price@14.."]))
    points = fd.frontier(result, period=3, price_range=price_range)
    detail = fd.frontier(result, period=3, price_range=price_range, detail=True)
    chances = fd.choice_probabilities(result, replaced(detail, period=[3] * detail.num_rows))
    np.testing.assert_allclose(detail["probability"], chances["probability"], rtol=1e-12)
    earned = replaced(detail, revenue=pc.multiply(detail["price"], chances["probability"]))
    sums = earned.group_by(["market", "offer_set"], use_threads=False).aggregate(
        [("probability", "sum"), ("revenue", "sum"), ("price", "last")]
    )
    sums = sums.sort_by([("market", "ascending"), ("offer_set", "ascending")])
    np.testing.assert_allclose(sums["probability_sum"], points["purchase_probability"])
    np.testing.assert_allclose(sums["revenue_sum"], points["expected_revenue"])
    np.testing.assert_allclose(sums["price_last"], points["price"])


def test_fares_move_two_step_weights_and_leave_other_products_at_their_means(result):
    fares = pa.table({"product": ["King3", "Attic"], "fare": [700.0, 1.0]})
    table = fd.frontier(result, fares)
    for market in (FIRST, SECOND):
        found, products = of_market(table, market), of_market(result.products, market)
        assert found["product"][:2].tolist() == ["King3", "Suite1"]
        assert found["price"][:2].tolist() == [700.0, products["price"][5]]
        slope = of_market(result.parameters, market)["estimate"][-1]
        weight = products["weight"][1] * np.exp(slope * (700 - products["price"][1]))
        assert found["purchase_probability"][0] == pytest.approx(weight / (1 + weight))


def test_equal_fares_open_one_by_one_along_a_line(history):
    result = fd.estimate(history.drop_columns("price"), fd.PrimaryDemand(market_share=0.5))
    table = fd.frontier(result, pa.table({"product": hotel.ROOMS, "fare": [100] * 8}))
    found = of_market(table, SECOND)
    assert found["product"].tolist() == list(hotel.ROOMS)
    np.testing.assert_allclose(found["marginal_revenue"], 100)
    assert found["expected_revenue"][-1] == pytest.approx(50)


@pytest.mark.parametrize("detail", [False, True])
@pytest.mark.parametrize(
    ("column", "spoil", "price_range", "words"),
    [
        ("sales", lambda sales: 0 * sales, 0.0, "no weights"),
        ("availability", lambda shares: shares + 5, 0.2, "no weights"),
        ("price", lambda prices: prices - 1000, 0.0, "above 0"),
        ("price", lambda prices: 1000 - prices, 0.2, "cannot move"),
        ("price", lambda prices: 0 * prices + 100, 0.2, "cannot move"),
    ],
)
def test_a_market_without_a_frontier_has_one_row_and_changes_no_other(
    history, result, column, spoil, price_range, words, detail
):
    values = history[column].to_numpy()
    values = np.where(history["market"].to_numpy() == FIRST, spoil(values), values)
    spoilt = fd.estimate(replaced(history, **{column: values}), result.model)
    table, usual = (
        fd.frontier(each, price_range=price_range, detail=detail) for each in (spoilt, result)
    )
    row = table.to_pylist()[0]
    assert row.pop("market") == FIRST
    assert words in row.pop("message")
    assert set(row.values()) == {None}
    assert table[1:] == usual.filter(pc.field("market") == SECOND)


def test_fares_for_one_market_leave_the_other_without(history):
    result = fd.estimate(history.drop_columns("price"), fd.TwoStep(market_share=0.3))
    fares = pa.table({"market": [FIRST] * 8, "product": hotel.ROOMS, "fare": hotel.BASE_PRICES})
    messages = fd.frontier(result, fares)["message"].to_pylist()
    assert messages == [None] * 8 + ["A product that sells has no finite fare."]


def test_history_without_markets_or_with_none_valid(history, result):
    alone = history.filter(pc.field("market") == FIRST).drop_columns("market")
    expected = fd.frontier(result).filter(pc.field("market") == FIRST).drop_columns("market")
    assert fd.frontier(fd.estimate(alone, result.model)) == expected
    invalid = fd.estimate(replaced(alone, availability=[5] * alone.num_rows), result.model)
    assert fd.frontier(invalid, price_range=0.1)["offer_set"].to_pylist() == [None]


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        (fd.TwoStep(), {"price_range": 1}, "below 1"),
        (fd.TwoStep(), {"price_range": float("nan")}, "below 1"),
        (fd.TwoStep(), {"period": "late"}, "Give a number"),
        (fd.TwoStep(attributes="price@1.."), {}, "Give the period"),
        (fd.PrimaryDemand(market_share=0.3), {"price_range": 0.1}, "Fit two-step"),
        (fd.TwoStep(), {"fares": pa.table({"product": ["X"], "fare": [1]})}, "such as 'King1'"),
        (fd.TwoStep(), {"fares": pa.table({"product": ["X"] * 2, "fare": [1, 2]})}, "Keep one"),
    ],
)
def test_wrong_arguments_name_their_remedy(history, model, arguments, words):
    with pytest.raises(fd.FastdemandError, match=words):
        fd.frontier(fd.estimate(history, model), **arguments)


def test_history_without_prices_needs_fares(history):
    with pytest.raises(fd.InputError, match="table of fares"):
        fd.frontier(fd.estimate(history.drop_columns("price"), fd.TwoStep()))
