import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv
from scipy import optimize

import fastdemand as fd
from fastdemand._simulation.correlated_normal import simulate
from tests.reference import correlated_normal as reference
from tests.reference.correlated_normal import Estimate, as_table, draw, stored_estimate

PAIR = Estimate(np.array([[20.0, 30.0]] * 5), np.array([[1.0, 0.6], [0.6, 1.5]]), 1.0)
TRIO = Estimate(
    20.0 + np.arange(12).reshape(4, 3),
    np.array([[1.0, 0.7, 0.2], [0.7, 2.0, 0.9], [0.2, 0.9, 1.5]]),
    np.array([0.5, 1.0, 2.0]),
)


def censored_sample(truth, departures, headroom, seed=0, weights=1.0):
    rng = np.random.default_rng(seed)
    demand = draw(rng, truth, departures, weights)
    limits = truth.mean + headroom + 0.5 * rng.standard_normal(demand.shape)
    return np.minimum(demand, limits), demand >= limits


def fit(table, detail=False, **settings):
    model = fd.CorrelatedNormal(tolerance=1e-9, max_iterations=20_000, **settings)
    result = fd.estimate(table, model, detail=detail)
    assert set(result.markets["status"].to_pylist()) == {"ok"}
    return result


def assert_same(estimate, expected, tolerance):
    for ours, theirs in zip(estimate, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=tolerance)


@pytest.mark.parametrize("method", ["ml", "paper"])
@pytest.mark.parametrize("headroom", [99.0, 0.8])
def test_methods_agree_with_the_reference(method, headroom):
    # With weak shocks `paper` ends on a singular covariance whose direction depends on the start.
    truth = PAIR._replace(shock_covariance=3 * PAIR.shock_covariance)
    sales, censored = censored_sample(truth, 80, headroom)
    expected = getattr(reference, f"fit_{method}")(sales, censored)
    assert_same(stored_estimate(fit(as_table(sales, censored), method=method)), expected, 1e-6)


def test_the_censored_panel_is_close_to_its_exact_maximum(reference_data):
    result = fit(csv.read_csv(reference_data / "censored_panel.csv"))
    estimate = stored_estimate(result)
    means = [6.3812, 5.8185, 5.7435, 5.6245, 5.4184, 5.4153, 5.3072, 5.1908]
    assert estimate.mean.ravel() == pytest.approx(means, abs=0.01)
    assert estimate.shock_covariance.item() == pytest.approx(0.76527, rel=0.02)
    assert result.markets["error_sd"][0].as_py() == pytest.approx(0.58424, rel=0.02)
    assert result.markets["log_likelihood"][0].as_py() == pytest.approx(-412.040, abs=0.05)


@pytest.mark.parametrize("products", [1, 2])
def test_ml_is_close_to_the_maximum_by_quadrature(products):
    truth = Estimate(PAIR.mean[:3, :products], PAIR.shock_covariance[:products, :products], 1.0)
    sales, censored = censored_sample(truth, 60, 0.4)
    result = fit(as_table(sales, censored))
    ours, lower = stored_estimate(result), np.tril_indices(products)

    def misfit(point):
        mean, factor = point[: truth.mean.size].reshape(3, -1), np.zeros((products, products))
        factor[lower] = point[truth.mean.size : -1]
        estimate = Estimate(mean, factor @ factor.T, point[-1])
        return -reference.exact_log_likelihood(sales, censored, estimate, nodes=32)

    factor = np.linalg.cholesky(ours.shock_covariance)[lower]
    point = np.concatenate([ours.mean.ravel(), factor, ours.error_variance[:1]])
    best = optimize.minimize(misfit, point, method="SLSQP", tol=1e-7)
    assert point == pytest.approx(best.x, abs=0.01)
    assert result.markets["log_likelihood"][0].as_py() == pytest.approx(-best.fun, rel=1e-3)


def test_with_one_censored_cell_a_departure_the_likelihood_is_exact():
    sales, censored = censored_sample(PAIR, 40, 0.0)
    censored &= np.cumsum(censored.reshape(40, -1), axis=1).reshape(censored.shape) == 1
    result = fit(as_table(sales, censored))
    estimate = stored_estimate(result)
    estimate = estimate._replace(error_variance=estimate.error_variance[0])
    exact = reference.exact_log_likelihood(sales, censored, estimate, nodes=120)
    assert result.markets["log_likelihood"][0].as_py() == pytest.approx(exact, abs=1e-4)


def test_without_censoring_ml_is_statsmodels_mixed_model():
    from statsmodels.regression.mixed_linear_model import MixedLM

    rng = np.random.default_rng(2)
    promotion = rng.random((40, 5, 2))
    demand = draw(rng, PAIR, 40) + 3.0 * promotion
    table = as_table(demand, False, promotion=promotion).filter(rng.random(demand.size) < 0.8)
    result = fit(table, covariates="promotion")

    product, period = table["product"].to_numpy(), table["period"].to_numpy()
    fixed = np.column_stack([np.eye(10)[5 * product + period], table["promotion"]])
    mixed = MixedLM(
        np.array(table["sales"]), fixed, np.array(table["departure"]), np.eye(2)[product]
    )
    peer = mixed.fit(reml=False, gtol=1e-8)
    assert np.array(result.periods["intercept"]) == pytest.approx(peer.fe_params[:10], abs=1e-4)
    assert result.parameters["estimate"][0].as_py() == pytest.approx(peer.fe_params[10], abs=1e-4)
    assert_same(stored_estimate(result)[1:], (peer.cov_re, peer.scale), 1e-4)
    assert result.markets["log_likelihood"][0].as_py() == pytest.approx(peer.llf, abs=1e-6)


