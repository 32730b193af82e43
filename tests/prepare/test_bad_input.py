"""Nothing is dropped in silence: each kind of bad row is counted, and one is shown."""

from datetime import date

import pyarrow.compute as pc
import pytest

import fastdemand as fd
from tests.support.extracts import (
    DEPARTURE,
    column,
    day,
    moment,
    prepared,
    readings,
    row,
    with_warnings,
)
from tests.support.rows import changed

DAYS = {"reading_days": [20, 10, 0], "as_of": date(2026, 4, 1)}
LOG = [row("M", moment(20), seats=2), row("M", moment(12.5), seats=0)]
TICKETS = [row("M", moment(15.25))]
SNAPSHOTS = readings([20, 10, 0], M=[(0, 9), (2, 9), (5, 9)])


def only_warning(**arguments):
    history, (warning,) = with_warnings(**DAYS | arguments)
    return history, warning


def test_a_ticket_with_no_availability_is_kept():
    history, warning = only_warning(tickets=[*TICKETS, row("Q", moment(3.5))], availability=LOG)
    assert "Tickets with no availability at their time: 1." in warning
    assert "product=Q, time=2026-03-17 12:00:00 in the tickets" in warning
    assert column(history, "sales", "Q") == {0: 1}
    assert column(history, "availability", "Q") == {0: 1}


def test_a_sale_while_closed_is_kept():
    history, warning = only_warning(tickets=[*TICKETS, row("M", moment(3.5))], availability=LOG)
    assert "while their product was closed: 1." in warning
    assert "2026-03-17 12:00:00" in warning
    assert column(history, "sales", "M") == {10: 1, 0: 1}


def test_unknown_legs_are_named_from_either_side():
    log = changed(LOG, leg=lambda _: "AB", market=None)
    log += changed(log, leg=lambda _: "XY")
    legs = [
        {"market": "A", "leg": "AB"},
        {"market": "C", "leg": "AB"},
        {"market": "C", "leg": "BC"},
    ]
    history, warnings = with_warnings(tickets=TICKETS, availability=log, itineraries=legs, **DAYS)
    assert "market=C, leg=BC in the itineraries" in warnings[0]
    assert ": 2." in warnings[1]
    assert "leg=XY" in warnings[1]
    assert set(history["market"].to_pylist()) == {"A"}


def test_a_reading_after_departure_is_left_out():
    history, warning = only_warning(snapshots=SNAPSHOTS + readings([-1], M=[(4, 0)]))
    assert "after departure: 1." in warning
    assert "time=2026-03-21" in warning
    assert column(history, "sales", "M") == {10: 2, 0: 3}


def test_mixed_time_zones_are_put_on_one_clock():
    log = changed(LOG, time=lambda row: f"{row['time']}+01:00")
    log[1]["time"] = "2026-03-08 06:00:00-05:00"
    tickets = changed(TICKETS, time=lambda row: f"{row['time']}+01:00")
    history, warning = only_warning(tickets=tickets, availability=log)
    assert "another time zone" in warning
    assert "2026-03-08 06:00:00-05:00" in warning
    assert column(history, "availability", "M") == {10: 0.75, 0: 0}


def test_a_named_zone_says_where_days_end():
    log = [row("M", "2026-02-01T00:00:00Z", seats=1)]
    tickets = [row("M", "2026-03-11T02:00:00Z")]
    for zone, period in ((None, 0), ("America/New_York", 10)):
        history = prepared(tickets=tickets, availability=log, time_zone=zone, **DAYS)
        assert column(history, "sales", "M")[period] == 1


@pytest.mark.parametrize(
    "fault", [{"market": None}, {"departure": None}, {"time": "soon"}, {"booked": "many"}], ids=str
)
def test_an_unreadable_row_is_left_out(fault):
    rows = changed(SNAPSHOTS, time=lambda row: str(row["time"]), booked=lambda r: str(r["booked"]))
    history, warning = only_warning(snapshots=[*rows, rows[1] | {"time": str(day(5))} | fault])
    assert "unreadable key, time or number: 1." in warning
    assert str(next(iter(fault.values())) or "null") in warning
    assert pc.sum(history["sales"]).as_py() == 5


def test_rows_that_contradict_each_other_are_reported_whatever_their_order():
    rows = [*SNAPSHOTS, SNAPSHOTS[1] | {"booked": 3}]
    for ordered in (rows, rows[::-1]):
        history, warning = only_warning(snapshots=ordered)
        assert "Repeated rows that differ" in warning
        assert column(history, "sales", "M") == {10: 3, 0: 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give --snapshots"),
        ({"tickets": TICKETS}, "Add --availability"),
        ({"snapshots": SNAPSHOTS, "availability": LOG}, "on their own"),
        ({"snapshots": SNAPSHOTS, "reading_days": [7, -1]}, "such as 63,42"),
        ({"snapshots": SNAPSHOTS, "as_of": "today-ish"}, "such as 2026-01-31"),
        ({"snapshots": SNAPSHOTS, "time_zone": "Mars"}, "no time zone 'Mars'"),
        ({"snapshots": SNAPSHOTS, "asof": DEPARTURE}, "Did you mean 'as_of'"),
        ({"snapshots": SNAPSHOTS, "columns": {"sales": "booked"}}, "no role 'sales'"),
        ({"snapshots": SNAPSHOTS, "as_of": day(30)}, "No window has ended"),
        (
            {"snapshots": changed(SNAPSHOTS, on_hand=lambda row: row["booked"], booked=None)},
            "--column booked=on_hand",
        ),
        (
            {"tickets": TICKETS, "availability": changed(LOG, leg=lambda _: "AB", market=None)},
            "Add --itineraries",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_usage_names_the_remedy(arguments, message):
    with pytest.raises(fd.FastdemandError, match=message):
        prepared(**arguments)
