"""The report as a reader sees it, in headless Chromium."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastdemand as fd
from tests.support.reports import network_of

MODELS = ["primary-demand", "two-step", "censored-normal", "correlated-normal"]
PRIMARY = fd.PrimaryDemand(market_share=0.5)
MARKUP = [
    "<script>alert(1)</script>",
    "</script><!--<script>",
    '"><b>bold</b>',
    "$style ${data} &amp; Zürich 東京",
]


def estimate(history, model=PRIMARY, **keywords):
    return fd.estimate(history, model, **keywords)


@pytest.fixture(scope="module")
def troubled(airline_history):
    """Two markets with bad rows, one that sold nothing, and one that sells a fare at a time."""
    history = airline_history.to_pandas().astype({"sales": float})
    for market, place in (("M0000001", 3), ("M0000002", 70)):
        history.loc[history.index[history.market == market][place], "availability"] = 1.5 + place
    history.loc[history.market == "M0000003", "sales"] = 0
    stairs = history.market == "M0000004"
    ladder = history["product"].map({name: n for n, name in enumerate(history["product"][:8])})
    history.loc[stairs, "availability"] = 1.0 * (ladder <= 8 - history.period)
    history.loc[stairs, "sales"] = 5.0 * (ladder == 8 - history.period)
    return estimate(history)


@pytest.mark.parametrize("model", MODELS)
def test_opens_on_the_answer_without_the_network(open_report, results, model):
    markets = results[model].markets.to_pandas().dropna(subset="demand")
    lost, demand = markets.lost_sales.sum(), markets.demand.sum()
    page = open_report(results[model], width=390)

    assert page.requests() - {"data:,", "about:blank"} == {page.url}
    assert f"lost {lost / demand:.1%} of its demand" in page.text("h1")
    assert page.tiles("#answer")["Demand"][0] == f"{demand:,.0f} seats"
    assert ("Lost revenue" in page.text("#answer")) == ("lost_revenue" in markets)
    assert page.text("#market h2") == markets.market[markets.lost_sales.idxmax()]
    overflow = "const e = document.documentElement; return e.scrollWidth - e.clientWidth"
    assert page.browser.execute_script(overflow) == 0


def test_sorts_by_each_column_and_pages(open_report, troubled):
    markets = troubled.markets.to_pandas()
    page = open_report(troubled)
    assert page.text("#holdings").startswith("This table holds all 40 markets.")

    def expected(column, ascending):
        return list(markets.sort_values(column, ascending=ascending).market)

    assert page.column("#markets", "Market") == expected("lost_sales", False)[:15]
    for key, column in (("lostRevenue", "lost_revenue"), ("fraction", "lost_sales_fraction")):
        for ascending in (False, True):
            page.click(f"th [name={key}]")
            assert page.column("#markets", "Market") == expected(column, ascending)[:15]
    for _ in range(2):
        page.click("#markets .count ~ button:last-child")
    assert page.text(".count") == "31 to 40 of 40"
    n_missing = markets.demand.isna().sum()
    assert page.numbers("#markets", "% of demand lost")[-n_missing:] == [None] * n_missing
    page.click("th [name=name]")
    assert page.column("#markets", "Market") == sorted(markets.market)[:15]


def test_searches_names_and_statuses(open_report, troubled):
    page = open_report(troubled)
    page.search("m000002")
    assert sorted(page.column("#markets", "Market")) == [f"M000002{n}" for n in range(10)]
    page.search("invalid")
    assert page.column("#markets", "Market") == ["M0000001", "M0000002"]
    page.search("(.*")
    assert page.text(".count") == "No market matches."


def test_shows_the_products_of_the_chosen_market(open_report, results):
    result = results["primary-demand"]
    page = open_report(result)
    page.search("M0000007")
    page.click("#markets tbody tr")
    products = result.products.to_pandas().query("market == 'M0000007'").set_index("product")
    shown = page.column("#market", "Product")
    assert sorted(shown) == sorted(products.index)
    for title in ("Demand", "Sales", "Spill", "Recapture"):
        expected = list(products.loc[shown, title.lower()])
        assert page.numbers("#market", title) == pytest.approx(expected, abs=0.051)


def test_markets_without_an_estimate_are_counted_apart(open_report, troubled):
    markets = troubled.markets.to_pandas()
    missing = markets[markets.demand.isna()]
    assert set(missing.status) == {"invalid", "no_data", "not_identified"}
    page = open_report(troubled)

    notice = page.text("#left-out")
    assert notice.startswith(f"{len(missing)} of 40 markets have no estimate")
    assert f"{missing.sales.sum():,.0f} sales" in notice
    assert "2 invalid markets" in notice
    sales = markets.sales[markets.demand.notna()].sum()
    assert page.tiles("#answer")["Sales"][0] == f"{sales:,.0f} seats"
    groups = dict(zip(page.texts(".group h3"), page.texts(".group"), strict=True))
    for status, count in markets.status.value_counts().items():
        assert groups[status].startswith(f"{status}{count} market")
    assert markets.message[4] in groups["not_identified"]
    # The two bad rows differ in value and keys, and are one reason.
    assert page.texts(".group:last-of-type li strong") == ["2 markets"]
    assert sum(map(int, page.texts(".tally"))) == 40 - len(missing)

    page.search("M0000004")
    page.click("#markets tbody tr")
    assert "Demand has no estimate" in page.text("#market")
    assert set(page.numbers("#market", "Demand")) == {None}


def test_unconverged_markets_are_flagged_beside_the_answer(open_report, airline_history):
    result = estimate(airline_history, replace(PRIMARY, max_iterations=2))
    count = result.manifest["statuses"]["not_converged"]
    assert f"{count} markets whose fit did not converge" in open_report(result).text("#answer")


def test_where_adds_up_by_part_of_the_key_and_by_product(open_report, airline_history):
    history = airline_history.to_pandas()
    history["origin"], history["to"] = history.market.str[-1], history.market.str[-2]
    result = estimate(history, columns={"market": ["origin", "to"]})
    page = open_report(result, markets=["7/1"])
    assert page.text("#market h2") == "7/1"
    products = result.products.to_pandas().eval("lost = demand - sales")
    for place, key in ((2, "origin"), (3, "to"), (4, "product")):
        lost = products.groupby(key).lost.sum().nlargest(10).loc[lambda each: each > 0]
        section = f"#where .scroll:nth-child({place})"
        assert page.column(section, f"By {key}") == list(lost.index)
        assert page.numbers(section, "Lost sales") == pytest.approx(list(lost), abs=0.51)


def test_histogram_counts_markets_by_their_fraction(open_report, results):
    fractions = results["primary-demand"].markets["lost_sales_fraction"].drop_null().to_numpy()
    page = open_report(results["primary-demand"])
    counts = [int(text or 0) for text in _tallies(page)]
    assert counts == list(np.histogram(fractions, np.arange(len(counts) + 1) * 0.05)[0])
    assert sum(counts) == len(fractions)
    assert f"median market lost {np.median(fractions):.1%}" in page.text("#spread")


def _tallies(page):
    script = "return [...document.querySelectorAll('.bin')].map(e => e.querySelector('.tally'))"
    return page.browser.execute_script(script + ".map(e => e?.textContent)")


def test_names_stay_text(open_report, airline_history):
    history = airline_history.to_pandas().query("market < 'M0000004'")
    history["market"] = history.market.map(dict(zip(history.market.unique(), MARKUP, strict=True)))
    history["product"] = history["product"].replace("F1-Y", MARKUP[0])
    history = history.rename(columns={"market": MARKUP[1]})
    result, before = (
        estimate(history, replace(PRIMARY, market_share=share), columns={"market": MARKUP[1]})
        for share in (0.5, 0.3)
    )
    page = open_report(result, markets=MARKUP[0], previous=before)

    assert sorted(page.column("#markets", "Market")) == sorted(MARKUP)
    assert sorted(page.column("#changes", "Market")) == sorted(MARKUP)
    assert page.text("#market h2") == MARKUP[0]
    assert MARKUP[0] in page.column("#market", "Product")
    assert len(page.texts("script")) == 2
    assert page.texts("b") == []


def test_changes_since_a_previous_run(open_report, results, troubled, airline_history):
    history = airline_history.to_pandas().query("market != 'M0000039'")
    before = estimate(history, replace(PRIMARY, market_share=0.3))
    page = open_report(troubled, previous=before)

    both = pd.merge(troubled.markets.to_pandas(), before.markets.to_pandas(), on="market")
    n_lost = (both.demand_x.isna() & both.demand_y.notna()).sum()
    both = both.dropna(subset=["demand_x", "demand_y"]).eval("change = lost_sales_x - lost_sales_y")
    largest = both.eval("size = abs(change) / demand_x ** 0.5").nlargest(15, "size")
    assert page.column("#changes", "Market") == list(largest.market)
    assert page.numbers("#changes", "Change") == pytest.approx(list(largest.change), abs=0.51)
    text = page.text("#changes")
    assert f"In the {len(both)} markets" in text
    assert f"from {both.lost_sales_y.sum():,.0f} (" in text
    assert "New in this run: 1 market." in text
    assert f"Lost their estimate: {n_lost} markets." in text
    assert "market_share from 0.3 to 0.5" in text

    same = results["primary-demand"]
    assert "lost sales did not change" in open_report(same, previous=same).text("#changes")


def test_several_results_each_get_a_tab(open_report, airline_history, tmp_path):
    fd.run(airline_history, tmp_path / "out", [PRIMARY, fd.CensoredNormal()])
    page = open_report(tmp_path / "out", previous=tmp_path / "out" / "primary-demand")
    assert [tab.split(":")[0] for tab in page.texts("nav button")] == [MODELS[2], MODELS[0]]
    assert "no result of this name" in page.text("#changes")
    page.click("nav button:last-child")
    assert page.text("#run").endswith("primary-demand (pooled)")
    assert "did not change" in page.text("#changes")


@pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
@pytest.mark.parametrize(
    ("columns", "headline"),
    [
        ({"sales": [3, 5, 4, 6, 6], "closed": [0, 0, 0, 1, 1]}, "The market lost"),
        ({"sales": [3, 5, 4, 6, 6]}, "The market shows no lost sales"),
        ({"sales": [0] * 5, "closed": [0] * 5}, "No market has an estimate"),
        ({"sales": [None] * 4 + [1], "closed": [0] * 5}, "No market has an estimate"),
    ],
)
def test_one_market_with_no_keys(open_report, columns, headline):
    result = estimate(pa.table({"departure": range(5), **columns}), fd.CensoredNormal())
    page = open_report(result, previous=result)
    assert page.text("h1").startswith(headline)
    assert page.texts("#markets") == []
    for warning in result.manifest["warnings"]:
        assert warning in page.text("#answer")


def test_many_products_are_summed_past_forty(open_report):
    rng = np.random.default_rng(0)
    departure, product = np.indices((12, 100)).reshape(2, -1)
    sales = np.minimum(rng.normal(20, 3, len(product)), 22)
    history = {"departure": departure, "product": product, "sales": sales, "closed": sales == 22}
    result = estimate(pa.table(history), fd.CensoredNormal(bootstrap=20))
    page = open_report(result)
    assert page.column("#market", "Product")[39:] == ["61 other products"]
    assert sum(page.numbers("#market", "Sales")) == pytest.approx(sales.sum(), abs=20)
    low = result.markets["lost_sales_fraction_low"][0].as_py()
    assert f"95% interval {low:.1%} to" in page.text("#market")


def test_300_000_markets_stay_under_5_mb(open_report, results, tmp_path):
    network = network_of(results["primary-demand"], 300_000, "M")
    page = open_report(network, markets=["M0"])
    assert (tmp_path / "page.html").stat().st_size < 5e6
    assert page.text("#holdings").startswith("This table holds 20,001 of the 300,000 markets")
    assert page.text(".count") == "1 to 15 of 20,001"
    assert page.text("#left-out").startswith("6,000 of 300,000 markets")
    assert page.column("#market", "Product") == ["A", "B"]
    assert page.texts("#booking-curve .tick") == ["1", "2", "3"]
    assert page.text("#market h2") == "M0"
    assert page.column("#markets", "Market")[0] == "M1"
    page.click("th [name=lostRevenue]")
    assert page.column("#markets", "Market")[0] == "M2"
    page.search("not_identified")
    assert len(page.column("#markets", "Market")) == 15
    page.search("absent")
    assert "name it with --markets" in page.text(".count")


def test_long_names_shorten_the_table(open_report, results, tmp_path):
    page = open_report(network_of(results["primary-demand"], 20_000, "東" * 100))
    assert (tmp_path / "page.html").stat().st_size < 5e6
    held = page.text(".count").split(" of ")[1]
    assert page.text("#holdings").startswith(f"This table holds {held} of the 20,000 markets")