@pytest.mark.parametrize("shocks", ["full", "diagonal", "equicorrelated"])
def test_each_structure_maximises_the_dense_likelihood(shocks):
    weights = np.linspace(0.5, 1.6, 12).reshape(4, 3)
    demand = draw(np.random.default_rng(3), TRIO, 70, weights)
    table = as_table(demand, False, exposure=weights)
    result = fit(table, shocks=shocks, errors="per-product", shock_weights="exposure")

    def estimate_at(point):
        sd, errors, links = np.split(point, 3)
        correlation = np.zeros((3, 3))
        correlation[np.tril_indices(3, -1)] = {"full": links, "equicorrelated": links[0]}.get(
            shocks, 0.0
        )
        correlation += correlation.T + np.eye(3)
        return Estimate(demand.mean(axis=0), correlation * np.outer(sd, sd), errors)

    best = optimize.minimize(
        lambda point: -reference.dense_log_likelihood(demand, estimate_at(point), weights) / 70,
        [1.0] * 6 + [0.3] * 3,
        method="SLSQP",
        bounds=[(0.2, 5.0)] * 6 + [(-0.3, 0.8)] * 3,
        tol=1e-12,
    )
    assert_same(stored_estimate(result), estimate_at(best.x), 1e-4)
    assert result.markets["log_likelihood"][0].as_py() == pytest.approx(-70 * best.fun)
    variance = np.diag(reference.dense_covariance(estimate_at(best.x), weights))
    assert np.array(result.periods["sd"]) ** 2 == pytest.approx(
        variance.reshape(4, 3).T.ravel(), rel=1e-3
    )


def test_effects_and_lost_sales_are_recovered_under_censoring():
    rng = np.random.default_rng(4)
    price = rng.normal(0.0, 1.0, (3000, 4, 3))
    demand = draw(rng, TRIO, 3000) - 0.8 * price
    sales = np.minimum(demand, TRIO.mean + 0.3)
    table = as_table(sales, sales < demand, price=price)
    result = fit(table, detail=True, covariates="price", errors="per-product")
    assert result.parameters["estimate"][0].as_py() == pytest.approx(-0.8, abs=0.02)
    assert_same(stored_estimate(result), TRIO, 0.15)
    assert result.markets["lost_sales"][0].as_py() == pytest.approx((demand - sales).sum(), 0.03)
    filled = np.reshape(result.detail["demand"], demand.shape)
    assert np.array_equal(filled > sales, sales < demand)
    np.testing.assert_allclose(filled.sum(axis=(0, 1)), result.products["demand"])


@pytest.mark.parametrize("method", ["ml", "paper"])
@pytest.mark.parametrize("covariance", [np.zeros((2, 2)), np.ones((2, 2))], ids=["none", "shared"])
def test_a_singular_shock_covariance_is_reached(method, covariance):
    sales, censored = censored_sample(PAIR._replace(shock_covariance=covariance), 400, 1.0)
    result = fd.estimate(as_table(sales, censored), fd.CorrelatedNormal(method=method))
    assert result.markets["status"].to_pylist() == ["ok"]
    estimate = stored_estimate(result)
    np.testing.assert_allclose(estimate.shock_covariance, covariance, atol=0.3)
    assert -1e-9 < np.linalg.eigvalsh(estimate.shock_covariance)[0] < 0.03


def test_airline_size():
    history, truth = simulate(range(1), 1, departures=365, periods=24, products=26)
    result = fd.estimate(history, fd.CorrelatedNormal())
    market, true = result.markets.to_pylist()[0], truth.to_pylist()[0]
    assert market["status"] == "ok"
    assert market["error_sd"] == pytest.approx(true["error_sd"], rel=0.01)
    assert market["lost_sales"] == pytest.approx(true["lost_sales"], rel=0.02)
    correlations = np.reshape(result.covariances["correlation"], (26, 26))
    assert correlations[np.triu_indices(26, 1)].mean() == pytest.approx(0.6, abs=0.06)


def test_the_unit_of_sales_does_not_matter():
    sales, censored = censored_sample(PAIR, 50, 0.5)
    small, large = (stored_estimate(fit(as_table(sales * k, censored))) for k in (1e-6, 1e9))
    for power, one, other in zip((1, 2, 2), small, large, strict=True):
        np.testing.assert_allclose(one * 1e15**power, other, rtol=1e-6)


def test_a_weight_that_varies_within_a_series_spoils_only_its_market():
    sales, censored = (np.stack([each, each]) for each in censored_sample(PAIR, 30, 1.0))
    weights = np.ones(sales.shape)
    weights[0, 3, 2, 1] = 2.0
    model = fd.CorrelatedNormal(shock_weights="exposure")
    markets = fd.estimate(as_table(sales, censored, exposure=weights), model).markets.to_pylist()
    assert [each["status"] for each in markets] == ["invalid", "ok"]
    assert "'exposure' must be the same" in markets[0]["message"]
    assert markets[0]["demand"] is None


def test_a_covariate_that_never_varies_has_no_estimate():
    sales, censored = censored_sample(PAIR, 30, 1.0)
    table = as_table(sales, censored, fare=np.array([99.9, 49.9]))
    result = fd.estimate(table, fd.CorrelatedNormal(covariates="fare", tolerance=1e-9))
    assert result.markets["status"].to_pylist() == ["not_identified"]
    assert "'fare' has no estimate" in result.markets["message"][0].as_py()
    assert result.parameters["estimate"] == pa.chunked_array([[None]], pa.float64())
    assert_same(stored_estimate(result), stored_estimate(fit(table)), 1e-7)


def test_a_covariate_is_named_once():
    with pytest.raises(fd.SettingsError, match="once"):
        fd.CorrelatedNormal(covariates=("price", "price"))
