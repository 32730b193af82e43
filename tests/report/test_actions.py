"""What the report says to do: departures that are filling, legs, events and routes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from tests.support import dated
from tests.support.processes import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
NIGHT = ROOT / "tests/formats/1-night"
ITINERARIES = NIGHT / "itineraries.csv"
ON_SALE = {"since": "2026-01-19", "until": "2026-01-21"}
MODEL = fd.PrimaryDemand(market_share=0.5)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    raw = {name: NIGHT / f"{name}.parquet" for name in ("tickets", "availability")}
    days = {"reading_days": [42, 14, 7, 2, 0], "as_of": "2026-01-18"}
    folder = tmp_path_factory.mktemp("night") / "history"
    fd.prepare(folder, **raw, **days, itineraries=ITINERARIES)
    return folder


@pytest.fixture(scope="module")
def seats(history):
    return {"capacity": 7, "itineraries": ITINERARIES, "bookings": history, **ON_SALE}


@pytest.fixture(scope="module")
def result(history, seats):
    fitted = fd.estimate(history, MODEL)
    return replace(fitted, limits=fd.protect(fitted, whole_seats=True, explain=True, **seats))


def fullest(limits, by="leg"):
    sums = {"booked": "sum", "mean": "sum", "seats_left": "first"}
    rows = limits.to_pandas().astype({"departure": str}).groupby([by, "departure"]).agg(sums)
    full = rows.query("booked + mean >= 0.9 * (booked + seats_left) and mean > 0")
    full = full.assign(beyond=full["mean"] - full.seats_left, has_seats=full.seats_left >= 1)
    return full.sort_values(["has_seats", "beyond"], ascending=False), len(rows)


def listed(page, by="Leg"):
    return list(zip(*(page.column("#filling", title) for title in (by, "Departure")), strict=True))


@pytest.mark.parametrize("browser", ["chromium", "firefox"], indirect=True)
def test_legs_that_are_filling_show_their_forecast_limits_and_reasons(open_report, result):
    (expected, departures), page = fullest(result.limits), open_report(result, 360)
    assert 10 < len(expected) < departures
    assert f"On {len(expected)} of {departures} departures" in page.text("#filling")
    assert listed(page) == list(expected.index[:10])
    page.click("#filling .control")
    for title, name in {
        "Booked": "booked",
        "Seats left": "seats_left",
        "Demand to come": "mean",
    }.items():
        assert page.numbers("#filling", title) == pytest.approx(list(expected[name]), abs=0.051)

    limits = result.limits.to_pandas().astype({"departure": str})
    still_open = limits.query("booking_limit >= 1").groupby(["leg", "departure"])["product"].last()
    assert page.column("#filling", "Cheapest open") == [
        still_open.get(key, "none") for key in expected.index
    ]
    page.click("#filling .link")
    own = limits.set_index(["leg", "departure"]).sort_index(kind="stable").loc[expected.index[0]]
    assert page.numbers(".reasons table", "Limit") == list(own.booking_limit)
    assert own.explanation.iloc[-1].replace("\n", " ") in page.text(".reasons")
    assert page.cut_off("html, #filling :is(.scroll, td:not(.wide))") == []


@pytest.mark.parametrize("browser", ["chromium", "firefox"], indirect=True)
def test_paper_has_every_column_of_the_legs(open_report, result, seats, tmp_path):
    page = open_report(replace(result, bid_prices=fd.bid_prices(result, **seats)), currency="EUR")
    printed = [line.split() for line in page.printed(tmp_path / "page.pdf").splitlines()]
    cells = np.reshape(page.texts("#filling td:not(.chart)"), (10, 7))
    assert all(row in printed for row in cells.tolist())


def test_a_job_in_parts_shows_the_same_legs(open_report, history, seats, result, tmp_path):
    step = fd.ProtectStep(whole_seats=True, **seats)
    fd.run(history, tmp_path / "out", MODEL, steps=step, format="csv")
    page = open_report(result)
    expected = page.text("#filling"), page.text("#where")
    page = open_report(tmp_path / "out")
    assert (page.text("#filling"), page.text("#where")) == expected
    page.click("#filling .link")
    assert "set explain = true" in page.text(".reasons")


def test_without_legs_it_is_markets_that_fill(open_report, result, seats):
    limits = fd.protect(result, **seats | {"itineraries": None})
    page = open_report(replace(result, limits=limits))
    assert listed(page, "Market") == list(fullest(limits, "market")[0].index[:10])
    page = open_report(replace(result, limits=fd.protect(result, **seats | {"capacity": 900})))
    assert page.text("#filling p").startswith("On 0 of")


def test_loss_by_leg_counts_a_passenger_on_each_leg_of_the_path(open_report, result):
    legs = pd.read_csv(ITINERARIES)[["market", "leg"]].drop_duplicates()
    lost = legs.merge(result.markets.to_pandas()).groupby("leg").lost_sales.sum()
    assert lost.sum() > result.manifest["totals"]["lost_sales"]
    page, section = open_report(result), "#where .scroll:nth-child(2)"
    names = page.column(section, "By leg")
    assert page.numbers(section, "Lost sales") == pytest.approx(list(lost[names]), abs=0.051)
    assert list(lost[names]) == pytest.approx(list(lost.nlargest(10)))

    page = open_report(
        replace(
            result,
            itineraries=result.itineraries.filter(
                np.array(result.itineraries["market"]) != "M0000000"
            ),
        )
    )
    assert "Sales of 285 are on no leg" in page.text("#legs-note")


def test_events_and_new_and_ended_routes(open_report):
    fair = ["2026-02-10", "2026-04-14", "2026-09-01"]
    rows = dated.history(
        "2026-01-01", "2026-06-30", lambda dates, _: 40 + 20 * dated.near(dates, fair), 8
    )
    day = pd.to_datetime(rows.departure)
    rows = rows[
        ~(
            (rows.market == "M1") & (day < "2026-05-04")
            | (rows.market == "M2") & (day > "2026-03-31")
        )
    ]
    days = [*fair, "2026-08-01"]
    events = pd.DataFrame({"event": ["fair"] * 3 + ["<b>final"], "first": days, "last": days})
    result = fd.estimate(
        rows, fd.CensoredNormal(), events=events.assign(market=[None] * 3 + ["M3"])
    )
    page, learned = open_report(result), result.events.to_pandas().query("event == 'fair'").iloc[0]
    assert learned.factor == pytest.approx(1.5, abs=0.15)
    assert page.column("#events", "Event") == ["<b>final", "fair"]
    assert page.column("#events", "Where") == ["M3", "Everywhere"]
    assert re.fullmatch("1 Sept? 2026", page.column("#events", "When")[1])
    assert page.column("#events", "Demand") == ["not yet seen", f"{learned.factor - 1:+.0%}"]
    assert page.texts("#new td")[:2] == ["M1", "4 May 2026"]
    assert page.texts("#ended td")[:2] == ["M2", "31 Mar 2026"]
    assert page.texts("#routes h3") == ["New: 1 market", "Ended: 1 market"]
    assert "Events" not in page.text("#omissions")


def test_it_says_what_it_leaves_out(open_report, result):
    page = open_report(replace(result, limits=None, itineraries=None))
    assert page.texts("#filling, #events, #routes") == []
    for missing in ("Departures that are filling", "Loss by leg", "Events", "--previous"):
        assert missing in page.text("#omissions")


@pytest.mark.parametrize("with_limits", [True, False])
def test_a_leg_shows_the_bid_price_of_its_next_seat(
    open_report, history, seats, tmp_path, with_limits
):
    steps = [fd.BidPriceStep(explain=True, every_period=True, **seats)]
    fd.run(history, tmp_path / "out", MODEL, steps=steps + with_limits * [fd.ProtectStep(**seats)])
    prices = fd.read(tmp_path / "out").bid_prices.to_pandas().astype({"departure": str})
    next_seats = prices.dropna(subset="explanation").set_index(["leg", "departure"])
    page = open_report(tmp_path / "out")
    page.click("#filling .control")
    shown = dict(zip(listed(page), page.numbers("#filling", "Bid price"), strict=True))
    priced = {key: price for key, price in shown.items() if price is not None}
    assert len(priced) >= 3
    assert list(priced.values()) == pytest.approx(
        list(next_seats.bid_price[list(priced)]), abs=0.51
    )
    assert not (shown.keys() - priced.keys()) & set(next_seats.index)
    if not with_limits:
        assert list(priced.values()) == sorted(priced.values(), reverse=True)
        page.click("#filling .link")
        assert next_seats.explanation[next(iter(priced))].replace("\n", " ") in page.text(
            ".reasons"
        )


def test_the_default_model_gives_the_page_its_ranges_and_what_limits_them(open_report, history):
    result = fd.estimate(history)
    page, totals = open_report(result), result.manifest["totals"]
    low, high = (f"{totals[f'lost_revenue_{end}']:,.0f}" for end in ("low", "high"))
    shown = page.tiles("#answer")["Lost revenue"][1].replace("\N{MINUS SIGN}", "-")
    assert shown == f"95% range {low} to {high}"
    assert page.tiles("#market")["Lost sales"][1].startswith("95% range")
    assert page.text("#trust") == result.manifest["range_note"]
