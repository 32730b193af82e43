"""When sales were lost, one market's curves, the basis of the figures, and the download."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._simulation import travellers
from tests.support.networks import MODEL, shuffled, write_files

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
DAYS_OUT = {1: 28, 2: 14, 3: 7, 4: 0}


@pytest.fixture(scope="module")
def history():
    rows = travellers.simulate(range(12), 0, departures=17, periods=4, fares="unrestricted").history
    rows = decoded(rows).to_pandas()
    # One market cannot be read, and another flies on some days only.
    rows.loc[rows.index[rows.market == "M0000001"][0], "availability"] = 7.0
    rows = rows[(rows.market != "M0000002") | (pd.to_datetime(rows.departure).dt.day % 3 > 0)]
    return rows.assign(period=rows.period.map(DAYS_OUT)).reset_index(drop=True)


@pytest.fixture(scope="module")
def exact(history):
    return fd.estimate(history, MODEL, period_order="descending", detail=True)


@pytest.fixture(scope="module")
def brief(exact):
    return replace(exact, detail=None)


def sums(result, key, query="demand == demand"):
    rows = result.detail.to_pandas().eval("lost = demand - sales").query(query)
    return rows.groupby(key)[["sales", "lost", "demand"]].sum()


def test_loss_by_date_weekday_and_days_before_departure(open_report, exact, brief):
    page, by_date = open_report(brief), sums(exact, "departure")
    worst = by_date.lost.idxmax()
    assert page.text("#by-date .readout").startswith(f"{worst:%A} {worst.day} Jan 2026:")
    assert page.figures("#by-date")[:, :2] == pytest.approx(by_date.to_numpy()[:, :2], abs=0.51)

    weekly = by_date.groupby(pd.to_datetime(by_date.index).day_name()).mean()
    names = page.column("#by-weekday", "Weekday")
    assert (names[0], names[6]) == ("Monday", "Sunday")
    shown = page.numbers("#by-weekday", "Lost sales")
    assert shown == pytest.approx(list(weekly.lost[names]), abs=0.51)

    assert page.text("#by-period h3") == "By days before departure"
    assert page.texts("#by-period .tick") == ["28\N{EN DASH}14", "14\N{EN DASH}7", "7\N{EN DASH}0"]
    earliest, *later = sums(exact, "period").to_numpy()[::-1, :2] / len(by_date)
    each_day = np.array(later) / [[14], [7], [7]]
    assert page.figures("#by-period")[:, :2] == pytest.approx(each_day, abs=0.051)
    assert (
        f"28 or more days out, has no known length and is not drawn: sales {earliest[0]:.1f}"
        in page.text("#by-period")
    )


def test_a_chart_describes_the_point_under_the_pointer(open_report, brief):
    from selenium.webdriver import ActionChains

    page = open_report(brief)
    plot = page.browser.find_element("css selector", "#by-period .plot")
    ActionChains(page.browser, 0).move_to_element_with_offset(plot, -20, 0).perform()
    assert page.text("#by-period .readout").startswith("14 to 7 days before departure:")


def test_a_market_has_its_booking_curve_and_classes_in_fare_order(open_report, exact, brief):
    page = open_report(brief, markets="M0000002")
    so_far = sums(exact, "period", "market == 'M0000002'")[::-1].cumsum()[["demand", "sales"]]
    departures = len(sums(exact, "departure", "market == 'M0000002'"))
    assert page.figures("#booking-curve") == pytest.approx(
        so_far.to_numpy() / departures, abs=0.051
    )
    assert page.texts("#sell-up-curve") == []

    products = exact.products.to_pandas().query("market == 'M0000002'")
    products = products.sort_values("price", ascending=False)
    assert page.column("#market", "Product") == list(products["product"])
    assert page.numbers("#market", "Fare") == pytest.approx(list(products.price), abs=0.51)
    closed = list(100 * products.closed_fraction)
    assert page.numbers("#market", "Time closed") == pytest.approx(closed, abs=0.51)

    page.search("invalid")
    page.click("#markets tbody tr")
    assert page.texts("#booking-curve") == []


@pytest.mark.parametrize("file_format", ["parquet", "csv"])
def test_a_job_in_parts_gives_the_same_charts_and_names_its_input(
    open_report, history, brief, tmp_path, small_parts, file_format
):
    source = write_files(shuffled(pa.table(history)), tmp_path / "january", 3)
    fd.run(source, tmp_path / "out", MODEL, period_order="descending", format=file_format)
    charts = ("#by-date", "#by-period", "#booking-curve")
    page = open_report(brief)
    expected = [page.readouts(chart) for chart in charts]
    page = open_report(tmp_path / "out")
    assert [page.readouts(chart) for chart in charts] == expected
    assert page.text("#run") == "january · 1 Jan 2026 to 17 Jan 2026 · primary-demand (pooled)"
    assert f"january: 3 files, {len(history):,} rows, 12 markets" in page.text("#basis")
    assert str(tmp_path) not in (tmp_path / "page.html").read_text()


def test_poor_fits_are_weighed_beside_the_answer(open_report, brief):
    poor = brief.markets.to_pandas().query("status == 'poor_fit'")
    page = open_report(brief)
    assert page.text("#poor-fit").startswith(f"{len(poor)} markets have the status poor_fit")
    assert f"{poor.lost_sales.sum():,.0f} of the lost sales" in page.text("#poor-fit")
    assert "market share given, 50%" in page.text("#basis")


def test_very_many_periods_are_thinned(open_report):
    departure, period = np.indices((8, 1001)).reshape(2, -1)
    sales = np.random.default_rng(0).normal(20, 3, len(period)).clip(0, 24)
    rows = {"departure": departure, "period": period, "sales": sales, "closed": sales == 24}
    result = fd.estimate(pd.DataFrame(rows), fd.CensoredNormal())
    page = open_report(result)
    assert page.readouts("#by-period")[0].startswith("Booking period 0 to 2:")
    curve = page.figures("#booking-curve")
    assert len(curve) <= 120
    totals = np.array([result.markets["demand"][0].as_py(), sales.sum()])
    assert curve[-1] == pytest.approx(totals / 8, abs=0.51)


def test_the_download_is_the_table_as_filtered_and_text_stays_text(open_report, history, tmp_path):
    names = ["=1+1 kept", '-2, "kept"', " @SUM(A1) kept", "'kept", "+東京 kept", "other"]
    rows = history[history.market.between("M0000002", "M0000007")]
    rows = rows.assign(market=rows.market.map(dict(zip(rows.market.unique(), names, strict=True))))
    result = fd.estimate(rows, MODEL, period_order="descending")
    page = open_report(result)
    page.search("kept")
    page.click("th [name=sales]")
    file = page.download(tmp_path)

    assert file.name == "primary-demand-markets.csv"
    assert file.read_bytes().startswith(b"\xef\xbb\xbf")
    found = pd.read_csv(file)
    expected = result.markets.to_pandas().query("market != 'other'")
    expected = expected.sort_values("sales", ascending=False, kind="stable")
    assert list(found.market) == list("'" + expected.market)
    assert list(found.status) == list(expected.status)
    for name in ("sales", "demand", "lost_sales", "lost_sales_fraction", "lost_revenue"):
        assert list(found[name]) == pytest.approx(list(expected[name]), rel=1e-4)


def test_a_chosen_model_says_why_and_shows_its_sell_up_curve(open_report):
    result = fd.estimate(travellers.simulate(range(12), 1, fares="unrestricted").history)
    page = open_report(result)
    facts = dict(zip(page.texts("#basis dt"), page.texts("#basis dd"), strict=True))
    assert facts["Model"].startswith("sell-up")
    assert facts["Why"] == result.manifest["choice"]["reason"]
    worst = result.markets.sort_by([("lost_sales", "descending")]).to_pylist()[0]
    assert f"Over all periods it is {worst['frat5']:.2f}" in page.text("#market")
