import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from tests.reference.choice_markets import draw, long_table
from tests.support.processes import FASTDEMAND, finished

POOLED = fd.PrimaryDemand(market_share=0.6)
DAYS = np.array([28, 14, 7, 0])
COUNTING_DOWN = {"period_order": "descending"}


def network(markets, open_share=1.0):
    """30 departures of 4 periods, whose shocks have a variance of a quarter."""
    random, tables = np.random.default_rng(0), []
    for market in range(markets):
        is_open = random.random((30, 4, 3)) < open_share
        rates = random.gamma(4, 0.25, (30, 1)) * np.full(4, 40.0)
        table = long_table(draw(random, np.array([0.3, 0.5, 0.7]), is_open, rates), is_open, market)
        tables.append(table.set_column(2, "period", pa.array(DAYS[table["period"]])))
    return pa.concat_tables(tables)


def rows_of(table):
    return {(row["model"], row["reading_day"]): row for row in table.to_pylist()}


@pytest.mark.parametrize("model", [POOLED, fd.CorrelatedNormal(), fd.CensoredNormal()])
def test_with_nothing_closed_it_scores_what_forecast_gives_after_each_refit(model):
    history, departure = network(3), pc.field("departure")
    sales = np.reshape(history["sales"], (3, 30, 4, 3))[:, :, 2:].sum(axis=(2, 3))
    misses, plain, held = [], [], []
    for first in (24, 26, 28):
        result = fd.estimate(history.filter(departure < first), model, **COUNTING_DOWN)
        later = (departure >= first) & (departure < first + 2) & (pc.field("period") >= 14)
        table = fd.forecast(result, history.filter(later), by="departure")
        actual = sales[:, first : first + 2].ravel()
        misses += list(np.array(table["mean"]) - actual)
        held += list((np.array(table["low"]) <= actual) & (actual <= np.array(table["high"])))
        plain += list(np.repeat(sales[:, :first].mean(axis=1), 2) - actual)
    found, baseline = fd.compare(history, [model], reading_days=[14], **COUNTING_DOWN).to_pylist()
    assert (found["reading_day"], found["departures"]) == (14, 18)
    assert found["error"] == pytest.approx(np.abs(misses).mean())
    assert found["rmse"] == pytest.approx(np.sqrt(np.square(misses).mean()))
    assert found["bias"] == pytest.approx(np.sum(misses) / sales[:, 24:].sum())
    assert found["coverage"] == pytest.approx(np.mean(held))
    assert baseline["model"] == "plain mean"
    assert baseline["error"] == pytest.approx(np.abs(plain).mean())
    assert found["relative_error"] == pytest.approx(found["error"] / baseline["error"])


def test_under_closures_the_true_model_beats_the_plain_mean_and_its_intervals_hold():
    rows = rows_of(fd.compare(network(120, 0.7), [POOLED], backtest=True, **COUNTING_DOWN))
    assert [day for model, day in rows if model == "plain mean"] == [28, 14, 7]
    for day in (28, 14, 7):
        row = rows["primary-demand:pooled", day]
        assert row["relative_error"] < 0.65
        assert abs(row["bias"]) < 0.03
        assert 0.87 < row["coverage"] < 0.95


def test_a_departure_that_has_not_left_is_scored_on_the_periods_that_it_has():
    history = network(60).filter((pc.field("departure") < 24) | (pc.field("period") > 0))
    (row, _) = fd.compare(history, [POOLED], reading_days=[14], **COUNTING_DOWN).to_pylist()
    assert abs(row["bias"]) < 0.04


def test_markets_add_up_to_the_whole_and_a_bad_one_is_left_out():
    history = network(4, 0.8)
    history = pa.concat_tables([history, history[:1]])
    whole, each = (
        fd.compare(history, [POOLED], reading_days=[7], by_market=by, **COUNTING_DOWN)
        for by in (False, True)
    )
    assert each["market"].to_pylist() == [1, 2, 3, 1, 2, 3]
    errors = np.reshape(pc.multiply(each["error"], each["departures"]), (2, 3)).sum(axis=1)
    assert errors == pytest.approx(np.array(pc.multiply(whole["error"], whole["departures"])))


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({"reading_days": [0]}, "one of: 28, 14, 7"),
        ({"reading_days": []}, "one of: 28, 14, 7"),
        ({"backtest": True, "truth": "truth.csv"}, "Leave the truth out"),
        (
            {"backtest": True, "columns": {"departure": ["departure", "period"], "period": []}},
            "two",
        ),
    ],
)
def test_wrong_arguments_are_explained(arguments, problem):
    with pytest.raises(fd.FastdemandError, match=problem):
        fd.compare(network(1), [POOLED], **COUNTING_DOWN, **arguments)


def test_the_command_prints_it(tmp_path):
    pq.write_table(network(2, 0.8), tmp_path / "history.parquet")
    flags = ["--model", "censored-normal", "--period-order", "descending", "--reading-day", "14"]
    lines = finished([*FASTDEMAND, "compare", tmp_path / "history.parquet", *flags]).stdout
    assert "coverage" in lines
    assert lines.splitlines()[3].split()[:4] == ["plain", "mean", "14", "12"]
