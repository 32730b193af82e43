"""Lost sales and lost revenue on simulated hubs, and their ranges."""

from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._cli.main import execute
from fastdemand._engine.learning import sample
from fastdemand._models.borrowing import busy, equations, network
from fastdemand._simulation import censored_normal, hub
from tests.reference.sell_up_customers import draw
from tests.support.rows import assert_same
from tests.support.tables import long_table

SEEDS = range(50, 54)
FLIGHTS = {"product": ["flight", "product"]}


def column(table, name):
    return table[name].to_numpy()


def fitted(drawn, **keywords):
    columns = FLIGHTS if "flight" in drawn.history.column_names else None
    keywords = {"itineraries": drawn.itineraries} | keywords
    return fd.estimate(drawn.history, fd.SellUp(), columns=columns, **keywords)


@cache
def run(seed, **settings):
    drawn = hub.simulate(range(110), seed, **settings)
    return drawn, fitted(drawn)


def width(result, name="lost_sales"):
    totals = result.manifest["totals"]
    return (totals[f"{name}_high"] - totals[f"{name}_low"]) / totals[name]


@pytest.mark.parametrize(
    "settings",
    [{}, {"fares": "restricted", "flights": 2, "control": "bid-prices"}],
    ids=["limits", "bid prices"],
)
def test_losses_are_near_the_truth_and_their_ranges_hold_it(settings):
    errors, held = [], []
    for drawn, result in (run(seed, **settings) for seed in SEEDS):
        totals, markets, truth = result.manifest["totals"], result.markets, drawn.truth
        revenue = column(drawn.history, "sales") @ column(drawn.history, "price")
        errors.append(
            (
                totals["lost_sales"] / column(truth, "lost_sales").sum() - 1,
                (totals["lost_revenue"] - column(truth, "lost_revenue").sum()) / revenue,
                np.median(np.abs(column(markets, "demand") / column(truth, "demand") - 1)),
            )
        )
        true = column(truth, "lost_sales")
        low, high = (column(markets, f"lost_sales_{end}") for end in ("low", "high"))
        held.append(np.mean((low <= true) & (true <= high)))
        # Markets' own errors average away.
        assert low.sum() < totals["lost_sales_low"] < totals["lost_sales_high"] < high.sum()
    assert (np.abs(np.mean(errors, axis=0)) < [0.15, 0.05, 0.06]).all()
    assert 0.9 <= np.mean(held) <= 0.98


def test_hidden_traffic_is_noticed_and_allowed_for():
    (_, seen), (drawn, hidden) = run(50), run(50, hidden=0.6)
    assert "cannot see" in hidden.manifest["range_note"]
    assert "cannot see" not in seen.manifest["range_note"]
    assert width(hidden) > width(seen)
    low, high = hidden.manifest["lost_sales_range"]
    assert low < column(drawn.truth, "lost_sales").sum() < high
    assert "rival" in str(hidden)


def test_without_itineraries_the_range_is_wider_and_the_summary_asks_for_them():
    drawn, result = run(50)
    without = fitted(drawn, itineraries=None)
    assert width(without) > width(result)
    assert "Itineraries may narrow" in str(without)


def test_closing_unrestricted_classes_earns_money():
    drawn, result = run(50, fares="unrestricted")
    assert column(drawn.truth, "lost_revenue").sum() < 0
    assert result.manifest["totals"]["lost_revenue"] < 0
    assert "closing classes earned money" in str(result)


def test_snapshots_widen_the_range_the_more_the_further_apart_they_are():
    def relative_width(raw):
        return width(
            fd.estimate(fd.prepare(**raw.tables, reading_days=raw.reading_days), fd.SellUp())
        )

    daily, sparse = (hub.snapshots(range(42), 1, daily=each) for each in (True, False))
    assert relative_width(sparse) > relative_width(daily)


def test_a_prepared_history_needs_no_settings(tmp_path, capsys):
    raw, history, out = (str(tmp_path / name) for name in ("raw", "history", "out"))
    design = ["--design", "hub", "--markets", "20", "--flights", "2", "--form", "tickets"]
    assert execute(["simulate", raw, *design, "--departures", "20"]) == 0
    tables = [f"--{name}={raw}/{name}" for name in ("tickets", "availability", "itineraries")]
    assert execute(["prepare", history, *tables]) == 0
    assert execute(["run", history, out]) == 0
    assert capsys.readouterr().out.count("95% range") == 2
    result = fd.read(f"{out}/auto")
    assert result.model.ladder == ("flight",)
    given = fd.estimate(history, fd.Auto(ladder=["flight"]), itineraries=f"{raw}/itineraries")
    assert_same(given, result, ["markets"])


