"""Level, trend, season and intervals, against the means that drew the history."""

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from tests.support.dated import error, forecast, history, near, season

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")


def years(dates):
    return (dates - pd.Timestamp("2024-01-01")).days.to_numpy() / 365.25


KINDS = {
    "steady": lambda d, m: 40 + m,
    "doubled": lambda d, m: np.where(d >= "2025-12-01", 120, 60),
    "halved within a season": lambda d, m: np.where(d >= "2025-11-10", 50, 100) * season(d),
    "doubled over a quarter": lambda d, m: 60 + 60 * np.clip((years(d) - 1.7) * 4, 0, 1),
    "growing": lambda d, m: 60 * 1.25 ** years(d),
    "seasonal": lambda d, m: 80 * season(d),
    "seasons of their own": lambda d, m: 80 * season(d, peak=20 + 180 * (m % 2)),
    "weekdays of their own": lambda d, m: 80 + 40 * (d.dayofweek.to_numpy() == m % 7),
}


@pytest.mark.parametrize("markets", [1, 20])
@pytest.mark.parametrize("kind", KINDS)
def test_the_next_year_is_forecast(kind, markets):
    result = fd.estimate(history("2023-10-01", "2026-05-31", KINDS[kind], markets, shock=0.01))
    assert error(forecast(result, "2026-06-01", "2027-05-31"), KINDS[kind]) < 0.06


@pytest.mark.parametrize(
    "model",
    [fd.CensoredNormal(), fd.CorrelatedNormal(), fd.PrimaryDemand(market_share=0.5)],
    ids=lambda model: model._kind,
)
def test_a_model_that_does_not_borrow_follows_only_the_markets_that_move(model):
    def mean(dates, market):
        return 80 * season(dates) if market else 80

    result = fd.estimate(history("2024-01-01", "2026-05-31", mean, markets=3), model)
    table = forecast(result, "2026-06-01", "2027-01-31")
    assert error(table, mean) < 0.04
    assert set(table.query("market == 'M0'")["mean"]) == {result.periods["mean"][0].as_py()}
    assert np.allclose(table.sd, np.sqrt(table["mean"]), rtol=0.3)


@pytest.mark.parametrize("markets", [1, 20])
def test_a_step_lasts_in_a_history_too_short_for_a_season(markets):
    result = fd.estimate(history("2025-10-01", "2026-03-31", KINDS["doubled"], markets))
    assert error(forecast(result, "2026-06-01", "2026-12-31"), KINDS["doubled"]) < 0.05


def test_one_market_doubles_and_the_rest_do_not():
    def mean(dates, market):
        return np.where((dates >= "2026-01-15") & (market == 0), 120, 60)

    table = forecast(fd.estimate(history("2025-01-01", "2026-05-31", mean)), None, "2026-12-31")
    assert error(table.query("market == 'M0'"), mean) < 0.06
    assert error(table, mean) < 0.03


def test_thin_markets_share_the_season_of_a_single_year():
    def mean(dates, market):
        return 0.5 * season(dates)

    result = fd.estimate(history("2025-05-01", "2026-05-31", mean, markets=200))
    assert error(forecast(result, "2026-06-01", "2027-03-31"), mean) < 0.1


def test_each_group_has_its_own_season():
    def mean(dates, market):
        return season(dates, peak=20 + 180 * (market % 2))

    rows = history("2025-05-01", "2026-05-31", mean, markets=80)
    rows["region"] = np.where(rows.market.str[1:].astype(int) % 2, "beach", "ski")
    result = fd.estimate(rows, fd.Auto(groups=["region"]))
    assert error(forecast(result, "2026-06-01", "2027-03-31"), mean) < 0.1


@pytest.mark.parametrize(("markets", "first", "day"), [(1, "2023-06", 18), (20, "2025-06", 25)])
def test_a_fixed_holiday_keeps_its_date_and_a_strike_does_not_return(markets, first, day):
    def mean(dates, market):
        return np.where((dates.month == 12) & (dates.day == day), 20, 100)

    def past(dates, market):
        return mean(dates, market) * ~near(dates, ["2025-12-09", "2026-05-29"], after=2)

    result = fd.estimate(history(first, "2026-05-31", past, markets))
    by_day = forecast(result, "2026-12-01", "2026-12-31").groupby("departure")["mean"].mean()
    assert by_day.to_numpy() == pytest.approx(mean(by_day.index, 0), abs=8)


@pytest.mark.parametrize(("markets", "step"), [(100, "D"), (100, "7D"), (1, "D")])
def test_a_steady_network_is_forecast_as_well_as_by_its_mean(markets, step):
    rows = history("2025-06-01", "2026-05-31", lambda d, m: 10, markets, step, shock=0.05)
    table = forecast(fd.estimate(rows), "2026-06-01", "2026-11-30")
    plain = (rows.groupby("market").sales.mean() / 10 - 1).abs().mean()
    assert error(table, lambda d, m: 10) < 1.05 * plain + 0.001


@pytest.mark.parametrize("drift", [0.0, 0.012])
def test_intervals_hold_at_each_horizon_and_widen_as_levels_drift(drift):
    def mean(dates, market):
        return 50 * np.exp(np.random.default_rng(market).normal(0, drift, len(dates)).cumsum())

    rows = history("2024-06-01", "2026-11-30", mean, markets=120, shock=0.03)
    result = fd.estimate(rows, until="2026-05-31")
    rows["departure"] = pd.to_datetime(rows.departure)
    both = forecast(result, "2026-06-01", "2026-11-30").merge(rows)
    both["held"] = (both.low <= both.sales) & (both.sales <= both.high)
    by_month = both.assign(spread=both.sd / both["mean"]).groupby(both.departure.dt.month)
    assert by_month.held.mean().between(0.86, 0.94).all()
    widening = by_month.spread.mean().iloc[-1] / by_month.spread.mean().iloc[0]
    assert widening > 1.1 if drift else 1.0 < widening < 1.05


def test_an_earlier_prior_gives_the_same_calendar(tmp_path):
    rows = history("2025-01-01", "2026-05-31", KINDS["seasonal"], markets=12)
    fd.run(rows, tmp_path, holidays="GB", format="csv")
    again = fd.estimate(rows.query("market == 'M3'"), fd.Auto(prior=tmp_path / "auto"))
    whole = forecast(tmp_path, "2026-06-01", "2026-12-31").query("market == 'M3'")
    assert forecast(again, "2026-06-01", "2026-12-31")["mean"].to_numpy() == pytest.approx(
        whole["mean"].to_numpy(), rel=1e-3
    )
