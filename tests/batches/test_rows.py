"""Absent rows, repairs, bad values, limits and cumulative sales."""

import re
from collections import Counter
from math import inf, nan

import pytest

import fastdemand as fd
from fastdemand._batches import limits
from tests.support.rows import MODELS, assert_same, by_market, changed, each_model, fit

NORMAL = fd.CensoredNormal()
FIRST_ROW = "at departure=2026-01-25, period=2, product=007"


def first(rows, closed):
    return next(row for row in rows if row["closed"] == closed)


@each_model
def test_the_three_status_columns_say_the_same(rows, model):
    expected = fit(rows, model)
    available = changed(rows, closed=None, availability=lambda row: not row["closed"])
    assert_same(fit(available, model), expected)
    for room in (9999, None):
        limited = changed(rows, closed=None, capacity=lambda r, n=room: 0 if r["closed"] else n)
        assert_same(fit(limited, model), expected)


def test_an_absent_row_is_closed_where_there_is_no_status_column(rows):
    first(rows, False)["sales"] = 0
    offers = changed([row for row in rows if not row["closed"]], closed=None, price=None)
    assert_same(fit(offers), fit(changed(rows, price=None)))


def test_an_absent_row_was_not_offered_where_there_is_one(rows):
    rows = changed(rows, price=None)
    offers = [row for row in rows if not row["closed"]]
    result = fit(offers)
    assert result.detail.num_rows == len(offers)
    assert result.markets["lost_sales"].to_pylist() == pytest.approx([0, 0, 0], abs=1e-6)
    assert_same(fit(offers, absent="closed"), fit(rows))


def test_absent_rows_can_be_said_not_to_have_been_offered(rows):
    first(rows, False)["sales"] = 0
    offers = [row for row in rows if not row["closed"]]
    assert_same(fit(changed(offers, closed=None), absent="not_offered"), fit(offers))


def test_a_window_with_no_rows_is_not_history(rows):
    assert fit(rows[3:], absent="closed").detail.num_rows == len(rows) - 3


@each_model
def test_a_table_with_no_sign_of_closures(rows, model):
    sold = changed([row for row in rows if row["sales"]], closed=None)
    if model._is_choice:
        with pytest.raises(fd.InputError, match="no sign of closures"):
            fit(sold, model)
    else:
        with pytest.warns(fd.FastdemandWarning, match="nothing is censored"):
            fit(sold, model)


@each_model
def test_negative_sales_become_zero(rows, model):
    row = first(rows, False)
    row["sales"] = 0
    expected = fit(rows, model)
    row["sales"] = -2
    result = fit(rows, model)
    assert_same(result, expected, ignoring=["repaired_rows"])
    assert by_market(result, "repaired_rows") == {"NA": 1, "NAN": 0, "Zürich": 0}
    assert result.manifest["repairs"]["negative_sales"] == 1


@each_model
def test_a_closed_row_with_sales(rows, model):
    expected = fit(rows, model)
    first(rows, False)["closed"] = True
    result = fit(rows, model)
    assert by_market(result, "repaired_rows")["NA"] == model._is_choice
    if model._is_choice:
        # These describe the input as it was given.
        assert_same(result, expected, ignoring=["repaired_rows", "availability", "closed_fraction"])
    else:
        assert by_market(result, "demand")["NA"] > by_market(expected, "demand")["NA"]


def test_many_closed_rows_with_sales_draw_a_warning(rows):
    for row in rows[2:60:3]:
        row["closed"] = True
    with pytest.warns(fd.FastdemandWarning, match=r"20 of \d+ closed rows.*fractional"):
        fit(rows)


def test_null_sales_on_a_closed_row_are_zero(rows, clean):
    first(rows, True)["sales"] = None
    assert_same(fit(rows), clean)


@pytest.mark.parametrize(
    ("status", "column", "value", "message"),
    [
        ("closed", "sales", None, f"sales must be a finite number .*, but is null {FIRST_ROW}"),
        ("closed", "sales", nan, "sales must be a finite number .*, but is nan"),
        ("closed", "sales", -inf, "sales must be a finite number .*, but is -inf"),
        ("closed", "sales", 1e300, "sales must be a finite number .*, but is 1e\\+300"),
        ("closed", "closed", None, f"closed must be true or false, but is null {FIRST_ROW}"),
        ("closed", "closed", 2, "closed must be true or false, but is 2"),
        ("availability", "availability", 1.5, f"must be from 0 to 1.*, but is 1.5 {FIRST_ROW}"),
        ("availability", "availability", -0.1, "must be from 0 to 1.*, but is -0.1"),
        ("capacity", "capacity", -1, "capacity must be a number, 0 or more.*, but is -1"),
        ("closed", "departure", None, "departure is null at departure=null, period=2, product=007"),
        ("closed", "period", None, "period is null at departure=2026-01-25, period=null"),
        ("closed", "product", None, "product is null at .*product=null"),
        ("closed", "product", "Y", "Duplicate key: more than one row at .*period=2, product=Y"),
    ],
)
def test_a_bad_value_spoils_its_market_alone(rows, clean, status, column, value, message):
    shut, free = {"closed": (1, 0), "availability": (0, 1), "capacity": (0, 9999)}[status]
    rows = changed(rows, **{"closed": None, status: lambda row: shut if row["closed"] else free})
    rows[0][column] = value
    result = fit(rows)
    assert by_market(result, "status") == {"NA": "invalid", "NAN": "ok", "Zürich": "ok"}
    assert re.search(f"{message}.*bad rows: 1", by_market(result, "message")["NA"])
    assert by_market(result, "demand") == by_market(clean, "demand") | {"NA": None}
    assert "NA" not in result.detail["market"].to_pylist()


