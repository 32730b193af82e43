"""Availability from the statuses of snapshots and the times of tickets."""

import warnings

import numpy as np
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._simulation.travel import raw
from tests.support.extracts import DEPARTURE, column, day, moment, prepared, row, with_warnings

pytestmark = pytest.mark.filterwarnings("error")


def shares(seats, sold_at, **more):
    """M's availability from 20 to 10 days out and from 10 to 0, given its seats on those days."""
    snapshots = [row("Y", day(before), seats=9) for before in (20, 10, 0)]
    snapshots += [row("M", day(t), seats=n) for t, n in zip((20, 10, 0), seats, strict=False)]
    tickets = [row("Y", moment(0.5)), *(row("M", moment(before)) for before in sold_at)]
    history = prepared(tickets=tickets, snapshots=snapshots, as_of=DEPARTURE, **more)
    return column(history, "availability", "M")


@pytest.mark.parametrize(
    ("seats", "sold_at", "expected"),
    [
        ((9, 9, 9), [], {10: 1, 0: 1}),
        ((9, 0, 0), [], {10: 0.5, 0: 0}),
        ((0, 0, 9), [], {10: 0, 0: 0.5}),
        # Open for the 4.5 days of its 2 sales, and then for 5.5 / (2 + 5.5 * 2 / 4.5) more.
        ((2, 0, 0), [18.5, 15.5], {10: 0.57375, 0: 0}),
        ((0, 0, 5), [4.5, 1.5], {10: 0, 0: 0.57375}),
        ((0, 0, 0), [15.5], {10: 0.025, 0: 0}),
        ((9, 9), [], {10: 1}),
    ],
    ids=["open", "closes", "opens", "sells out", "reopens", "briefly open", "withdrawn"],
)
def test_open_time_between_two_snapshots(seats, sold_at, expected):
    assert shares(seats, sold_at) == pytest.approx(expected)


def test_reading_days_may_lie_between_snapshots():
    assert shares((9, 0, 0), [], reading_days=[20, 16, 12, 0]) == {16: 1, 12: 0.25, 0: 0}


def test_tickets_before_the_first_snapshot_were_sold_while_open():
    assert 0 < shares((0, 0, 0), [25.5])[20] < 1


def test_snapshots_of_legs():
    legs = [
        {"leg": leg, "departure": DEPARTURE, "product": "M", "time": day(before), "avail": seats}
        for leg, left in (("AB", (9, 9, 0)), ("BC", (0, 9, 9)))
        for before, seats in zip((20, 10, 0), left, strict=True)
    ]
    history = prepared(
        tickets=[row("M", moment(10.0001))],
        snapshots=legs,
        itineraries=[{"market": "A", "leg": leg} for leg in ("AB", "BC")],
        columns={"snapshots.seats": "avail"},
    )
    assert column(history, "availability", "M") == pytest.approx({10: 0, 0: 0.5}, abs=1e-3)


def test_a_failed_snapshot_is_no_closure():
    snapshots = [
        row("M", day(before), booked=booked, seats=seats)
        for before, booked, seats in ((20, 0, 9), (15, 1, 9), (10, 0, 0), (0, 1, 9))
    ]
    history, (warning,) = with_warnings(tickets=[row("M", moment(17.5))], snapshots=snapshots)
    assert "failed snapshots" in warning
    assert set(column(history, "availability", "M").values()) == {1}


@pytest.mark.parametrize(
    "settings", [{"fares": "unrestricted"}, {"advance_purchase": True}], ids=str
)
def test_daily_snapshots_lose_little_against_a_full_log(settings):
    sample = raw.tickets(range(25), 11, **settings)
    snapshots = raw.snapshots(range(25), 11, daily=True, **settings).tables["snapshots"]
    options = {"reading_days": sample.reading_days, "as_of": "2026-03-01"}
    exact = fd.prepare(**sample.tables, **options)
    history = fd.prepare(tickets=sample.tables["tickets"], snapshots=snapshots, **options)
    keys = [(name, "ascending") for name in ("market", "departure", "period", "product")]
    history, exact = history.sort_by(keys), exact.sort_by(keys)
    assert history["sales"] == exact["sales"]
    assert np.abs(pc.subtract(history["availability"], exact["availability"])).mean() < 0.005
    with warnings.catch_warnings(action="ignore"):
        lost = [fd.estimate(each).manifest["totals"]["lost_sales"] for each in (history, exact)]
    assert abs(lost[0] - lost[1]) < 0.1 * pc.sum(sample.truth["lost_sales"]).as_py()
