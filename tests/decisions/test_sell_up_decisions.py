"""What follows from a sell-up result, against the NumPy recursion."""

from dataclasses import replace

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


def with_frat5(result, value, error, status="ok", period=None):
    """Market 0's, in every period or in one."""

    def changed(table, chosen, **values):
        rows = table.to_pandas()
        for name, each in values.items():
            rows[name] = rows[name].astype(type(each)).mask(rows.eval(chosen), each)
        return pa.Table.from_pandas(rows)

    chosen = "market == 0" + (f" and period == {period}" if period else "")
    periods = changed(result.periods, chosen, frat5=value, frat5_se=error)
    markets = changed(result.markets, "market == 0", frat5=value, frat5_se=error, status=status)
    return replace(result, periods=periods, markets=result.markets if period else markets)


@pytest.mark.parametrize(("error", "status"), [(9.0, "not_identified"), (200.0, "ok")])
@pytest.mark.parametrize("markets", [2, 40])
def test_a_doubtful_frat5_gives_way_to_the_networks_and_says_so(markets, error, status):
    model = fd.SellUp(borrow=markets > 2)
    sound = fd.estimate(draw(markets, 60, closes="at random").history, model)
    doubtful = with_frat5(sound, 85.0, error, status)
    right, found, believed = (
        first(fd.protect(each, capacity=30)).to_pandas()
        for each in (sound, doubtful, with_frat5(sound, 85.0, 1.0))
    )
    assert right.message.isna().all()
    assert (believed.booking_limit > 0).sum() == 1
    assert (found.booking_limit > 0).sum() > 1
    assert ("the network's" if markets > 2 else "1.7 to 2.3") in found.message[0]
    if markets > 2:
        assert found.adjusted_fare[:3].tolist() == pytest.approx(right.adjusted_fare[:3], rel=0.15)
    assert found.message[0] == fd.bid_prices(doubtful, capacity=30)["message"][0].as_py()


def test_one_doubtful_period_is_replaced_alone(result):
    sound, found = (
        first(fd.bid_prices(each, capacity=30, by="product", every_period=True)).to_pandas()
        for each in (result, with_frat5(result, 85.0, 200.0, period=2))
    )
    is_same = np.isclose(sound.adjusted_fare, found.adjusted_fare)
    assert set(found.period[~is_same]) == {2}
    assert (found.adjusted_fare[found.period == 2] > 0).sum() > 1
    assert "in some periods" in found.message[0]