def test_a_duplicate_names_the_roles_that_have_no_column(rows):
    message = by_market(fit(changed(rows, period=None)), "message")["NA"]
    assert message.startswith("Duplicate key (no column is mapped to period)")


@pytest.mark.parametrize(
    ("model", "column", "value", "message"),
    [
        (MODELS[1], "price", None, "price must be a number on every row that was open or sold"),
        (MODELS[0], "duration", 0.0, "duration must be above 0 and the same on every row of a"),
        (MODELS[0], "duration", 0.5, "duration must be above 0 and the same on every row of a"),
        (fd.PrimaryDemand(market_share="share"), "share", 0.4, "share must be above 0, below 1"),
    ],
)
def test_a_column_that_one_model_reads_spoils_only_that_model(rows, model, column, value, message):
    rows = changed(rows, duration=lambda row: 1.0, share=lambda row: 0.5)
    rows[2][column] = value
    result = fit(rows, model)
    assert by_market(result, "message")["NA"].startswith(message)
    assert by_market(result, "status") == {"NA": "invalid", "NAN": "ok", "Zürich": "ok"}
    assert by_market(fit(rows, NORMAL), "status")["NA"] == "ok"


def test_rows_with_a_null_market_are_one_invalid_market(rows, clean):
    strays = [rows[0] | {"market": None}, rows[1] | {"leg": None}]
    rows = [{"leg": 1.0} | row for row in [*rows, *strays, rows[2] | {"leg": nan}]]
    result = fit(rows, columns={"market": ["market", "leg"]})
    assert by_market(result, "demand") == by_market(clean, "demand") | {None: None}
    assert by_market(result, "leg")[None] is None
    assert by_market(result, "message")[None].startswith("market or leg is null")
    assert "bad rows: 3" in by_market(result, "message")[None]


@each_model
def test_every_market_may_be_invalid(rows, model):
    result = fit(changed(rows, sales=lambda row: inf), model)
    assert result.markets["status"].to_pylist() == ["invalid"] * 3
    assert result.products.num_rows == 0


@pytest.mark.parametrize(
    ("limit", "most", "message"),
    [
        ("MAX_PRODUCTS", 3, "4 products; the limit is 3"),
        ("MAX_SERIES", 6, "12 products times periods; the limit is 6. The period is probably"),
        ("MAX_SLOTS", 28, "42 departures times periods; the limit is 28. The period is probably"),
        ("MAX_WINDOWS", 28, "29 windows; the limit is 28"),
        ("MAX_ROWS", 84, "116 rows, counting absent ones; the limit is 84"),
    ],
)
def test_a_market_past_a_limit_is_invalid(monkeypatch, rows, clean, limit, most, message):
    monkeypatch.setattr(limits, limit, most)
    result = fit([*rows, rows[0] | {"product": "extra", "period": 3}])
    assert message in by_market(result, "message")["NA"]
    assert by_market(result, "demand") == by_market(clean, "demand") | {"NA": None}


def on_hand(rows):
    totals = Counter()

    def running_total(row):
        key = row["market"], row["departure"], row["product"]
        totals[key] += row["sales"]
        return totals[key]

    return changed(rows, sales=running_total)


@each_model
def test_cumulative_sales_are_differenced(rows, model):
    assert_same(fit(on_hand(rows)[::-1], model, cumulative=True), fit(rows, model))


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [("DCP2", "DCP10", "ascending"), ("2", "10", "ascending"), (30, 7, "descending")],
)
def test_cumulative_sales_follow_the_order_of_periods(rows, clean, first, second, order):
    rows = changed(on_hand(rows), period=lambda row: first if row["period"] == 2 else second)
    result = fit(rows, cumulative=True, period_order=order)
    assert_same(result, clean, ignoring=["period"])
    assert result.periods["period"][:2].to_pylist() == [first, second]


def test_a_fall_in_bookings_is_a_repair_and_a_missing_snapshot_loses_nothing():
    curve = {1: 4, 2: 3, 4: 9}
    rows = [{"period": p, "product": "Y", "sales": n, "closed": False} for p, n in curve.items()]
    rows.append({"period": 3, "product": "M", "sales": 1, "closed": False})
    result = fit(rows, cumulative=True)
    assert result.detail["sales"].to_pylist() == [4, 0, 1, 6]
    assert result.markets["repaired_rows"].to_pylist() == [1]


def test_capacity_limits_cumulative_bookings():
    rows = [{"period": p, "sales": n, "capacity": 9} for p, n in ((1, 4), (2, 9), (3, 9))]
    detail = fit(rows, NORMAL, cumulative=True).detail
    assert detail["availability"].to_pylist() == [1, 0, 0]
    assert detail["sales"].to_pylist() == [4, 5, 0]


def test_cumulative_sales_need_a_period(rows):
    with pytest.raises(fd.InputError, match="need a period column"):
        fit(changed(rows, period=None), cumulative=True)


@pytest.mark.parametrize(
    "listed",
    ["cab cab cab", "cab abc cab", "ca bca b cab", "ab ab abc", "aab aab abc", "aab aab . abc"],
)
def test_rows_reach_their_cells_whatever_pattern_their_products_make(listed):
    """Each word is a window's products, and a dot is another market's row."""
    rows = [
        {"market": word == ".", "departure": day, "product": product, "closed": False}
        for day, word in enumerate(listed.split())
        for product in word
    ]
    rows = [row | {"sales": number} for number, row in enumerate(rows)]
    result = fit(rows, NORMAL)
    if "aa" in listed:
        assert "Duplicate key" in by_market(result, "message")[False]
    else:
        found = result.detail.select(["departure", "product", "sales"]).to_pylist()
        expected = [(row["departure"], row["product"], row["sales"]) for row in rows]
        assert [tuple(row.values()) for row in found] == sorted(expected)
