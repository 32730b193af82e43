"""A misread input gets a warning, and doing what it says gives the right figure."""

from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._results.summary_text import describe
from fastdemand._simulation.designs import DESIGNS, simulator
from tests.support.fares import LOGIT, counting_down, fares, on_hand, quiet, told
from tests.support.tables import long_table

ROWS, THIN, NORMAL = fares(), fares(120, rate=5.0), fd.CensoredNormal()
SEATS = ROWS.availability * (1 + ROWS.index % 9)
LATER = ROWS.departure > date(2025, 6, 5)
NAMES = ["early", "middle", "near", "last", "same day"]
AS_SEATS = {"columns": {"availability": "SeatsLeft"}, "availability_seats": True}


class Mistake(NamedTuple):
    rows: pd.DataFrame
    advice: str
    remedy: dict[str, Any]
    options: dict[str, Any] | None = None
    clean: pd.DataFrame = ROWS


def without_status(**columns):
    return ROWS.drop(columns="availability").assign(**columns)


def respelled(role, old, first, second):
    return ROWS.assign(**{role: ROWS[role].mask(ROWS[role] == old, np.where(LATER, second, first))})


MISTAKES = {
    "running totals": Mistake(on_hand(ROWS), "give --cumulative", {"cumulative": True}),
    "thin running totals": Mistake(
        on_hand(THIN), "give --cumulative", {"cumulative": True}, clean=THIN
    ),
    "running totals that count down": Mistake(
        counting_down(on_hand(ROWS)),
        "give --period-order descending too",
        {"cumulative": True, "period_order": "descending"},
    ),
    "declared totals that count down": Mistake(
        counting_down(on_hand(ROWS)),
        "--period-order descending",
        {"cumulative": True, "period_order": "descending"},
        {"cumulative": True},
    ),
    "declared totals with named periods": Mistake(
        on_hand(ROWS).assign(period=np.take(NAMES, ROWS.period - 1)),
        "list them in order",
        {"cumulative": True, "period_order": NAMES},
        {"cumulative": True},
    ),
    "sales declared as totals": Mistake(ROWS, "leave out --cumulative", {}, {"cumulative": True}),
    "zeros left out": Mistake(
        THIN[(THIN.sales > 0) | (THIN.availability == 0)],
        "give --absent zero",
        {"absent": "zero"},
        clean=THIN,
    ),
    "closed rows left out": Mistake(
        ROWS[ROWS.availability > 0], "give --absent closed", {"absent": "closed"}
    ),
    "seats as percentages": Mistake(
        ROWS.assign(availability=SEATS),
        "give --availability-seats",
        {"availability_seats": True},
        {"availability_percent": True},
    ),
    "seats as a limit": Mistake(
        without_status(SeatsLeft=SEATS),
        "--column availability=SeatsLeft --availability-seats",
        AS_SEATS,
        {"columns": {"capacity": "SeatsLeft"}},
    ),
    "seats unmapped": Mistake(
        without_status(SeatsLeft=SEATS),
        "--column availability=SeatsLeft --availability-seats",
        AS_SEATS,
    ),
    "closures unmapped": Mistake(
        without_status(is_sold_out=ROWS.availability == 0),
        "--column closed=is_sold_out",
        {"columns": {"closed": "is_sold_out"}},
    ),
    "an unknown name unmapped": Mistake(
        without_status(flag=ROWS.availability),
        "not used: flag",
        {"columns": {"availability": "flag"}},
    ),
    "the cabin as each row's limit": Mistake(
        without_status(capacity=180, shut=ROWS.availability == 0),
        "--column closed=NAME",
        {"columns": {"closed": "shut"}},
    ),
    "status reversed": Mistake(
        without_status(closed=ROWS.availability),
        "--column availability=closed",
        {"columns": {"availability": "closed"}},
    ),
    **{
        f"{role}s {first!a} and {second!a}": Mistake(
            respelled(role, old, first, second), "give --tidy-keys", {"tidy_keys": True}
        )
        for role, old in (("market", "LHR"), ("product", "L"))
        for first, second in (("A B", "A\u2009B"), ("A", "A  "), ("12", "12.0"), ("012", "12"))
    },
}


@pytest.mark.parametrize("mistake", MISTAKES.values(), ids=MISTAKES)
def test_the_warning_names_a_remedy_that_gives_the_right_figure(mistake):
    assert mistake.advice in told(mistake.rows, **mistake.options or {})[1]
    right, remedied = quiet(mistake.clean), quiet(mistake.rows, **mistake.remedy)
    for name in ("sales", "lost_sales"):
        assert remedied[name] == pytest.approx(right[name])


def test_running_totals_are_seen_through_cancellations():
    cancelled = np.random.default_rng(0).poisson(1.0, len(ROWS)) * (ROWS.period > 1)
    rows = on_hand(ROWS.assign(sales=ROWS.sales - cancelled))
    assert "running totals" in told(rows.assign(sales=rows.sales.clip(0)))[1]


def test_sales_that_grow_towards_departure_are_not_running_totals():
    growing = pd.concat(fares(rate=8.0 * 2**n, seed=n).query(f"period == {n}") for n in range(1, 6))
    assert not told(growing)[1]


