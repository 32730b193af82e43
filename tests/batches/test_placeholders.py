"""Values that stand for "none" are not prices, and real ones are left alone."""

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from fastdemand._results.summary_text import describe
from tests.support.fares import LOGIT, PRICED, fares, quiet, told

ROWS = fares()
OPEN = ROWS.availability > 0


def priced(marker, where=OPEN, rows=ROWS):
    prices = rows.price.astype(str) if isinstance(marker, str) else rows.price
    return rows.assign(price=prices.where(where, marker))


@pytest.mark.parametrize("model", [PRICED, LOGIT], ids=lambda model: model._kind)
@pytest.mark.parametrize("marker", [0, -1, 0.01, 1, 600, 999, 9999.99, 32767, "SOLD OUT", "-"])
def test_a_marker_on_closed_rows_is_an_empty_price(marker, model):
    assert quiet(priced(marker), model) == pytest.approx(quiet(priced(np.nan), model))


def test_markers_among_real_prices_are_replaced_and_counted():
    marked = ~OPEN & (ROWS.index % 2 == 0)
    means = ROWS.price.where(OPEN).groupby(ROWS["product"]).transform("mean")
    result, _ = told(priced(0, ~marked), PRICED)
    assert result.manifest["totals"] == pytest.approx(quiet(priced(means, ~marked), PRICED))
    assert f"{marked.sum()} placeholder" in describe(result.manifest)


def test_a_price_of_zero_wherever_nothing_sold_is_not_a_free_seat():
    rows = fares(150, rate=3.0)
    result, _ = told(priced(0, rows.sales > 0, rows))
    paid = rows[rows.sales > 0].groupby("product").price.mean()
    assert result.products["price"].to_pylist() == pytest.approx(list(paid))


def test_a_free_product_keeps_its_price():
    result, _ = told(priced(0, ROWS["product"] != "L"))
    assert result.products["price"][2].as_py() == 0


@pytest.mark.parametrize(
    "prices",
    [ROWS.price.where(OPEN, 1.4 * ROWS.price), np.log(ROWS.price / 260)],
    ids=["higher when full", "logarithms"],
)
def test_real_prices_on_closed_rows_are_kept(prices):
    assert told(ROWS.assign(price=prices), PRICED)[0].manifest["placeholders"] == 0


def test_a_marker_in_an_attribute_is_replaced():
    legroom = pd.Series(np.random.default_rng(0).integers(28, 36, len(ROWS)))
    model = fd.TwoStep(market_share=0.5, attributes=["legroom"])
    marked, empty = (ROWS.assign(legroom=legroom.where(OPEN, each)) for each in (-1, np.nan))
    assert quiet(marked, model) == pytest.approx(quiet(empty, model))


def test_words_on_an_open_row_are_still_a_fault():
    result, _ = told(priced("SOLD OUT", ROWS.index != 0))
    assert "price must be a number, but is 'SOLD OUT'" in result.markets["message"][0].as_py()


def test_one_market_does_not_change_another():
    both = pd.concat([ROWS, priced(0).assign(market="ZRH")])
    alone = told(ROWS, PRICED)[0].products
    assert told(both, PRICED)[0].products[:3].equals(alone)
