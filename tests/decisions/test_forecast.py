from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from scipy import stats

import fastdemand as fd
from fastdemand._kernels.decisions.forecast.counts import count_quantiles
from fastdemand._simulation import airline, correlated_normal, hotel
from tests.reference.correlated_normal import (
    Estimate,
    as_table,
    dense_covariance,
    draw,
    stored_estimate,
)
from tests.reference.forecast_trials import choice_trial, normal_trial, score

TRUTH = Estimate(
    20.0 + np.arange(12).reshape(4, 3),
    np.array([[1.0, 0.7, -0.2], [0.7, 2.0, 0.9], [-0.2, 0.9, 1.5]]),
    np.array([0.5, 1.0, 2.0]),
)
WEIGHTS = np.linspace(0.5, 1.6, 12).reshape(4, 3)
DEMAND = draw(np.random.default_rng(0), TRUTH, 100, WEIGHTS)
HISTORY = as_table(DEMAND, False, exposure=WEIGHTS)
MODEL = fd.CorrelatedNormal(errors="per-product", shock_weights="exposure")


@pytest.fixture(scope="module")
def result():
    return fd.estimate(HISTORY, MODEL)


def conditional(estimate, seen, values):
    """The dense mean and covariance of the cells of a departure, given those that are `seen`."""
    mean, covariance = estimate.mean.ravel(), dense_covariance(estimate, WEIGHTS)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    return mean + gain @ (values - mean[seen]), covariance - gain @ covariance[seen]


def sums_to_come(by, elapsed):
    """The matrix that turns a departure's cells into the rows of a forecast."""
    cells = np.eye(12).reshape(4, 3, 12)[elapsed:].transpose(1, 0, 2)
    return cells.sum(axis={"period": (), "product": 1, "departure": (0, 1)}[by]).reshape(-1, 12)


def moments(table):
    return np.array(table["mean"]), np.array(table["sd"])


@pytest.mark.parametrize("by", ["departure", "product", "period"])
def test_without_censoring_it_is_the_multivariate_normal_formula(result, by):
    # Departures 0 to 3 have 1 to 4 periods behind them, and lack a row.
    kept = (pc.field("period") <= pc.field("departure")) & (pc.field("departure") < 4)
    bookings = HISTORY.filter(kept & ((pc.field("period") > 0) | (pc.field("product") != 1)))
    table = fd.forecast(result, bookings.drop_columns("exposure"), by=by, level=0.8)
    for departure in range(4):
        seen = np.delete(np.arange(3 * departure + 3), 1)
        values = DEMAND[departure].ravel()[seen]
        mean, covariance = conditional(stored_estimate(result), seen, values)
        rows, sums = (
            table.filter(pc.field("departure") == departure),
            sums_to_come(by, departure + 1),
        )
        expected = sums @ mean, np.sqrt(np.diag(sums @ covariance @ sums.T))
        np.testing.assert_allclose(moments(rows), expected, rtol=1e-9)
        np.testing.assert_allclose(rows["high"], expected[0] + 1.2815516 * expected[1])
        np.testing.assert_allclose(rows["low"], expected[0] - 1.2815516 * expected[1])
        if by == "period":
            assert rows["period"].to_pylist() == 3 * list(range(departure + 1, 4))
        else:
            assert np.sum(rows["booked"]) == pytest.approx(values.sum())


def test_without_bookings_it_is_the_fitted_distribution(result):
    by_period = fd.forecast(result, by="period")
    assert by_period.select(["product", "period"]) == result.periods.select(["product", "period"])
    np.testing.assert_allclose(moments(by_period), moments(result.periods))
    variance = dense_covariance(stored_estimate(result), WEIGHTS).sum()
    assert fd.forecast(result, by="departure")["sd"][0].as_py() ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("closed", [[0, 1, 0, 0, 1, 1], [1, 1, 1, 1, 1, 1]], ids=["some", "all"])
def test_with_censoring_it_agrees_with_rejection_sampling(result, closed):
    estimate, closed = stored_estimate(result), np.array(closed, bool)
    sales = estimate.mean[:2].ravel() + np.array([0.3, 0.5, -1.0, 0.1, 1.0, -0.5])
    mean, covariance = conditional(estimate, np.flatnonzero(~closed), sales[~closed])
    draws = np.random.default_rng(1).multivariate_normal(mean, covariance, 600_000)
    draws = draws[(draws[:, :6] > sales)[:, closed].all(axis=1)] @ sums_to_come("product", 2).T
    bookings = as_table(sales.reshape(1, 2, 3), closed.reshape(2, 3))
    mean, sd = moments(fd.forecast(result, bookings))
    assert len(draws) > 20_000
    np.testing.assert_allclose((mean - draws.mean(axis=0)) / sd, 0.0, atol=0.02)
    np.testing.assert_allclose(sd, draws.std(axis=0), rtol=0.02)


