"""Tickets with a log of availability."""

import json
from datetime import date, timedelta

import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._simulation.travel import raw
from tests.support.extracts import (
    DEPARTURE,
    assert_same_history,
    column,
    day,
    moment,
    prepared,
    row,
)
from tests.support.rows import changed

pytestmark = pytest.mark.filterwarnings("error")
DAYS = {"reading_days": [20, 10, 0], "as_of": DEPARTURE}
LOG = [
    row("Y", moment(20), seats=9, price=400.0),
    row("M", moment(20), seats=2, price=100.0),
    row("M", moment(12.5), seats=0, price=100.0),
    row("M", moment(1), seats=1, price=120.0),
]
TICKETS = [row("M", moment(15), quantity=1), row("M", moment(12.5), quantity=1)]


def summary_of(history):
    return json.loads(history.schema.metadata[b"fastdemand"])["summary"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"flights": 2, "connecting": 0.8},
        {"advance_purchase": True, "reopen": True, "cancellations": 0.15, "connecting": 0.8},
        {"log_by": "market", "flights": 2, "advance_purchase": True},
        {"as_of": date(2025, 12, 27), "reopen": True, "connecting": 0.8},
    ],
    ids=str,
)
def test_they_give_the_simulators_own_long_table(settings):
    settings = {"as_of": date(2026, 2, 1), "departures": 12, "sales": 400.0} | settings
    sample = raw.tickets(range(8), 3, **settings)
    assert 0 < pc.mean(sample.history["availability"]).as_py() < 1
    history = fd.prepare(**sample.tables, reading_days=sample.reading_days, as_of=settings["as_of"])
    assert_same_history(history, sample.history)


def test_shares_of_time_are_exact_and_windows_without_sales_have_rows():
    history = prepared(tickets=TICKETS, availability=LOG, **DAYS)
    assert column(history, "availability", "M") == {10: 0.75, 0: 0.1}
    assert column(history, "sales", "M") == {10: 2, 0: 0}
    assert column(history, "price", "M") == {10: 100, 0: 120}
    assert column(history, "sales", "Y") == {10: 0, 0: 0}
    assert column(history, "duration", "Y") == {10: 10, 0: 10}


def test_a_date_means_the_end_of_that_day():
    log = [row("M", day(20), closed=False), row("M", day(14), closed=True)]
    history = prepared(tickets=[row("M", day(14))], availability=log, **DAYS)
    assert column(history, "availability", "M") == {10: 0.6, 0: 0}
    assert column(history, "sales", "M") == {10: 1, 0: 0}


def test_demand_is_gross_and_cancellations_are_counted():
    tickets = [*TICKETS, row("M", moment(5), quantity=-1)]
    history = prepared(tickets=tickets, availability=LOG, **DAYS)
    assert column(history, "sales", "M") == {10: 2, 0: 0}
    assert column(history, "cancelled", "M") == {10: 0, 0: 1}
    assert summary_of(history)["cancellations"] == 1


def test_bookings_before_the_first_reading_day_form_an_earliest_period():
    history = prepared(tickets=TICKETS, availability=LOG, reading_days=[14, 7, 0], as_of=DEPARTURE)
    assert column(history, "sales", "M") == {14: 1, 7: 1, 0: 0}
    assert column(history, "duration", "M") == {14: 6, 7: 7, 0: 7}


def test_a_window_that_ends_after_as_of_is_left_out_and_what_it_sold_is_pending():
    tickets = [*TICKETS, row("Y", moment(8), quantity=3), row("Y", moment(2), quantity=1)]
    history = prepared(tickets=tickets, availability=LOG, reading_days=[20, 10, 0], as_of=day(6))
    assert column(history, "pending_sales", "Y") == {10: 3}
    assert column(history, "pending_share", "M") == {10: 0.4}
    assert summary_of(history)["counts"] == {"after_as_of": 2}


def test_a_class_is_open_while_it_is_open_on_every_leg():
    def status(leg, later, before, seats):
        own = {"leg": leg, "departure": DEPARTURE + timedelta(later), "product": "M"}
        return own | {"time": moment(before), "seats": seats}

    log = [status("AH", 0, 20, 5), status("AH", 0, 18, 0), status("AH", 0, 15, 2)]
    log += [status("HB", 1, 20, 5), status("HB", 1, 16, 0), status("HB", 1, 14, 1)]
    # The second leg's flight of the day before is not on the path.
    log += [status("HB", 0, 20, 0)]
    legs = [
        {"market": "A", "leg": "AH", "day_offset": 0},
        {"market": "A", "leg": "HB", "day_offset": 1},
    ]
    history = prepared(tickets=[row("M", moment(19.5))], availability=log, itineraries=legs, **DAYS)
    own = history.filter(pc.field("departure") == DEPARTURE)
    assert column(own, "availability", "M") == {10: 0.6, 0: 1}


def test_a_product_keeps_its_usual_fare_on_a_departure_where_it_sold_nothing():
    log = changed(LOG[1:], price=None)
    log += changed(log, departure=lambda _: day(1), time=lambda r: r["time"] - timedelta(1))
    history = prepared(tickets=changed(TICKETS, price=lambda _: 95.5), availability=log, **DAYS)
    assert history["price"].to_pylist() == [95.5] * 4


def test_the_default_reading_days_are_the_usual_sixteen_windows():
    log = [row("M", moment(63), seats=9)]
    history = prepared(tickets=TICKETS, availability=log, as_of=DEPARTURE)
    periods = [56, 49, 42, 35, 31, 28, 24, 21, 17, 14, 10, 7, 5, 3, 1, 0]
    assert history["period"].to_pylist() == periods


def test_the_output_is_estimated_with_no_options():
    sample = raw.tickets(range(3), 1, departures=20, flights=2, as_of=date(2026, 2, 1))
    history = fd.prepare(**sample.tables, reading_days=sample.reading_days, as_of="2026-02-01")
    model, told = fd.Auto(), {"product": ["flight", "product"]}
    expected = fd.estimate(sample.history, model, columns=told, period_order="descending")
    result = fd.estimate(history)
    assert result.periods["period"].to_pylist() == expected.periods["period"].to_pylist()
    assert result.markets["demand"].to_pylist() == pytest.approx(
        expected.markets["demand"].to_pylist()
    )
