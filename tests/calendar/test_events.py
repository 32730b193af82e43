"""Holidays and named events."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from tests.support.dated import error, forecast, history, near, season

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
EASTERS = ["2023-04-09", "2024-03-31", "2025-04-20", "2026-04-05"]
FAIRS = ["2024-05-14", "2025-06-03", "2026-05-19"]


def fairs(days=FAIRS, **columns):
    first = pd.to_datetime(days)
    last = first + pd.Timedelta(days=2)
    return pd.DataFrame({"event": "fair", "first": first.date, "last": last.date, **columns})


def with_fair(dates, market):
    return 60 * np.where(near(dates, FAIRS, after=2), 2.0, 1 + 0.4 * near(dates, FAIRS, before=1))


@pytest.mark.parametrize("markets", [1, 20])
def test_easter_moves_with_the_days_around_it(markets):
    def mean(dates, market):
        return np.where(near(dates, EASTERS, 3, 1), 180, 100) * season(dates)

    result = fd.estimate(history("2023-01-01", "2026-01-31", mean, markets), holidays=["GB"])
    assert error(forecast(result, "2026-03-25", "2026-04-25"), mean) < 0.04
    events = result.events.to_pandas().groupby("event")[["factor", "factor_se"]].first().dropna()
    true = np.where(events.index == "Good Friday (GB)", 1.8, 1.0)
    assert (np.abs(events.factor - true) < 3 * events.factor_se).all()
    assert events.factor_se["Good Friday (GB)"] < 0.12


def test_markets_respond_to_a_holiday_in_their_own_ways():
    def mean(dates, market):
        return np.where(near(dates, EASTERS, 2, -2), 200 if market % 2 else 40, 100)

    result = fd.estimate(history("2023-01-01", "2026-01-31", mean, 20), holidays="gb")
    assert error(forecast(result, "2026-04-03", "2026-04-03"), mean) < 0.08


@pytest.mark.parametrize("model", [None, fd.CensoredNormal()], ids=["auto", "normal"])
def test_a_forecast_takes_more_dates_of_an_event(model):
    rows = history("2024-01-01", "2026-01-31", with_fair, 10)
    result = fd.estimate(rows, model, events=fairs(FAIRS[:2]))
    event = result.events.to_pylist()[0]
    assert abs(event["factor"] - 2) < 3 * event["factor_se"] < 0.15
    window = "2026-05-10", "2026-06-10"
    assert error(forecast(result, *window), lambda d, m: 60) < 0.02
    assert error(forecast(result, *window, events=fairs(FAIRS[2:])), with_fair) < 0.02


@pytest.mark.parametrize("by", ["market", "city"])
def test_an_event_applies_only_to_the_markets_that_it_names(by):
    def mean(dates, market):
        return with_fair(dates, market) if market == 1 else 60

    rows = history("2024-01-01", "2026-01-31", mean, 10)
    rows["city"] = np.where(rows.market == "M1", "Hanover", "Leeds")
    events = fairs(**{by: "M1" if by == "market" else "Hanover"})
    result = fd.estimate(rows, fd.Auto(groups=["city"] * (by == "city")), events=events)
    table = forecast(result, "2026-05-19", "2026-05-21")
    assert error(table.query("market == 'M1'"), mean) < 0.1
    assert error(table.query("market != 'M1'"), mean) < 0.03


def test_an_event_that_the_history_lacks_says_so():
    rows = history("2025-09-01", "2026-01-31", lambda d, m: 60, 5)
    result = fd.estimate(rows, events=fairs())
    assert result.events["factor"].null_count == 3
    table = forecast(result, "2026-05-18", "2026-05-19")
    assert error(table, lambda d, m: 60) < 0.04
    assert table.message.str.contains("no earlier fair", na=False).tolist() == [False, True] * 5


def test_a_job_file_names_holidays_and_events(tmp_path):
    history("2024-01-01", "2026-01-31", with_fair, 6).to_parquet(tmp_path / "history.parquet")
    fairs().rename(columns=str.upper).to_csv(tmp_path / "fairs.csv", index=False)
    (tmp_path / "job.toml").write_text(
        'input = "history.parquet"\noutput = "out"\nholidays = ["ES"]\nevents = "fairs.csv"\n'
        '[forecast]\nsince = "2026-05-19"\ndays = 2\nby = "departure"\n'
    )
    assert execute(["run", "--job", str(tmp_path / "job.toml")]) == 0
    result = fd.read(tmp_path / "out")
    assert {"fair", "Good Friday (ES)"} <= set(result.events["event"].to_pylist())
    assert result.forecasts["mean"].to_numpy() == pytest.approx(120, rel=0.1)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"holidays": ["Narnia"]}, "No holidays are known for 'NARNIA'"),
        ({"holidays": 44}, "Give country codes"),
        ({"events": fairs().drop(columns="first")}, "no column 'first'"),
        ({"events": fairs().assign(last=date(2020, 1, 1))}, "first date after its last"),
        ({"events": fairs().assign(first="soon")}, "must be a date"),
        ({"events": fairs(city="Leeds")}, "--groups city"),
    ],
)
def test_bad_events_are_refused(given, words):
    rows = history("2026-01-01", "2026-01-31", lambda d, m: 60, 2).assign(city="Leeds")
    with pytest.raises(fd.FastdemandError, match=words):
        fd.estimate(rows, **given)


def test_events_need_dates():
    rows = history("2026-01-01", "2026-01-31", lambda d, m: 60, 1).assign(departure=range(31))
    with pytest.raises(fd.InputError, match="need departures that are dates"):
        fd.estimate(rows, holidays="GB")
