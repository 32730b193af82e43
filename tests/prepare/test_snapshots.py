"""Snapshots of bookings on hand and seats."""

import json
from datetime import date, datetime, time

import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._simulation.travel import raw
from tests.support.extracts import (
    DEPARTURE,
    assert_same_history,
    column,
    day,
    prepared,
    readings,
    with_warnings,
)
from tests.support.rows import changed

pytestmark = pytest.mark.filterwarnings("error")
DAYS = [21, 14, 7, 0]
ROWS = readings(
    DAYS,
    Y=[(0, 9), (1, 9), (1, 9), (4, 5)],
    B=[(0, 9), (2, 4), (6, 0), (6, 0)],
    M=[(3, 4), (7, 0), (7, 0), (7, 0)],
)


@pytest.mark.parametrize(
    "settings",
    [{}, {"daily": True}, {"flights": 2}, {"daily": True, "as_of": date(2025, 12, 27)}],
    ids=str,
)
def test_they_give_the_simulators_own_sales(settings):
    sample = raw.snapshots(range(4), 2, departures=10, sales=200.0, **settings)
    history = fd.prepare(**sample.tables, reading_days=sample.reading_days)
    exact = [name for name in sample.history.column_names if name != "availability"]
    assert_same_history(history, sample.history, exact)


def test_bookings_are_differenced_and_those_of_the_first_reading_form_a_period():
    history = prepared(snapshots=ROWS)
    assert column(history, "sales", "M") == {21: 3, 14: 4, 7: 0, 0: 0}
    assert column(history, "sales", "Y") == {21: 0, 14: 1, 7: 0, 0: 3}
    assert set(history["duration"].to_pylist()) == {7}


def test_availability_comes_from_both_ends_of_a_window():
    history = prepared(snapshots=ROWS)
    assert set(column(history, "availability", "Y").values()) == {1}
    shares = column(history, "availability", "M")
    assert (shares[21], shares[7], shares[0]) == (1, 0, 0)
    assert 0 < shares[14] < 1


def test_without_counts_each_state_of_the_ladder_has_equal_time():
    rows = readings([7, 0], Y=[(0, 9), (1, 9)], B=[(0, 9), (2, 0)], M=[(0, 9), (3, 0)])
    history = prepared(snapshots=changed(rows, closed=lambda row: not row["seats"], seats=None))
    shares = [column(history, "availability", name)[0] for name in "YBM"]
    assert shares == pytest.approx([1, 2 / 3, 1 / 3])


def test_a_sale_while_closed_at_both_ends_shows_that_the_ladder_opened_that_far():
    rows = readings([7, 0], Y=[(0, 9), (0, 9)], B=[(0, 0), (0, 0)], M=[(0, 0), (1, 0)])
    history = prepared(snapshots=rows)
    shares = [column(history, "availability", name)[0] for name in "YBM"]
    assert shares == pytest.approx([1, 2 / 3, 1 / 3])


def test_finer_snapshots_place_a_closure_within_its_window():
    days = range(10, -1, -1)
    rows = readings(days, M=[(0, 9 * (before > 7)) for before in days])
    history = prepared(snapshots=rows, reading_days=[10, 0])
    assert column(history, "availability", "M") == {0: 0.25}


def test_a_fall_in_bookings_is_no_sale_and_the_summary_says_what_that_added():
    history = prepared(snapshots=readings(DAYS, Y=[(0, 9), (5, 9), (3, 9), (4, 9)]))
    assert column(history, "sales", "Y") == {14: 5, 7: 0, 0: 1}
    assert column(history, "cancelled", "Y") == {14: 0, 7: 2, 0: 0}
    assert json.loads(history.schema.metadata[b"fastdemand"])["summary"]["added_by_repair"] == 2


