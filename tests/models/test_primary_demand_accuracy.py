"""Errors and intervals, against simulated truth."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._simulation import airline
from tests.reference.choice_markets import draw, long_table

WEIGHTS = np.array([0.4, 0.3, 0.2, 0.1])


@pytest.fixture(scope="module")
def network():
    return airline.simulate(range(3000), 1)


def fit(history, method="pooled", **settings):
    return fd.estimate(history, fd.PrimaryDemand(market_share=0.5, method=method, **settings))


def demand_over_truth(network, method):
    markets = fit(network.history, method).markets
    ratios = markets["demand"].to_numpy() / network.truth["demand"].to_numpy()
    return np.where(pc.equal(markets["status"], "ok"), ratios, np.nan)


def test_pooled_is_accurate_in_thin_and_thick_markets(network):
    sales = network.truth["sales"].to_numpy()
    errors = np.nan_to_num(np.abs(demand_over_truth(network, "pooled") - 1), nan=np.inf)
    assert np.median(errors[(sales >= 50) & (sales <= 100)]) < 0.10
    assert np.median(errors[sales > 1000]) < 0.03


@pytest.mark.parametrize("method", ["pooled", "em", "mle", "naive", "des"])
def test_no_ok_market_is_off_by_ten_times(network, method):
    ratios = demand_over_truth(network, method)
    assert np.isnan(ratios).mean() < 0.15
    assert 0.1 < np.nanmin(ratios) < np.nanmax(ratios) < 10


@pytest.mark.parametrize("method", ["pooled", "em", "mle"])
def test_weight_intervals_cover_the_truth(network, method):
    products = fit(network.history, method).products
    # The truth is in the order of the rows, and the result in the order of the keys.
    first_window = (pc.field("period") == 1) & (
        pc.field("departure") == network.history["departure"][0]
    )
    truth = network.history.filter(first_window).select(["market", "product"])
    truth = truth.cast(pa.schema({"market": pa.string(), "product": pa.string()}))
    truth = truth.append_column("truth", pc.list_flatten(network.truth["weights"]))
    joined = products.join(truth, ["market", "product"]).filter(pc.field("weight_se").is_valid())
    misses = np.abs(joined["weight"].to_numpy() - joined["truth"].to_numpy())
    assert len(joined) > 15_000
    assert 0.92 <= np.mean(misses <= 1.96 * joined["weight_se"].to_numpy()) <= 0.98


def random_closures(n_markets, n_departures):
    """With the lost-sales fraction that endless departures would show."""
    rng, rates = np.random.default_rng(0), np.array([8.0, 16.0])
    tables = []
    for market in range(n_markets):
        is_open = rng.random((n_departures, 2, 4)) < 0.7
        shocks = rng.gamma(10.0, 0.1, (n_departures, 1))
        tables.append(long_table(draw(rng, WEIGHTS, is_open, shocks * rates), is_open, market))
    sets = np.array(list(np.ndindex(2, 2, 2, 2)))
    chances = np.where(sets, 0.7, 0.3).prod(1)
    return pa.concat_tables(tables), 1 - chances @ (sets @ WEIGHTS / (1 + sets @ WEIGHTS)) / 0.5


def test_bootstrap_intervals_cover_the_lost_sales_fraction():
    history, truth = random_closures(300, 50)
    result = fit(history, bootstrap=99)
    markets = result.markets.to_pandas()
    covered = (markets.lost_sales_fraction_low <= truth) & (
        truth <= markets.lost_sales_fraction_high
    )
    assert 0.90 <= covered.mean() <= 0.98
    for name in ("lost_sales_fraction", "demand"):
        assert markets[f"{name}_se"].mean() == pytest.approx(markets[name].std(), rel=0.15)
    weights = result.products.to_pandas().groupby("product")
    np.testing.assert_allclose(weights.weight_se.mean(), weights.weight.std(), rtol=0.15)


@pytest.mark.parametrize("method", ["pooled", "em", "naive"])
def test_the_bootstrap_depends_on_the_seed_and_the_market_alone(method):
    history, _ = random_closures(4, 12)
    last = pc.field("market") == 3
    whole = fit(history, method, bootstrap=20).markets
    assert whole.filter(last).equals(fit(history.filter(last), method, bootstrap=20).markets)
    other_seed = fit(history, method, bootstrap=20, seed=1).markets
    assert other_seed["demand"].equals(fit(history, method).markets["demand"])
    assert not other_seed["demand_se"].equals(whole["demand_se"])


def test_one_departure_cannot_be_resampled():
    history, _ = random_closures(1, 1)
    market = fit(history, bootstrap=20).markets.to_pylist()[0]
    assert market["demand"] > 0
    assert market["demand_se"] is market["lost_sales_fraction_low"] is None
    assert "bootstrap" in market["message"]
