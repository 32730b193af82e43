"""Products that come and go, and markets with too many."""

import numpy as np
import pyarrow as pa
import pytest

import fastdemand as fd

DAYS = 60


def logit_market():
    rng, shape = np.random.default_rng(3), (DAYS, 4, 3)
    departure, period, product = np.indices(shape)
    price = np.array([300.0, 200.0, 100.0]) + rng.normal(0, 15, shape)
    is_open = rng.random(shape) < [1.0, 0.8, 0.6]
    weights = np.exp(np.array([1.5, 1.0, 0.5]) - 0.01 * price) * is_open
    sales = rng.poisson(60 * weights / (1 + weights.sum(axis=2, keepdims=True)))
    columns = {"departure": departure, "period": period, "product": np.array(list("YMQ"))[product]}
    columns |= {"sales": sales, "availability": is_open * 1.0, "price": price}
    return pa.table({name: values.ravel() for name, values in columns.items()}).to_pandas()


@pytest.mark.parametrize(
    "model",
    [
        fd.PrimaryDemand(market_share=0.5),
        fd.PrimaryDemand(market_share=0.5, method="em"),
        fd.PrimaryDemand(market_share=0.5, method="mle"),
        fd.PrimaryDemand(market_share=0.4, share_basis="observed"),
        fd.TwoStep(market_share=0.5),
    ],
    ids=lambda model: model._label,
)
@pytest.mark.parametrize("era", ["departure // 5", "period // 2"])
def test_a_renamed_product_counts_once_in_the_share(model, era):
    rows = logit_market()
    names = rows["product"].mask(rows["product"] == "Q", "Q" + rows.eval(era).astype(str))
    plain, renamed = (
        fd.estimate(each, model).markets.to_pylist()[0]
        for each in (rows, rows.assign(product=names))
    )
    assert renamed["status"] == "ok"
    assert renamed["lost_sales"] == pytest.approx(plain["lost_sales"], rel=0.04)
    assert renamed["market_share"] == pytest.approx(plain["market_share"], rel=0.01)


def test_products_that_are_ever_all_offered_share_the_whole_weight():
    rows = logit_market().query("product != 'Q' or departure % 7 == 5")
    weights = fd.estimate(rows, fd.PrimaryDemand(market_share=0.5)).products["weight"]
    assert sum(weights.to_pylist()) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("kept", "retired"),
    [
        ("departure < 30", ["Q"]),
        ("departure < 57", ["Q"]),
        ("departure < 59", []),
        ("departure > 50", []),
        ("departure % 7 == 5", []),
        ("departure % 7 == 5 and departure < 45", ["Q"]),
        ("period < 2", []),
    ],
)
def test_a_product_is_retired_once_it_is_absent_for_longer_than_ever(kept, retired):
    rows = logit_market().query(f"product != 'Q' or ({kept})")
    products = fd.estimate(rows, fd.CensoredNormal()).products.to_pandas()
    assert products.query("not still_offered")["product"].tolist() == retired


def test_a_product_is_retired_as_soon_as_another_replaces_it():
    rows = logit_market()
    rows.loc[rows.eval("product == 'Q' and departure == 59"), "product"] = "Q2"
    products = fd.estimate(rows, fd.CensoredNormal()).products.to_pandas()
    assert products.query("not still_offered")["product"].tolist() == ["Q"]


@pytest.mark.parametrize(
    "model",
    [fd.PrimaryDemand(market_share=0.5), fd.CensoredNormal(), fd.CorrelatedNormal()],
    ids=lambda model: model._kind,
)
def test_a_retired_product_is_not_forecast(model):
    rows = logit_market()
    names = rows["product"].mask(rows.eval("product == 'Q' and departure >= 30"), "Q2")
    plain, renamed = (fd.estimate(each, model) for each in (rows, rows.assign(product=names)))
    before, after = (fd.forecast(each).to_pandas() for each in (plain, renamed))
    assert sorted(after["product"]) == ["M", "Q2", "Y"]
    assert after["mean"].sum() == pytest.approx(before["mean"].sum(), rel=0.03)
    assert fd.protect(renamed, capacity=80)["product"].to_pylist() == ["Y", "M", "Q2"]


def test_a_retired_product_is_off_the_frontier_but_can_be_asked_about():
    rows = logit_market().query("product != 'Y' or departure < 30")
    result = fd.estimate(rows, fd.PrimaryDemand(market_share=0.5))
    assert "Y" not in fd.frontier(result)["product"].to_pylist()
    offer = pa.table({"product": ["Y"]})
    assert fd.choice_probabilities(result, offer)["probability"][0].as_py() > 0


def test_departures_still_on_sale_do_not_retire_a_late_product():
    rows = logit_market().query(
        "(product != 'Y' or period == 3) and (departure < 50 or period < 2)"
    )
    assert all(fd.estimate(rows, fd.CensoredNormal()).products["still_offered"].to_pylist())


def test_correlated_normal_refuses_a_market_of_too_many_products():
    rows = logit_market().assign(market="fine")
    wide = rows.assign(market="wide", product=np.arange(len(rows)).astype(str))
    both = pa.concat_tables(map(pa.Table.from_pandas, (rows, wide)))
    fine, refused = fd.estimate(both, fd.CorrelatedNormal()).markets.to_pylist()
    assert fine == fd.estimate(rows, fd.CorrelatedNormal()).markets.to_pylist()[0]
    assert refused["status"] == "invalid"
    assert "720 products" in refused["message"]
    assert "product (product) holds a date" in refused["message"]
    unmapped = fd.estimate(wide.drop(columns="market"), fd.CorrelatedNormal())
    assert "No column is mapped to market" in unmapped.markets["message"][0].as_py()
