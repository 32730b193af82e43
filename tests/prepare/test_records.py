"""Booking records: versions of a ticket, cancellations, no-shows, currencies and cabins."""

import json
import warnings
from datetime import date, datetime

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._prepare.batch import plan
from fastdemand._simulation.travel.records import records
from tests.support.extracts import (
    DEPARTURE,
    assert_same_history,
    column,
    day,
    moment,
    prepared,
    row,
    stored,
    with_warnings,
)
from tests.support.rows import as_csv, save

pytestmark = pytest.mark.filterwarnings("error")
LOG = [row(name, moment(30.5), seats=9) for name in "YM"]
AFTER = {"availability": LOG, "reading_days": [20, 10, 0], "as_of": DEPARTURE}


def ticket(number, before=15.5, product="M", **values):
    blank = {"quantity": 1, "cancelled": None, "no_show": None}
    return row(product, moment(before), ticket=number, **blank | values)


def summary(history):
    return json.loads(history.schema.metadata[b"fastdemand"])["summary"]


def total(history, name, product="M"):
    return sum(column(history, name, product).values())


def test_a_cancellation_frees_its_seats_and_leaves_sales_gross():
    tickets = [ticket(1, quantity=2, cancelled=moment(4.5)), ticket(2, no_show=True), ticket(3, 2)]
    history = prepared(tickets=tickets, **AFTER)
    assert column(history, "sales", "M") == {10: 3, 0: 1}
    assert column(history, "cancelled", "M") == {10: 0, 0: 2}
    assert column(history, "sales_cancelled", "M") == {10: 2, 0: 0}
    assert column(history, "no_shows", "M") == {10: 1, 0: 0}
    assert (summary(history)["cancellations"], summary(history)["no_shows"]) == (2, 1)


def test_what_happens_after_as_of_is_not_known():
    tickets = [ticket(1, cancelled=moment(4.5)), ticket(2, cancelled=moment(12.5))]
    history = prepared(tickets=tickets, **AFTER | {"as_of": day(10)})
    assert column(history, "cancelled", "M") == {10: 1}
    assert column(history, "sales_cancelled", "M") == {10: None}


def test_the_latest_cancellation_moves_the_default_as_of():
    history = prepared(tickets=[ticket(1, cancelled=moment(4.5))], **AFTER | {"as_of": None})
    assert column(history, "pending_sales", "M") == {10: -1}


@pytest.mark.parametrize(
    ("yes", "no"),
    [
        (True, False),
        (1, 0),
        (1.0, None),
        ("Y", "N"),
        ("Cancelled", "Confirmed"),
        ("X", ""),
        (day(4), date(9999, 12, 31)),
        (moment(4.5), datetime(1900, 1, 1)),
        ("16/03/2026 12:00", "0000-00-00 00:00:00"),
        ("16MAR2026:12:00:00", None),
        (20260316, 0),
    ],
    ids=str,
)
@pytest.mark.parametrize("as_text", [False, True])
def test_spellings_of_a_cancellation(tmp_path, yes, no, as_text):
    tickets = [ticket(1, cancelled=yes), ticket(2, cancelled=no), ticket(3, cancelled=no)]
    if as_text:
        tickets = save(tmp_path / "tickets.csv", as_csv(tickets))
    history = prepared(tickets=tickets, **AFTER)
    assert [total(history, name) for name in ("sales", "cancelled", "sales_cancelled")] == [3, 1, 1]


def test_cancellations_in_days_before_departure():
    tickets = [row("M", 15, cancelled=12), row("M", 15, cancelled=1), row("M", 15, cancelled=None)]
    history = prepared(tickets=tickets, **AFTER | {"availability": [row("M", 30, seats=9)]})
    assert column(history, "cancelled", "M") == {10: 1, 0: 1}


def test_flagged_cancellations_are_spread_between_booking_and_departure():
    tickets = [ticket(number + 1, 19.999, cancelled=True) for number in range(200)]
    history = prepared(tickets=tickets, **AFTER)
    assert column(history, "cancelled", "M") == pytest.approx({10: 100, 0: 100}, abs=3)
    assert summary(history)["counts"] == {"untimed_cancellations": 200}


def test_an_unreadable_cancellation_is_reported_and_its_sale_kept():
    history, (warning,) = with_warnings(tickets=[ticket(1, cancelled="perhaps")], **AFTER)
    assert "unreadable cancellation" in warning
    assert (total(history, "sales"), total(history, "cancelled")) == (1, 0)


