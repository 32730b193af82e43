"""Extracts that look sound row by row, and would give a wrong figure."""

import warnings
from datetime import date, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._simulation.travel import raw
from tests.support.extracts import (
    DEPARTURE,
    assert_same_history,
    column,
    day,
    moment,
    prepared,
    readings,
    row,
    with_warnings,
)

pytestmark = pytest.mark.filterwarnings("error")
DAYS = [28, 21, 14, 7, 0]


def sales(history):
    return pc.sum(history["sales"]).as_py()


def told(warnings, words):
    return any(words in each for each in warnings)


@pytest.mark.parametrize(
    ("y", "m", "expected"),
    [
        ([(0, 9), (1, 9), (9999, 9), (2, 9), (2, 9)], [(0, 9)] * 4 + [(999, 9)], 2),
        (
            [(0, 9), (9, 9), (20, 9), (11, 9), (12, 9)],
            [(0, 9), (9, 9), (24, 9), (12, 9), (12, 9)],
            24,
        ),
        ([(0, 9), (1, 9), (1, 9), (2, 9), (2, 9)], [(0, 9), (12, 9), (0, 9), (12, 9), (13, 9)], 15),
        ([(0, 9), (1, 9), (0, 0), (2, 9), (2, 9)], [(0, 9), (2, 9), (0, 0), (3, 9), (3, 9)], 5),
        ([(0, 9), (1, 9), (0, 0), (0, 0), (2, 9)], [(0, 9), (2, 9), (0, 0), (0, 0), (3, 0)], 5),
        ([(0, 9), (5, 9), (0, 9), (6, 9), (6, 9)], [(0, 9), (7, 9), (0, 9), (6, 9), (6, 9)], 13),
        ([(0, 9), (0, 9), (0, 0), (0, 9), (1, 9)], [(0, 9), (0, 9), (0, 0), (0, 9), (1, 9)], 2),
        ([(0, 9), (5, 9), (5, 9), (5, 9), (0, 0)], [(0, 9), (7, 9), (7, 9), (7, 9), (0, 0)], 12),
        ([(0, 9), (1, 9), (-1, -1), (2, 9), (2, 9)], [(0, 9), (2, 9), (-1, -1), (3, 9), (3, 9)], 5),
    ],
    ids=[
        "markers",
        "loaded twice",
        "one class",
        "once",
        "twice",
        "bookings only",
        "before any booking",
        "the last",
        "minus one",
    ],
)
def test_a_failed_snapshot_is_left_out(y, m, expected):
    history, warnings = with_warnings(snapshots=readings(DAYS, Y=y, M=m))
    assert told(warnings, "failed snapshots")
    assert sales(history) == pytest.approx(expected)
    assert set(column(history, "availability", "Y").values()) == {1}


def test_a_party_that_cancels_is_no_failed_snapshot():
    rows = readings(DAYS, Y=[(0, 9)] * 5, M=[(0, 9), (3, 6), (0, 9), (4, 5), (4, 5)])
    assert sales(prepared(snapshots=rows)) == 7


def renamed(old_stays, price):
    rows = readings(DAYS, Y=[(0, 9)] * 5, M=[(0, 9), (2, 9), (5, 9), (6, 9), (8, 9)])
    late = [each for each in rows if each["product"] == "M" and each["time"] > day(10)]
    rows = [each for each in rows if each not in late]
    rows += [each | {"booked": 0, "seats": 0} for each in late] * old_stays
    return rows + [each | {"product": "V", "price": price} for each in late]


@pytest.mark.parametrize("old_stays", [False, True])
def test_a_renamed_class_does_not_sell_its_bookings_again(old_stays):
    history, (warning,) = with_warnings(snapshots=renamed(old_stays, 100.0))
    assert "renamed" in warning
    assert column(history, "sales", "V") == {7: 1, 0: 2}
    assert (sales(history), pc.sum(history["cancelled"]).as_py()) == (8, 0)


@pytest.mark.parametrize("columns", [{}, {"price": None}])
def test_without_an_equal_fare_a_renaming_is_only_suspected(columns):
    history, (warning,) = with_warnings(snapshots=renamed(False, 70.0), columns=columns)
    assert "If they were renamed" in warning
    assert sales(history) == 13


def at(hour, minute=0):
    return {"departure": datetime(2026, 3, 20, hour, minute)}


@pytest.mark.parametrize("new", [at(9, 15), at(8, 45)])
def test_a_retimed_flight_stays_one_flight_in_snapshots(new):
    rows = readings(DAYS, Y=[(0, 9)] * 5, M=[(0, 9), (2, 9), (5, 9), (6, 9), (8, 9)])
    evening = [each | at(18) for each in rows]
    retimed = [each | (at(9) if each["time"] < day(10) else new) for each in rows]
    history, (warning,) = with_warnings(snapshots=retimed + evening)
    assert "hour changed while they were on sale: 1." in warning
    assert_same_history(history, prepared(snapshots=[each | new for each in rows] + evening))


