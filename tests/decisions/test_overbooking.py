from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import fastdemand as fd
from benchmarks.papers import overbooking as loop
from fastdemand._simulation.travel.records import records

LEG = pd.DataFrame({"market": ["A"], "leg": ["x"]})


def fit(means, fares, **rates):
    """Market A, with these demands in period 2, and these rates for every product."""
    rows = [
        ("A", day, period, product, mean * swing if period == 2 else 10 * swing, False, fare)
        for day, swing in enumerate((0.9, 1.1))
        for period in (1, 2)
        for product, (mean, fare) in enumerate(zip(means, fares, strict=True))
    ]
    names = ["market", "departure", "period", "product", "sales", "closed", "price"]
    history = pd.DataFrame(rows, columns=names)
    result = fd.estimate(history, fd.CensoredNormal())
    products = result.products.drop_columns(list(rates))
    for name, rate in rates.items():
        products = products.append_column(name, pa.array(len(products) * [rate]))
    return replace(result, products=products), history[history.period == 1]


def expected_denied(bookings, seats, rate):
    shows = np.arange(bookings + 1)
    return stats.binom.pmf(shows, bookings, rate) @ np.maximum(shows - seats, 0)


@pytest.mark.parametrize(
    ("seats", "cancel", "no_show", "cost"),
    [(100, 0.0, 0.1, 400), (180, 0.2, 0.05, 900), (8, 0.3, 0.2, 500), (50, 0.0, 0.0, 400)],
)
def test_one_class_has_the_binomial_optimum(seats, cancel, no_show, cost):
    rate, fare = (1 - cancel) * (1 - no_show), 150
    profits = [fare * n - cost * expected_denied(n, seats, rate) for n in range(3 * seats)]
    best, rates = np.argmax(profits), {"cancel_rate": cancel, "no_show_rate": no_show}
    result, _ = fit([2000], [fare], **rates)
    demand = pd.DataFrame({"market": ["A"], "product": 0, "period": 0, "mean": 2e3, "fare": fare})
    arguments = {"capacity": seats, "denied_boarding_cost": cost}
    for table in (
        fd.protect(result, **arguments),
        fd.protect(result, itineraries=LEG, **arguments),
        fd.bid_prices(result, itineraries=LEG, **arguments),
        fd.bid_prices(demand.assign(**rates), **arguments),
    ):
        last = table.to_pylist()[-1]
        assert last["authorized"] == last["seats_left"] == last.get("booking_limit", best) == best
        assert last["denied_boardings"] == pytest.approx(expected_denied(best, seats, rate), 0.02)
        assert last["message"] is None


def test_the_last_seats_cost_what_their_denied_boardings_do():
    demand = {"market": ["A"], "product": 0, "period": 0, "mean": 0.5, "fare": 300}
    table = fd.bid_prices(
        pd.DataFrame(demand | {"no_show_rate": 0.1}), capacity=40, denied_boarding_cost=400
    )
    denied = [expected_denied(n, 40, 0.9) for n in range(len(table) + 1)]
    assert table["bid_price"].to_pylist() == pytest.approx(400 * np.diff(denied)[::-1], abs=1e-9)
    assert table["denied_boardings"][0].as_py() == 0


def test_bookings_on_hand_count_and_cheap_classes_overbook_less():
    result, sold = fit([1, 500], [900, 100], no_show_rate=0.15)
    table = fd.protect(result, capacity=100, bookings=sold, denied_boarding_cost=2000).to_pydict()
    assert table["seats_left"] == list(np.subtract(table["authorized"], [18, 18, 22, 22]))
    assert 100 < table["booking_limit"][1] + 18 < table["authorized"][0]


def test_little_demand_denies_nobody():
    result, _ = fit([20], [150], no_show_rate=0.1)
    (row,) = fd.protect(result, capacity=100, denied_boarding_cost=400).to_pylist()
    assert row["authorized"] > 105
    assert row["denied_boardings"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("function", [fd.protect, fd.bid_prices])
def test_it_says_when_it_cannot_overbook_or_has_no_reason_to_stop(function):
    unknown = function(fit([200], [150])[0], capacity=100, denied_boarding_cost=400)
    assert unknown["authorized"][0].as_py() == 100
    assert "no overbooking" in unknown["message"][0].as_py()
    cheap = function(fit([200], [150], no_show_rate=0.1)[0], capacity=100, denied_boarding_cost=90)
    assert 115 < cheap["authorized"][0].as_py() < 130
    assert "Count the refund" in cheap["message"][0].as_py()


def test_rates_that_were_learned_from_records_are_used():
    raw = records(range(4), 0, departures=20, periods=4, classes=3, sales=1500.0)
    extracts = {name: raw.tables[name] for name in ("tickets", "availability", "rates")}
    result = fd.estimate(fd.prepare(**extracts, reading_days=raw.reading_days))
    truth = raw.truth.to_pandas().query("cabin == 'economy'").sum(numeric_only=True)
    rate = 1 - (truth.cancelled + truth.no_shows) / truth.flown_sales
    for function in (fd.protect, fd.bid_prices):
        table = function(result, capacity=50, denied_boarding_cost=1500).to_pandas()
        assert 53 < table.query("cabin == 'economy'").authorized.mean() < 52 / rate


@pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
def test_overbooking_gains_in_a_closed_loop():
    plain, *overbooked = (loop.play(each, 12, 2)[0].mean() for each in loop.CONTROLS.values())
    assert min(overbooked) > 1.01 * plain


def test_a_limit_is_explained_by_its_own_figures():
    result, _ = fit([20, 80], [300, 100])
    dear, cheap = fd.protect(result, capacity=100, explain=True, whole_seats=True).to_pylist()
    assert cheap["explanation"].split("\n") == [
        "Seats: 100, of which 0 are booked and 100 are for sale.",
        "Demand to come: 90 ± 8.1 at a fare of 100.",
        "Dearer classes would sell 30 ± 2.2 worth 300 each. They keep 31 seats, each of which "
        "earns them at least 100 on average.",
        "So it and cheaper classes may sell 69.",
        "Nothing is flagged as doubtful.",
    ]
    assert "Dearer" not in dear["explanation"]
    fares = pd.DataFrame({"product": [0], "fare": [None]}, dtype=float)
    unpriced = fd.protect(result, fares, capacity=100, explain=True)["explanation"][0].as_py()
    assert unpriced.startswith("In doubt: A product's fare is missing")