def test_a_refund_after_departure_is_a_no_show():
    history = prepared(tickets=[ticket(1, cancelled=moment(-3.5))], **AFTER)
    assert (total(history, "cancelled"), total(history, "no_shows")) == (0, 1)


def test_an_empty_no_show_is_unknown_where_others_say_that_they_came():
    history = prepared(tickets=[ticket(1), ticket(2, 5, no_show=False)], **AFTER)
    assert column(history, "no_shows", "M") == {10: None, 0: 0}


def test_refunds_on_rows_of_their_own_are_shared_among_the_bookings_on_hand():
    tickets = [row("M", moment(t), quantity=n) for t, n in ((25, 6), (15, 2), (5, -4))]
    history = prepared(tickets=tickets, **AFTER)
    assert column(history, "sales_cancelled", "M") == {20: 3, 10: 1, 0: 0}


@pytest.mark.parametrize("name", ["cancel_date", "is_no_show", "ccy", "status", "refunded_at"])
def test_a_likely_column_is_not_ignored_in_silence(name):
    log = [each | {"price": 100.0} for each in LOG]
    tickets = [row("M", moment(15.5), price=100.0, **{name: None})]
    _, (warning,) = with_warnings(tickets=tickets, **AFTER | {"availability": log})
    assert f"={name}" in warning


@pytest.mark.parametrize(
    ("versions", "sales", "cancelled"),
    [
        ([ticket(7), ticket(7)], {"M": 1}, 0),
        ([ticket("A7"), ticket("A7", cancelled=moment(3.5))], {"M": 1}, 1),
        ([ticket(7), ticket(7, 3.5, "Y")], {"Y": 1}, 0),
        ([ticket(7, quantity=3), ticket(7, 12.5, quantity=2)], {"M": 2}, 0),
        ([ticket(7), *[ticket(7, 3.5, quantity=-1)] * 2], {"M": 1}, 1),
        ([ticket(7, cancelled=moment(3.5)), ticket(7, 3.5, quantity=-1)], {"M": 1}, 1),
        ([ticket(7, cancelled=True, updated=day(9)), ticket(7, updated=day(8))], {"M": 1}, 0),
        ([ticket(None), ticket(None), ticket(0), ticket(0)], {"M": 4}, 0),
    ],
    ids=["twice", "cancelled", "upgraded", "smaller", "refund", "both", "reinstated", "no id"],
)
def test_the_latest_version_of_a_ticket_wins_in_any_order(versions, sales, cancelled):
    for tickets in (versions, versions[::-1]):
        history = prepared(tickets=tickets, **AFTER)
        assert {name: sold for name in "YM" if (sold := total(history, "sales", name))} == sales
        assert total(history, "cancelled") == cancelled


def test_a_version_that_records_a_cancellation_dates_it():
    tickets = [ticket(7, cancelled=False), ticket(7, 3.5, cancelled=True)]
    history = prepared(tickets=tickets, **AFTER)
    assert column(history, "sales", "M") == {10: 1, 0: 0}
    assert column(history, "cancelled", "M") == {10: 0, 0: 1}


NEXT_DAY = {"departure": date(2026, 3, 21)}


@pytest.mark.parametrize(
    ("versions", "on_hand"),
    [
        ([ticket(7), ticket(7, 3.5) | NEXT_DAY], [0, 1]),
        ([ticket(7) | NEXT_DAY, ticket(7, 3.5)], [1, 0]),
        ([ticket(7), ticket(7, 9.5) | NEXT_DAY, ticket(7, 3.5)], [1, 0]),
        ([ticket(7, updated=day(15)), ticket(7, updated=day(3)) | NEXT_DAY], [0, 1]),
        ([ticket(7, cancelled=moment(3.5)), ticket(7, 3.5) | NEXT_DAY], [0, 1]),
        ([ticket(7), ticket(7, 2.5, quantity=-1), ticket(7, 3.5) | NEXT_DAY], [0, 1]),
        ([ticket(7), ticket(7) | NEXT_DAY], [1, 1]),
        ([ticket(7), ticket(7, -0.5) | NEXT_DAY], [1, 1]),
    ],
    ids=["later", "earlier", "back", "updated", "cancelled", "refunded", "at once", "after flying"],
)
def test_a_ticket_that_moved_to_another_date_is_booked_there_alone(tmp_path, versions, on_hand):
    options = AFTER | {"availability": LOG + [each | NEXT_DAY for each in LOG], "as_of": day(-5)}
    history = prepared(tickets=versions, **options)
    rows = history.to_pandas()
    assert (rows.sales - rows.cancelled).groupby(rows.departure).sum().tolist() == on_hand
    # The old date's own rows are the same on the second night.
    for tickets in (versions[:1], versions):
        prepared(tmp_path / "history", tickets=tickets, **options)
    assert_same_history(stored(tmp_path / "history"), history)