def test_covariates_explain_bookings_before_the_shock_does():
    price = np.random.default_rng(2).normal(5.0, 1.0, DEMAND.shape)
    history = as_table(DEMAND - 2.0 * price, False, exposure=WEIGHTS, fare=price)
    result = fd.estimate(history, replace(MODEL, covariates="price"), columns={"price": "fare"})
    effect, estimate = result.parameters["estimate"][0].as_py(), stored_estimate(result)
    usual = DEMAND[0] - 2.0 * price[0] - effect * (price[0] - price.mean(axis=0))
    mean, _ = conditional(estimate, np.arange(6), usual[:2].ravel())
    table = fd.forecast(result, history.slice(0, 6))
    np.testing.assert_allclose(table["mean"], sums_to_come("product", 2) @ mean)


@pytest.mark.parametrize("by", ["product", "departure"])
@pytest.mark.parametrize("trial", [normal_trial, choice_trial])
def test_on_simulated_data_it_beats_the_unconditional_mean_and_covers(trial, by):
    error_ratio, coverage = score(trial(markets=40, departures=104), by)
    assert error_ratio < 0.8
    assert 0.87 <= coverage <= 0.93


def test_the_pooled_shock_is_the_posterior_of_a_gamma():
    result = choice_trial(markets=1, departures=50).result
    weights, shape = (
        np.array(result.products["weight"][:3]),
        result.markets["shock_shape"][0].as_py(),
    )
    demand = np.reshape(result.periods["mean"][:18], (3, 6)).sum(axis=0)
    keys = {"market": [0] * 3, "departure": [0] * 3, "period": [0] * 3, "product": [0, 1, 2]}
    bookings = pa.table(keys | {"sales": [9, 4, 0], "open": [1.0, 0.25, 0.0]})
    both = weights[:2].sum()
    expected = 2 * demand[0] * (0.25 * both / (1 + both) + 0.75 * weights[0] / (1 + weights[0]))
    row = fd.forecast(result, bookings, by="departure", columns={"availability": "open"})
    to_come = stats.nbinom(shape + 13, (shape + expected) / (shape + expected + demand[1:].sum()))
    assert [row[name][0].as_py() for name in ("booked", "mean", "sd", "low", "high")] == (
        pytest.approx([13, to_come.mean(), to_come.std(), *to_come.interval(0.9)])
    )


@pytest.mark.parametrize("probability", [0.025, 0.95])
def test_count_quantiles_agree_with_scipy(probability):
    mean = np.repeat([0.01, 0.7, 6.0, 80.0, 499.0, 501.0, 1e4], 3)
    variance = mean + mean**2 * np.tile([0.0, 0.01, 0.2], 7)
    ours = np.empty(len(mean))
    count_quantiles(mean, variance, probability, stats.norm.ppf(probability), ours)
    chance = np.minimum(mean / variance, 1 - 1e-9)
    expected = stats.nbinom.ppf(probability, mean * chance / (1 - chance), chance)
    np.testing.assert_array_equal(ours[:15], expected[:15])
    np.testing.assert_allclose(ours[15:], expected[15:], rtol=0.01)


@pytest.mark.parametrize(
    ("model", "design"),
    [
        (fd.CensoredNormal(), correlated_normal),
        (fd.PrimaryDemand(market_share=0.5, method="naive"), airline),
        (fd.TwoStep(market_share=0.5), hotel),
    ],
)
def test_other_models_leave_out_the_periods_that_are_over(model, design):
    history = design.simulate(range(1), 0).history.sort_by("period")
    result = fd.estimate(history, model)
    table = fd.forecast(result, history.slice(0, 1), by="period")
    expected = result.periods.filter(pc.field("period") > history["period"][0].as_py())
    assert table["mean"].null_count == 0 < len(table)
    np.testing.assert_allclose(moments(table), moments(expected))


def test_bookings_are_read_as_the_history_was(result):
    def as_snapshots(demand):
        table = as_table(demand.cumsum(axis=1), False, exposure=WEIGHTS[: demand.shape[1]])
        days = np.array(["D30", "D14", "D7", "D1"])[table["period"]]
        return table.set_column(1, "days_out", [days])

    settings = {"period_order": "descending", "cumulative": True, "since": 0}
    other = fd.estimate(as_snapshots(DEMAND), MODEL, columns={"period": "days_out"}, **settings)
    bookings = as_snapshots(DEMAND[:5, :2]).rename_columns({"product": "class"})
    table = fd.forecast(other, bookings, columns={"product": "class"})
    expected = fd.forecast(result, as_table(DEMAND[:5, :2], False))
    assert table.schema == expected.schema
    for name in ("booked", "mean", "sd"):
        np.testing.assert_allclose(table[name], expected[name])


