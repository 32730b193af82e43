"""What both normal models say of data that cannot give an answer, and their bootstrap."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._simulation import censored_normal, correlated_normal
from tests.reference.correlated_normal import as_table

UNIVARIATE = ("mle", "em", "normal-scores", "hazard", "kaplan-meier", "projection", "naive")
MODELS = [
    *(fd.CensoredNormal(method=method) for method in UNIVARIATE),
    fd.CensoredNormal(bootstrap=10),
    fd.CorrelatedNormal(),
    fd.CorrelatedNormal(method="paper"),
    fd.CorrelatedNormal(shocks="equicorrelated", errors="per-product"),
    fd.CorrelatedNormal(bootstrap=10),
]
DEFAULTS = [fd.CensoredNormal(), fd.CorrelatedNormal()]


def label(model):
    return f"{model._kind}-{model.method}-{model.bootstrap}"


every_model = pytest.mark.parametrize("model", MODELS, ids=label)
both_models = pytest.mark.parametrize("model", DEFAULTS, ids=label)


def noise(*shape):
    return np.random.default_rng(0).normal(20.0, 3.0, shape)


def fit(sales, closed, model):
    result = fd.estimate(as_table(sales, closed), model)
    return result.markets.to_pylist()[0], result


@every_model
@pytest.mark.parametrize(
    ("sales", "closed", "reason"),
    [
        (noise(9, 2, 2), True, "too few uncensored"),
        (noise(1, 2, 2), False, "too few uncensored"),
        (noise(1, 1, 1), False, "too few uncensored"),
        (np.zeros((9, 2, 2)), False, "Nothing was sold"),
    ],
    ids=["all censored", "one departure", "one row", "no sales"],
)
def test_no_data(model, sales, closed, reason):
    market, result = fit(sales, closed, model)
    assert (market["status"], market["demand"]) == ("no_data", None)
    assert reason in market["message"]
    assert market["sales"] == pytest.approx(sales.sum())
    assert result.periods["mean"].null_count == result.periods["sd"].null_count == sales[0].size


@every_model
def test_a_constant_series_has_a_mean_but_no_sd(model):
    market, result = fit(np.full((9, 1, 1), 0.1), False, model)
    assert (market["status"], market["lost_sales"]) == ("not_identified", 0.0)
    assert "never vary" in market["message"]
    assert result.periods.select(["mean", "sd"]).to_pylist() == [{"mean": 0.1, "sd": None}]


@pytest.mark.parametrize("method", UNIVARIATE)
def test_a_series_that_never_sold_has_no_demand(method):
    sales = noise(30, 2, 1) * [[0], [1]]
    market, result = fit(sales, np.arange(30)[:, None, None] == 0, fd.CensoredNormal(method=method))
    assert market["status"] == "ok"
    assert result.periods.select(["mean", "sd"]).to_pylist()[0] == {"mean": 0.0, "sd": 0.0}


@every_model
def test_a_thin_series_is_null_alone_and_counts_at_its_sales(model):
    sales = noise(30, 3, 2)
    market, result = fit(sales, np.arange(6).reshape(3, 2) == 0, model)
    assert market["status"] == "not_identified"
    assert "1 of 6 series" in market["message"]
    assert result.periods["mean"].is_null().to_pylist() == [True] + 5 * [False]
    assert market["lost_sales"] == 0.0


def test_fewer_departures_than_products_give_no_covariances():
    history = correlated_normal.simulate(range(1), 0, departures=6, products=8, censored=0).history
    result = fd.estimate(history, fd.CorrelatedNormal())
    assert result.markets["status"].to_pylist() == ["not_identified"]
    assert "more departures than products" in result.markets["message"][0].as_py()
    assert result.covariances["covariance"].null_count == 8 * 7
    assert result.periods["sd"].null_count == 0
    simpler = fd.estimate(history, fd.CorrelatedNormal(shocks="equicorrelated"))
    assert simpler.markets["status"].to_pylist() == ["ok"]


def test_one_period_cannot_tell_the_shock_from_the_error():
    sales = noise(40, 1, 1)
    market, result = fit(sales, False, fd.CorrelatedNormal())
    assert (market["status"], market["error_sd"]) == ("not_identified", None)
    assert result.products["shock_sd"].to_pylist() == [None]
    assert result.periods["sd"][0].as_py() == pytest.approx(sales.std(), rel=1e-5)


@both_models
def test_the_last_iterate_is_given_when_iterations_run_out(model):
    sales = noise(30, 3, 2)
    market, _ = fit(np.minimum(sales, 21), sales > 21, type(model)(max_iterations=1))
    assert (market["status"], market["iterations"]) == ("not_converged", 1)
    assert market["lost_sales"] > 0


@pytest.fixture(scope="module")
def scraps():
    """Hundreds of tiny, ragged, heavily censored markets of small counts."""
    rng = np.random.default_rng(7)
    shape = 300, 7, 3, 3
    sales = rng.poisson(rng.choice([0.2, 2, 30], (300, 1, 1, 3)), shape).astype(float)
    table = as_table(sales, rng.random(shape) < rng.random((300, 1, 1, 1)))
    return table.filter((rng.random(shape) < rng.uniform(0.1, 1.3, (300, 1, 1, 1))).ravel())


@every_model
def test_scraps_of_data_give_no_nan_and_no_runaway(model, scraps):
    result = fd.estimate(scraps, model, detail=True)
    tables = result.markets, result.products, result.periods, result.detail, result.covariances
    for table in filter(None, tables):
        for column in table.columns:
            assert column.type != pa.float64() or pc.all(pc.is_finite(column), min_count=0).as_py()
    largest = pc.max(scraps["sales"]).as_py()
    assert pc.max(result.periods["mean"]).as_py() < 3 * largest
    assert pc.max(result.periods["sd"]).as_py() < 3 * largest
    assert pc.all(pc.greater_equal(result.detail["demand"], result.detail["sales"])).as_py()
    for market in result.markets.to_pylist():
        assert (market["demand"] is None) == (market["status"] == "no_data")
        assert market["message"] or market["status"] == "ok"


@pytest.mark.parametrize("model", [MODELS[7], MODELS[-1]], ids=label)
def test_a_market_does_not_depend_on_its_neighbours(model, scraps):
    everything = fd.estimate(scraps, model).markets
    some = fd.estimate(scraps.filter(pc.field("market") >= 280), model).markets
    assert some == everything.filter(pc.field("market") >= 280)


@both_models
def test_a_table_of_invalid_markets_gives_only_statuses(model):
    result = fd.estimate(as_table(np.full((4, 2, 2), np.nan), False), type(model)(bootstrap=5))
    assert result.markets["status"].to_pylist() == ["invalid"]
    assert result.periods.num_rows == 0


@pytest.mark.parametrize(
    ("model", "design"),
    [(fd.CensoredNormal, censored_normal), (fd.CorrelatedNormal, correlated_normal)],
)
def test_bootstrap_intervals_cover_the_true_lost_sales_fraction(model, design):
    history, truth = design.simulate(range(300), 11, departures=50, periods=3, products=2)
    markets = fd.estimate(history, model(bootstrap=100, tolerance=1e-4)).markets
    true = np.array(truth["expected_lost_sales_fraction"])
    low, high = (np.array(markets[f"lost_sales_fraction_{end}"]) for end in ("low", "high"))
    assert 0.90 <= np.mean((low <= true) & (true <= high)) <= 0.98
    errors = (np.array(markets["lost_sales_fraction"]) - true) / markets["lost_sales_fraction_se"]
    assert errors.std() == pytest.approx(1.0, abs=0.2)


@both_models
def test_bootstrap_errors_without_censoring_are_those_of_a_mean(model):
    sales = noise(100, 3, 2) + noise(100, 1, 1)
    market, result = fit(sales, False, type(model)(bootstrap=600))
    np.testing.assert_allclose(result.periods["mean_se"], sales.std(axis=0).T.ravel() / 10, 0.1)
    assert market["demand_se"] == pytest.approx(10 * sales.sum(axis=(1, 2)).std(), rel=0.1)
    other, _ = fit(sales, False, type(model)(bootstrap=600, seed=1))
    assert (other["demand"], other["demand_se"] != market["demand_se"]) == (market["demand"], True)


@pytest.mark.parametrize(
    ("model", "market"),
    [(DEFAULTS[0], "product_id"), (DEFAULTS[1], "second_category_id")],
    ids=["censored", "correlated"],
)
def test_freshretail(reference_data, model, market):
    columns = {
        "market": ["store_id", market],
        "departure": "dt",
        "period": "hour",
        "product": [] if market == "product_id" else "product_id",
        "sales": "hourly_sale",
        "closed": "hourly_stockout",
    }
    path = reference_data / "freshretail" / "flattened_chunk_0000.parquet"
    result = fd.estimate(path, model, columns=columns)
    assert set(result.markets["status"].to_pylist()) <= {"ok", "not_identified"}
    totals = result.manifest["totals"]
    assert 0.1 < totals["lost_sales"] / totals["demand"] < 0.4
