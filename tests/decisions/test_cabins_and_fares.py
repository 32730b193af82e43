"""Limits from side tables as people hold them."""

import warnings
from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._simulation import airline

DAYS = [date(2027, 1, day) for day in (1, 2, 3, 4)]
CLASSES = {"J": ("C", 900, 4), "D": ("C", 600, 8), "Y": ("M", 300, 20), "Q": ("M", 100, 60)}
LEGS = pd.DataFrame({"market": ["A", "B", "B"], "leg": ["x", "x", "y"], "distance": [1, 1, 2]})
SEATS = pd.DataFrame({"cabin": ["C", "M"], "capacity": [10, 60]})
FARES = pd.DataFrame(
    [(name, cabin, fare) for name, (cabin, fare, _) in CLASSES.items()],
    columns=["product", "cabin", "fare"],
)
HISTORY = pd.DataFrame(
    [
        (market, day, period, name, cabin, 1.0 if period == 1 else mean * swing, False, fare)
        for market in "AB"
        for day, swing in zip(DAYS, (0.7, 0.9, 1.1, 1.3), strict=True)
        for period in (1, 2)
        for name, (cabin, fare, mean) in CLASSES.items()
    ],
    columns=["market", "departure", "period", "product", "class_of", "sales", "closed", "price"],
)
BOOKINGS = HISTORY[HISTORY.period == 1]


def fit(rows=HISTORY, **options):
    return fd.estimate(rows, fd.CensoredNormal(), absent="zero", **options)


@pytest.fixture(scope="module")
def result():
    return fit()


def figures(limits):
    return limits.select(["product", "fare", "seats_left", "booking_limit"]).to_pylist()


@pytest.mark.parametrize("paths", [None, LEGS])
@pytest.mark.parametrize("named_by", ["fares", "history"])
def test_each_cabin_has_the_limits_that_it_would_have_alone(result, paths, named_by):
    rows, fares = HISTORY, FARES
    if named_by == "history":
        rows, fares = HISTORY.rename(columns={"class_of": "cabin"}), None
        result = fit(rows, columns={"market": ["market", "cabin"]})
    limits = fd.protect(
        result, fares, capacity=SEATS, itineraries=paths, bookings=rows[rows.period == 1]
    )
    assert limits["message"].null_count == len(limits)
    for cabin, seats in SEATS.itertuples(index=False):
        own = HISTORY[HISTORY.class_of == cabin]
        alone = fd.protect(
            fit(own), capacity=seats, itineraries=paths, bookings=own[own.period == 1]
        )
        found = figures(limits.filter(pc.field("cabin") == cabin))
        assert found == [pytest.approx(row) for row in figures(alone)]


def test_the_sales_of_a_market_with_no_fit_take_seats_in_every_cabin_of_its_date(result):
    sold = pd.concat([BOOKINGS, BOOKINGS[:2].assign(market="N")])
    paths = pd.concat([LEGS, pd.DataFrame({"market": ["N"], "leg": "y", "distance": 2})])
    limits = fd.protect(result, FARES, capacity=SEATS, itineraries=paths, bookings=sold)
    left = limits.filter(pc.field("leg") == "y")["seats_left"].to_pylist()
    assert left[::2][:4] == [6, 56, 8, 58]


def test_nobody_buys_down_into_another_cabin():
    result = fd.estimate(airline.simulate(range(1), 1).history, fd.PrimaryDemand(market_share=0.5))
    fares = fd.protect(result, capacity=9).select(["product", "fare"]).to_pandas()
    fares["cabin"] = ["C", "C", *"M" * (len(fares) - 2)]
    limits = fd.protect(result, fares, capacity=SEATS, fare_adjustment=1).to_pandas()
    tops = limits.groupby("cabin").head(1)
    assert tops.adjusted_fare.tolist() == pytest.approx(tops.fare.tolist())
    assert (limits.adjusted_fare < limits.fare).sum() >= len(fares) - 2