@pytest.fixture(scope="module")
def network():
    """Market 1 is all censored; in market 2, product 0 always and product 1 in its last period."""
    closed = np.zeros((5, *DEMAND.shape), bool)
    closed[1] = closed[2, :, :, 0] = closed[2, :, 3, 1] = True
    history = as_table(np.stack(5 * [DEMAND]), closed)
    few = (pc.field("market") != 4) | (pc.field("departure") < 3)
    return fd.estimate(history.filter(few), fd.CorrelatedNormal())


def test_each_market_says_what_it_lacks(network):
    table = fd.forecast(network)
    assert table["market"].to_pylist() == [0, 0, 0, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]
    assert np.flatnonzero(table["mean"].is_null()).tolist() == [3, 4]
    messages = table["message"].to_pylist()
    assert messages[0] is None
    assert "no demand: see its message" in messages[3]
    assert "5 series to come have no estimate" in messages[5]
    assert "taken as independent" in messages[-1]
    assert table["mean"][5].as_py() == pytest.approx(DEMAND[:, :3, 1].mean(axis=0).sum())


def test_bad_bookings_spoil_only_their_own_rows(network):
    rows = [(0, 1, 0, 0, 22.0), (0, 2, 9, 0, 1.0), (0, 3, 0, 0, 22.0), (0, 3, 0, 7, 5.0)]
    rows += [(3, 1, 0, 0, np.inf), (8, 1, 0, 0, 1.0), (1, 1, 0, 0, 1.0)]
    names = "market", "departure", "period", "product", "sales"
    bookings = pa.table([*map(list, zip(*rows, strict=True)), [False] * 7], [*names, "closed"])
    good, late, stray, empty, new, bad = fd.forecast(network, bookings, by="departure").to_pylist()
    assert [good] == fd.forecast(network, bookings[:1], by="departure").to_pylist()
    assert (stray["mean"], stray["booked"]) == (pytest.approx(good["mean"]), 27.0)
    for row, reason in [
        (late, "a period that the result lacks"),
        (stray, "products that the result lacks"),
        (empty, "no demand"),
        (new, "does not have this market"),
        (bad, "sales must be a finite number"),
    ]:
        assert reason in row["message"]
        assert (row["mean"] is None) == (row is not stray)
    for by, size in (("product", 10), ("period", 22)):
        assert len(fd.forecast(network, bookings, by=by)) == size
        assert fd.forecast(network, bookings[4:5], by=by)["message"].to_pylist() == [bad["message"]]


def test_a_result_may_be_shuffled_or_cut_down_to_some_markets(network):
    def shuffled(table):
        return table.take(np.random.default_rng(0).permutation(len(table)))

    tables = {
        name: shuffled(getattr(network, name)) for name in ("products", "periods", "covariances")
    }
    table = fd.forecast(replace(network, markets=network.markets[3:4], **tables))
    assert table.sort_by("product") == fd.forecast(network).filter(pc.field("market") == 3)
    assert len(fd.forecast(replace(network, markets=network.markets[:0]))) == 0


@pytest.mark.parametrize(
    "model", [fd.CensoredNormal(), fd.CorrelatedNormal(), fd.PrimaryDemand(market_share=0.5)]
)
def test_a_history_of_one_series_or_of_no_valid_market(model):
    history = pa.table({"departure": [1, 2, 3], "sales": [4.0, 6, 8], "closed": [False] * 3})
    result = fd.estimate(history, model)
    assert fd.forecast(result, by="period")["mean"].to_pylist() == [pytest.approx(6.0)]
    with pytest.raises(fd.SettingsError, match="no periods"):
        fd.forecast(result, history)
    invalid = fd.estimate(as_table(np.full((2, 2, 2), np.nan), False), model)
    for bookings in (None, HISTORY[:3]):
        assert fd.forecast(invalid, bookings)["mean"].to_pylist() == [None]


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({"by": "products"}, "Did you mean 'product'"),
        ({"level": 90}, "0.9 for 90%"),
        ({"cumulative": True}, "Add --bookings FILE"),
        ({"bookings": HISTORY[:0]}, "no rows"),
        ({"bookings": HISTORY.drop_columns("period")}, "no column 'period'"),
        ({"bookings": HISTORY, "columns": {"product": []}}, "Map as many"),
        ({"bookings": HISTORY, "levle": 0.8}, "no option 'levle'"),
    ],
)
def test_wrong_arguments_are_explained(result, arguments, problem):
    with pytest.raises(fd.FastdemandError, match=problem):
        fd.forecast(result, **arguments)


def test_an_incomplete_result_is_refused(result):
    for tables in ({"covariances": None}, {"periods": result.periods[1:]}):
        with pytest.raises(fd.InputError, match=next(iter(tables))):
            fd.forecast(replace(result, **tables))
