"""The estimates, against the paper, a plain reference and general-purpose optimisers."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fastdemand as fd
from fastdemand._simulation import airline
from tests.reference import primary_demand as reference
from tests.reference import vulcano
from tests.reference.choice_markets import draw, long_table

METHODS = ("pooled", "em", "mle")
EXAMPLE = long_table(vulcano.SALES, vulcano.IS_OPEN)


class Drawn(NamedTuple):
    sales: np.ndarray
    availability: np.ndarray
    offered: np.ndarray
    duration: np.ndarray

    def table(self, market="A", **columns):
        duration = self.duration[..., None]
        return long_table(*self[:2], market, self.offered, duration=duration, **columns)


def drawn(seed=0, shape=(9, 4, 5), rate=30.0, partial=False, absent=False, uneven=False):
    rng = np.random.default_rng(seed)
    offered = rng.random(shape) < (0.8 if absent else 2.0)
    # The reference takes the share to be that of all products, so one window offers them all.
    offered[..., 0] = offered[0, 0] = True
    is_open = offered & (rng.random(shape) < 0.65)
    duration = rng.uniform(0.5, 2.0, shape[:2]) if uneven else np.ones(shape[:2])
    rates = rate * rng.gamma(6.0, 1 / 6.0, (shape[0], 1)) * np.linspace(0.5, 1.5, shape[1])
    weights = rng.uniform(0.2, 1.0, shape[2])
    sales = draw(rng, weights / weights.sum(), is_open, rates * duration)
    closes = partial & (rng.random(shape) < 0.3)
    availability = is_open * np.where(closes, rng.choice([0.25, 0.5, 0.8], shape), 1.0)
    return Drawn(sales, availability, offered, duration)


def fit(table, method="pooled", share=0.5, detail=False, **settings):
    model = fd.PrimaryDemand(market_share=share, method=method, **settings)
    return fd.estimate(table, model, detail=detail)


def row(result):
    return result.markets.to_pylist()[0]


def by_reference(market, method, share=0.5):
    """The estimate by segment, and its demand by departure, period and product."""
    _, n_periods, width = market.sales.shape
    window, fraction, sales, is_open = reference.split_windows(
        market.sales.reshape(-1, width), market.availability.reshape(-1, width)
    )
    settings = {"offered": market.offered.reshape(-1, width)[window], "tolerance": 1e-11}
    if method == "pooled":
        settings |= {"departure": window // n_periods, "period": window % n_periods}
        settings["lengths"] = fraction * market.duration.ravel()[window]
    estimate = getattr(reference, method)(sales, is_open, share, **settings)
    demand = np.zeros((market.duration.size, width))
    np.add.at(demand, window, estimate.demand)
    return estimate, demand.reshape(market.sales.shape)


def assert_matches_reference(market, method, share=0.5):
    result = fit(market.table(), method, share, detail=True)
    estimate, demand = by_reference(market, method, share)
    assert row(result)["status"] == "ok"
    assert_allclose(result.products["weight"], estimate.weights, rtol=1e-6)
    assert_allclose(result.products["demand"], demand.sum((0, 1)), rtol=1e-6)
    assert_allclose(result.detail["demand"], demand[market.offered], rtol=1e-6)
    with np.errstate(invalid="ignore"):
        means = demand.sum(0) / market.offered.sum(0)
    assert_allclose(result.periods["mean"], means.T.ravel(), rtol=1e-6)
    assert row(result)["arrivals"] == pytest.approx(estimate.arrivals.sum(), rel=1e-6)
    shape = pytest.approx(estimate.shape, rel=1e-4) if method == "pooled" else None
    assert row(result)["shock_shape"] == shape


def test_the_typed_example_is_the_published_one(reference_data):
    published = pyarrow.csv.read_csv(reference_data / "vulcano_table1.csv")
    assert_allclose(published["sales"], EXAMPLE["sales"])
    assert_allclose(published["availability"], EXAMPLE["availability"])


def test_em_gives_the_papers_figures():
    result = fit(EXAMPLE, "em", vulcano.SHARE)
    weights = [0.947581, 0.759404, 0.370597, 0.220510, 0.051909]
    assert_allclose(result.products["weight"], weights, atol=1e-6)
    assert_allclose(
        result.products["demand"], [207.539, 166.324, 81.168, 48.296, 11.369], atol=1e-3
    )
    for name, value, last_place in [
        ("demand", 514.696, 1e-3),
        ("lost_sales", 238.696, 1e-3),
        ("lost_sales_fraction", 0.46376, 1e-5),
        ("recapture_rate", 0.13608, 1e-5),
        ("arrivals", 733.72, 1e-2),
        ("log_likelihood", -92.6337, 1e-4),
    ]:
        assert row(result)[name] == pytest.approx(value, abs=last_place), name


def test_em_gives_the_cells_of_tables_3_and_4():
    detail = fit(EXAMPLE, "em", vulcano.SHARE, detail=True).detail
    assert_allclose(detail["demand"], vulcano.PRIMARY_DEMAND.ravel(), atol=0.05)
    assert_allclose(detail["substitute_demand"], vulcano.SUBSTITUTE_DEMAND.ravel(), atol=0.05)


@pytest.mark.parametrize("method", ["mle", "pooled"])
def test_one_departure_reaches_the_papers_direct_maximum(method):
    result = fit(EXAMPLE, method, vulcano.SHARE)
    weights = [0.947581, 0.776725, 0.360761, 0.206778, 0.058156]
    assert_allclose(result.products["weight"], weights, atol=1e-6)
    errors = [0.1035, 0.0838, 0.0530, 0.0362, 0.0155]
    assert_allclose(result.products["weight_se"], errors, atol=1e-4)
    assert row(result)["demand"] == pytest.approx(507.229, abs=1e-3)
    assert row(result)["log_likelihood"] == pytest.approx(-92.3786, abs=1e-4)


def test_mle_gives_the_hotels_constants_only_weights(reference_data):
    offers = pyarrow.csv.read_csv(reference_data / "hotel_offers.csv")
    columns = {"departure": "Booking_ID", "product": "Room_Type", "sales": "Purchase"}
    model = fd.PrimaryDemand(market_share=0.5, method="mle")
    products = fd.estimate(offers, model, columns=columns).products.to_pydict()
    weights = dict(zip(products["Room_Type"], products["weight"], strict=True))
    found = [weights[room] for room in ("King Room 3", "King Room 1", "Suite 1")]
    assert_allclose(found, [0.240650, 0.209700, 0.027711], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"partial": True},
        {"absent": True},
        {"uneven": True},
        {"partial": True, "absent": True, "uneven": True},
        {"shape": (8, 3, 70), "rate": 300.0},
        {"shape": (4, 3, 133), "rate": 900.0, "partial": True, "absent": True},
        {"shape": (90, 13, 3), "rate": 2.0},
        {"shape": (30, 1, 2)},
    ],
    ids=str,
)
def test_methods_match_the_reference(method, design):
    assert_matches_reference(drawn(**design), method)


@given(
    st.integers(0, 999),
    st.tuples(st.integers(6, 20), st.integers(2, 10), st.integers(2, 18)),
    st.sampled_from(METHODS),
    st.sampled_from([0.02, 0.3, 0.85]),
    st.booleans(),
)
def test_any_shape_and_share_matches_the_reference(seed, shape, method, share, untidy):
    market = drawn(seed, shape, rate=100.0, partial=untidy, absent=untidy, uneven=untidy)
    assert_matches_reference(market, method, share)


def test_pooled_matches_the_reference_where_classes_close_with_the_load():
    history = airline.simulate(range(60), 3, most_flights=1).history
    sales, availability = (
        history[name].to_numpy().reshape(60, 14, 8, 8) for name in ("sales", "availability")
    )
    markets = fit(history).markets.to_pylist()
    checked = [number for number, market in enumerate(markets) if market["status"] == "ok"]
    assert len(checked) > 55
    for number in checked:
        everything = np.ones((14, 8, 8), bool)
        market = Drawn(sales[number], availability[number], everything, np.ones((14, 8)))
        demand = by_reference(market, "pooled")[1].sum()
        assert markets[number]["demand"] == pytest.approx(demand, rel=1e-6)


def pooled_likelihood(market):
    """As a function of the logs of the weights, the rates and the shape."""
    _, n_periods, width = market.sales.shape
    sales, is_open = market.sales.reshape(-1, width), market.availability.reshape(-1, width)
    departure, period = np.divmod(np.arange(len(sales)), n_periods)

    def at(logs):
        weights, rates, (shape,) = np.split(np.exp(logs), [width, -1])
        point = weights / weights.sum(), rates, shape, market.duration.ravel()
        return reference.pooled_log_likelihood(sales, is_open, departure, period, *point)

    return at


def test_pooled_maximises_its_likelihood():
    market = drawn(uneven=True)
    likelihood, result = pooled_likelihood(market), fit(market.table())
    best = optimize.minimize(lambda logs: -likelihood(logs), np.ones(10), tol=1e-9)
    assert row(result)["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)
    weights = np.exp(best.x[:5])
    assert_allclose(result.products["weight"], weights / weights.sum(), rtol=1e-4)
    assert row(result)["shock_shape"] == pytest.approx(np.exp(best.x[-1]), rel=1e-3)


def test_pooled_errors_are_near_those_of_its_numerical_information():
    market = drawn(shape=(40, 4, 5))
    likelihood, (estimate, _) = pooled_likelihood(market), by_reference(market, "pooled")
    logs = np.log([*estimate.weights, *estimate.rates, estimate.shape])
    steps = 1e-3 * np.eye(len(logs))[1:]
    hessian = [
        [sum(a * b * likelihood(logs + a * i + b * j) for a in (1, -1) for b in (1, -1)) / 4e-6
         for j in steps]
        for i in steps
    ]  # fmt: skip
    covariance = np.linalg.inv(-np.array(hessian))[:4, :4]
    slopes = (np.diag(estimate.weights) - np.outer(estimate.weights, estimate.weights))[:, 1:]
    errors = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    assert_allclose(fit(market.table()).products["weight_se"], errors, rtol=0.01)


@pytest.mark.parametrize("method", ["em", "mle"])
def test_free_rates_report_the_poisson_likelihood(method):
    market = drawn(uneven=True)
    estimate, _ = by_reference(market, method)
    sales, is_open = market.sales.reshape(-1, 5), market.availability.reshape(-1, 5)
    expected = reference.log_likelihood(sales, is_open, estimate.weights, estimate.expected)
    assert row(fit(market.table(), method))["log_likelihood"] == pytest.approx(expected)


@pytest.mark.parametrize("scale", [0.37, 400.0])
def test_the_likelihood_holds_for_fractional_and_large_sales(scale):
    market = drawn()
    market = market._replace(sales=market.sales * scale)
    estimate, _ = by_reference(market, "pooled")
    logs = np.log([*estimate.weights, *estimate.rates, estimate.shape])
    expected = pooled_likelihood(market)(logs)
    assert row(fit(market.table()))["log_likelihood"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_pooled_never_lowers_its_likelihood(share):
    history = airline.simulate(range(300), 2).history
    path = np.array(
        [
            fit(history, share=share, max_iterations=limit).markets["log_likelihood"]
            for limit in [*range(1, 13), 5000]
        ]
    )
    path = path[:, ~np.isnan(path).any(0)]
    assert path.shape[1] > 280
    assert np.diff(path, axis=0).min() > -1e-9
    assert (path[-1] - path[0]).mean() > 0.1


@pytest.mark.parametrize("method", [*METHODS, "naive", "des"])
def test_tables_add_up(method):
    result = fit(drawn(partial=True, absent=True).table(), method, detail=True)
    products, detail = result.products.to_pandas(), result.detail.to_pandas()
    assert_allclose(products.demand, products.sales + products.spill - products.recapture)
    assert_allclose(detail.groupby("product").demand.sum(), products.demand)
    assert_allclose(detail.sales - detail.demand, detail.substitute_demand)
    assert row(result)["demand"] == pytest.approx(products.demand.sum())
    assert products.weight.sum() == pytest.approx(1.0)


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_lost_when_nothing_closes(method):
    sales = drawn().sales + 1
    result = fit(long_table(sales, 1.0), method)
    assert_allclose(result.products["demand"], sales.sum((0, 1)))
    assert_allclose(result.products["weight"], sales.sum((0, 1)) / sales.sum())


def test_pooled_demand_is_negative_binomial():
    result = fit(drawn().table())
    mean, shape = result.periods["mean"].to_numpy(), row(result)["shock_shape"]
    assert_allclose(result.periods["sd"], stats.nbinom.std(shape, shape / (shape + mean)))


@pytest.mark.parametrize("method", METHODS)
def test_each_market_may_have_its_own_share(method):
    shares = {"A": 0.2, "B": 0.7}
    table = pa.concat_tables(drawn().table(name, own=share) for name, share in shares.items())
    expected = [by_reference(drawn(), method, share)[1].sum() for share in shares.values()]
    markets = fit(table, method, "own").markets
    assert_allclose(markets["demand"], expected, rtol=1e-6)
    assert_allclose(markets["market_share"], list(shares.values()))


@pytest.mark.parametrize("method", METHODS)
def test_an_observed_share_is_met(method):
    table = drawn(partial=True).table()
    market = row(fit(table, method, 0.3, share_basis="observed"))
    assert market["sales"] / market["arrivals"] == pytest.approx(0.3, rel=1e-6)
    assert market["market_share"] > 0.35
    all_open = row(fit(table, method, market["market_share"]))
    assert market["demand"] == pytest.approx(all_open["demand"], rel=1e-6)


def test_attribute_coefficients_are_least_squares_on_the_log_weights():
    fare, stops = np.array([900.0, 700, 650, 400, 380, 200]), np.array([0.0, 1, 0, 2, 1, 0])
    weights = np.exp(-0.002 * fare - 0.4 * stops)
    rng = np.random.default_rng(0)
    is_open = rng.random((50, 8, 6)) < 0.7
    sales = draw(rng, weights / weights.sum(), is_open, 100.0)
    result = fit(long_table(sales, is_open, fare=fare, stops=stops), attributes=("fare", "stops"))
    design = np.column_stack([fare, stops, np.ones(6)])
    slopes, (residual,), *_ = np.linalg.lstsq(design, np.log(result.products["weight"]))
    errors = np.sqrt(residual / 3 * np.diag(np.linalg.inv(design.T @ design)))
    assert result.parameters["parameter"].to_pylist() == ["fare", "stops"]
    assert_allclose(result.parameters["estimate"], slopes[:2])
    assert_allclose(result.parameters["se"], errors[:2])
    assert_allclose(result.parameters["estimate"], [-0.002, -0.4], rtol=0.1)


@pytest.mark.parametrize("method", ["pooled", "em"])
@pytest.mark.parametrize("width", [2, 5, 12])
def test_predicted_sales_are_scored(method, width):
    market = drawn(shape=(9, 4, width))
    estimate, _ = by_reference(market, method)
    is_open = market.availability.reshape(-1, width)
    predicted = reference.mean_sales(is_open, estimate.weights, estimate.expected).sum(0)
    sales, result = market.sales.sum((0, 1)), fit(market.table(), method)
    test = stats.chisquare(sales, predicted)
    assert_allclose(result.products["predicted_sales"], predicted, rtol=1e-6)
    assert_allclose(
        [row(result)[name] for name in ("sales_rmse", "chi_square", "chi_square_p_value")],
        [np.sqrt(np.mean((sales - predicted) ** 2)), test.statistic, test.pvalue],
        rtol=1e-3,
        atol=1e-5,
    )


def test_naive_fills_closed_periods_with_the_open_mean():
    result = fit(EXAMPLE, "naive", vulcano.SHARE, detail=True)
    means = vulcano.SALES.sum(0) / vulcano.IS_OPEN.sum(0)
    demand = np.where(vulcano.IS_OPEN, vulcano.SALES, means)
    assert_allclose(result.detail["demand"], demand.ravel())
    # The paper's figures.
    assert row(result)["log_likelihood"] == pytest.approx(-113.43, abs=0.06)
    assert row(result)["sales_rmse"] == pytest.approx(23.44, abs=0.05)


def test_smoothing_carries_on_the_latest_pace():
    steady, rising = [4, 4, 4, 4, 0, 0], [1, 3, 5, 7, 0, 0]
    table = long_table(np.transpose([steady, rising]), (np.arange(6) < 4)[:, None])
    demand = fit(table, "des", detail=True).detail["demand"].to_numpy().reshape(6, 2)
    assert_allclose(demand.T, [[4, 4, 4, 4, 4, 4], [1, 3, 5, 7, 7, 7]])