def test_an_invalid_market_changes_its_neighbours_no_more_than_leaving_it_out():
    drawn = hub.simulate(range(20), 1, departures=20)
    history = decoded(drawn.history)
    is_first = pc.equal(history["market"], history["market"][0])
    place = history.column_names.index("availability")
    spoiled = history.set_column(place, "availability", pc.if_else(is_first, 2.0, history[place]))
    with_it, without = (
        fitted(drawn._replace(history=each))
        for each in (spoiled, history.filter(pc.invert(is_first)))
    )
    assert with_it.markets["status"][0].as_py() == "invalid"
    assert_same(with_it, without, ["products", "prior"])


def test_flights_with_equal_fares_need_no_ladder():
    drawn = hub.simulate(range(20), 1, departures=20, flights=2)
    told = fd.estimate(drawn.history, fd.SellUp(ladder=["flight"]), columns=FLIGHTS)
    assert_same(fitted(drawn, itineraries=None), told, ["markets"])


def test_a_loss_from_a_class_that_is_hardly_ever_open_is_flagged():
    others = draw(40, closes="at random").history.filter(pc.field("market") > 0)
    rng, fares = np.random.default_rng(0), np.array([400.0, 310, 240, 180, 135, 100])
    is_open = np.arange(6) < np.where(rng.random((1, 52, 6, 1)) < 0.02, 6, 4)
    rare = long_table(
        sales=1.0 * rng.poisson(0.5 * is_open), availability=1.0 * is_open, price=fares
    )
    markets = fd.estimate(pa.concat_tables([rare, others]), fd.SellUp()).markets.to_pylist()
    assert (markets[0]["status"], "extrapolated" in markets[0]["message"]) == (
        "not_identified",
        True,
    )
    assert {each["status"] for each in markets[1:]} == {"ok"}


def test_auto_gives_ranges_when_it_chooses_a_normal_model():
    history, truth = censored_normal.simulate(range(30), 1)
    markets, true = fd.estimate(history).markets, column(truth, "lost_sales")
    low, high = (column(markets, f"lost_sales_{end}") for end in ("low", "high"))
    assert np.mean((low <= true) & (true <= high)) >= 0.9
    assert (high < 3 * true).all()


def test_auto_tries_its_models_on_a_lone_market_of_any_size(monkeypatch):
    history = draw(1, 200).history
    expected = fd.estimate(history)
    monkeypatch.setattr(sample, "_LARGEST_MARKET", 100)
    result = fd.estimate(history)
    assert isinstance(result.model, fd.SellUp)
    assert_same(result, expected, ["markets"])


def test_a_market_of_2000_products_is_fitted():
    rng, shape = np.random.default_rng(0), (1, 30, 2, 250, 8)
    is_open = np.arange(8) < rng.integers(4, 9, (*shape[:-1], 1))
    wanting = rng.poisson(0.5, shape)
    fares = np.tile(np.linspace(400, 100, 8), 250) + np.repeat(np.arange(250) / 10, 8)
    flat = (*shape[:3], -1)
    history = long_table(
        sales=(wanting * is_open).reshape(flat),
        availability=1.0 * is_open.reshape(flat),
        price=fares,
    )
    (row,) = fd.estimate(
        history, fd.PrimaryDemand(market_share=0.01, borrow=True)
    ).markets.to_pylist()
    assert row["demand"] == pytest.approx(wanting.sum(), rel=0.02)
    (row,) = fd.estimate(history, fd.SellUp()).markets.to_pylist()
    assert row["demand"] >= row["sales"]


@pytest.mark.parametrize(
    ("module", "name", "value", "most"),
    [
        (equations, "_LEAST_KEPT", 0.2, 0.03),
        (busy, "_LEAST_BOOKED", 0.05, 0.03),
        (busy, "_LEAST_SD", 0.04, 0.05),
        (busy, "_LASTING", 0.8, 0.15),
        (network, "_HEAVIEST", 0.75, 0.05),
        (network, "_SETTLED_STEP", 0.05, 0.02),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_constant_of_the_fit_moves_lost_sales_by_at_most(monkeypatch, module, name, value, most):
    """With hidden traffic, where every one of them counts."""
    drawn, result = run(50, hidden=0.6)
    monkeypatch.setattr(module, name, value)
    lost = fitted(drawn).manifest["totals"]["lost_sales"]
    assert lost == pytest.approx(result.manifest["totals"]["lost_sales"], rel=most)
