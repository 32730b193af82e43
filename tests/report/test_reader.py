"""What a revenue manager asks of the report: at a desk, on a phone and on paper."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._report.network import numbers
from tests.support.networks import MODEL

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
each_browser = pytest.mark.parametrize("browser", ["chromium", "firefox"], indirect=True)
PHONE, ENTER = 360, "\ue007"
LONG = "Llanfairpwllgwyngyllgogerychwyrndrobwllllantysiliogogogoch to Bangkok Suvarnabhumi West"
NAMES = ["São Paulo", "Tromsø", "Łódź", "LHR", "LHR-JFK", LONG]
DAYS = {42: 21, 28: 14, 14: 14, 7: 7, 1: 6, 0: 1}


def history(today, first=0, dates=40):
    """As it stood on day `today` of 2026, when the last departures were still on sale."""
    shape = len(NAMES), 60, len(DAYS), 3
    market, day, period, product = np.indices(shape).reshape(4, -1)
    rng, length = np.random.default_rng(0), np.array(list(DAYS.values()))[period]
    is_open = (product == 0) | (rng.random(len(day)) > 0.1 * period + 0.1)
    rows = pd.DataFrame(
        {
            "market": np.array(NAMES)[market],
            "departure": (pd.Timestamp("2026-01-01") + pd.to_timedelta(day, "D")).date,
            "period": np.array(list(DAYS))[period],
            "product": np.array(["Y", "M", "Q"])[product],
            "sales": rng.poisson((market + 1) * length * is_open),
            "availability": 1.0 * is_open,
            "price": 90_000.0 - 20_000 * product,
            "duration": length,
        }
    )
    return rows[(day >= first) & (day < first + dates) & (day - rows.period <= today)]


def estimate(rows, **options):
    return fd.estimate(rows, MODEL, period_order="descending", detail=True, **options)


@pytest.fixture(scope="module")
def result():
    return estimate(history(today=29))


def losses(result):
    return result.detail.to_pandas().eval("lost = demand - sales")


def with_columns(result, table, **columns):
    frame = getattr(result, table).to_pandas().assign(**columns)
    known = getattr(result, table).schema
    found = {
        name: pa.array(
            values, known.field(name).type if name in known.names else None, from_pandas=True
        )
        for name, values in frame.items()
    }
    return replace(result, **{table: pa.table(found)})


def with_ranges(result, reach):
    """`reach` is how far each market's ranges reach either way, as a share of the estimate."""
    markets, totals, ends = result.markets.to_pandas(), dict(result.manifest["totals"]), {}
    for name in ("lost_sales", "lost_revenue"):
        for end, sign in (("low", -1), ("high", 1)):
            ends[f"{name}_{end}"] = markets[name] * (1 + sign * np.array(reach))
            totals[f"{name}_{end}"] = totals[name] * (1 + sign * 0.1)
    manifest = result.manifest | {"totals": totals}
    return replace(with_columns(result, "markets", **ends), manifest=manifest)


@each_browser
def test_it_leads_with_seats_and_money_and_their_ranges(open_report, result):
    ranged = with_ranges(result, 0.3)
    page = open_report(ranged, currency="JPY", markets=["LHR"])
    market = ranged.markets.to_pandas().set_index("market").loc["LHR"]
    for section, source in (("#answer", ranged.manifest["totals"]), ("#market", market)):
        tiles = page.tiles(section)
        assert list(tiles)[:2] == ["Lost sales", "Lost revenue"]
        for label, unit in (("Lost sales", "seats"), ("Lost revenue", "JPY")):
            name = label.lower().replace(" ", "_")
            digits = int(source[name] < 1000)
            value, low, high = (f"{source[name + e]:,.{digits}f}" for e in ("", "_low", "_high"))
            assert tiles[label] == [f"{value} {unit}", f"95% range {low} to {high}"]
        assert "estimates" in page.text(f"{section} .trust")


def test_without_a_range_it_says_so_and_names_the_assumption(open_report, result):
    page = open_report(result)
    assert page.tiles("#answer")["Lost revenue"][1:] == ["no range", "in the currency of the fares"]
    assert "market share given, 50%" in page.text("#trust")


def test_a_poor_fit_gets_no_range_and_is_never_called_a_gain(open_report, result):
    gain = with_columns(result, "markets", lost_revenue=-1000.0)
    assert "earned more than it lost" in open_report(gain).text("#answer")
    page = open_report(with_ranges(with_columns(gain, "markets", status="poor_fit"), 0.01))
    assert "may have lost" in page.text("h1")
    for section in ("#answer", "#market"):
        assert page.text(f"{section} .trust").startswith("Do not act on these figures")
        assert not re.search("95% range|earned", page.text(section))


def test_loss_that_the_data_leave_in_doubt_is_weighed_beside_the_answer(open_report, result):
    doubtful = with_columns(result, "markets", status=["not_identified"] * 2 + ["ok"] * 4)
    lost = sum(result.markets["lost_sales"].to_pylist()[:2])
    assert open_report(doubtful).text("#thin").startswith(f"{lost:,.0f} of the lost sales")
    assert open_report(result).texts("#thin") == []


