"""The options absent=zero and repeats=sum must give what the full, tidy table gives."""

import numpy as np
import pytest

import fastdemand as fd
from tests.support.rows import MODELS, assert_same, by_market, changed, each_model, fit, table

NORMAL = fd.CensoredNormal()


@pytest.fixture
def thin(rows):
    """A third of the open rows sold nothing, and each product has one price."""
    random, fares = np.random.default_rng(1), {"007": 100.0, "1E5": 150.0, "Y": 300.0}
    return changed(
        rows,
        sales=lambda row: 0 if row["closed"] else int(random.poisson(1.2)),
        price=lambda row: fares[row["product"]],
    )


def without_zeros(rows):
    return [row for row in rows if row["sales"] or row["closed"]]


@each_model
def test_rows_left_out_are_put_back_as_open_and_unsold(thin, model):
    result = fit(without_zeros(thin), model, absent="zero")
    assert_same(result, fit(thin, model))


def test_a_window_with_no_row_is_put_back_with_its_periods_duration(thin):
    thin = changed(thin, duration=lambda row: row["period"] / 2)
    for row in thin[6:9]:
        row |= {"sales": 0, "closed": False}
    assert_same(fit(without_zeros(thin), absent="zero"), fit(thin))


def test_periods_yet_to_come_are_not_put_back(rows):
    last_days = sorted({row["departure"] for row in rows})[-4:]
    so_far = [row for row in rows if row["period"] == 2 or row["departure"] not in last_days]
    assert_same(fit(so_far, absent="zero"), fit(so_far))


def test_a_missing_snapshot_is_a_period_with_no_sales():
    rows = [{"period": p, "product": "Y", "sales": n, "closed": False} for p, n in ((1, 4), (3, 9))]
    rows.append({"period": 2, "product": "M", "sales": 1, "closed": False})
    detail = fit(rows, NORMAL, cumulative=True, absent="zero").detail
    assert detail["sales"].to_pylist() == [0, 4, 1, 0, 0, 5]


def split_in_two(rows):
    """Each row as two, far apart, whose sales add up to its own."""
    halves = changed(rows, sales=lambda row: row["sales"] // 3)
    return halves + changed(rows, sales=lambda row: row["sales"] - row["sales"] // 3)[::-1]


@each_model
def test_repeated_keys_are_summed(rows, model):
    assert_same(fit(split_in_two(rows), model, repeats="sum"), fit(rows, model))


def test_repeated_keys_suggest_summing(rows):
    message = by_market(fit([*rows, rows[0]]), "message")["NA"]
    assert "give --repeats sum to add them up" in message


@pytest.mark.parametrize(
    ("status", "first", "second", "availability"),
    [
        ("closed", True, False, 1.0),
        ("availability", 0.25, 0.5, 0.5),
        ("capacity", 4, 4, 0.0),
        ("capacity", 4, None, 1.0),
    ],
)
def test_a_sum_has_the_price_paid_and_the_most_open_status(status, first, second, availability):
    rows = [
        {"departure": 1, "sales": 1, "price": 100.0, status: first},
        {"departure": 1, "sales": 3, "price": 200.0, status: second},
        {"departure": 2, "sales": 0, "price": 175.0, status: second},
    ]
    result = fit(rows, NORMAL, repeats="sum")
    assert result.detail["sales"].to_pylist() == [4, 0]
    assert result.detail["availability"][0].as_py() == availability
    assert result.products["price"].to_pylist() == [175.0]


def test_a_sum_hides_no_bad_row(rows, clean):
    result = fit([*rows, rows[0] | {"sales": None, "closed": False}], repeats="sum")
    assert by_market(result, "message")["NA"].startswith("sales must be a finite number")
    assert by_market(result, "demand") == by_market(clean, "demand") | {"NA": None}


def test_bookings_are_summed_as_the_history_was(rows):
    result = fit(split_in_two(rows), MODELS[0], repeats="sum")
    booked = [row for row in rows if row["departure"].day == 25 and row["period"] == 2]
    expected = fd.forecast(result, bookings=table(booked))
    assert fd.forecast(result, bookings=table(split_in_two(booked))).equals(expected)


def test_a_period_mapped_to_the_time_of_each_sale_is_named_at_once(rows, clean):
    sales = [
        rows[0] | {"market": "log", "period": 100 + n, "product": f"P{n % 26}"} for n in range(4000)
    ]
    result = fit(rows + sales)
    message = by_market(result, "message")["log"]
    assert "104000 products times periods" in message
    assert "The period is probably mapped wrongly, to period" in message
    assert by_market(result, "demand") == by_market(clean, "demand") | {"log": None}