def test_ids_that_start_again_on_each_date_are_not_moves():
    tickets = [ticket(n + 1, t) | on for n in range(20) for t, on in ((15.5, {}), (14.5, NEXT_DAY))]
    options = AFTER | {"availability": LOG + [each | NEXT_DAY for each in LOG], "as_of": day(-5)}
    history, (warning,) = with_warnings(tickets=tickets, **options)
    assert "too many to have moved" in warning
    assert pc.sum(history["sales"]).as_py() == 40


def test_one_ticket_may_fly_out_and_back():
    tickets = [ticket(7), ticket(7) | {"market": "B"}]
    log = LOG + [each | {"market": "B"} for each in LOG]
    history = prepared(tickets=tickets, **AFTER | {"availability": log})
    assert pc.sum(history["sales"]).as_py() == 2


@pytest.mark.parametrize(
    ("tickets", "words"),
    [
        ([ticket(7), ticket(7, product="Y")], "which is the latest"),
        ([ticket("1.2521E+12", before + 0.5) for before in range(9)], "may have rounded"),
    ],
)
def test_doubtful_ids_are_reported(tickets, words):
    assert words in with_warnings(tickets=tickets, **AFTER)[1][0]


PAID = [ticket(1, price=100.0, currency="EUR"), ticket(2, 5.5, price=16_000.0, currency="jpy ")]
RATES = [{"currency": "EUR", "rate": 1.0}, {"currency": "JPY", "rate": 1 / 160}]
ONE_CLASS = AFTER | {"availability": LOG[1:]}


def test_prices_are_converted_at_the_rate_of_their_day():
    dated = [each | {"date": day(40)} for each in RATES]
    dated += [{"currency": "JPY", "rate": rate, "date": day(n)} for rate, n in ((0.01, 5), (9, 4))]
    for rates, later in ((RATES, 100), (dated, 160)):
        history = prepared(tickets=PAID, rates=rates, **ONE_CLASS)
        assert column(history, "price", "M") == pytest.approx({10: 100, 0: later})
        assert json.loads(history.schema.metadata[b"fastdemand"])["currency"] == "EUR"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tickets": PAID}, "EUR, JPY. Give a table of rates"),
        ({"tickets": [ticket(1, price="EUR 100"), ticket(2, price="120USD")]}, "EUR, USD"),
        ({"tickets": PAID, "rates": RATES[:1]}, "rates lack .*JPY"),
        ({"tickets": [ticket(1, price="€100"), ticket(2, price="$120")]}, r"\$, EUR"),
        (
            {"tickets": PAID[:1], "availability": [LOG[1] | {"price": 90.0, "currency": "GBP"}]},
            "EUR, GBP",
        ),
    ],
)
def test_currencies_are_never_added_up(tables, message):
    with pytest.raises(fd.InputError, match=message):
        prepared(**ONE_CLASS | tables)


def test_listed_fares_that_are_not_in_the_reporting_currency_are_reported():
    for fare, expected in ((100.0, 0), (16_000.0, 1)):
        log = [LOG[1] | {"price": fare}]
        _, told = with_warnings(tickets=PAID[1:], rates=RATES, **AFTER | {"availability": log})
        assert ["in their own currency" in each for each in told] == [True] * expected


def test_a_new_days_rate_leaves_earlier_departures_as_they_are(sample, tmp_path):
    rates = sample.tables["rates"].to_pylist()
    paths = {
        n: save(tmp_path / f"{n}.parquet", sample.tables[n]) for n in ("tickets", "availability")
    }
    prepared(tmp_path / "history", **arguments(sample, **paths, rates=rates))
    rates.append({"currency": "USD", "date": date(2026, 1, 4), "rate": 0.95})
    summary = prepared(tmp_path / "history", **arguments(sample, **paths, rates=rates))
    tickets = sample.tables["tickets"].to_pandas()
    repriced = tickets[(tickets.currency == "USD") & (tickets.time > "2026-01-04")]
    assert 0 < summary.prepared_dates == repriced.departure.nunique() < summary.dates


