"""Simulated booking records, against their own truth."""

from datetime import date

import pandas as pd
import pytest

from fastdemand._simulation.travel.records import records

SETTINGS = {"departures": 30, "sales": 3000.0, "classes": 4, "periods": 4}
KEYS = ["market", "cabin"]


@pytest.fixture(scope="module")
def sample():
    return records(range(4), 3, **SETTINGS)


def test_the_truth_counts_the_records(sample):
    tickets, truth = sample.tables["tickets"].to_pandas(), sample.truth.to_pandas().set_index(KEYS)
    assert tickets.ticket.is_unique
    assert not (tickets.cancelled < tickets.time).any()
    assert not (tickets.cancelled.notna() & tickets.no_show).any()
    for name, rows in {
        "sales": tickets,
        "cancelled": tickets[tickets.cancelled.notna()],
        "no_shows": tickets[tickets.no_show],
    }.items():
        assert rows.groupby(KEYS).quantity.sum().to_dict() == truth[name].to_dict()


def test_prices_are_the_fares_at_the_days_rate(sample):
    tickets, rates, fares = (sample.tables[n].to_pandas() for n in ("tickets", "rates", "fares"))
    rates = rates.astype({"currency": str}).assign(
        time=pd.to_datetime(rates.date).astype(tickets.time.dtype)
    )
    rows = pd.merge_asof(
        tickets.sort_values("time"), rates.sort_values("time"), on="time", by="currency"
    ).merge(fares)
    assert set(rows.currency) == {"EUR", "USD"}
    assert (rows.price * rows.rate - rows.fare).abs().max() < 0.01


def test_an_earlier_extract_of_fewer_markets_holds_the_same_bookings(sample):
    now = pd.Timestamp("2026-01-11")
    early = (
        records(range(2, 4), 3, as_of=date(2026, 1, 10), **SETTINGS).tables["tickets"].to_pandas()
    )
    rows = early.merge(sample.tables["tickets"].to_pandas(), on="ticket", suffixes=("", "_at_last"))
    assert len(rows) == len(early) > 0
    assert rows.cancelled.equals(rows.cancelled_at_last.where(rows.cancelled_at_last <= now))
    assert rows.no_show.isna().equals(rows.departure >= now.date())