@each_browser
def test_departures_on_sale_are_kept_apart(open_report, result):
    rows, page = losses(result), open_report(result, markets=["LHR"])
    flown = rows[rows.departure <= date(2026, 1, 30)]
    for selector, chosen in (("#on-sale", "lost == lost"), ("#market", "market == 'LHR'")):
        lost, all_told = flown.query(chosen).lost.sum(), rows.query(chosen).lost.sum()
        shown = [
            float(text.split()[0].replace(",", ""))
            for text in page.texts(f"{selector} > strong, {selector} > p > strong")
        ]
        assert shown == pytest.approx([lost, all_told - lost], abs=0.51)
    assert page.text("#on-sale").endswith("from 31 Jan 2026.")
    assert ["still on sale" in each for each in page.readouts("#by-date")] == 30 * [False] + 10 * [
        True
    ]

    by_date = flown.groupby("departure").lost.sum()
    weekly = by_date.groupby(pd.to_datetime(by_date.index).day_name()).mean()
    expected = list(weekly[page.column("#by-weekday", "Weekday")])
    assert page.numbers("#by-weekday", "Lost sales") == pytest.approx(expected, abs=0.051)

    # The last day is not thinned out by the departures that have yet to reach it.
    of_a_date = rows.groupby(["period", "departure"]).lost.sum().groupby("period").mean()
    each_day = [of_a_date[period] / days for period, days in DAYS.items()][1:]
    assert page.figures("#by-period")[:, 1] == pytest.approx(each_day, abs=0.051)
    assert page.readouts("#by-period")[0].startswith("42 to 28 days before departure")


def test_markets_with_different_reading_days_share_one_chart(open_report):
    rows = history(today=99).query("market in ['LHR', 'Tromsø']")
    # In one market, the period that ends on day 7 starts on day 28.
    result = estimate(rows.query("market == 'LHR' or period != 14").drop(columns="duration"))
    lost = losses(result).groupby(["market", "period"]).lost.sum() / 40
    spread = lost["Tromsø", 7] / 21
    expected = [lost["LHR", 14] / 14 + spread, lost["LHR", 7] / 7 + spread]
    assert open_report(result).figures("#by-period")[1:3, 1] == pytest.approx(expected, abs=0.051)


def test_numbered_periods_are_shown_for_each_day_of_their_duration(open_report):
    rows = history(today=99).assign(period=lambda rows: 100 - rows.period)
    result = fd.estimate(rows, MODEL, period_order="ascending", detail=True)
    each_day = losses(result).groupby("period").lost.sum() / 40 / list(DAYS.values())
    assert open_report(result).figures("#by-period")[:, 1] == pytest.approx(
        list(each_day), abs=0.051
    )


@each_browser
def test_time_closed_counts_long_periods_for_more(open_report, result):
    rows = history(today=29).query("market == 'LHR'").eval("closed = duration * (1 - availability)")
    sums = rows.groupby("product")[["closed", "duration"]].sum().loc[["Y", "M", "Q"]]
    shown = open_report(result, markets=["LHR"]).numbers("#market", "Time closed")
    assert shown == list((100 * sums.closed / sums.duration).round())


@each_browser
def test_changes_compare_the_dates_that_have_flown_in_both_runs(open_report, tmp_path, browser):
    rows = history(today=36, first=5, dates=47)
    doubled = rows.market.isin(["São Paulo", LONG])
    now = with_ranges(
        estimate(rows.assign(sales=rows.sales * (1 + doubled))), [0.1, 0.1, 0.9, 0.1, 0.1, 0.1]
    )
    assert now.markets["market"][2].as_py() == LONG
    before = with_ranges(estimate(history(today=29)), 0.1)
    page = open_report(now, previous=before, currency="JPY")
    assert page.text("#compared") == (
        "That run had 40 departure dates and this one has 47. "
        "Compared here: the 25 dates that had flown in both, 6 Jan 2026 to 30 Jan 2026."
    )
    shared = [date(2026, 1, day) for day in range(6, 31)]
    old, new = (
        losses(r).loc[lambda t: t.departure.isin(shared)].groupby("market").lost.sum()
        for r in (before, now)
    )
    names = page.column("#changes", "Market")
    # The largest market moved most, but within its range.
    assert ((new - old).idxmax(), names[:2]) == (LONG, ["São Paulo", LONG])
    assert page.numbers("#changes", "Change") == pytest.approx(list((new - old)[names]), abs=0.51)
    beyond = 0.9 * new["São Paulo"] - 1.1 * old["São Paulo"]
    assert page.numbers("#changes", "Beyond the ranges")[:2] == [
        pytest.approx(beyond, abs=0.51),
        None,
    ]
    worth = [
        r.markets.to_pandas().set_index("market").eval("lost_revenue / lost_sales")
        for r in (before, now)
    ]
    expected = (new * worth[1] - old * worth[0])[names]
    assert page.numbers("#changes", "Change in lost revenue, JPY") == pytest.approx(
        list(expected), abs=0.51
    )


