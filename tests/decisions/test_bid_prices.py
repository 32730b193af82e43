import os
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from tests.reference.network_control import (
    PUBLISHED,
    Problem,
    exact_bid_prices,
    expected_revenue,
    linear_programme,
    price_array,
    revenues,
)

DAY = date(2027, 1, 1)


def demand_table(means, fares, market="A"):
    """`means` is by period and product."""
    period, product = np.indices(np.shape(means)).reshape(2, -1)
    rows = {"market": market, "product": product, "period": period, "mean": np.ravel(means)}
    return pd.DataFrame(rows | {"fare": np.array(fares, float)[product]})


def legs(*pairs, **more):
    return pd.DataFrame(
        [(m, leg) for m, own in pairs for leg in own], columns=["market", "leg"]
    ).assign(**more)


def prices(table, **keys):
    rows = table.to_pandas()
    for name, value in keys.items():
        rows = rows[rows[name] == value]
    return rows.bid_price.to_numpy()


@pytest.mark.parametrize("seed", range(3))
def test_one_leg_equals_the_exact_programme(seed):
    random = np.random.default_rng(seed)
    chances, fares = random.dirichlet(np.ones(7), 60)[:, 1:], random.uniform(50, 900, 6)
    rows = demand_table(chances, fares).sample(frac=1, random_state=seed)
    table = fd.bid_prices(rows, capacity=20, itineraries=legs(("A", "x")), every_period=True)
    exact = exact_bid_prices(chances, fares, 20)
    assert table.column_names == ["leg", "period", "seats_left", "bid_price", "message"]
    assert prices(table) == pytest.approx(exact.ravel(), abs=1e-9)
    assert prices(fd.bid_prices(rows, capacity=20)) == pytest.approx(exact[0], abs=1e-9)