def test_the_bookings_over_a_missed_snapshot_are_spread_by_time():
    rows = readings([21, 14, 12, 0], Y=[(0, 9), None, (9, 9), (9, 9)])
    history, (warning,) = with_warnings(snapshots=rows, reading_days=[21, 14, 12, 0])
    assert column(history, "sales", "Y") == pytest.approx({14: 7, 12: 2, 0: 0})
    assert "missed" in warning


def test_a_repeated_snapshot_counts_once():
    assert prepared(snapshots=ROWS + ROWS[:5]).equals(prepared(snapshots=ROWS))


def test_departures_still_on_sale_have_the_windows_that_ended():
    history = prepared(snapshots=ROWS, as_of=day(10))
    assert column(history, "sales", "M") == {21: 3, 14: 4}


@pytest.mark.parametrize(
    "written",
    [
        lambda taken: (DEPARTURE - taken).days,
        lambda taken: (taken - DEPARTURE).days,
        lambda taken: taken.isoformat(),
        lambda taken: taken.strftime("%d/%m/%Y"),
        lambda taken: taken.strftime("%d%b%y").upper(),
        lambda taken: int(taken.strftime("%Y%m%d")),
        lambda taken: datetime.combine(taken, time()),
        lambda taken: datetime.combine(taken, time(23, taken.day)),
        lambda taken: f"{taken}T23:30:00+01:00",
        lambda taken: DEPARTURE - taken,
    ],
)
def test_times_may_be_written_in_many_ways(written):
    history = prepared(snapshots=changed(ROWS, time=lambda row: written(row["time"])))
    assert_same_history(history, prepared(snapshots=ROWS))


def wide(**columns):
    """Each keyword makes columns of one reading from its rows by class."""
    rows = []
    for taken in map(day, DAYS):
        own = {row["product"]: row for row in ROWS if row["time"] == taken}
        rows.append({"market": "A", "departure": DEPARTURE, "time": taken})
        for make in columns.values():
            rows[-1] |= make(own)
    return rows


def by_class(pattern, role):
    return lambda own: {pattern.format(name): row[role] for name, row in own.items()}


def as_string(role, entry="{}{}", gap=" "):
    return lambda own: {role: gap.join(entry.format(name, row[role]) for name, row in own.items())}


@pytest.mark.parametrize(
    ("booked", "seats", "columns"),
    [
        (by_class("booked_{}", "booked"), by_class("seats_{}", "seats"), {}),
        (by_class("{} booked", "booked"), by_class("{} seats", "seats"), {}),
        (by_class("{}", "booked"), as_string("seats"), {}),
        (as_string("booked", "{}:{}", ","), as_string("seats", gap=""), {}),
        (
            by_class("bkd_{}", "booked"),
            by_class("av{}", "seats"),
            {"booked": "bkd_*", "seats": ["avY", "avB", "avM"]},
        ),
    ],
)
def test_classes_may_be_columns_or_strings(booked, seats, columns):
    rows = wide(booked=booked, seats=seats, price=by_class("price_{}", "price"))
    assert_same_history(prepared(snapshots=rows, columns=columns), prepared(snapshots=ROWS))


def test_rows_by_class_may_each_carry_the_whole_string():
    strings = {row["time"]: row["seats"] for row in wide(seats=as_string("seats"))}
    rows = changed(ROWS, seats=lambda row: strings[row["time"]].replace("M0", "MC"))
    assert_same_history(prepared(snapshots=rows), prepared(snapshots=ROWS))


def test_the_output_keeps_the_names_of_the_keys():
    table = pa.Table.from_pylist(ROWS).rename_columns(
        ["route", "flown", "rbd", "taken", "pax", "avail", "fare"]
    )
    roles = ["market", "departure", "product", "time", "booked", "seats", "price"]
    history = fd.prepare(snapshots=table, columns=dict(zip(roles, table.column_names, strict=True)))
    result = fd.estimate(history, fd.PrimaryDemand(market_share=0.5))
    assert result.products.column_names[:2] == ["route", "rbd"]
    assert result.periods["period"].to_pylist()[:4] == DAYS
