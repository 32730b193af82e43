"""Which departures are forecast: with a schedule, and without one."""

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from tests.support.dated import error, forecast, history, season

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
JULY = pd.date_range("2026-07-01", periods=7).date
CURVE = [5, 10, 20, 40]


def with_periods(first, last, curve=CURVE, markets=12):
    parts = [
        history(first, last, lambda d, m, mean=mean: mean, markets, seed=t).assign(period=t)
        for t, mean in enumerate(curve)
    ]
    return pd.concat(parts)


@pytest.fixture(scope="module")
def rows():
    return history("2026-01-01", "2026-05-31", lambda d, m: 20 + 3 * m, markets=21)


@pytest.fixture(scope="module")
def result(rows):
    return fd.estimate(rows)


@pytest.mark.parametrize(
    ("step", "dates"),
    [
        ("MS", ["2026-02-01", "2026-03-01", "2026-04-01"]),
        ("ME", ["2026-02-28", "2026-03-31", "2026-04-30"]),
        ("QS", ["2026-04-01"]),
        ("28D", ["2026-02-22", "2026-03-22", "2026-04-19"]),
    ],
)
def test_a_history_keeps_its_spacing(step, dates):
    rows = history("2023-01-01", "2025-12-31", lambda d, m: 180, 3, step)
    # One market has a single departure.
    result = fd.estimate(rows[(rows.market != "M0") | (rows.departure == rows.departure.max())])
    table = forecast(result, "2026-02-01", "2026-04-30")
    assert table.departure.astype(str).tolist() == dates * 3
    assert error(table, lambda d, m: 180) < 0.08


def test_a_route_that_ended_gets_no_forecast_unless_it_is_scheduled(rows):
    result = fd.estimate(rows[(rows.market != "M0") | (rows.departure.astype(str) < "2026-03")])
    table = forecast(result, "2026-06-01", "2026-06-07")
    assert (table["mean"].isna() == (table.market == "M0")).all()
    assert set(table.message.dropna().str[:31]) == {"It has not run since 2026-02-28"}
    listed = forecast(result, schedule=pd.DataFrame({"market": "M0", "departure": JULY}))
    assert error(listed, lambda d, m: 20) < 0.1


def test_a_summer_route_is_forecast_for_the_summer_only():
    rows = history("2024-01-01", "2026-01-31", lambda d, m: 50, markets=6)
    is_summer = pd.to_datetime(rows.departure).dt.month.between(5, 9)
    table = forecast(fd.estimate(rows[(rows.market != "M0") | is_summer]), None, "2026-12-31")
    running = table.query("market == 'M0'").groupby(table.departure.dt.month)["mean"].count()
    assert running[[2, 3, 11, 12]].sum() == 0
    assert running[[5, 6, 7, 8]].tolist() == [31, 30, 31, 31]


def test_zeros_before_a_launch_are_not_demand():
    def mean(dates, market):
        return 30 * ((dates >= "2026-04-20") | (market > 0))

    result = fd.estimate(history("2025-06-01", "2026-05-31", mean, markets=8))
    assert str(result.markets["first_departure"][0]) == "2026-04-20"
    assert error(forecast(result, "2026-09-01", "2026-09-28").query("market == 'M0'"), mean) < 0.08


def test_exactly_the_departures_listed_are_forecast(result, tmp_path):
    (tmp_path / "flights.csv").write_text(
        "Market;Departure\nM2;13/07/2026\nM1;20/07/2026\nM1;01/07/2026\nM1;01/07/2026\nX;01/07/2026"
    )
    table = forecast(result, schedule=tmp_path / "flights.csv")
    listed = list(zip(table.market, table.departure.dt.day, strict=True))
    assert listed == [("M1", 1), ("M1", 20), ("M2", 13), ("X", 1)]
    assert table["mean"][:3].tolist() == pytest.approx([23, 23, 26], rel=0.08)
    assert "Name a market that it is like" in table.message[3]
    assert len(forecast(result, "2026-07-10", "2026-07-15", schedule=tmp_path / "flights.csv")) == 1


@pytest.mark.parametrize("model", [None, fd.CensoredNormal()], ids=["auto", "normal"])
def test_a_new_market_starts_as_its_sponsor_with_a_wider_interval(rows, model):
    result = fd.estimate(rows, model)
    new = pd.DataFrame({"market": "NEW", "departure": JULY, "like": "M20", "scale": 0.5})
    old = pd.DataFrame({"market": "M20", "departure": JULY})
    table = forecast(result, schedule=pd.concat([new, old])).set_index("market")
    assert table["mean"]["NEW"].to_numpy() == pytest.approx(table["mean"]["M20"].to_numpy() / 2)
    assert (table.sd / table["mean"])["NEW"].min() > 2 * (table.sd / table["mean"])["M20"].max()
    fares = pd.DataFrame({"fare": [100.0]})
    limits = fd.protect(result, fares, capacity=90, schedule=new).to_pandas()
    assert limits["mean"].tolist() == pytest.approx(table["mean"]["NEW"].tolist())


