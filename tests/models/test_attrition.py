"""Rates of cancellation and no-show, and how many of those booked will board."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from fastdemand._simulation.travel import raw
from fastdemand._simulation.travel.records import records
from tests.support.rows import save

pytestmark = pytest.mark.filterwarnings("ignore:.*lowest one open")
TODAY, TOMORROW = date(2026, 2, 10), date(2026, 2, 11)
MODEL, FLIGHT = fd.PrimaryDemand(market_share=0.8), ["market", "cabin", "departure"]
SETTINGS = {"departures": 70, "sales": 2000.0, "classes": 4, "periods": 6}


def history_of(sample, **changes):
    tables = {name: sample.tables[name] for name in ("tickets", "availability", "rates")}
    return fd.prepare(**tables | changes, reading_days=sample.reading_days, as_of=TODAY)


@pytest.fixture(scope="module")
def sample():
    return records(range(25), 7, as_of=TODAY, **SETTINGS)


@pytest.fixture(scope="module")
def history(sample):
    return history_of(sample)


@pytest.fixture(scope="module")
def result(history):
    return fd.estimate(history, MODEL)


def test_the_networks_rates_are_within_a_point(sample, result):
    truth, products = sample.truth.to_pandas().sum(numeric_only=True), result.products.to_pandas()
    cancel = np.average(products.cancel_rate, weights=products.sales)
    no_show = np.average(products.no_show_rate, weights=products.sales * (1 - products.cancel_rate))
    assert cancel == pytest.approx(truth.cancelled / truth.flown_sales, abs=0.01)
    assert no_show == pytest.approx(
        truth.no_shows / (truth.flown_sales - truth.cancelled), abs=0.01
    )


def test_rates_follow_the_class_and_the_time_of_booking(result):
    periods = result.periods.to_pandas()
    cancel = periods.groupby(["product", "period"]).cancel_rate.mean()
    assert cancel["Y"].mean() > 1.5 * cancel["H"].mean()
    assert cancel["M"].iloc[-1] > 1.5 * cancel["M"].iloc[0]
    # With no time left to cancel, only no-shows are lost.
    last = periods[periods.period == 0].merge(
        result.products.to_pandas(), on=[*FLIGHT[:2], "product"]
    )
    np.testing.assert_allclose(last.boarding_rate, 1 - last.no_show_rate_y, atol=1e-3)


def test_thin_markets_borrow_from_the_network():
    thin = records(range(60), 3, as_of=TODAY, **SETTINGS | {"sales": 40.0})
    markets = fd.estimate(history_of(thin), MODEL).markets.to_pandas()
    # The same markets keep their own tendency to cancel, however much they sell.
    truth = (
        records(range(60), 3, **SETTINGS)
        .truth.to_pandas()
        .merge(thin.truth.to_pandas(), on=FLIGHT[:2])
    )
    rows = markets.merge(truth, on=FLIGHT[:2])
    true = rows.cancelled_x / rows.flown_sales_x
    own = rows.cancelled_y / rows.flown_sales_y
    assert (rows.cancel_rate - true).abs().mean() < 0.7 * (own - true).abs().mean()


def test_intervals_for_boardings_hold_as_often_as_they_claim(history, result):
    table = fd.forecast(result, history, by="departure", since=TOMORROW).to_pandas()
    tickets = records(range(25), 7, **SETTINGS).tables["tickets"].to_pandas()
    now = pd.Timestamp(TOMORROW)
    tickets = tickets[(tickets.time <= now) & ~(tickets.cancelled <= now)]
    tickets = tickets.assign(
        boarded=tickets.quantity * (tickets.cancelled.isna() & ~tickets.no_show)
    )
    rows = table.merge(tickets.groupby(FLIGHT)[["quantity", "boarded"]].sum().reset_index())
    assert len(rows) > 1000
    assert (rows.booked == rows.quantity).all()
    assert rows.boarding.sum() == pytest.approx(rows.boarded.sum(), rel=0.015)
    assert 0.86 <= ((rows.boarded - rows.boarding).abs() <= 1.645 * rows.boarding_sd).mean() <= 0.94
    by_product = fd.forecast(result, history, since=TOMORROW).to_pandas()
    np.testing.assert_allclose(by_product.boarding.sum(), table.boarding.sum())


def test_refunds_on_rows_of_their_own_give_a_cancel_rate():
    sample = raw.tickets(range(8), 2, cancellations=0.2, **SETTINGS)
    products = fd.estimate(fd.prepare(**sample.tables), MODEL).products.to_pandas()
    quantity = sample.tables["tickets"]["quantity"].to_numpy()
    true = -quantity[quantity < 0].sum() / quantity[quantity > 0].sum()
    assert np.average(products.cancel_rate, weights=products.sales) == pytest.approx(
        true, abs=0.005
    )
    assert products.no_show_rate.isna().all()


def test_snapshots_give_no_rates_and_no_boardings():
    history = fd.prepare(**raw.snapshots(range(2), 2, cancellations=0.2, as_of=TODAY).tables)
    result = fd.estimate(history, MODEL)
    assert result.products["cancel_rate"].null_count == len(result.products)
    table = fd.forecast(result, history)
    assert table["boarding"].null_count == len(table) > 0


def test_files_and_a_bad_market_change_no_rate(history, result, tmp_path):
    rows = history.to_pandas()
    bad = rows[rows.market == "M0000000"].assign(market="bad", availability=7.0, no_shows=1e6)
    rows = pd.concat([rows, bad]).sample(frac=1, random_state=0)
    for part in range(3):
        save(tmp_path / "in" / f"{part}.parquet", rows[part::3].to_parquet(index=False))
    fd.run(tmp_path / "in", tmp_path / "out", MODEL, period_order="descending")
    periods = fd.read(tmp_path / "out").periods
    for name in ("cancel_rate", "no_show_rate", "boarding_rate"):
        np.testing.assert_allclose(periods[name], result.periods[name], rtol=1e-9)
