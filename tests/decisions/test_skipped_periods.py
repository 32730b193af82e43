"""Bookings that lack periods, or whose periods are not what the history's were."""

import pytest

import fastdemand as fd
from tests.support.fares import LOGIT, counting_down, fares, on_hand

ROWS = fares()
ALL_OPEN = ROWS.groupby("departure").availability.transform(lambda shares: shares[:6].all())
SO_FAR = ROWS[ALL_OPEN.astype(bool) & (ROWS.period <= 2)]


def forecast(result, bookings, **options):
    return fd.forecast(result, bookings, by="departure", **options).to_pandas()


def test_the_latest_snapshot_gives_the_forecast_of_all_snapshots():
    result, snapshots = fd.estimate(on_hand(ROWS), LOGIT, cumulative=True), on_hand(SO_FAR)
    whole, latest = (forecast(result, rows) for rows in (snapshots, snapshots.query("period == 2")))
    assert len(whole) > 3
    assert list(latest["mean"]) == pytest.approx(list(whole["mean"]))
    assert list(latest.booked) == list(SO_FAR.groupby("departure").sales.sum())
    assert whole.message.isna().all()
    assert latest.message.str.contains("Earlier snapshots are missing").all()


@pytest.mark.parametrize(
    ("history", "bookings", "advice"),
    [
        (counting_down(ROWS), counting_down(SO_FAR), "--period-order descending"),
        (ROWS, on_hand(SO_FAR).query("period == 2"), "give --cumulative"),
        (ROWS, on_hand(ROWS).query("period <= 3"), "look like running totals"),
        (
            fares(rate=90.0),
            ROWS.assign(sales=ROWS.sales * (ROWS.period < 3), availability=1.0),
            "future periods",
        ),
    ],
    ids=["days read forwards", "one snapshot", "running totals", "zeros to come"],
)
def test_bookings_that_were_misread_say_so(history, bookings, advice):
    messages = forecast(fd.estimate(history, LOGIT), bookings).message
    assert messages.str.contains(advice).fillna(False).mean() > 0.8


def test_bookings_do_not_inherit_what_the_history_excluded():
    result = fd.estimate(ROWS, LOGIT, exclude=SO_FAR.departure.unique())
    assert len(forecast(result, SO_FAR)) == SO_FAR.departure.nunique()
