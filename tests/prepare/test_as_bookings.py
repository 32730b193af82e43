"""A prepared history as the bookings of a forecast, also between two reading days."""

from collections import Counter
from datetime import date, timedelta
from functools import partial

import numpy as np
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._simulation.travel import raw
from tests.support.rows import save

pytestmark = pytest.mark.filterwarnings("ignore:.*lowest one open")
TODAY, SEVENTEEN_DAYS_OUT = date(2026, 1, 20), date(2026, 2, 6)
ONE_DEPARTURE = {"since": SEVENTEEN_DAYS_OUT, "until": SEVENTEEN_DAYS_OUT}
SETTINGS = {"as_of": TODAY, "departures": 45, "sales": 1500.0, "cancellations": 0.2, "load": 0.7}
POOLED = fd.PrimaryDemand(market_share=0.8)


@pytest.fixture(scope="module")
def sample():
    return raw.tickets(range(3), 5, advance_purchase=True, **SETTINGS)


@pytest.fixture(scope="module")
def history(sample):
    return fd.prepare(**sample.tables, reading_days=sample.reading_days, as_of=TODAY)


def on_hand(rows, amount):
    sums = Counter()
    for row in rows.to_pylist():
        sums[row["market"], row["departure"], row["product"]] += row[amount]
    return +sums


def test_booked_is_what_is_on_hand_today(sample, history):
    table = fd.forecast(fd.estimate(history, POOLED), history)
    assert on_hand(table, "booked") == on_hand(sample.tables["tickets"], "quantity")


def test_from_snapshots_and_from_a_folder_too(tmp_path):
    sample = raw.snapshots(range(2), 5, daily=True, **SETTINGS)
    rows = decoded(sample.tables["snapshots"])
    save(tmp_path / "raw.parquet", rows)
    fd.prepare(
        tmp_path / "in", snapshots=tmp_path / "raw.parquet", reading_days=sample.reading_days
    )
    table = fd.forecast(fd.estimate(tmp_path / "in", POOLED), tmp_path / "in", since=TODAY)
    assert on_hand(table, "booked") == on_hand(rows.filter(pc.field("time") == TODAY), "booked")


def test_only_the_rest_of_the_window_under_way_is_to_come(history):
    result = fd.estimate(history, fd.CensoredNormal())
    today, on_the_reading_day = (
        fd.forecast(result, bookings, by="period", **ONE_DEPARTURE)
        for bookings in (history, history.drop_columns("pending_share"))
    )
    # Of the window from 21 to 14 days out, 3 days are left.
    left = np.where(today["period"].to_numpy() == 14, 3 / 7, 1.0)
    assert today["period"].to_pylist()[:2] == [14, 10]
    np.testing.assert_allclose(today["mean"], left * on_the_reading_day["mean"].to_numpy())


def test_bookings_since_the_last_reading_day_revise_the_forecast(history):
    result, place = fd.estimate(history, POOLED), history.column_names.index("pending_sales")
    busier = history.set_column(place, "pending_sales", pc.add(history["pending_sales"], 2.0))
    usual, raised = (
        fd.forecast(result, bookings, by="departure", **ONE_DEPARTURE)["mean"].to_numpy()
        for bookings in (history, busier)
    )
    assert (raised > usual).all()


def test_limits_count_the_seats_sold_since_the_last_reading_day(history):
    result = fd.estimate(history, POOLED)
    wanted = fd.forecast(result, history, **ONE_DEPARTURE).sort_by("product")
    limits = fd.protect(result, capacity=60, bookings=history, **ONE_DEPARTURE).sort_by("product")
    for name in ("booked", "mean"):
        np.testing.assert_allclose(limits[name], wanted[name])


@pytest.mark.parametrize("form", [raw.tickets, partial(raw.snapshots, daily=True)])
def test_departures_before_the_first_reading_day_are_bookings_and_no_history(form):
    tables = form(range(2), 5, **SETTINGS).tables
    history = fd.prepare(**tables, reading_days=[14, 7, 0], as_of=TODAY)
    result = fd.estimate(history, POOLED)
    table = fd.forecast(result, history)
    tickets = raw.tickets(range(2), 5, **SETTINGS).tables["tickets"]
    assert on_hand(table, "booked") == on_hand(tickets, "quantity")

    ended = history.filter(pc.field("departure") <= TODAY + timedelta(14))
    assert len(ended) < len(history)
    assert fd.estimate(ended, POOLED).markets.equals(result.markets)
    by_period = fd.forecast(result, history, by="period", **ONE_DEPARTURE)
    assert set(by_period["period"].to_pylist()) == {14, 7, 0}