def test_tickets_follow_their_flight_to_its_new_hour():
    log = [row("M", moment(before), seats=n) | at(9, 15) for before, n in ((30.5, 9), (5, 0))]
    options = {"availability": log, "reading_days": [20, 10, 0], "as_of": DEPARTURE}
    tickets = [row("M", moment(15.5)) | at(9), row("M", moment(6.5)) | at(9, 15)]
    history, (warning,) = with_warnings(tickets=tickets, **options)
    assert "not that of the availability: 1." in warning
    assert_same_history(history, prepared(tickets=[t | at(9, 15) for t in tickets], **options))


@pytest.fixture(scope="module")
def snapshots():
    return decoded(
        raw.snapshots(range(3), 1, departures=20, classes=3).tables["snapshots"]
    ).to_pandas()


def test_snapshots_taken_after_selling_ended(snapshots):
    rows = snapshots.assign(seats=snapshots.seats * (snapshots.time < snapshots.departure))
    history, (warning,) = with_warnings(snapshots=rows)
    assert "after selling ended" in warning
    found, true = (
        pc.mean(each.filter(pc.field("period") == 0)["availability"]).as_py()
        for each in (history, fd.prepare(snapshots=snapshots))
    )
    assert found == pytest.approx(true, abs=0.08)


def test_rows_of_totals_are_left_out(snapshots):
    totals = snapshots.groupby(["market", "departure", "time"]).sum(numeric_only=True).reset_index()
    history, (warning,) = with_warnings(
        snapshots=pd.concat([snapshots, totals.assign(product="Total")])
    )
    assert "it is a total" in warning
    assert_same_history(history, fd.prepare(snapshots=snapshots))


def test_bookings_that_are_not_a_classes_own_running_total(snapshots):
    of_cabin = snapshots.groupby(["market", "departure", "time"]).booked.transform("sum")
    assert told(with_warnings(snapshots=snapshots.assign(booked=of_cabin))[1], "the whole cabin's")
    since_last = snapshots.groupby(["market", "departure", "product"]).booked.diff().fillna(0)
    assert told(with_warnings(snapshots=snapshots.assign(booked=since_last))[1], "add it up first")


def test_the_summary_names_each_repair_of_snapshots(tmp_path):
    rows = readings([14, 10, 7, 0], M=[(0, 9), (None, None), (3, None), (2, 9)])
    text = str(prepared(tmp_path / "history", snapshots=rows, reading_days=[14, 7, 0]))
    assert "neither bookings nor a status, taken as not made: 1." in text
    assert "before or after spoke, if it had one: 1." in text
    assert "1.0 in bookings on hand, kept as cancellations" in text
    assert "not offered" not in text
    assert "gross sales, cancellation rates and no-shows" in text


@pytest.mark.parametrize(
    ("shut", "many"), [("C", "9+"), ("L", ">9"), ("closed", "A"), ("0", "9 +")]
)
def test_seats_as_a_display_shows_them(shut, many):
    rows = readings([14, 7, 0], M=[(0, 9), (3, 0), (3, 0)])
    shown = [each | {"seats": many if each["seats"] else shut} for each in rows]
    assert_same_history(prepared(snapshots=shown), prepared(snapshots=rows))


@pytest.mark.parametrize(
    "time",
    [
        "10MAR2026:21:30:00",
        "10Mar26:21:30",
        "10/Mar/2026:21:30:00",
        "10-MAR-26 09.30.00.000000 PM",
        "2026-03-10-21.30.00.000000",
        "20260310T213000",
        "10MAR26 2130",
        "20260310213000",
        20260310213000,
        46091 + 21.5 / 24,
        "2026-03-10 21:30:00 CET",
        "2026-03-10T21:30:00Z[UTC]",
        "Tue Mar 10 21:30:00 UTC 2026",
        "/Date(1773178200000)/",
    ],
)
def test_times_as_other_systems_write_them(time):
    log = [row("M", moment(20.5), seats=9) | {"time": time}]
    history = prepared(
        tickets=[row("M", 1)], availability=log, reading_days=[20, 10, 0], as_of=DEPARTURE
    )
    assert column(history, "duration", "M")[10] == pytest.approx(2.5 / 24)


def test_a_log_whose_departures_are_in_utc():
    local, in_utc = datetime(2026, 3, 20, 21, 30), "2026-03-21T01:30:00Z"
    tickets = [row("M", moment(15.5)) | {"departure": local}]
    log = [
        row("M", time, seats=seats) | {"departure": in_utc}
        for time, seats in (("2026-02-01T04:00:00Z", 9), ("2026-03-16T04:00:00Z", 0))
    ]
    options = {"tickets": tickets, "availability": log, "reading_days": [20, 10, 0]}
    _, warnings = with_warnings(**options, as_of="2026-04-01")
    assert told(warnings, "departures in one time zone")
    history, _ = with_warnings(**options, as_of="2026-04-01", time_zone="America/New_York")
    assert column(history, "availability", "M") == {10: 1, 0: 0.5}
    assert history["departure"].unique().to_pylist() == [local]


