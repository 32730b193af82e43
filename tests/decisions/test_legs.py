from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import revmng
from scipy import stats

import fastdemand as fd

FARES = {"AB": (400, 200), "BC": (600, 200), "AC": (900, 300), "DE": (500, 100)}
MEANS = {"AB": (10, 30), "BC": (20, 40), "AC": (8, 25), "DE": (12, 50)}
PATHS = [("AB", "ab"), ("BC", "bc"), ("AC", "ab"), ("AC", "bc"), ("DE", "de")]
DAYS = [date(2027, 1, day) for day in (1, 2, 3)]


def table(rows, *names):
    return pa.table(dict(zip(names, zip(*rows, strict=True), strict=True)))


def history(departures=DAYS[:2]):
    """Period 2 has exactly MEANS, with an sd of a quarter of each. Period 1 always sells 1."""
    rows = [
        (market, departure, period, product, 1.0 if period == 1 else mean * swing, False)
        for market, means in MEANS.items()
        for departure, swing in zip(departures, (0.75, 1.25), strict=True)
        for period in (1, 2)
        for product, mean in zip("YQ", means, strict=True)
    ]
    return table(rows, "market", "departure", "period", "product", "sales", "closed")


def fare_table(**changes):
    pairs = ((market, zip("YQ", fares, strict=True)) for market, fares in (FARES | changes).items())
    return table([(m, *each) for m, own in pairs for each in own], "market", "product", "fare")


@pytest.fixture(scope="module")
def result():
    return fd.estimate(history(), fd.CensoredNormal())


def protect(result, paths=PATHS, *extra, **arguments):
    arguments = {"fares": fare_table(), "capacity": 60} | arguments
    return fd.protect(result, itineraries=table(paths, "market", "leg", *extra), **arguments)


def on(limits, leg):
    return limits.filter(pc.field("leg") == leg).to_pydict()


def bookings(departures=DAYS[:2]):
    return history(departures).filter(pc.field("period") == 1)


def test_a_leg_adds_up_its_markets_with_fares_split_by_local_fares(result):
    found = on(protect(result), "ab")
    # Y is split 400 to 600, and Q 200 to 200. Period 1 adds one to every mean.
    fares = [np.average([400, 360], weights=[11, 9]), np.average([200, 150], weights=[31, 26])]
    classes = list(zip(fares, [20, 57], np.hypot([10, 30], [8, 25]) / 4, strict=True))
    assert found["product"] == ["Y", "Q"]
    assert np.column_stack([found["fare"], found["mean"], found["sd"]]) == pytest.approx(
        np.array(classes)
    )
    assert found["adjusted_fare"] == found["fare"]
    assert found["protection_level"][0] == pytest.approx(
        revmng.emsr_b(classes, 60).protection_levels[0]
    )
    assert found["message"] == [None, None]


def test_a_distance_column_splits_the_fare_instead(result):
    paths = [(*each, {"ab": 100, "bc": 200, "de": 50}[each[1]]) for each in PATHS]
    fare = on(protect(result, paths, "distance"), "ab")["fare"][0]
    assert fare == pytest.approx(np.average([400, 300], weights=[11, 9]))


def test_a_market_alone_on_its_leg_has_its_own_limits(result):
    alone = fd.protect(result, fare_table(), capacity=60).filter(pc.field("market") == "DE")
    found = on(protect(result), "de")
    for name in alone.column_names[2:]:
        assert found[name] == pytest.approx(alone[name].to_pylist())


def test_a_repeated_or_shuffled_row_changes_nothing(result):
    assert protect(result, PATHS[::-1] + PATHS[:3]) == protect(result)


def test_bookings_of_every_market_take_the_legs_seats(result):
    new_market = bookings()[:2].set_column(0, "market", [["AX", "AX"]])
    sold = pa.concat_tables([bookings(), new_market])
    found = on(protect(result, [*PATHS, ("AX", "ab")], bookings=sold), "ab")
    assert found["departure"] == [DAYS[0], DAYS[0], DAYS[1], DAYS[1]]
    assert found["booked"] == [2, 2, 2, 2]
    assert found["seats_left"] == [54, 54, 56, 56]
    assert "Market AX" in found["message"][0]
    assert found["message"][2] is None


@pytest.mark.parametrize(
    ("departures", "expected"),
    [
        (DAYS[:2], DAYS),
        ([datetime(2027, 1, 1, 22), datetime(2027, 1, 2, 22)], DAYS),
        (["2027-01-01", "2027-01-02"], DAYS),
        ([20270130, 20270131], [20270130, 20270131, 20270201]),
        ([7, 8], [7, 8, 9]),
    ],
)
def test_a_day_offset_moves_the_market_to_the_legs_next_departure(result, departures, expected):
    paths = [(*each, int(each == ("AC", "bc"))) for each in PATHS]
    found = on(protect(result, paths, "day_offset", bookings=bookings(departures)), "bc")
    assert found["departure"][::2] == expected
    assert found["mean"][::2] == pytest.approx([20, 28, 8])


def test_a_window_chooses_the_legs_dates_and_keeps_markets_of_the_day_before(result):
    paths = [(*each, int(each == ("AC", "bc"))) for each in PATHS]
    limits = protect(result, paths, "day_offset", bookings=bookings(), since=DAYS[1], until=DAYS[1])
    assert set(limits["departure"].to_pylist()) == {DAYS[1]}
    assert on(limits, "bc")["mean"][0] == pytest.approx(28)


def without_limits(limits):
    return set(limits.filter(limits["booking_limit"].is_null())["leg"].to_pylist())


def test_a_missing_fare_nulls_only_the_legs_that_it_flies(result):
    limits = protect(result, fares=fare_table(AC=(900, None)))
    assert without_limits(limits) == {"ab", "bc"}
    assert "Market AC: A product's fare is missing" in on(limits, "ab")["message"][0]
    assert on(limits, "de") == on(protect(result), "de")


