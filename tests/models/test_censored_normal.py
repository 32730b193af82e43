import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from scipy import optimize, stats

import fastdemand as fd
from fastdemand._simulation.censored_normal import simulate
from tests.reference import censored_normal as reference
from tests.reference.correlated_normal import as_table

# Middleton (1997), Figure 2. Figure 5 is the same flights with 285 seats.
DEMAND = np.array([144, 169, 174, 212, 224, 231, 235, 235, 242, 245,
                   264, 272, 275, 275, 278, 289, 298, 302, 340, 342])  # fmt: skip
FLIGHTS = pa.table(
    {"departure": np.arange(20), "sales": np.minimum(DEMAND, 285), "capacity": np.full(20, 285)}
)


def series_table(sales, **status):
    return pa.table({"departure": np.arange(len(sales)), "sales": sales, **status})


def mean_and_sd(result):
    return np.column_stack([result.periods["mean"], result.periods["sd"]])


@pytest.fixture(scope="module")
def samples():
    """Whole numbers under differing limits, so exact and censored values tie in every way."""
    rng = np.random.default_rng(1)
    demand = np.round(rng.normal(30, rng.uniform(2, 6, (12, 1)), (12, 40)))
    limits = np.round(rng.normal(rng.uniform(27, 36, (12, 1)), 3, (12, 40)))
    return np.minimum(demand, limits), demand >= limits


def fit_samples(samples, **settings):
    table = as_table(*(each[..., None, None] for each in samples))
    return fd.estimate(table, fd.CensoredNormal(tolerance=1e-10, **settings), detail=True)


def censored_data(sales, censored):
    return stats.CensoredData.right_censored(sales, censored)


@pytest.mark.parametrize(
    ("settings", "mean", "sd"),
    [
        ({"method": "normal-scores"}, 254.891, 55.829),
        ({"method": "normal-scores", "positions": "cryer"}, 254.897, 61.851),
        ({"method": "normal-scores", "positions": "neter"}, 254.913, 57.510),
        ({"method": "hazard"}, 253.892, 63.677),
    ],
)
def test_middletons_probability_plots(settings, mean, sd):
    result = fd.estimate(FLIGHTS, fd.CensoredNormal(**settings))
    assert mean_and_sd(result)[0] == pytest.approx([mean, sd], abs=5e-4)


def test_middletons_unbounded_sample():
    table = series_table(DEMAND, closed=np.zeros(20, bool))
    result = fd.estimate(table, fd.CensoredNormal(method="normal-scores"))
    assert mean_and_sd(result)[0] == pytest.approx([252.3, 52.04], abs=5e-3)
    assert result.markets["lost_sales"].to_pylist() == [0.0]


@pytest.mark.parametrize("method", ["mle", "em"])
def test_the_maximum_likelihood_of_middletons_flights(method):
    result = fd.estimate(FLIGHTS, fd.CensoredNormal(method=method))
    mean, sd = mean_and_sd(result)[0]
    assert (round(mean, 1), round(sd, 2)) == (253.0, 52.52)
    assert result.markets["log_likelihood"][0].as_py() == pytest.approx(-85.36309, abs=5e-6)


@pytest.mark.parametrize("method", ["mle", "em"])
def test_maximum_likelihood_agrees_with_scipy(samples, method):
    def tightly(function, start, args, disp):
        return optimize.fmin(function, start, args, xtol=1e-7, ftol=1e-12, disp=disp)

    result = fit_samples(samples, method=method)
    for market, (sales, censored) in list(enumerate(zip(*samples, strict=True)))[::2]:
        expected = stats.norm.fit(censored_data(sales, censored), optimizer=tightly)
        assert mean_and_sd(result)[market] == pytest.approx(expected, rel=1e-6)
        log_likelihood = reference.log_likelihood(sales, censored, *expected)
        assert result.markets["log_likelihood"][market].as_py() == pytest.approx(log_likelihood)


def test_standard_errors_are_the_observed_information(samples):
    row = fit_samples(samples).periods.to_pylist()[0]
    point, steps = np.array([row["mean"], row["sd"]]), 1e-3 * np.eye(2)

    def height(shift):
        return reference.log_likelihood(samples[0][0], samples[1][0], *(point + shift))

    curvature = [
        [(height(a + b) - height(a - b) - height(b - a) + height(-a - b)) / 4e-6 for a in steps]
        for b in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(-np.array(curvature))))
    assert [row["mean_se"], row["sd_se"]] == pytest.approx(expected, rel=1e-4)


