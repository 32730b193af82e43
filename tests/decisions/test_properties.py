"""What holds for the forecasts, limits and bid prices of every network."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastdemand as fd
from tests.support.rows import fit, history

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
each_model = pytest.mark.parametrize(
    "model",
    [fd.Auto(), fd.SellUp(), fd.PrimaryDemand(market_share=0.5), fd.CensoredNormal()],
    ids=lambda model: model._kind,
)
few, some = settings(max_examples=4), settings(max_examples=15)
seeds, seats = st.integers(0, 2**32 - 1), st.integers(1, 60)


def fares_of(result, seed):
    keys = result.products.select(["market", "product"]).to_pandas()
    return keys.assign(fare=np.random.default_rng(seed).uniform(20, 900, len(keys)))


@each_model
@few
@given(seeds, st.floats(0.3, 0.9))
def test_forecasts_add_up_and_a_surer_interval_is_wider(model, seed, level):
    result = fit(history(seed=seed), model)
    totals = fd.forecast(result, by="departure", level=level).to_pandas().set_index("market")
    assert totals["mean"].notna().all()
    for by in ("product", "period"):
        parts = fd.forecast(result, by=by).to_pandas()
        assert (parts[["mean", "sd", "low"]] >= 0).all(axis=None)
        summed = parts.groupby("market")["mean"].sum()
        np.testing.assert_allclose(summed[totals.index], totals["mean"], 1e-6)
    surer = fd.forecast(result, by="departure", level=0.99).to_pandas().set_index("market")
    assert (np.diff([surer.low, totals.low, totals.high, surer.high], axis=0) >= 0).all()


@each_model
@few
@given(seeds, seats, st.booleans())
def test_limits_nest_within_the_seats_in_any_currency(model, seed, capacity, whole_seats):
    result = fit(history(seed=seed), model)
    fares, options = fares_of(result, seed), {"capacity": capacity, "whole_seats": whole_seats}
    limits = fd.protect(result, fares, **options).to_pandas()
    for _, rows in limits.sort_values("fare", ascending=False).groupby("market"):
        limit, kept = rows.booking_limit.to_numpy(), rows.protection_level.to_numpy()
        assert limit[0] == kept[-1] == capacity
        assert (np.diff([*limit, 0]) <= 0).all()
        np.testing.assert_allclose(limit[1:], capacity - kept[:-1], atol=1e-9)
        assert not whole_seats or (limit % 1 == 0).all()
    other = fares.assign(fare=128 * fares.fare).sample(frac=1, random_state=seed)
    again = fd.protect(result, other, **options)
    np.testing.assert_allclose(again["booking_limit"], limits.booking_limit, atol=1e-6)


def network(seed):
    """The demand and the legs of a few paths over three legs."""
    random = np.random.default_rng(seed)
    shape = random.integers(1, [6, 4, 4])
    market, product, period = np.indices(shape).reshape(3, -1)
    means = random.exponential(4, len(market)) * (random.random(len(market)) < 0.8)
    fares = random.uniform(20, 900, shape[:2])[market, product]
    columns = {"market": market, "product": product, "period": period}
    flown = [
        (path, leg)
        for path in range(shape[0])
        for leg in random.permutation(list("xyz"))[: random.integers(1, 3)]
    ]
    legs = pd.DataFrame(flown, columns=["market", "leg"])
    return pd.DataFrame(columns | {"mean": means, "fare": fares}), legs


def bid_prices(demand, legs, capacity):
    table = fd.bid_prices(demand, capacity=capacity, itineraries=legs, every_period=True)
    return table.to_pandas().set_index(["leg", "period", "seats_left"]).bid_price.sort_index()


@some
@given(seeds, seats)
def test_a_seat_is_worth_more_as_seats_run_out_and_never_more_than_a_fare(seed, capacity):
    demand, legs = network(seed)
    prices = bid_prices(demand, legs, capacity)
    assert len(prices) == legs.leg.nunique() * demand.period.nunique() * capacity
    assert prices.between(0, demand.fare.max() + 1e-9).all()
    assert (np.diff(prices.to_numpy().reshape(-1, capacity)) <= 1e-9).all()


@some
@given(seeds, seats)
def test_the_order_of_rows_and_the_currency_change_no_bid_price(seed, capacity):
    demand, legs = network(seed)
    other = demand.assign(fare=128 * demand.fare).sample(frac=1, random_state=seed)
    again = bid_prices(other, legs.sample(frac=1, random_state=seed), capacity)
    np.testing.assert_allclose(again / 128, bid_prices(demand, legs, capacity), atol=1e-6)


@some
@given(seeds, seats)
def test_a_path_on_a_leg_of_its_own_changes_no_other_bid_price(seed, capacity):
    (demand, legs), (apart, _) = network(seed), network(seed + 1)
    apart = apart[(apart.market == 0) & (apart.period <= demand.period.max())].assign(market=9)
    own_leg = pd.DataFrame({"market": [9], "leg": ["w"]})
    more = bid_prices(pd.concat([demand, apart]), pd.concat([legs, own_leg]), capacity)
    np.testing.assert_allclose(more.drop("w"), bid_prices(demand, legs, capacity), atol=1e-6)


@few
@given(seeds)
def test_each_efficient_offer_set_sells_more_and_adds_less_for_each_sale(seed):
    result = fit(history(seed=seed), fd.PrimaryDemand(market_share=0.5))
    for _, rows in fd.frontier(result, fares_of(result, seed)).to_pandas().groupby("market"):
        sales, revenue = (
            np.diff([0, *rows[n]]) for n in ("purchase_probability", "expected_revenue")
        )
        assert (sales > 0).all()
        assert (np.diff([*(revenue / sales), 0]) <= 1e-9).all()
