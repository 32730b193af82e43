"""Held-out scores, against fits of the earlier departures and predictions worked out by hand."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastdemand as fd
from fastdemand._simulation import airline, hotel
from tests.reference import primary_demand as reference
from tests.reference.choice_markets import draw, long_table
from tests.support.networks import FRESH_RETAIL

POOLED = fd.PrimaryDemand(market_share=0.5)
EM = fd.PrimaryDemand(market_share=0.5, method="em")
NAIVE = fd.PrimaryDemand(market_share=0.5, method="naive")


def market(seed=0):
    """Ten departures, of which the last two are held out."""
    rng = np.random.default_rng(seed)
    availability = rng.choice([0.0, 0.4, 1.0, 1.0], (10, 3, 4))
    return draw(rng, np.array([0.4, 0.3, 0.2, 0.1]), availability, 40.0), availability


def assert_scores(table, model, predicted, sales, **options):
    (row,) = fd.compare(table, [model], **options).to_pylist()
    assert row["holdout_rmse"] == pytest.approx(np.sqrt(np.mean((predicted - sales) ** 2)))
    assert row["holdout_bias"] == pytest.approx(predicted.sum() / sales.sum() - 1)
    assert row["demand"] == fd.estimate(table, model).markets["demand"][0].as_py()


@pytest.mark.parametrize("model", [POOLED, EM])
def test_primary_demand_predicts_by_equation_21(model):
    sales, availability = market()
    early = fd.estimate(long_table(sales[:8], availability[:8]), model)
    rates = early.periods["mean"].to_numpy().reshape(4, 3).sum(0) / 0.5
    late_sales, late = sales[8:].reshape(6, 4), availability[8:].reshape(6, 4)
    window, fraction, _, is_open = reference.split_windows(late_sales, late)
    weights, predicted = early.products["weight"].to_numpy(), np.zeros((6, 4))
    parts = reference.mean_sales(is_open, weights, rates[window % 3] * fraction)
    np.add.at(predicted, window, parts)
    assert_scores(long_table(sales, availability), model, predicted[late > 0], late_sales[late > 0])


@pytest.mark.parametrize("model", [NAIVE, fd.CensoredNormal(), fd.CorrelatedNormal()])
def test_independent_demand_predicts_its_mean_for_the_time_open(model):
    sales, availability = market()
    availability[:4] = 1.0
    early = fd.estimate(long_table(sales[:7], availability[:7]), model)
    predicted = early.periods["mean"].to_numpy().reshape(4, 3).T * availability[7:]
    table, scored = long_table(sales, availability), availability[7:] > 0
    assert_scores(table, model, predicted[scored], sales[7:][scored], holdout=0.3)


def test_a_known_capacity_caps_the_prediction():
    rng, model = np.random.default_rng(0), fd.CensoredNormal()
    limits = rng.uniform(90, 130, 50)
    sales = np.minimum(rng.normal(100, 20, 50), limits)
    table = pa.table({"departure": range(50), "sales": sales, "capacity": limits})
    (series,) = fd.estimate(table[:40], model).periods.to_pylist()
    grid = stats.norm(series["mean"], series["sd"]).ppf((np.arange(10**6) + 0.5) / 10**6)
    predicted = np.array([np.minimum(grid, limit).mean() for limit in limits[40:]])
    (row,) = fd.compare(table, [model]).to_pylist()
    assert row["holdout_rmse"] == pytest.approx(np.std(predicted - sales[40:], mean=0), rel=1e-5)


def test_rows_that_sold_out_at_an_unknown_limit_are_left_out():
    sales = np.array([1.0, 2, 3, 4, 9, 2, 1, 3, 9, 2])
    table, model = (
        pa.table({"departure": range(10), "sales": sales, "closed": sales == 9}),
        fd.CensoredNormal(),
    )
    predicted = fd.estimate(table[:8], model).periods["mean"].to_numpy()
    with pytest.warns(fd.FastdemandWarning, match="favour models that understate"):
        assert_scores(table, model, predicted, sales[9:])


def test_two_step_predicts_at_each_windows_own_prices():
    history = hotel.simulate(range(1), 1, departures=20).history
    model = fd.TwoStep(attributes="price@14..", market_share=0.3)
    is_late = pc.field("departure") > sorted(history["departure"].unique().to_pylist())[15]
    early, late = fd.estimate(history.filter(~is_late), model), history.filter(is_late)
    chances = fd.choice_probabilities(early, late)["probability"].to_numpy()
    predicted, scored = (
        chances * early.markets["arrival_rate"][0].as_py(),
        late["availability"].to_numpy() > 0,
    )
    assert_scores(history, model, predicted[scored], late["sales"].to_numpy()[scored])


def test_windows_may_differ_in_length_and_in_what_they_offer():
    offered = np.ones((10, 2, 2), bool)
    offered[::3, :, 1] = False
    duration = np.linspace(1, 3, 20).reshape(10, 2, 1)
    shares = 0.5 / (1 + 0.5 * offered.sum(2, keepdims=True))
    table = long_table(100 * duration * shares * offered, 1.0, offered=offered, duration=duration)
    assert fd.compare(table, [POOLED])["holdout_rmse"][0].as_py() < 1e-6


def test_the_true_models_win_on_the_simulated_network():
    sample = airline.simulate(range(150), 0)
    table = fd.compare(sample.history, market_share=0.5, truth=sample.truth).to_pandas()
    assert len(table) == 8
    # Both are logits with a rate for each period, as the simulator is. Sell-up is no fair rival
    # to them in thin markets, since it alone borrows from the network.
    for score in ("holdout_relative", "demand_error"):
        best = set(table[table.model != "sell-up"].nsmallest(2, score).model)
        assert best == {"primary-demand:pooled", "two-step:two-step"}
    assert table.sales.nunique() == table.markets_compared.nunique() == 1


def test_the_summary_follows_from_the_markets():
    sample = airline.simulate(range(200), 0)
    truth = sample.truth.slice(5)
    summary = fd.compare(sample.history, [POOLED, EM], truth=truth).to_pandas()
    markets = fd.compare(sample.history, [POOLED, EM], truth=truth, by_market=True).to_pandas()
    wide = markets.pivot(index="market", columns="model")
    common = wide[wide.demand.notna().all(axis=1)]
    assert summary.markets_compared[0] == len(common) < 200
    assert_allclose(summary.markets_estimated, wide.demand.count()[summary.model])
    assert_allclose(summary.lost_sales, common.lost_sales.sum()[summary.model])
    assert_allclose(summary.demand_error, common.demand_error.abs().median()[summary.model])
    squares = common.holdout_rmse.dropna() ** 2
    relative = squares.div(squares.mean(axis=1), axis=0).mean() ** 0.5
    assert_allclose(summary.holdout_relative, relative[summary.model])


def test_bad_and_short_markets_are_listed_without_a_score():
    sales, availability = market()
    tables = [
        long_table(sales, availability, "good"),
        long_table(sales, 7.0, "invalid"),
        long_table(sales[:1], availability[:1], "one departure"),
    ]
    rows = fd.compare(pa.concat_tables(tables), [POOLED], by_market=True)
    assert rows["status"].to_pylist() == ["ok", "invalid", "ok"]
    alone = fd.compare(tables[0], [POOLED])["holdout_rmse"][0].as_py()
    assert rows["holdout_rmse"].to_pylist() == [alone, None, None]
    with pytest.warns(fd.FastdemandWarning, match="No market has held-out sales"):
        assert fd.compare(tables[2], [POOLED, EM])["holdout_rmse"].null_count == 2
    with pytest.warns(fd.FastdemandWarning, match="No market has held-out sales"):
        assert fd.compare(tables[1], market_share=0.5)["demand"].null_count == 7


def test_a_period_or_product_first_seen_in_the_held_out_departures():
    offered = np.ones((10, 3, 4), bool)
    offered[:8, 2] = offered[:8, :, 3] = False
    table = fd.compare(long_table(*market(), offered=offered), market_share=0.5, by_market=True)
    assert table["holdout_rmse"].null_count == 0


def test_a_model_that_estimates_little_does_not_empty_the_comparison():
    sales = market()[0] + 1
    with pytest.warns(fd.FastdemandWarning, match="Left out.*two-step"):
        table = fd.compare(long_table(sales, 1.0), [POOLED, fd.TwoStep()])
    assert table["markets_compared"].to_pylist() == [1, 0]
    assert table["holdout_rmse"].is_null().to_pylist() == [False, True]


def test_real_store_sales(reference_data):
    history = sorted((reference_data / "freshretail").glob("*.parquet"))[0]
    pooled, free = fd.compare(history, [POOLED, EM], columns=FRESH_RETAIL).to_pylist()
    assert pooled["markets_scored"] > 30
    assert pooled["lost_sales"] > free["lost_sales"] > 0


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"holdout": 20}, "such as 0.2"),
        ({"models": [POOLED, fd.PrimaryDemand(market_share=0.3)]}, "its own name"),
        ({"models": [POOLED], "market_share": 0.5}, "default models"),
        ({"models": []}, "not a model"),
        ({"models": ["em"]}, "not a model"),
        ({"models": [POOLED], "truth": pa.table({"market": ["B"], "demand": [1]})}, "none of"),
        ({"truth": pa.table({"market": ["A"]})}, "no column 'demand'"),
    ],
)
def test_bad_arguments_are_refused(keywords, words):
    with pytest.raises(fd.FastdemandError, match=words):
        fd.compare(long_table(*market()), **keywords)