def test_kaplan_meier_agrees_with_scipy(samples):
    result = fit_samples(samples, method="kaplan-meier")
    demand = np.reshape(result.detail["demand"], samples[0].shape)
    open_ended = []
    for market, (sales, censored) in enumerate(zip(*samples, strict=True)):
        curve = stats.ecdf(censored_data(sales, censored)).cdf
        values, mass = curve.quantiles, np.diff(curve.probabilities, prepend=0.0)
        open_ended.append(mass.sum() < 1 - 1e-9)
        mass[-1] += 1 - mass.sum()
        mean = mass @ values
        assert mean_and_sd(result)[market] == pytest.approx(
            [mean, np.sqrt(mass @ (values - mean) ** 2)], rel=1e-10
        )
        assert demand[market].mean() == pytest.approx(mean)
    assert 0 < sum(open_ended) < len(open_ended)
    messages = result.markets["message"].to_pylist()
    assert ["largest value is censored" in (text or "") for text in messages] == open_ended


@pytest.mark.parametrize("method", ["normal-scores", "hazard", "projection", "naive"])
def test_other_methods_agree_with_the_reference(samples, method):
    fit = getattr(reference, method.replace("-", "_"))
    expected = [fit(*sample) for sample in zip(*samples, strict=True)]
    np.testing.assert_allclose(mean_and_sd(fit_samples(samples, method=method)), expected, 1e-8)


def test_a_censored_row_gets_its_conditional_mean(samples):
    (sales, censored), result = samples, fit_samples(samples)
    mean, sd = mean_and_sd(result).T[..., None]
    beyond = mean + sd * stats.norm.pdf((sales - mean) / sd) / stats.norm.sf((sales - mean) / sd)
    expected = np.where(censored, beyond, sales)
    np.testing.assert_allclose(result.detail["demand"], expected.ravel(), rtol=1e-10)
    np.testing.assert_allclose(result.products["demand"], expected.sum(axis=1), rtol=1e-10)
    np.testing.assert_allclose(result.markets["demand"], expected.sum(axis=1), rtol=1e-10)


@pytest.mark.parametrize("method", ["mle", "hazard"])
def test_each_series_of_a_ragged_market_is_fitted_alone(method):
    history = simulate(range(2), 3, departures=30, periods=3, products=4).history
    history = history.filter(np.random.default_rng(0).random(len(history)) < 0.7)
    model = fd.CensoredNormal(method=method, tolerance=1e-10)
    alone = {"market": ["market", "product", "period"]}
    together, apart = (fd.estimate(history, model, columns=each) for each in (None, alone))
    np.testing.assert_allclose(mean_and_sd(together), mean_and_sd(apart), rtol=1e-9)
    total = pc.sum(apart.markets["demand"]).as_py()
    assert pc.sum(together.markets["demand"]).as_py() == pytest.approx(total)


def test_censoring_may_come_from_any_status_column():
    sales, closed = np.minimum(DEMAND, 285), DEMAND >= 285
    expected = fd.estimate(FLIGHTS, fd.CensoredNormal()).periods
    for status in ({"closed": closed}, {"availability": np.where(closed, 0.8, 1.0)}):
        assert fd.estimate(series_table(sales, **status), fd.CensoredNormal()).periods == expected


def test_a_row_closed_throughout_says_nothing_unless_asked():
    sales, closed = np.array([1.0, 0, 3, 0, 2, 0, 0]), np.arange(7) >= 5
    table = series_table(sales, closed=closed)
    result = fd.estimate(table, fd.CensoredNormal())
    assert mean_and_sd(result)[0] == pytest.approx([1.2, sales[:5].std()])
    assert result.markets["lost_sales"][0].as_py() == pytest.approx(2.4)
    result = fd.estimate(table, fd.CensoredNormal(closed_zero="censored"))
    expected = stats.norm.fit(censored_data(sales, closed))
    assert mean_and_sd(result)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("limit", [1e3, 1e6, 1e12])
def test_a_limit_far_in_the_tail_still_reaches_the_maximum(limit):
    sales, censored = np.array([9.0, 10, 11, 10, 12, limit]), np.arange(6) == 5
    result = fd.estimate(series_table(sales, closed=censored), fd.CensoredNormal())
    assert result.markets["status"].to_pylist() == ["ok"]
    point = mean_and_sd(result)[0]
    best = reference.log_likelihood(sales, censored, *point)
    for shift in 1e-3 * point[1] * np.vstack([np.eye(2), -np.eye(2)]):
        assert reference.log_likelihood(sales, censored, *(point + shift)) < best


def test_simulated_lost_sales_are_recovered():
    history, truth = simulate(range(200), 5, departures=208)
    markets = fd.estimate(history, fd.CensoredNormal()).markets
    assert set(markets["status"].to_pylist()) == {"ok"}
    assert np.sum(markets["lost_sales"]) == pytest.approx(np.sum(truth["lost_sales"]), rel=0.02)


def test_positions_belong_to_normal_scores():
    with pytest.raises(fd.SettingsError, match="normal-scores"):
        fd.CensoredNormal(positions="cryer")