@pytest.mark.parametrize(
    ("means", "seats"),
    [([[1, 5, 30], [6, 10, 12], [12, 4, 0]], 40), ([[0, 0, 40], [10, 30, 0]], 45)],
)
def test_prices_held_through_busy_periods_earn_nearly_the_exact_optimum(means, seats):
    """Poisson requests are periods cut so finely that each has at most one."""
    fares, slices = np.array([500, 260, 110]), 300
    chances = np.repeat(np.divide(means, slices), slices, axis=0)
    exact = exact_bid_prices(chances, fares, seats)
    table = fd.bid_prices(demand_table(means, fares), capacity=seats, every_period=True)
    held = prices(table).reshape(len(means), seats)
    assert (np.diff(held) <= 0).all()
    assert exact[slices // 4, -1] - 1 < held[0, -1] < exact[0, -1] + 1
    optimum = expected_revenue(chances, fares, exact)
    assert 0.985 * optimum < expected_revenue(chances, fares, held.repeat(slices, axis=0)) < optimum


@pytest.fixture(scope="module")
def line():
    """Three legs in a row, with a market over each stretch of them."""
    random, paths = np.random.default_rng(0), ["x", "y", "z", "xy", "yz", "xyz"]
    rising = np.linspace(0, 1, 100)[:, None]
    chances = np.hstack([0.6 * rising, 1 - rising]) / len(paths)
    rows = [
        demand_table(chances, np.array([3, 1]) * random.uniform(60, 90) * len(path) ** 0.7, path)
        for path in paths
    ]
    capacity = pd.DataFrame({"leg": list("xyz"), "capacity": [25, 30, 22]})
    return pd.concat(rows), capacity, legs(*zip(paths, paths, strict=True))


def test_paths_of_three_legs_earn_more_than_the_linear_programme_and_less_than_its_bound(line):
    demand, capacity, paths = line
    problem = Problem.of(*line)
    table = fd.bid_prices(demand, capacity=capacity, itineraries=paths, every_period=True)
    own, (bound, duals) = price_array(problem, table), linear_programme(problem)
    earned = revenues(problem, own, 2000).mean()
    assert 1.03 * revenues(problem, np.ones(own.shape) * duals[:, None, None], 2000).mean() < earned
    assert 0.92 * bound < earned < bound


@pytest.mark.skipif("FASTDEMAND_REFERENCE_DATA" not in os.environ, reason="needs reference data")
def test_topaloglus_problems_earn_more_than_his_lagrangian_policy():
    ratios = []
    for name, published in PUBLISHED.items():
        folder = Path(os.environ["FASTDEMAND_REFERENCE_DATA"], "networks", name)
        demand, capacity, paths = (
            folder / f"{n}.parquet" for n in ("demand", "capacity", "itineraries")
        )
        problem = Problem.of(*map(pd.read_parquet, (demand, capacity, paths)))
        table = fd.bid_prices(demand, capacity=capacity, itineraries=paths, every_period=True)
        earned = revenues(problem, price_array(problem, table), 6000).mean()
        assert earned < linear_programme(problem)[0]
        ratios.append(earned / published)
    assert min(ratios) >= 0.99
    assert np.mean(ratios) >= 1.005


def test_availability_is_the_seats_whose_prices_the_fare_covers(line):
    demand, capacity, paths = line
    by_leg = fd.bid_prices(demand, capacity=capacity, itineraries=paths)
    table = fd.bid_prices(demand, capacity=capacity, itineraries=paths, by="product")
    assert len(table) == 12
    for row in table.to_pylist():
        asked = sum(prices(by_leg, leg=leg)[::-1][:22] for leg in row["market"])
        assert row["bid_price"] == pytest.approx(asked[0])
        assert min(row["booking_limit"], 22) == np.count_nonzero(asked <= row["fare"])
    assert 0 < np.count_nonzero(table["booking_limit"]) < 12


def test_a_connection_on_the_next_day_meets_that_days_prices():
    days = [DAY + timedelta(n) for n in range(3)]
    rows = [demand_table([[30.0]], [300], "xy").assign(departure=day) for day in days[:2]]
    rows += [demand_table([[60.0]], [250], "y").assign(departure=days[1])]
    paths = legs(("xy", "xy"), ("y", "y"), day_offset=[0, 1, 0])
    seats = pd.DataFrame({"leg": ["x", "y"], "capacity": [5, 30]})
    table = fd.bid_prices(pd.concat(rows), capacity=seats, itineraries=paths)
    assert table["message"].null_count == len(table)
    assert prices(table, leg="x", departure=days[0])[-1] < 60
    assert prices(table, leg="x", departure=days[1])[-1] > 250
    assert len(prices(table, leg="y", departure=days[2])) == 30
    offers = fd.bid_prices(pd.concat(rows), capacity=seats, itineraries=paths, by="product")
    asked = (
        prices(table, leg="x", departure=days[0])[-1]
        + prices(table, leg="y", departure=days[1])[-1]
    )
    assert prices(offers, market="xy", departure=days[0]) == pytest.approx([asked])


@pytest.mark.parametrize(
    ("column", "value", "word"),
    [("mean", -1, "mean"), ("fare", np.inf, "fare"), ("period", 5, "two rows")],
)
def test_a_bad_market_is_left_out_and_named(line, column, value, word):
    demand, capacity, paths = line
    bad = demand.mask(
        ((demand.market == "xy") & (demand.period == 3)).to_numpy()[:, None]
        & (demand.columns == column),
        value,
    )
    table = fd.bid_prices(bad, capacity=capacity, itineraries=paths)
    without = fd.bid_prices(demand[demand.market != "xy"], capacity=capacity, itineraries=paths)
    assert prices(table) == pytest.approx(prices(without))
    messages = table.to_pandas().groupby("leg").message.first()
    assert "Market xy" in messages["x"]
    assert word in messages["y"]
    assert pd.isna(messages["z"])


def test_a_leg_without_seats_or_a_market_without_legs_has_a_row_that_says_so(line):
    demand, capacity, paths = line
    table = fd.bid_prices(demand, capacity=capacity[:2], itineraries=paths[paths.market != "x"])
    lacking = table.filter(table["bid_price"].is_null()).to_pydict()
    assert lacking["leg"] == ["z", None]
    assert "capacity is missing" in lacking["message"][0]
    assert "Market x: The itineraries lack" in lacking["message"][1]
    assert "split equally" in table["message"][0].as_py()


def test_a_full_leg_has_no_rows_and_closes_its_paths(line):
    demand, capacity, paths = line
    arguments = {"capacity": capacity.assign(capacity=[25, 0, 22]), "itineraries": paths}
    table = fd.bid_prices(demand, **arguments)
    assert prices(table) == pytest.approx(
        prices(fd.bid_prices(demand[demand.market.isin(["x", "z"])], **arguments))
    )
    offers = fd.bid_prices(demand, by="product", **arguments).to_pandas()
    assert (offers.booking_limit[offers.market.str.contains("y")] == 0).all()


@pytest.mark.parametrize("named_by", ["demand", "fares"])
def test_each_cabin_has_the_prices_that_it_would_have_alone(line, named_by):
    demand, _, paths = line
    cabined = demand.assign(cabin=np.where(demand["product"] == 0, "J", "Y"))
    seats = pd.DataFrame({"cabin": ["J", "Y"], "capacity": [6, 15]})
    fares = cabined[["market", "product", "fare", "cabin"]]
    given = (cabined,) if named_by == "demand" else (demand.drop(columns="fare"), fares)
    table = fd.bid_prices(*given, capacity=seats, itineraries=paths)
    for cabin, size in seats.itertuples(index=False):
        alone = fd.bid_prices(demand[cabined.cabin == cabin], capacity=size, itineraries=paths)
        assert prices(table, cabin=cabin) == pytest.approx(prices(alone))


def test_the_next_seat_of_each_leg_is_explained(line):
    demand, capacity, paths = line
    rows = fd.bid_prices(demand, capacity=capacity, itineraries=paths, explain=True).to_pandas()
    first, *_ = told = [*rows.dropna(subset="explanation").itertuples()]
    assert [each.seats_left for each in told] == [25, 30, 22]
    assert "Demand to come: 40 on 3 paths, of which 26.7 connect." in first.explanation
    assert f"worth {round(first.bid_price, 2)}" in first.explanation


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({"by": "market"}, "leg or product"),
        ({"every_period": "yes"}, "true or false"),
        ({"denied_boarding_cost": 0}, "above 0"),
        ({"bookings": "so_far.csv"}, "need a result"),
        ({"since": "2027-01-01"}, "for a result"),
        ({"columns": {"mean": "pax"}}, "no column 'pax'"),
        ({"itineraries": legs(("B", "x"))}, "none of the"),
    ],
)
def test_wrong_arguments_are_explained(arguments, problem):
    with pytest.raises(fd.FastdemandError, match=problem):
        fd.bid_prices(demand_table([[3.0]], [100]), capacity=5, **arguments)
