"""What holds for the default model on every history."""

import numpy as np
import pyarrow.compute as pc
import pytest
from hypothesis import given, settings

import fastdemand as fd
from tests.support.rows import assert_same, changed, fit
from tests.test_properties import column, ragged_history, seeds

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
few = settings(max_examples=6)
each_model = pytest.mark.parametrize(
    "model", [fd.SellUp(), fd.PrimaryDemand()], ids=lambda model: model._kind
)


def network(seed):
    return ragged_history(seed, "ABCDEFG")


@each_model
@few
@given(seeds)
def test_row_order_changes_nothing(model, seed):
    rows = network(seed)
    shuffled = [rows[place] for place in np.random.default_rng(seed).permutation(len(rows))]
    assert_same(fit(shuffled, model), fit(rows, model))


@each_model
@few
@given(seeds)
def test_every_table_tells_of_the_same_demand(model, seed):
    result = fit(network(seed), model)
    demand, periods = np.nansum(column(result.markets, "demand")), result.periods
    for total in (
        column(result.products, "demand"),
        column(result.detail, "demand"),
        column(periods, "mean") * column(periods, "departures"),
    ):
        assert np.nansum(total) == pytest.approx(demand, rel=1e-9)
        assert not (total < -1e-9).any()
    for name in ("lost_sales", "lost_revenue"):
        low, loss, high = (column(result.markets, name + end) for end in ("_low", "", "_high"))
        assert np.array_equal(np.isnan(low + high), np.isnan(loss))
        assert not ((low > loss + 1e-6) | (loss > high + 1e-6)).any()


@few
@given(seeds)
def test_the_currency_changes_only_money(seed):
    rows = network(seed)
    first, second = (
        fit(each, fd.SellUp()).markets
        for each in (rows, changed(rows, price=lambda row: 64 * row["price"]))
    )
    np.testing.assert_allclose(column(second, "demand"), column(first, "demand"), 1e-6)
    np.testing.assert_allclose(
        column(second, "lost_revenue") / 64, column(first, "lost_revenue"), 1e-6, 1e-6
    )


@few
@given(seeds)
def test_without_borrowing_another_market_changes_nothing(seed):
    rows, model = network(seed), fd.SellUp(borrow=False)
    whole, alone = fit(rows, model), fit([row for row in rows if row["market"] == "C"], model)
    own = whole.markets.filter(pc.field("market") == "C")
    for name in ("demand", "frat5", "lost_sales_high"):
        np.testing.assert_allclose(column(own, name), column(alone.markets, name), 1e-9)
