"""A clean history of logit customers as a data frame, for tests that spoil it in one way."""

import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd

import fastdemand as fd

LOGIT = fd.PrimaryDemand(market_share=0.5)
PRICED = fd.TwoStep(market_share=0.5)
DAYS_BEFORE = {1: 90, 2: 42, 3: 14, 4: 3, 5: 0}
SERIES = ["market", "departure", "product"]


def fares(days=50, rate=30.0, markets=("LHR",), last=date(2025, 6, 30), seed=3):
    """Five periods and three classes, of which the cheaper two close at random."""
    random = np.random.default_rng(seed)
    dates = [last - timedelta(day) for day in range(days)][::-1]
    keys = {"market": markets, "departure": dates, "period": DAYS_BEFORE, "product": list("JKL")}
    rows = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    shape = (len(markets) * days, len(DAYS_BEFORE), 3)
    is_open = random.random(shape) < [1.0, 0.8, 0.55]
    price = np.array([420, 260, 140]) + random.integers(-30, 31, shape)
    weight = np.exp([2.2, 1.2, 0.4] - 0.008 * price) * is_open
    arrivals = rate * random.gamma(12, 1 / 12, (shape[0], 1, 1))
    sales = random.poisson(arrivals * weight / (1 + weight.sum(axis=2, keepdims=True)))
    return rows.assign(
        sales=sales.ravel(), availability=1.0 * is_open.ravel(), price=1.0 * price.ravel()
    )


def on_hand(rows):
    return rows.assign(sales=rows.groupby(SERIES).sales.cumsum())


def counting_down(rows):
    return rows.assign(period=rows.period.map(DAYS_BEFORE))


def told(rows, model=LOGIT, **options):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.FastdemandWarning)
        result = fd.estimate(rows, model, **options)
    said = [str(each.message) for each in caught if each.category is fd.FastdemandWarning]
    assert said == result.manifest["warnings"]
    return result, " ".join(said)


def quiet(rows, model=LOGIT, **options):
    """The totals of a fit that must not warn."""
    result, said = told(rows, model, **options)
    assert not said
    assert result.manifest["statuses"]["ok"] == len(result.markets)
    return result.manifest["totals"]