def test_a_previous_result_without_dates_by_market_is_scaled_and_said_to_be(open_report, result):
    before = replace(estimate(history(today=99, dates=20)), market_departures=None)
    page = open_report(result, previous=before)
    assert "had 20 departure dates and this one has 40" in page.text("#compared")
    assert "scaled to its present sales" in page.text("#compared")
    old, new = (each.markets.to_pandas().set_index("market") for each in (before, result))
    expected = (old.lost_sales * new.sales / old.sales)[page.column("#changes", "Market")]
    assert page.numbers("#changes", "Lost before") == pytest.approx(list(expected), abs=0.51)


@each_browser
def test_a_phone_shows_whole_names_statuses_and_figures(open_report, result):
    shown = with_ranges(with_columns(result, "markets", status="not_converged"), 0.01)
    page = open_report(shown, PHONE, previous=estimate(history(today=20)), currency="JPY")
    assert page.browser.execute_script("return innerWidth") == PHONE
    assert LONG in page.column("#markets", "Market")
    assert page.column("#markets", "Status") == ["not_converged"] * len(NAMES)
    assert page.cut_off("html, .scroll, .tile dd, h2, :is(td, th):not(.wide)") == []


@each_browser
def test_paper_has_every_column_whole_names_and_the_filter(open_report, result, tmp_path):
    page = open_report(with_columns(result, "markets", status="not_converged"), currency="JPY")
    page.search("l")
    page.click("th [name=sales]")
    page.search("ll")
    text = page.printed(tmp_path / "page.pdf")
    table = text[text.index("The markets that lose most") : text.index("1 to 1 of 1")]
    assert "Only markets that match “ll”. Sorted by Sales, descending." in table
    market = result.markets.to_pandas().set_index("market").loc[LONG]
    figures = [f"{market[name]:,.0f}" for name in ("sales", "demand", "lost_sales", "lost_revenue")]
    words = table.partition("↓")[2].split()
    assert set(figures) | {"not_converged"} <= set(words)
    assert LONG.replace(" ", "") in "".join(w for w in words if w.isalpha())


@each_browser
def test_search_ignores_accents_and_the_panel_follows_it(open_report, result):
    page = open_report(result)
    for typed, name in {
        "sao": "São Paulo",
        "TROMSO": "Tromsø",
        "lodz": "Łódź",
        "SÃO": "São Paulo",
    }.items():
        page.search(typed)
        assert page.column("#markets", "Market") == page.texts("#market h2") == [name]
    page.search("lhr")
    assert page.text("#market h2") == "LHR-JFK"
    page.search("lhr" + ENTER)
    assert page.text("#market h2") == "LHR"
    page.search("nowhere" + ENTER)
    assert (page.text("#market"), page.texts("#market figure")) == ("No market matches.", [])


@each_browser
def test_the_choices_outlast_a_change_of_tab_and_a_reload(open_report, tmp_path):
    fd.run(
        history(today=29), tmp_path / "out", [MODEL, fd.CensoredNormal()], period_order="descending"
    )
    page = open_report(tmp_path / "out")
    page.search("o")
    page.click("th [name=name]")
    page.click("#markets tbody tr:last-child button")
    listed = page.column("#markets", "Market")
    for action in (lambda: page.click("nav button:last-child"), page.browser.refresh):
        action()
        assert page.text("nav [aria-pressed=true]").startswith("primary-demand")
        assert (page.text("#market h2"), page.column("#markets", "Market")) == ("Tromsø", listed)


@each_browser
def test_figures_are_rounded_once_and_a_demand_of_0_is_explained(open_report, result):
    odd = with_columns(
        result, "markets", lost_revenue=1234.499_999, lost_sales_fraction=0.123_499_99
    )
    demand = np.where(result.products["product"].to_numpy() == "Y", 0.0, 9.0)
    page = open_report(with_columns(odd, "products", closed_fraction=0.524_999_9, demand=demand))
    assert set(page.numbers("#markets", "Lost revenue")) == {1234}
    assert set(page.numbers("#markets", "% of demand lost")) == {12.3}
    assert set(page.numbers("#market", "Time closed")) == {52}
    assert page.text("#unwanted").startswith("Y has sales but a demand of 0.")
    assert open_report(result).texts("#unwanted") == []


def test_shortening_a_number_never_changes_how_it_rounds():
    values = np.round(np.random.default_rng(0).normal(0, 50, 3000), 1) + 0.05
    values += np.resize([-3e-5, 3e-5, -2e-8], len(values))
    assert [f"{each:.1f}" for each in numbers(values)] == [f"{each:.1f}" for each in values]
    assert numbers(np.array([0.3, 12.5, np.nan, -7.0])) == [0.3, 12.5, None, -7.0]
