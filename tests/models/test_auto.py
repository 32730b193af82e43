"""With no settings, the right family is chosen, and the summary says why."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._simulation import censored_normal, travellers
from tests.reference import nested_limits
from tests.support.rows import assert_same, save
from tests.support.tables import long_table


def total(table, name):
    return table[name].to_numpy().sum()


@pytest.fixture(scope="module")
def logit():
    return nested_limits.simulate(150, 0.35, size=1.5, seed=1)


@pytest.mark.parametrize("fares", ["restricted", "families", "unrestricted"])
def test_travellers_get_sell_up(fares):
    result = fd.estimate(travellers.simulate(range(200), 1, fares=fares).history)
    assert isinstance(result.model, fd.SellUp)
    choice = result.manifest["choice"]
    assert choice["scores"]["sell-up"] > choice["scores"]["primary-demand"]
    assert "held-out departures" in choice["reason"]
    assert choice["reason"] in str(result)


def test_logit_customers_get_primary_demand_and_their_share(logit):
    result = fd.estimate(logit.history)
    assert isinstance(result.model, fd.PrimaryDemand)
    share = result.manifest["market_share"]
    assert share["estimate"] == pytest.approx(0.35, abs=0.03)
    assert share["low"] < 0.35 < share["high"]
    errors = result.markets["demand"].to_numpy() / logit.truth["demand"].to_numpy() - 1
    assert np.median(np.abs(errors)) < 0.025
    low, lost, high = (total(result.markets, f"lost_sales{end}") for end in ("_low", "", "_high"))
    assert low < lost < high


def test_without_prices_it_is_primary_demand(logit):
    result = fd.estimate(logit.history.drop_columns("price"))
    assert "no prices" in result.manifest["choice"]["reason"]
    lost = total(logit.truth, "lost_sales")
    assert total(result.markets, "lost_sales") == pytest.approx(lost, rel=0.1)


@pytest.mark.parametrize("priced", [True, False])
def test_one_product_loses_what_it_sells_while_open(priced):
    rng, shape = np.random.default_rng(0), (30, 40, 5, 1)
    demand, is_open = rng.poisson(4, shape), rng.random(shape) < 0.8
    prices = {"price": 100.0} if priced else {}
    history = long_table(sales=demand * is_open, availability=1.0 * is_open, **prices)
    markets = fd.estimate(history).markets
    assert set(markets["status"].to_pylist()) == {"ok"}
    assert total(markets, "demand") == pytest.approx(demand.sum(), rel=0.02)


@pytest.mark.parametrize("priced", [True, False])
def test_with_no_closures_nothing_is_lost(priced):
    sales = np.random.default_rng(0).poisson(3, (30, 20, 4, 3))
    prices = {"price": np.array([300.0, 200, 100])} if priced else {}
    markets = fd.estimate(long_table(sales=sales, availability=1.0, **prices)).markets
    assert set(markets["status"].to_pylist()) == {"ok"}
    assert markets["lost_sales"].to_numpy() == pytest.approx(0, abs=1e-6)


def test_sales_in_kilograms_give_the_same_share_lost(logit):
    history = logit.history.filter(pc.field("market") < 40)
    weighed = history.set_column(4, "sales", pc.multiply(history["sales"], 0.13))
    counted, weighed = (fd.estimate(each).markets for each in (history, weighed))
    assert weighed["lost_sales_fraction"].to_numpy() == pytest.approx(
        counted["lost_sales_fraction"].to_numpy(), abs=0.01
    )
    assert np.median(weighed["party_size"]) == pytest.approx(0.13, rel=0.1)


def test_products_that_sell_out_get_a_normal_model():
    result = fd.estimate(censored_normal.simulate(range(5), 1).history)
    assert isinstance(result.model, fd.CensoredNormal)


def test_a_share_that_cannot_be_told_is_asked_for():
    rng = np.random.default_rng(0)
    is_open = rng.random((1, 6, 2, 3)) < 0.6
    history = long_table(date(2026, 1, 1), sales=rng.poisson(is_open), availability=1.0 * is_open)
    with pytest.warns(fd.FastdemandWarning, match="--market-share"):
        (row,) = fd.estimate(history, fd.PrimaryDemand()).markets.to_pylist()
    assert row["status"] == "not_identified"


def test_the_command_needs_no_flag_and_a_share_keeps_its_folder(tmp_path):
    history = pa.table(travellers.simulate(range(10), 1).history)
    path, out = str(save(tmp_path / "history.parquet", history)), tmp_path / "out"
    assert execute(["run", path, str(out)]) == 0
    assert execute(["run", path, str(out), "--market-share", "0.5"]) == 0
    assert sorted(each.name for each in out.iterdir()) == ["auto", "primary-demand"]
    stored = fd.read(out / "auto")
    assert isinstance(stored.model, fd.SellUp)
    assert_same(stored, fd.estimate(path))