def test_a_missing_capacity_nulls_only_its_departure(result):
    rows = [(leg, day, 60) for leg in ("ab", "bc", "de") for day in DAYS[:2]][1:]
    capacity = table(rows, "leg", "departure", "capacity")
    limits = protect(result, capacity=capacity, bookings=bookings())
    assert limits["booking_limit"].is_null().to_pylist() == 2 * [True] + 10 * [False]
    assert "capacity is missing" in limits["message"][0].as_py()


def test_a_missing_leg_nulls_the_rest_of_its_path(result):
    limits = protect(result, [("AC", None) if each == ("AC", "bc") else each for each in PATHS])
    assert without_limits(limits) == {"ab"}
    assert "Market AC: A leg of its path is missing" in on(limits, "ab")["message"][0]


def test_each_market_without_an_itinerary_is_named_on_a_row_with_no_leg(result):
    limits = protect(result, PATHS[:2])
    lost = limits.filter(limits["leg"].is_null())["message"].to_pylist()
    assert [each.split(":")[0] for each in lost] == ["Market AC", "Market DE"]
    assert without_limits(limits) == {None}


def test_bad_bookings_null_every_date_of_their_markets_legs(result):
    sold = bookings()
    sales = pc.if_else(pc.equal(sold["market"], "AB"), np.inf, sold["sales"])
    limits = protect(result, bookings=sold.set_column(4, "sales", sales))
    assert without_limits(limits) == {"ab"}
    assert on(limits, "ab")["booking_limit"] == 4 * [None]


def test_two_departures_of_a_market_on_one_date_are_not_added_up(result):
    twice = bookings([datetime(2027, 1, 1, 8), datetime(2027, 1, 1, 17)])
    assert "two departures on this date" in protect(result, bookings=twice)["message"][0].as_py()


def test_a_leg_with_no_local_market_gets_an_equal_share_and_a_note(result):
    found = on(protect(result, [each for each in PATHS if each[0] != "BC"]), "bc")
    assert found["fare"] == [450, 150]
    assert None not in found["booking_limit"]
    assert "split equally" in found["message"][0]


def test_each_flight_of_a_market_has_its_own_share_of_the_shock():
    random = np.random.default_rng(0)
    departure, flight, product = np.indices((60, 2, 2)).reshape(3, -1)
    is_open = random.random(len(flight)) < 0.9
    sales = random.poisson(20 * random.gamma(4, 0.25, 60)[departure] * is_open)
    rows = {"departure": departure, "flight": flight, "product": product, "sales": sales}
    rows |= {"availability": is_open * 1.0, "price": 500.0 - 300 * product}
    columns = {"product": ["flight", "product"]}
    fit = fd.estimate(pa.table(rows), fd.PrimaryDemand(market_share=0.5), columns=columns)
    limits = fd.protect(fit, capacity=99, itineraries=pa.table({"flight": [0, 1], "leg": [5, 6]}))
    assert limits.column_names[:3] == ["leg", "product", "fare"]
    dear = fd.forecast(fit).filter(pc.field("product") == 0)
    levels = stats.norm.isf(0.4, dear["mean"], dear["sd"])
    assert limits["protection_level"].to_pylist()[::2] == pytest.approx(levels)


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({"itineraries": table([("XY", "xy")], "market", "leg")}, "none of the result's markets"),
        ({"itineraries": table([("AB", "ab")], "market", "sector")}, "no column 'leg'"),
        ({"itineraries": table([("AB", "ab", 0.5)], "market", "leg", "day_offset")}, "whole"),
        ({"capacity": table([("xy", 1)], "leg", "capacity")}, "match no leg"),
    ],
)
def test_wrong_arguments_are_explained(result, arguments, problem):
    usual = {"capacity": 60, "itineraries": table(PATHS, "market", "leg")}
    with pytest.raises(fd.FastdemandError, match=problem):
        fd.protect(result, fare_table(), **usual | arguments)


def test_a_dear_market_in_a_cheap_class_does_not_lift_it_over_a_dearer_one():
    rows = [
        (market, day, product, mean * swing, False)
        for market, product, mean in [("near", "Y", 30), ("near", "Q", 50), ("far", "Q", 0.01)]
        for day, swing in ((1, 0.99), (2, 1.01))
    ]
    fit = fd.estimate(
        table(rows, "market", "departure", "product", "sales", "closed"), fd.CensoredNormal()
    )
    paths = [("near", "x"), ("far", "x")]

    def limits(far):
        fares = [("near", "Y", 300), ("near", "Q", 150), ("far", "Q", far)]
        fares = table(fares, "market", "product", "fare")
        found = protect(fit, paths, fares=fares, capacity=40, whole_seats=True)
        return list(
            zip(*found.select(["product", "booking_limit"]).to_pydict().values(), strict=True)
        )

    assert limits(far=900) == [("Y", 40), ("Q", 10)]
    # Q is now worth more on average, and still cannot be open while Y is closed.
    assert limits(far=9e6) == [("Y", 40), ("Q", 40)]


@pytest.mark.parametrize("seed", range(5))
def test_no_path_has_a_cheaper_class_open_while_a_dearer_is_closed(result, seed):
    random = np.random.default_rng(seed)
    fares = {market: tuple(random.uniform(50, 900, 2)) for market in FARES}
    limits = protect(result, fares=fare_table(**fares))
    for market, leg in PATHS:
        found = on(limits, leg)
        by_class = dict(zip(found["product"], found["booking_limit"], strict=True))
        assert (by_class["Y"] - by_class["Q"]) * (fares[market][0] - fares[market][1]) >= 0