def test_cabins_share_a_capacity_that_is_not_by_cabin(result):
    assert fd.protect(result, FARES, capacity=70) == fd.protect(result, capacity=70)
    with pytest.raises(fd.InputError, match="which cabin a product is in"):
        fd.protect(result, capacity=SEATS)


@pytest.mark.parametrize("paths", [None, LEGS])
def test_each_departure_has_the_fares_of_its_date(result, paths):
    sale = pd.DataFrame({"product": ["Y"], "fare": 80, "first": "2 Jan 2027", "last": "20270103"})
    arguments = {"capacity": 70, "bookings": BOOKINGS, "itineraries": paths}
    dated = fd.protect(result, pd.concat([FARES, sale]), **arguments)
    assert dated["message"].null_count == len(dated)
    for day, fare in zip(DAYS, (300, 80, 80, 300), strict=True):
        plain = fd.protect(result, FARES.replace(300, fare), **arguments)
        found, right = (each.filter(pc.field("departure") == day) for each in (dated, plain))
        assert figures(found) == [pytest.approx(row) for row in figures(right)]


def test_currencies_need_rates(result):
    mixed = FARES.assign(fare=[900, 600, 300, 16_000], currency=["EUR", "eur ", "EUR", "JPY"])
    rates = pd.DataFrame({"currency": ["EUR", "JPY"], "rate": [1, 1 / 160]})
    assert fd.protect(result, mixed, capacity=70, rates=rates) == fd.protect(result, capacity=70)
    with pytest.raises(fd.InputError, match="several currencies in the fares: EUR, JPY"):
        fd.protect(result, mixed, capacity=70)
    with pytest.raises(fd.InputError, match="lack a currency of the fares: JPY"):
        fd.protect(result, mixed, capacity=70, rates=rates[:1])


def test_a_product_that_the_fares_lack_says_so_and_an_empty_cell_has_no_fare(result, tmp_path):
    limits = fd.protect(result, FARES[:3], capacity=70)
    assert "The fares lack product Q, so the mean price" in limits["message"][0].as_py()
    rows = pd.concat([FARES.assign(market=market) for market in "AB"], ignore_index=True)
    rows.assign(fare=rows.fare.astype(str).mask(rows.index == 0, "-")).to_csv(tmp_path / "f.csv")
    limits = fd.protect(result, tmp_path / "f.csv", capacity=70)
    assert limits["booking_limit"].is_null().to_pylist() == 4 * [True] + 4 * [False]


@pytest.mark.parametrize("kept", [date, lambda *day: datetime(*day, 21, 30), "{}-{}-{}".format])
@pytest.mark.parametrize("written", ["0{}/01/2027", "2027010{}", "{} Jan 27", "2027-01-0{} 00:00"])
def test_the_dates_of_capacities_may_be_written_in_another_way(result, tmp_path, kept, written):
    sold = BOOKINGS.assign(departure=[kept(2027, 1, day.day) for day in BOOKINGS.departure])
    lines = [f"{written.format(day)};{10 * day}" for day in (1, 2, 3, 4, 4)]
    (path := tmp_path / "seats.csv").write_text("\n".join(["Departure;Capacity", *lines]))
    limits = fd.protect(
        result, capacity=path, bookings=sold, date_order="dmy" * ("/" in written) or None
    )
    assert limits["seats_left"].to_pylist()[:16:4] == [6, 16, 26, 36]


def test_dates_that_can_be_read_two_ways_are_asked_about(result):
    seats = pa.table({"departure": ["01/01/2027", "02/01/2027"], "capacity": [1, 2]})
    with pytest.raises(fd.InputError, match="--date-order"):
        fd.protect(result, capacity=seats, bookings=BOOKINGS)


