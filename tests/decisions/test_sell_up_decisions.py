"""What follows from a sell-up result, against the NumPy recursion."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from tests.reference import sell_up as reference
from tests.reference.sell_up_customers import FARES, draw
from tests.support.rows import save
from tests.support.tables import long_table

N_CLASSES = len(FARES)


@pytest.fixture(scope="module")
def history():
    return draw(2, 200, closes="at random").history


@pytest.fixture(scope="module")
def result(history):
    return fd.estimate(history, fd.SellUp(borrow=False))


def first(table):
    return table.filter(pc.field("market") == 0)


def sales_with(result, is_open):
    """Of market 0, by period and class."""
    periods = first(result.periods)
    demand = periods["usual"].to_numpy().reshape(N_CLASSES, -1).T
    beta = np.log(2) / (periods["frat5"].to_numpy()[: len(demand)] - 1)
    is_open = np.broadcast_to(is_open, (1, *demand.shape))
    return reference.expected_sales(demand, beta, is_open, FARES, FARES[-1])[0]


def test_choice_probabilities_follow_the_recursion(result):
    is_open = np.array([True, False, True, False, False, False])
    offers = {"market": [0] * N_CLASSES, "period": [2] * N_CLASSES, "product": range(N_CLASSES)}
    chances = fd.choice_probabilities(result, pa.table(offers | {"closed": ~is_open}))
    expected = sales_with(result, is_open)[2] / sales_with(result, True)[2].sum()
    assert chances["probability"].to_numpy() == pytest.approx(expected)


def test_the_frontier_holds_the_best_offer(result):
    offers = [np.array([bool(bits >> j & 1) for j in range(N_CLASSES)]) for bits in range(64)]
    best = max(sales_with(result, offer).sum(axis=0) @ FARES for offer in offers)
    revenue = first(fd.frontier(result))["expected_revenue"].to_numpy()
    assert revenue.max() == pytest.approx(best / sales_with(result, True).sum())


def test_the_forecast_is_the_demand_of_a_departure(result):
    (row,) = first(fd.forecast(result, by="departure")).to_pylist()
    assert row["mean"] == pytest.approx(sales_with(result, True).sum(), rel=0.01)
    assert row["low"] < 20 < row["high"]


def test_compare_prefers_it_on_its_own_customers(history):
    own, logit = fd.compare(history, [fd.SellUp(), fd.PrimaryDemand(market_share=0.5)]).to_pylist()
    assert own["holdout_rmse"] < logit["holdout_rmse"]


def test_the_plot_shows_frat5_by_period(result):
    (line,) = fd.plots.sell_up_curve(result, 0).lines
    assert line.get_ydata() == pytest.approx(result.periods["frat5"].to_numpy()[:6])


def test_check_lists_it(history, tmp_path, capsys):
    assert execute(["check", str(save(tmp_path / "history.parquet", history))]) == 0
    assert "sell-up" in capsys.readouterr().out


def test_a_history_with_no_closures_still_gives_limits_and_says_what_they_assume():
    """Or a carrier that has spiralled down to the lowest fare could never climb back."""
    sales = np.random.default_rng(0).poisson([0, 0, 0, 0, 0, 5], (1, 30, 4, N_CLASSES))
    result = fd.estimate(long_table(sales=sales, availability=1.0, price=FARES), fd.SellUp())
    assert result.markets["frat5"].to_pylist() == [None]
    lowest = fd.protect(result, capacity=20).to_pylist()[-1]
    assert lowest["booking_limit"] == 0
    assert "assume" in lowest["message"]
