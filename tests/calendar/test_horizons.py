"""The backtest by horizon."""

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from tests.support.dated import forecast, history, season

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")


def test_it_scores_what_forecast_gives_from_each_origin_beside_simple_methods():
    rows = history("2024-06-01", "2026-01-21", lambda d, m: 60 * season(d), markets=4)
    late = history("2025-11-01", "2026-01-21", lambda d, m: 60, markets=1).assign(market="M9")
    scores = fd.compare(pd.concat([rows, late]), [fd.Auto()], horizons=[7, 28], by_market=True)
    rows["departure"] = pd.to_datetime(rows.departure)
    sales, misses = rows.query("market == 'M1'").set_index("departure").sales, []
    for kept in (480, 520, 560):
        seen, later = sales[:kept], sales[kept + 7 : kept + 28]
        result = fd.estimate(
            pd.concat([rows.assign(departure=rows.departure.dt.date), late]),
            until=seen.index[-1].date(),
        )
        own = forecast(result, later.index[0].date(), later.index[-1].date()).query(
            "market == 'M1'"
        )
        pickup = seen[-56:].groupby(seen.index[-56:].dayofweek).mean()[later.index.dayofweek]
        naive = sales[later.index - pd.Timedelta(days=364)]
        misses.append([each.to_numpy() - later.to_numpy() for each in (own["mean"], pickup, naive)])
    row = scores.to_pandas().set_index(["model", "horizon", "market"]).loc["auto", 28, "M1"]
    assert row.departures == 63
    found = row[["error", "pickup_error", "seasonal_naive_error"]].to_numpy()
    assert found == pytest.approx(np.abs(misses).mean(axis=(0, 2)))
    assert found[0] < found[1:].min()


def test_the_command_prints_reading_days_and_then_horizons(tmp_path, capsys):
    rows = history("2025-01-01", "2025-12-31", lambda d, m: 20, markets=3)
    pd.concat([rows.assign(period=t) for t in (0, 1)]).to_parquet(tmp_path / "history.parquet")
    flags = ["--model", "censored-normal", "--backtest"]
    assert execute(["compare", str(tmp_path / "history.parquet"), *flags]) == 0
    printed = capsys.readouterr().out
    assert printed.count("seasonal naive") == 2
    rows = [line.split() for line in printed.splitlines() if line.startswith("censored-normal")]
    assert [row[1] for row in rows] == ["0", "7", "28", "91"]


def test_a_monthly_history_without_periods_is_backtested_by_horizon():
    rows = history("2020-01-01", "2025-12-01", lambda d, m: 900 * season(d), 12, "MS", 0.01)
    scores = fd.compare(rows, [fd.Auto()], backtest=True).to_pandas().query("model == 'auto'")
    assert scores.horizon.tolist() == [28, 91, 182, 365, 730]
    assert (scores.error < scores.seasonal_naive_error).all()
    assert (scores.seasonal_naive_error < scores.pickup_error).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"horizons": [0]}, "whole numbers of days"),
        ({"horizons": [7], "reading_days": [0]}, "one of them at a time"),
        ({"horizons": [7], "columns": {"departure": "number"}}, "departures that are dates"),
    ],
)
def test_wrong_horizons_are_explained(arguments, words):
    rows = history("2025-01-01", "2025-01-31", lambda d, m: 20, markets=1).assign(number=range(31))
    with pytest.raises(fd.FastdemandError, match=words):
        fd.compare(rows, [fd.CensoredNormal()], **arguments)