def test_itineraries_take_the_mappings_of_prepare(result):
    own = pd.DataFrame({"od": LEGS.market, "carrier": "F", "number": [1, 1, 2], "days": 0})
    own["distance"] = LEGS.distance
    seats = pd.DataFrame({"carrier": "F", "number": [1, 2], "capacity": [90, 50]})
    columns = {"itineraries": {"market": "od"}, "leg": ["carrier", "number"], "day_offset": "days"}
    limits = fd.protect(result, capacity=seats, itineraries=own, columns=columns)
    plain = pd.DataFrame({"leg": ["x", "y"], "capacity": [90, 50]})
    assert limits["leg"].unique().to_pylist() == ["F/1", "F/2"]
    assert figures(limits) == figures(fd.protect(result, capacity=plain, itineraries=LEGS))


def test_a_path_that_is_listed_for_each_class_is_one_path(result):
    by_class = LEGS.merge(FARES[["product"]], how="cross")
    assert fd.protect(result, capacity=90, itineraries=by_class) == fd.protect(
        result, capacity=90, itineraries=LEGS
    )


def test_bid_prices_take_cabins_seasons_and_bookings_from_a_result(result):
    sale = pd.DataFrame({"product": ["Y"], "fare": 120, "first": DAYS[1], "last": DAYS[2]})
    arguments = {"capacity": SEATS, "bookings": BOOKINGS, "itineraries": LEGS}
    dated = fd.bid_prices(result, pd.concat([FARES, sale]), **arguments).to_pandas()
    assert dated.message.isna().all()
    left = dated.groupby(["leg", "cabin"]).seats_left.max()
    assert left.to_dict() == {("x", "C"): 6, ("x", "M"): 56, ("y", "C"): 8, ("y", "M"): 58}
    for day, fare in zip(DAYS, (300, 120, 120, 300), strict=True):
        plain = fd.bid_prices(result, FARES.replace(300, fare), **arguments).to_pandas()
        found, right = (each.bid_price[each.departure == day].tolist() for each in (dated, plain))
        assert found == pytest.approx(right)
    assert (
        dated.query("cabin == 'C'").bid_price.max()
        > 300
        > dated.query("cabin == 'M'").bid_price.max()
    )


def test_bad_bookings_leave_every_date_of_their_legs_without_bid_prices(result):
    sold = BOOKINGS.assign(sales=BOOKINGS.sales.mask(BOOKINGS.market == "A", float("inf")))
    rows = fd.bid_prices(result, capacity=70, bookings=sold, itineraries=LEGS).to_pandas()
    assert rows.bid_price.isna().tolist() == (rows.leg == "x").tolist()
    assert set(DAYS) <= set(rows.departure[rows.leg == "x"])
    assert rows.message[rows.leg == "x"].str.startswith("Market A").all()


@pytest.mark.parametrize("paths", [None, LEGS])
def test_a_result_with_no_valid_market_has_only_messages(paths):
    with warnings.catch_warnings(action="ignore"):
        result = fit(HISTORY.assign(sales=float("inf")))
    table = fd.bid_prices(result, capacity=70, itineraries=paths)
    assert table["bid_price"].to_pylist() == [None, None]
    assert "gave this market no demand" in table["message"][0].as_py()
    assert not len(fd.bid_prices(result, capacity=70, itineraries=paths, by="product"))


@pytest.mark.parametrize("name", ["Fare (EUR)", "price"])
def test_the_fare_may_be_named_as_a_price_is(result, name):
    fares = FARES.assign(fare=2 * FARES.fare).rename(columns={"fare": name})
    assert fd.protect(result, fares, capacity=70)["fare"][0].as_py() == 1800


@pytest.mark.parametrize("offset", ["x", "0.5", "99"])
def test_a_bad_day_offset_spoils_only_its_path(result, offset):
    paths = LEGS.assign(leg=["x", "y", "z"], day_offset=["0", "0", offset])
    with pytest.warns(fd.FastdemandWarning, match="day_offset"):
        limits = fd.protect(result, capacity=70, itineraries=paths).to_pandas()
    assert set(limits.leg[limits.booking_limit.notna()]) == {"x"}
