"""A long table with cabins, with products that are given away, or with a currency."""

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from fastdemand._simulation import travellers

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*lowest one open")
SHARE = fd.PrimaryDemand(market_share=0.8)


@pytest.fixture(scope="module")
def rows():
    table = travellers.simulate(range(6), 1, departures=30, classes=4, periods=4).history
    return table.to_pandas().astype({"market": str, "product": str})


@pytest.fixture(scope="module")
def cabins(rows):
    return pd.concat([rows.assign(cabin="back"), rows.assign(cabin="front", sales=rows.sales * 2)])


def test_a_cabin_is_fitted_as_a_market_of_its_own(cabins):
    expected = fd.estimate(cabins, SHARE, columns={"market": ["market", "cabin"]})
    assert fd.estimate(cabins, SHARE).markets.equals(expected.markets)
    result = fd.estimate(cabins.rename(columns={"cabin": "cmp"}), SHARE, columns={"cabin": "cmp"})
    assert result.manifest["columns"]["market"] == ["market", "cmp"]
    assert result.markets["demand"] == expected.markets["demand"]
    so_far = cabins[cabins.period == 1]
    table = fd.forecast(result, so_far, by="departure", columns={"cabin": "cabin"}).to_pandas()
    assert table.groupby("cmp").booked.sum().equals(so_far.groupby("cabin").sales.sum() * 1.0)


def test_a_market_that_is_named_without_a_cabin_means_all_of_them(cabins):
    assert len(fd.estimate(cabins, SHARE, markets=["M0000002"]).markets) == 2
    assert len(fd.estimate(cabins, SHARE, markets=["M0000002/front"]).markets) == 1
    shares = pd.DataFrame({"market": cabins.market.unique(), "share": 0.8})
    result = fd.estimate(cabins, fd.PrimaryDemand(market_share="share"), shares=shares)
    np.testing.assert_allclose(
        result.markets["demand"], fd.estimate(cabins, SHARE).markets["demand"]
    )


@pytest.mark.parametrize("model", [fd.SellUp(), None], ids=["sell-up", "auto"])
def test_a_free_class_adds_its_sales_and_changes_nothing_else(rows, model):
    award = rows[rows["product"] == "Y"].assign(product="X", price=0.0, availability=1.0)
    award["sales"] = np.random.default_rng(0).poisson(0.3, len(award))
    both = pd.concat([rows, award])
    with_award, without = (fd.estimate(each, model, detail=True) for each in (both, rows))
    assert with_award.markets["status"] == without.markets["status"]
    for name in ("lost_sales", "lost_revenue"):
        np.testing.assert_allclose(with_award.markets[name], without.markets[name], rtol=1e-6)
    own = with_award.products.to_pandas().query("product == 'X'")
    assert own.demand.tolist() == own.sales.tolist() == award.groupby("market").sales.sum().tolist()
    assert with_award.detail.to_pandas().demand.sum() == pytest.approx(
        with_award.manifest["totals"]["demand"]
    )

    so_far = both[both.period == 1]
    table = fd.forecast(with_award, so_far).to_pandas().query("product == 'X'")
    assert table.booked.sum() == so_far.query("product == 'X'").sales.sum()
    assert table["mean"].mean() == pytest.approx(0.9, rel=0.2)
    limits = fd.protect(with_award, capacity=8, bookings=so_far).to_pandas()
    assert limits.booking_limit.notna().all()


def test_the_currency_is_kept_and_several_are_reported(rows):
    assert fd.estimate(rows.assign(Currency="eur"), SHARE).manifest["currency"] == "EUR"
    mixed = rows.assign(currency=np.where(rows.market == "M0000001", "JPY", "EUR"))
    with pytest.warns(fd.FastdemandWarning, match="several currencies: EUR, JPY"):
        assert "currency" not in fd.estimate(mixed, SHARE).manifest
