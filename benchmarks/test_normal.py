"""The normal models and protection levels, against baselines that are handed ready arrays."""

import numpy as np
import pyarrow as pa
import pytest
import revmng
from lifelines import KaplanMeierFitter
from scipy import stats

import fastdemand as fd
from benchmarks import untuned_paper
from benchmarks.batches import packed
from fastdemand._simulation.correlated_normal import simulate
from tests.reference import correlated_normal as reference

SERIES, PEER_SERIES = 5000, 25
MARKETS, PEER_MARKETS = 100, 10
TOLERANCE = fd.CorrelatedNormal().tolerance


@pytest.fixture(scope="module")
def series():
    """90 departures each, a third of them censored, with limits that differ."""
    rng = np.random.default_rng(0)
    demand, limits = rng.normal(100, 20, (SERIES, 90)), rng.normal(110, 10, (SERIES, 90))
    sales, censored = np.minimum(demand, limits), demand >= limits
    table = reference.as_table(sales[..., None, None], censored[..., None, None])
    pairs = list(zip(sales, censored, strict=True))
    return table.drop_columns(["period", "product"]), pairs[:PEER_SERIES]


@pytest.fixture(scope="module")
def panels():
    """500 departures, 6 periods and 2 products each, 40% censored."""
    truth = reference.Estimate(np.full((6, 2), 20.0), np.array([[1.0, 0.6], [0.6, 1.0]]), 1.0)
    demand = reference.draw(np.random.default_rng(0), truth, MARKETS * 500).reshape(-1, 500, 6, 2)
    limit = stats.norm.isf(0.4, 20.0, np.sqrt(2.0))
    sales, censored = np.minimum(demand, limit), demand >= limit
    return reference.as_table(sales, censored), list(zip(sales, censored, strict=True))


def fit_scipy(pairs):
    return [stats.norm.fit(stats.CensoredData.right_censored(*pair)) for pair in pairs]


def test_mle_against_scipy(race, series):
    """Each starts from its own arrays."""
    table, pairs = series
    batch = packed(table, fd.CensoredNormal())
    race(
        "censored-normal mle fit of 90-observation series, against scipy.stats.norm.fit",
        ours=lambda: fd.CensoredNormal()._fit(batch, detail=False),
        baseline=lambda: fit_scipy(pairs),
        baseline_scale=SERIES / PEER_SERIES,
        at_least=2000,
        units=SERIES,
    )


def test_mle_from_a_table_against_scipy(race, series):
    table, pairs = series
    race(
        "censored-normal mle estimate from a table, against scipy.stats.norm.fit on arrays",
        ours=lambda: fd.estimate(table, fd.CensoredNormal()),
        baseline=lambda: fit_scipy(pairs),
        baseline_scale=SERIES / PEER_SERIES,
        units=SERIES,
    )


def test_kaplan_meier_against_lifelines(race, series):
    table, pairs = series
    race(
        "censored-normal kaplan-meier against lifelines, 90 observations a series",
        ours=lambda: fd.estimate(table, fd.CensoredNormal(method="kaplan-meier")),
        baseline=lambda: [KaplanMeierFitter().fit(sales, ~censored) for sales, censored in pairs],
        baseline_scale=SERIES / PEER_SERIES,
        units=SERIES,
    )


def test_ml_against_numpy(race, panels):
    table, pairs = panels
    race(
        "correlated-normal ml against vectorised NumPy, 500 x 6 x 2, 40% censored",
        ours=lambda: fd.estimate(table, fd.CorrelatedNormal()),
        baseline=lambda: [reference.fit_ml(*pair, TOLERANCE) for pair in pairs[:PEER_MARKETS]],
        baseline_scale=MARKETS / PEER_MARKETS,
        at_least=10,
        units=MARKETS,
    )


def test_ml_against_the_untuned_published_iteration(race, panels):
    table, pairs = panels
    checked = untuned_paper.fit_paper(*pairs[0], 1e-10), reference.fit_paper(*pairs[0])
    for compiled, expected in zip(*checked, strict=True):
        np.testing.assert_allclose(compiled, expected, atol=1e-7)
    race(
        "correlated-normal ml as a share of the published iteration, compiled but untuned",
        ours=lambda: fd.estimate(table, fd.CorrelatedNormal()),
        baseline=lambda: [untuned_paper.fit_paper(*pair, TOLERANCE) for pair in pairs],
        at_most=1,
        units=MARKETS,
    )


def test_ml_is_linear_in_departures_and_periods(race):
    small, large = (
        simulate(range(markets), 1, departures=departures, periods=periods, products=26).history
        for markets, departures, periods in ((16, 91, 6), (1, 365, 24))
    )
    race(
        "correlated-normal ml at 365 x 24 x 26, as a share of as many rows at 91 x 6 x 26",
        ours=lambda: fd.estimate(large, fd.CorrelatedNormal()),
        baseline=lambda: fd.estimate(small, fd.CorrelatedNormal()),
        at_most=1.5,
    )


def test_protect_against_revmng(race):
    """From a result to a table, against a loop that is handed each market's fares and moments."""
    history = simulate(range(SERIES), 1, departures=6, periods=2, products=10, censored=0).history
    result = fd.estimate(history, fd.CensoredNormal())
    fares = pa.table({"product": result.products["product"][:10], "fare": np.arange(1000, 0, -100)})
    table = fd.protect(result, fares, capacity=400)
    classes = np.column_stack([table[name] for name in ("fare", "mean", "sd")]).reshape(-1, 10, 3)
    markets = [list(map(tuple, each)) for each in classes.tolist()]
    race(
        "protect, 10 classes a market, against revmng's EMSR-b",
        ours=lambda: fd.protect(result, fares, capacity=400),
        baseline=lambda: [revmng.emsr_b(each, 400) for each in markets],
        units=SERIES,
    )
