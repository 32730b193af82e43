"""What each plot draws, read back from its Axes."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastdemand as fd

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

PRIMARY = fd.PrimaryDemand(market_share=0.5)
MODEL_OF = {
    "cumulative_demand": "two-step",
    "efficient_frontier": "primary-demand",
    "normal_probability": "correlated-normal",
    "predicted_sales": "primary-demand",
    "profile_likelihood": "two-step",
    "sell_up_curve": "sell-up",
    "shock_correlations": "correlated-normal",
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def of_market(table, market):
    return table.to_pandas().query("market == @market")


@pytest.mark.parametrize("name", fd.plots.__all__)
def test_draws_the_market_that_lost_most_on_the_given_axes(results, name):
    result, ax = results[MODEL_OF[name]], pyplot.subplots()[1]
    assert getattr(fd.plots, name)(result, ax=ax) is ax
    assert ax.get_title("left").startswith(result.manifest["worst_markets"][0]["market"])
    ax.figure.canvas.draw()


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "normal-scores"},
        {"method": "normal-scores", "positions": "neter"},
        {"method": "hazard"},
    ],
)
def test_regressing_the_plotted_points_gives_the_estimate(settings):
    demand, limit = np.random.default_rng(3).normal([[250], [270]], [[50], [30]], (2, 40))
    history = {"departure": range(40), "sales": np.minimum(demand, limit), "capacity": limit}
    result = fd.estimate(pa.table(history), fd.CensoredNormal(**settings), detail=True)
    exact, censored, fitted = fd.plots.normal_probability(result).lines

    assert list(exact.get_ydata()) == sorted(demand[demand < limit])
    assert list(censored.get_ydata()) == sorted(limit[demand >= limit])
    scores, sales = exact.get_data()
    if settings["method"] == "hazard":
        slope, intercept = np.polyfit(sales, scores, 1)
        line = 1 / slope, -intercept / slope
    else:
        line = np.polyfit(scores, sales, 1)
    (row,) = result.periods.to_pylist()
    assert line == pytest.approx([row["sd"], row["mean"]], rel=1e-7)
    assert np.polyfit(*fitted.get_data(), 1) == pytest.approx(line, rel=1e-7)


def test_normal_probability_plot_of_middletons_flights(reference_data):
    flights = pd.read_csv(reference_data / "middleton_flights.csv")
    result = fd.estimate(flights, fd.CensoredNormal(), detail=True)
    scores, sales = fd.plots.normal_probability(result).lines[0].get_data()
    assert scores[:3] == pytest.approx([-1.960, -1.440, -1.150], abs=5e-4)
    assert np.polyfit(scores, sales, 1) == pytest.approx([55.83, 254.89], abs=5e-3)


def test_normal_probability_takes_a_product_and_period(results):
    result = results["censored-normal"]
    ax = fd.plots.normal_probability(result, "M0000002", product="P02", period=3)
    rows = of_market(result.detail, "M0000002").query("product == 'P02' and period == 3")
    assert list(ax.lines[0].get_ydata()) == sorted(rows.sales[rows.availability == 1])
    with pytest.raises(fd.InputError, match="no period '9'"):
        fd.plots.normal_probability(result, period=9)


@pytest.mark.parametrize(("over", "ascending"), [("period", False), ("departure", True)])
def test_cumulative_demand_runs_in_order_of_time(results, over, ascending):
    result = results["two-step"]
    ax = fd.plots.cumulative_demand(result, "M0000001", over=over)
    sums = of_market(result.detail, "M0000001").groupby(over)[["demand", "sales"]].sum()
    expected = sums.sort_index(ascending=ascending).cumsum()
    assert pytest.approx(expected.to_numpy()) == np.array([line.get_ydata() for line in ax.lines]).T
    assert ax.get_xticklabels()[0].get_text() == str(expected.index[0])


@pytest.mark.parametrize("model", ["primary-demand", "two-step", "censored-normal"])
def test_the_booking_curve_needs_no_detail(results, model):
    exact, brief = (
        fd.plots.cumulative_demand(result, "M0000001")
        for result in (results[model], replace(results[model], detail=None))
    )
    for one, other in zip(exact.lines, brief.lines, strict=True):
        assert other.get_ydata() == pytest.approx(one.get_ydata(), rel=1e-3)
    assert str(brief.get_xticklabels()) == str(exact.get_xticklabels())


def test_predicted_sales_by_product(results):
    result = results["primary-demand"]
    points = fd.plots.predicted_sales(result, "M0000007", by="product").lines[0].get_xydata()
    expected = of_market(result.products, "M0000007")[["predicted_sales", "sales"]]
    assert points == pytest.approx(expected.to_numpy())


def test_predicted_sales_by_period_share_out_each_window():
    rng = np.random.default_rng(0)
    departure, period, product = np.indices((9, 2, 3)).reshape(3, -1)
    availability = rng.choice([0.0, 0.25, 0.5, 1.0], len(product), p=[0.15, 0.15, 0.2, 0.5])
    history = pd.DataFrame({"departure": departure, "period": period, "product": product})
    history = history.assign(availability=availability, sales=rng.poisson(9 * availability))
    result = fd.estimate(history, PRIMARY, detail=True)

    weights, expected = result.products["weight"].to_numpy(), np.zeros((3, 2))
    for (_, stage), window in history.groupby(["departure", "period"]):
        offers = [weights * (window.availability.to_numpy() > at) for at in np.arange(4) / 4]
        chances = sum(offer / (1 + offer.sum()) for offer in offers)
        expected[:, stage] += window.sales.sum() * chances / (chances.sum() or 1)
    predicted, observed = fd.plots.predicted_sales(result).lines[0].get_data()
    assert predicted == pytest.approx(expected.ravel())
    assert list(observed) == list(history.groupby(["product", "period"]).sales.sum())


def test_shock_correlations(results):
    result = results["correlated-normal"]
    ax = fd.plots.shock_correlations(result, "M0000001")
    pairs = of_market(result.covariances, "M0000001")
    matrix = pairs.pivot(index="product", columns="other_product", values="correlation")
    assert np.asarray(ax.images[0].get_array()) == pytest.approx(matrix.to_numpy())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(matrix.index)


def test_profile_likelihood_crosses_the_cut_at_the_interval(results):
    result = results["two-step"]
    ax = fd.plots.profile_likelihood(result, "M0000002")
    curve, _, cut = ax.lines
    (band,) = ax.patches
    ends = [band.get_x(), band.get_x() + band.get_width()]
    market = of_market(result.markets, "M0000002").iloc[0]
    assert ends == pytest.approx([market.no_purchase_utility_low, market.no_purchase_utility_high])
    assert np.interp(ends, *curve.get_data()) == pytest.approx(cut.get_ydata(), abs=0.05)


def test_efficient_frontier_with_prices_free_to_move(results):
    result = results["two-step"]
    ax = fd.plots.efficient_frontier(result, "M0000001", price_range=0.2)
    for line, price_range in zip(ax.lines, (0.0, 0.2), strict=True):
        sets = of_market(fd.frontier(result, price_range=price_range), "M0000001")
        expected = sets[["purchase_probability", "expected_revenue"]].to_numpy()
        assert line.get_xydata() == pytest.approx(np.vstack([[0, 0], expected]))


def test_a_stored_result_with_keys_that_look_like_formulas(airline_history, tmp_path):
    history = airline_history.to_pandas().query("market < 'M0000002'").assign(fare=r"$\bad{$")
    history["product"] = r"$\worse{$" + history["product"]
    fd.run(history, tmp_path, PRIMARY, columns={"market": ["market", "fare"]})
    ax = fd.plots.efficient_frontier(tmp_path, ("M0000001", r"$\bad{$"))
    ax.figure.canvas.draw()
    assert ax.get_title("left").startswith("M0000001/")
    with pytest.raises(fd.InputError, match=r"needs the detail table.*detail=True"):
        fd.plots.cumulative_demand(tmp_path, over="departure")
    assert len(fd.plots.predicted_sales(tmp_path).lines[0].get_xdata()) == 8


@pytest.mark.parametrize("name", fd.plots.__all__)
def test_a_market_with_no_estimate_says_why(results, name):
    history = {"market": ["A"] * 4, "departure": range(4), "sales": [0] * 4, "price": [9] * 4}
    result = fd.estimate(pa.table(history), results[MODEL_OF[name]].model, detail=True)
    with pytest.raises(fd.InputError, match=r"'A' has no .* no_data. Nothing was sold"):
        getattr(fd.plots, name)(result)
    assert not pyplot.get_fignums()


def test_wrong_model_or_market(results):
    with pytest.raises(fd.InputError, match=r"does not have a profile likelihood\. Fit two-step"):
        fd.plots.profile_likelihood(results["primary-demand"])
    with pytest.raises(fd.InputError, match="no market 'LHR'"):
        fd.plots.predicted_sales(results["primary-demand"], "LHR")


def test_without_matplotlib_says_how_to_get_it(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(fd.FastdemandError, match="pip install matplotlib"):
        fd.plots.predicted_sales(results["primary-demand"])