def test_a_new_market_moves_from_its_sponsor_to_its_own_data():
    def mean(dates, market):
        return 8 * season(dates, peak=20 + 180 * (market % 2))

    rows = history("2024-01-01", "2026-05-31", mean, markets=12)
    schedule = pd.DataFrame({"market": "NEW", "departure": JULY, "like": "M1"})
    ratios, spreads = [], []
    for first in ("2026-05-30", "2026-03-01"):
        new = history(first, "2026-05-31", lambda d, m: 0.5 * mean(d, 1), 1).assign(market="NEW")
        table = forecast(fd.estimate(pd.concat([rows, new])), schedule=schedule)
        ratios.append(table["mean"].mean() / mean(pd.DatetimeIndex(JULY), 1).mean())
        spreads.append(((table.sd**2 - table["mean"]) / table["mean"] ** 2).mean())
    assert 0.6 < ratios[0] < 0.95
    assert ratios[1] == pytest.approx(0.5, abs=0.08)
    assert spreads[0] > spreads[1]


def test_periods_that_a_new_route_has_not_reached_take_the_networks_curve():
    new = with_periods("2026-06-20", "2026-07-10", [10, 20], 1).assign(market="NEW")
    short = with_periods("2026-03-01", "2026-05-31", CURVE[:2], 1).assign(market="SHORT")
    result = fd.estimate(pd.concat([with_periods("2026-03-01", "2026-05-31"), new, short]))
    assert forecast(result, bookings=new)["mean"].mean() == pytest.approx(120, rel=0.1)
    table = forecast(result, "2026-07-15", "2026-07-21").groupby("market")["mean"].mean()
    assert table[["M0", "NEW", "SHORT"]].tolist() == pytest.approx([75, 150, 15], rel=0.1)


def test_departures_that_have_hardly_begun_to_sell_do_not_set_the_level():
    early = with_periods("2026-06-01", "2026-08-31", [10])
    result = fd.estimate(pd.concat([with_periods("2026-03-01", "2026-05-31"), early]))
    assert error(forecast(result, "2026-09-01", "2026-09-28"), lambda d, m: 75) < 0.04


def test_scheduled_departures_use_their_bookings():
    result = fd.estimate(with_periods("2026-03-01", "2026-05-31"))
    bookings = with_periods("2026-06-30", "2026-07-02", CURVE[:2], 2).replace({"M1": "NEW"})
    bookings["departure"] = bookings.departure.astype(str)
    schedule = pd.concat(
        pd.DataFrame({"market": name, "departure": JULY[:3], "like": like})
        for name, like in (("M0", None), ("NEW", "M5"))
    )
    table = forecast(result, bookings=bookings, schedule=schedule)
    assert (table.booked > 0).tolist() == [True, True, False] * 2
    assert table["mean"][[0, 1, 2, 5]].tolist() == pytest.approx([60, 60, 75, 75], rel=0.1)
    assert table["mean"][3:5].between(30, 90).all()


def test_a_job_forecasts_a_schedule_as_the_function_does(tmp_path, monkeypatch):
    monkeypatch.setattr("fastdemand._decisions.steps.portions.PORTION_ROWS", 10)
    young = with_periods("2026-05-30", "2026-05-31", markets=1).assign(market="YOUNG")
    pd.concat([with_periods("2026-03-01", "2026-05-31"), young]).to_parquet(tmp_path / "h.parquet")
    bookings = with_periods("2026-07-01", "2026-07-02", CURVE[:2], 2).replace({"M1": "NEW"})
    bookings.to_parquet(tmp_path / "bookings.parquet")
    likes = {"M0": None, "M7": None, "NEW": "M9", "YOUNG": "M2", "LOST": "NOWHERE"}
    schedule = pd.concat(
        pd.DataFrame({"market": name, "departure": JULY[:3], "like": like})
        for name, like in likes.items()
    )
    asked = {"schedule": schedule, "bookings": tmp_path / "bookings.parquet"}
    seats = {"capacity": 100, "fares": pd.DataFrame({"fare": [100.0]})}
    steps = [fd.ForecastStep(**asked), fd.ProtectStep(**asked, **seats)]
    fd.run(tmp_path / "h.parquet", tmp_path / "out", steps=steps)
    result = fd.read(tmp_path / "out")
    for stored, direct in (
        (result.forecasts, fd.forecast(result, **asked)),
        (result.limits, fd.protect(result, **asked, **seats)),
    ):
        assert len(stored) == 15
        pd.testing.assert_frame_equal(stored.to_pandas(), direct.to_pandas())


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"scale": -1}, "must be above 0"),
        ({"like": ["M1"] * 6 + ["M2"]}, "two sponsors"),
        ({"departure": [None, *JULY[1:]]}, "lacks one of"),
        ({"departure": JULY[0], "scale": np.arange(1, 8)}, "more than one row"),
    ],
)
def test_a_bad_schedule_is_refused(result, columns, words):
    with pytest.raises(fd.InputError, match=words):
        fd.forecast(result, schedule=pd.DataFrame({"market": "N", "departure": JULY} | columns))