@pytest.fixture(scope="module")
def extracts():
    sample = raw.tickets(range(6), 4, departures=80, sales=1500.0, classes=3, connecting=0.6)
    tables = {name: decoded(table) for name, table in sample.tables.items()}
    return tables | {"reading_days": sample.reading_days}


def until(extracts, end):
    return extracts | {
        n: extracts[n].filter(pc.field("time") < end) for n in ("tickets", "availability")
    }


def assert_within(history, whole):
    """Every row is as it is in the whole history."""
    keys = ["market", "departure", "period", "product"]
    assert 0 < len(history) < len(whole)
    assert_same_history(
        history,
        whole.join(history.select(keys), keys, join_type="left semi"),
        ["sales", "availability"],
    )


def test_tickets_exported_by_date_of_sale(extracts):
    cut = extracts["tickets"].filter(pc.field("time") >= datetime(2026, 1, 1))
    history, (warning,) = with_warnings(**extracts | {"tickets": cut})
    assert "they start on 2026-01-01" in warning
    assert_within(history, fd.prepare(**extracts))


def test_tickets_that_end_before_the_log(extracts):
    cut = extracts["tickets"].filter(pc.field("time") < datetime(2026, 2, 1))
    history, (warning,) = with_warnings(**extracts | {"tickets": cut})
    assert "none is after 2026-01-31" in warning
    assert_within(history, fd.prepare(**extracts))


def test_tickets_for_fewer_departures_than_the_log(extracts):
    cut = extracts["tickets"].filter(pc.field("departure") >= date(2026, 1, 10))
    history, warnings = with_warnings(**extracts | {"tickets": cut})
    assert told(warnings, "no ticket in any market: 9.")
    assert_within(history, fd.prepare(**extracts))


def test_tickets_without_ids_that_were_loaded_twice(extracts):
    _, (warning,) = with_warnings(
        **extracts | {"tickets": pa.concat_tables([extracts["tickets"]] * 2)}
    )
    assert "appear twice" in warning


def test_tickets_of_which_none_can_be_read_are_refused():
    with pytest.raises(fd.InputError, match=r"No ticket can be used.*time=last week"):
        prepared(
            tickets=[row("M", "last week")], availability=[row("M", 20, seats=9)], as_of=DEPARTURE
        )


def test_a_missing_day_of_sales(extracts):
    cut = extracts["tickets"].filter(
        (pc.field("time") < datetime(2026, 1, 7)) | (pc.field("time") > datetime(2026, 1, 8))
    )
    _, (warning,) = with_warnings(**extracts | {"tickets": cut})
    assert "between busy days: 1." in warning
    assert "2026-01-07" in warning


@pytest.mark.parametrize("table", ["tickets", "availability"])
@pytest.mark.parametrize("ahead", [timedelta(10), timedelta(13_000)])
def test_a_row_dated_in_the_future_does_not_move_as_of(extracts, tmp_path, table, ahead):
    today = until(extracts, datetime(2026, 2, 1))
    typo = today[table].sort_by([("time", "descending")])[:1].to_pylist()[0]
    typo |= {"time": typo["time"] + ahead, "departure": typo["departure"] + ahead}
    rows = pa.concat_tables([today[table], pa.Table.from_pylist([typo], today[table].schema)])
    history, (warning,) = with_warnings(**today | {table: rows})
    assert "long after all the others: 1." in warning
    assert_same_history(history, fd.prepare(**today))
    assert fd.prepare(tmp_path / "history", **today | {table: rows}).summary["rows"] == len(history)


@pytest.mark.parametrize("offset", [400.0, 2.0**31, 1e19, -1e300, 0.5])
def test_an_impossible_day_offset_changes_only_its_own_path(extracts, offset):
    paths = extracts["itineraries"]
    market = paths["market"][0].as_py()
    offsets = pa.array([offset, *paths["day_offset"].to_pylist()[1:]], pa.float64())
    wrong = paths.set_column(paths.column_names.index("day_offset"), "day_offset", offsets)
    history, warnings = with_warnings(**extracts | {"itineraries": wrong})
    assert told(warnings, f"up to 31. For example: market={market}")
    others = pc.field("market") != market
    assert_same_history(history.filter(others), fd.prepare(**extracts).filter(others))


@pytest.mark.parametrize("sales", [30.0, 3000.0])
@pytest.mark.parametrize("as_of", [None, date(2026, 1, 10)])
def test_clean_extracts_give_no_warning(sales, as_of):
    settings = {"cancellations": 0.4, "load": 1.3, "reopen": True, "advance_purchase": True}
    settings |= {"sales": sales, "departures": 20, "party_size": 2.0, "as_of": as_of}
    tickets = raw.tickets(range(15), 8, **settings).tables
    snapshots = raw.snapshots(range(15), 8, daily=True, **settings).tables
    with warnings.catch_warnings(record=True, action="always") as caught:
        for tables in (tickets, snapshots, snapshots | {"tickets": tickets["tickets"]}):
            fd.prepare(**tables)
    assert [str(each.message) for each in caught] == []
