"""The normal models, from an Arrow table to Arrow tables, against baselines handed ready arrays."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from scipy import stats

import fastdemand as fd
from benchmarks import untuned_paper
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


def test_mle_against_scipy(race, series):
    table, pairs = series
    race(
        "censored-normal mle against scipy.stats.norm.fit, 90 observations a series",
        ours=lambda: fd.estimate(table, fd.CensoredNormal()),
        baseline=lambda: [stats.norm.fit(stats.CensoredData.right_censored(*p)) for p in pairs],
        baseline_scale=SERIES / PEER_SERIES,
        at_least=2000,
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
