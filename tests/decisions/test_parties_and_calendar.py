"""Forecasts of the models that borrow, where people book together and dates differ."""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from tests.support.tables import long_table

FIRST = date(2026, 1, 5)
FARES = np.array([300.0, 200, 100])
each_model = pytest.mark.parametrize(
    "model", [fd.SellUp(frat5=1.01), fd.PrimaryDemand(market_share=0.01, borrow=True)], ids=repr
)
pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")


def in_parties(rng, means):
    """Seats, in parties of two on average."""
    parties = rng.poisson(means / 2)
    return parties + rng.poisson(parties)


def table(sales, first=None):
    return long_table(first, sales=sales, availability=1.0, price=FARES)


@each_model
@pytest.mark.parametrize("shock_sd", [0.0, 0.3])
def test_intervals_hold_and_the_plain_mean_is_no_better(model, shock_sd):
    """With no shock, early sales say nothing of later ones."""
    rng = np.random.default_rng(1)
    shocks = np.exp(shock_sd * rng.standard_normal((60, 100, 1, 1)))
    sales = in_parties(rng, shocks * np.full((6, 3), 4.0))
    result = fd.estimate(table(sales[:, :60]), model)
    assert np.median(result.markets["party_size"]) == pytest.approx(2.5, rel=0.1)
    forecast = fd.forecast(result, table(sales[:, 60:, :2]), by="departure")
    true = sales[:, 60:, 2:].sum(axis=(2, 3))
    low, mean, high = (
        forecast[name].to_numpy().reshape(60, 40) for name in ("low", "mean", "high")
    )
    assert 0.87 <= np.mean((low <= true) & (true <= high)) <= 0.93
    plain = sales[:, :60, 2:].sum(axis=(2, 3)).mean(axis=1, keepdims=True)
    assert np.std(true - mean) <= 1.02 * np.std(true - plain)


@each_model
def test_dated_forecasts_follow_the_weekday(model):
    rng = np.random.default_rng(2)
    weekly = 1 + 0.4 * np.cos(2 * np.pi * np.arange(196) / 7)
    shocks = rng.gamma(25, 1 / 25, (100, 182, 1, 1))
    sales = rng.poisson(shocks * weekly[:182, None, None] * np.full((4, 3), 8 / 12))
    result = fd.estimate(table(sales, FIRST), model)
    since, until = FIRST + timedelta(182), FIRST + timedelta(195)
    forecast = fd.forecast(result, since=since, until=until, by="departure")
    assert forecast["departure"].to_pylist()[:14] == [since + timedelta(n) for n in range(14)]
    errors = forecast["mean"].to_numpy().reshape(100, 14) / (8 * weekly[182:]) - 1
    assert np.median(np.abs(errors)) < 0.06


@each_model
def test_a_level_that_has_moved_is_followed_and_then_fades(model):
    rng = np.random.default_rng(3)
    drift = np.zeros((80, 150))
    for day in range(1, 150):
        drift[:, day] = 0.97 * drift[:, day - 1] + 0.07 * rng.standard_normal(80)
    sales = rng.poisson(np.exp(drift)[..., None, None] * np.full((3, 3), 3.0))
    result = fd.estimate(table(sales, FIRST), model)
    soon, late = (
        np.log(fd.forecast(result, since=day, until=day, by="departure")["mean"].to_numpy())
        for day in (FIRST + timedelta(150), FIRST + timedelta(450))
    )
    assert np.corrcoef(soon, drift[:, -1])[0, 1] > 0.85
    assert np.corrcoef(late, drift.mean(axis=1))[0, 1] > 0.9


def test_forecasts_keep_to_the_weekdays_that_ran():
    history = table(np.random.default_rng(0).poisson(3, (2, 56, 2, 3)), FIRST)
    fridays = history.filter(pc.equal(pc.day_of_week(history["departure"]), 4))
    forecast = fd.forecast(fd.estimate(fridays), since="2026-03-02", until="2026-03-15")
    assert set(forecast["departure"].to_pylist()) == {date(2026, 3, 6), date(2026, 3, 13)}


def test_parties_raise_the_protection_of_a_dear_class():
    rng, means = np.random.default_rng(4), np.full((30, 60, 4, 3), 5.0)
    spreads = []
    for sales in (rng.poisson(means), in_parties(rng, means)):
        result = fd.estimate(table(sales), fd.PrimaryDemand(market_share=0.01, borrow=True))
        fares = pa.table({"product": [0, 1, 2], "fare": [1000, 100, 50]})
        limits = fd.protect(result, fares, capacity=100).filter(pc.field("product") == 1)
        spreads.append(100 - limits["booking_limit"].to_numpy().mean() - 20)
    assert spreads[1] / spreads[0] == pytest.approx(np.sqrt(2.5), rel=0.15)