@pytest.mark.parametrize(
    "spelling",
    [
        lambda days: days,
        lambda days: days.dt.strftime("%d %b %Y"),
        lambda days: days.dt.strftime("%Y%m%d").astype(int),
        lambda days: (days - pd.Timestamp("1899-12-30")).dt.days,
    ],
    ids=["timestamp", "text", "number", "spreadsheet"],
)
def test_calendar_dates_are_not_periods(spelling):
    read = pd.to_datetime(ROWS.departure) - pd.to_timedelta(counting_down(ROWS).period, "D")
    assert "days before departure" in told(ROWS.assign(period=spelling(read)))[1]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(
    "last", [date(2025, 6, 30), date.today() + timedelta(9)], ids=["old", "new"]
)
def test_zeros_in_periods_yet_to_come(last, closed):
    rows = fares(last=last)
    to_come = (rows.departure > last - timedelta(9)) & (rows.period > 3)
    zeros = rows.assign(sales=rows.sales.mask(to_come, 0))
    if closed and last > date.today():
        zeros["availability"] *= ~to_come
    assert "still on sale" in told(zeros)[1]
    assert quiet(rows[~to_come])["sales"] == zeros.sales.sum()


def test_keys_that_differ_in_case_are_named():
    assert "'LHR' and 'lhr'" in told(respelled("market", "LHR", "LHR", "lhr"))[1]


def test_saying_that_there_is_no_status_ends_the_warning():
    rows = without_status(stock=1)
    assert "'stock' seems to" in told(rows)[1]
    assert not told(rows, columns={"availability": None})[1]


@pytest.mark.parametrize("width", ["float32", "float16"])
@pytest.mark.parametrize("column", ["capacity", "sales"])
def test_a_limit_in_another_width_is_still_reached(column, width):
    random = np.random.default_rng(2)
    limit, demand = random.uniform(4, 7, 90).round(1), random.normal(5, 1, 90).round(1)
    rows = pd.DataFrame({"departure": range(90), "sales": np.fmin(demand, limit)})
    right = quiet(rows.assign(closed=demand >= limit), NORMAL)
    narrow = rows.assign(capacity=limit).astype({column: width})
    assert quiet(narrow, NORMAL) == pytest.approx(right, rel=1e-5)


def test_side_tables_match_untidy_keys_and_name_those_that_match_nothing():
    rows, model = fares(markets=("007", "LHR", "ZRH")), fd.PrimaryDemand(market_share="share")
    shares = pd.DataFrame({"market": ["7", "LHR ", "zrh"], "share": 0.5})
    result, said = told(rows, model, shares=shares)
    assert result.markets["status"].to_pylist() == ["ok", "ok", "invalid"]
    assert "match nothing, such as 'zrh'" in said

    keys = {"market": [" LHR", "LHR", "LHR"], "product": ["J", "K", "l"]}
    with pytest.warns(fd.FastdemandWarning, match="such as 'LHR/l'"):
        limits = fd.protect(told(ROWS)[0], pd.DataFrame(keys | {"fare": [900, 700, 1]}), capacity=9)
    assert limits["fare"].to_pylist()[:2] == [900, 700]


def test_run_and_check_say_what_estimate_says(tmp_path, small_parts, capsys):
    rows = on_hand(fares(12, markets=("A", "B", "C", "A ")))
    (tmp_path / "in").mkdir()
    for period, part in rows.groupby("period"):
        part.to_parquet(tmp_path / "in" / f"{period}.parquet", index=False)
    expected = told(rows)[0].manifest["warnings"]
    assert len(expected) >= 2
    fd.run(tmp_path / "in", tmp_path / "out", LOGIT)
    assert fd.read(tmp_path / "out").manifest["warnings"] == expected
    assert execute(["check", str(tmp_path / "in")]) == 0
    shown = capsys.readouterr().out
    # The last is of the model's repairs, which `check` shows as a count.
    assert all(warning in shown for warning in expected[:-1])
    assert "88" in shown


@pytest.mark.parametrize("design", DESIGNS)
def test_no_simulated_history_is_doubted(design, tmp_path, capsys):
    for markets, seed in ((1, 7), (1, 8), (10, 1), (12, 1)):
        pq.write_table(simulator(design, {})(range(markets), seed).history, tmp_path / "a.parquet")
        assert execute(["check", str(tmp_path)]) == 0
        shown = capsys.readouterr().out
        assert "warnings" not in shown
        assert "placeholder" not in shown


def test_the_summary_says_why_markets_have_no_demand_and_leaves_them_out():
    rows = fares(markets=("A", "B", "C"))
    one_buyer = rows.index % 3 == 0
    rows["sales"] = rows.sales.where(rows.market == "A", 1 * one_buyer)
    result, _ = told(rows, fd.TwoStep())
    markets = result.markets.to_pandas()
    lacking = markets[markets.demand.isna()]
    (line,) = [line for line in describe(result.manifest).splitlines() if "no demand" in line]
    assert f"{len(lacking)} not_identified" in line
    assert line.split(": ", 1)[1].split(". ")[0] in lacking.message.iloc[0]
    assert result.manifest["totals"]["demand"] == pytest.approx(markets.demand.sum())


def test_closing_the_cheap_class_lately_is_not_taken_for_departures_on_sale():
    is_open = np.ones((30, 26, 4, 4))
    is_open[:, 13:, 0, -1] = 0.0
    sales = np.random.default_rng(0).poisson(is_open * [0, 0, 0, 6])
    history = long_table(sales=sales, availability=is_open, price=np.array([400.0, 300, 200, 100]))
    assert fd.estimate(history, fd.SellUp(frat5=1.1)).manifest["warnings"] == []