def test_prices_that_name_their_currency_are_converted():
    tickets = [ticket(1, price="€100"), ticket(2, 5.5, price="JPY 16000")]
    history = prepared(tickets=tickets, rates=RATES, **ONE_CLASS)
    assert column(history, "price", "M") == pytest.approx({10: 100, 0: 100})


@pytest.mark.parametrize(("price", "words"), [("16000", "over twenty times"), ("ask", "no number")])
def test_doubtful_prices_are_reported(price, words):
    tickets = [ticket(1, price="100"), ticket(2, price=price)]
    _, (warning,) = with_warnings(tickets=tickets, **ONE_CLASS)
    assert words in warning


def test_an_award_in_miles_needs_no_rate():
    tickets = [PAID[0], ticket(2, product="Y", price=0.0, currency="miles")]
    history = prepared(tickets=tickets, **AFTER)
    assert column(history, "price", "Y") == {10: 0, 0: 0}


SETTINGS = {"departures": 5, "sales": 150.0, "periods": 4, "classes": 3}


@pytest.fixture(scope="module")
def sample():
    return records(range(3), 2, **SETTINGS)


def arguments(sample, **changes):
    tables = {name: sample.tables[name] for name in ("tickets", "availability", "rates")}
    return tables | {"reading_days": sample.reading_days, "as_of": "2026-02-01"} | changes


@pytest.mark.parametrize("lacking", [None, "tickets", "availability"])
def test_each_cabin_is_a_market_of_its_own(sample, lacking):
    changes = {lacking: sample.tables[lacking].drop_columns("cabin")} if lacking else {}
    history = fd.prepare(**arguments(sample, **changes))
    assert_same_history(history, sample.history, ["cabin", "product", "sales", "availability"])
    result = fd.estimate(history, fd.PrimaryDemand(market_share=0.5))
    assert result.manifest["columns"]["market"] == ["market", "cabin"]
    keys = [("market", "ascending"), ("cabin", "ascending")]
    assert result.markets.sort_by(keys)["sales"] == sample.truth.sort_by(keys)["sales"]


def test_cabins_on_legs_may_share_the_names_of_their_classes():
    log = [
        {
            "leg": "AB",
            "departure": DEPARTURE,
            "cabin": cabin,
            "product": "M",
            "time": 20,
            "seats": n,
        }
        for cabin, n in (("front", 0), ("back", 9))
    ]
    tickets, paths = [row("M", 5, cabin="back")], [{"market": "A", "leg": "AB"}]
    history = prepared(
        tickets=tickets, availability=log, itineraries=paths, reading_days=[20, 0], as_of=DEPARTURE
    )
    assert {each["cabin"]: each["availability"] for each in history.to_pylist()} == {
        "front": 0,
        "back": 1,
    }


def test_cabins_that_cannot_be_matched_are_reported():
    tickets = [ticket(1, cabin="front"), ticket(2, cabin="back")]
    history, (warning,) = with_warnings(tickets=tickets, **AFTER)
    assert "M, in back and front" in warning
    assert "cabin" not in history.column_names


def test_records_give_the_same_history_from_files_and_after_a_change_of_rates(
    sample, tmp_path, monkeypatch
):
    monkeypatch.setattr(plan, "TASK_ROWS", 400)
    tickets = sample.tables["tickets"]
    earlier = tickets.set_column(
        tickets.column_names.index("cancelled"),
        "cancelled",
        pa.nulls(len(tickets), pa.timestamp("ms")),
    )
    save(tmp_path / "tickets" / "monday.parquet", earlier)
    save(tmp_path / "tickets" / "tuesday.parquet", tickets)
    rates = sample.tables["rates"]
    for table in (rates, rates.set_column(2, "rate", pc.multiply(rates["rate"], 2.0))):
        log = sample.tables["availability"].drop_columns("price")
        given = arguments(sample, rates=table, availability=log)
        with warnings.catch_warnings(action="ignore"):
            fd.prepare(tmp_path / "history", **given | {"tickets": tmp_path / "tickets"})
            assert_same_history(stored(tmp_path / "history"), fd.prepare(**given))
