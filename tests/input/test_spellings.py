"""Numbers, dates and the order of keys, where they are written as text."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._input.options import InputOptions
from fastdemand._input.spelling.dates import exact_days
from fastdemand._input.spelling.key_order import time_order
from fastdemand._input.spelling.numbers import UNREADABLE, parse_numbers
from tests.support.rows import as_csv, assert_same, by_market, changed, fit, history, save

NUMBERS = {
    "point": {
        "1,234.5": 1234.5,
        "1,234": 1234,
        "12,34,567": 1234567,
        "1'234.5": 1234.5,
        ".5": 0.5,
        " +7 ": 7,
        "1E3": 1000,
        "\uff11\uff0e\uff15": 1.5,
        "85 %": 0.85,
        "-$3": -3,
        "(3.5)": -3.5,
        "3-": -3,
        "\u22123": -3,
        **dict.fromkeys(
            ["1,23", "0,123", "1 23", "1.234,5", "--3", "0x10", "12\u00b9"], UNREADABLE
        ),
        **dict.fromkeys(["", "NA", "n/a", "NaN", "NULL", "#N/A", "\\N", None], np.nan),
    },
    "comma": {
        "1.234,5": 1234.5,
        "1.234": 1234,
        "1\xa0234,5": 1234.5,
        "12,5 €": 12.5,
        "1,5E-2": 0.015,
        **dict.fromkeys(["1.5", "0.123", "1,234.5"], UNREADABLE),
    },
    None: {"1.234": 1.234, "1 234": 1234, "1,234": UNREADABLE, "1,5": UNREADABLE},
}


@pytest.mark.parametrize("mark", NUMBERS)
def test_numbers(mark):
    parsed = parse_numbers(pa.array(list(NUMBERS[mark])), mark)
    assert dict(zip(NUMBERS[mark], parsed, strict=True)) == pytest.approx(
        NUMBERS[mark], nan_ok=True
    )


@pytest.mark.parametrize(
    ("role", "expected"),
    [
        ("availability", [1, 0, 1, 0]),
        ("closed", [0, 1, 1, 0]),
        ("sales", [UNREADABLE, UNREADABLE, 1, 0]),
        ("capacity", [UNREADABLE] * 4),
    ],
)
def test_words_mean_what_the_role_makes_them(role, expected):
    assert list(parse_numbers(pa.array(["Open", "closed", "Y", "FALSE"]), role=role)) == expected


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31", "2024/1/31", "2024.01.31", "31/01/2024", "1/31/2024", "31.01.2024"),
        *("31-Jan-24", "31JAN24", "31 January 2024", "Jan 31, 2024", "Wed, January 31st, 2024"),
        *("2024-01-31 23:59:59.5", "2024-01-31T08:00Z", "1/31/24 8:00 PM", "2024-Jan-31"),
    ],
)
def test_dates(text):
    assert exact_days(pa.array([text]), None)[0] == (date(2024, 1, 31) - date(1970, 1, 1)).days


def test_what_is_no_date():
    texts = pa.array(["2026-02-30", "31 Smarch 2026", "32/13/2026", "12", "", None])
    assert np.isnan(exact_days(texts, None)).all()


@pytest.mark.parametrize(
    "ordered",
    [
        ["2", "10", "100"],
        ["-10", "-2", "0.25", "0.5", "0,75", "3"],
        ["DCP2", "dcp3", "DCP10", None],
        ["W1.25", "W1.5", "W10"],
        ["12:30 AM", "9:00 AM", "11:00 AM", "12:00 PM", "1:00 PM"],
        ["30/12/2025", "02/01/2026", "01/02/2026", "unknown"],
        ["12/30/25", "1/2/26", "2/1/26"],
        ["25-12-30", "26-01-02", "26-02-01"],
        ["02.01.2026", "01.02.2026"],
        ["31DEC25", "1JAN26", "1APR26"],
        ["1/13/2026", "1/13/2026 9:00", "1/13/2026 10:00", "1/14/2026 8:00"],
        ["01/02/2026", "01/03/2026", "01/10/2026"],
    ],
)
def test_keys_in_time_order(ordered):
    labels = pa.array(ordered[::-1])
    assert labels.take(time_order(labels, InputOptions())).to_pylist() == ordered


@pytest.fixture
def early_days():
    """Departures whose days could all be months."""
    days = {25: date(2026, 1, 2), 26: date(2026, 1, 3), 27: date(2026, 2, 1), 28: date(2026, 3, 1)}
    return changed(history(days=4), departure=lambda row: days[row["departure"].day])


def day_first(rows):
    return changed(rows, departure=lambda row: f"{row['departure']:%d/%m/%Y}")


@pytest.mark.parametrize("in_file", [False, True])
def test_day_and_month_are_asked_for_where_their_order_matters(tmp_path, early_days, in_file):
    data = day_first(early_days)
    data = save(tmp_path / "sales.csv", as_csv(data)) if in_file else data
    with pytest.raises(fd.InputError, match=r"cannot be told apart.*/2026'.*--date-order"):
        fit(data)
    assert_same(
        fit(data, date_order="dmy"), fit(early_days), ignoring=[] if in_file else ["departure"]
    )


def test_dates_that_sort_alike_either_way_stay_as_typed(tmp_path, early_days):
    january = day_first([row for row in early_days if row["departure"].month == 1])
    path = save(tmp_path / "sales.csv", as_csv(january))
    assert fit(path).detail["departure"].unique().to_pylist() == ["02/01/2026", "03/01/2026"]
    with pytest.raises(fd.InputError, match="--date-order"):
        fit(path, since="2026-01-03")


@pytest.mark.parametrize("as_text", [False, True])
def test_one_file_settles_the_order_for_the_others(tmp_path, monkeypatch, early_days, as_text):
    monkeypatch.setattr("fastdemand._engine.plan._LEAST_PART_ROWS", 20)
    files = [early_days, history(["later"], days=4)]
    for number, rows in enumerate(map(day_first, files)):
        save(tmp_path / "in" / str(number), as_csv(rows) if as_text else rows)
    smoothing = fd.PrimaryDemand(market_share=0.5, method="des")
    fd.run(tmp_path / "in", tmp_path / "out", smoothing, until="2026-02-01", detail=True)
    expected = fit(files[0] + files[1], smoothing, until="2026-02-01")
    assert_same(fd.read(tmp_path / "out" / "primary-demand"), expected, ignoring=["departure"])


def test_dates_in_both_orders_are_refused(tmp_path, rows):
    rows = day_first(rows)
    rows[-1]["departure"] = "02/27/2026"
    with pytest.raises(
        fd.InputError, match="'25/01/2026' and '02/27/2026' are in different orders"
    ):
        fit(save(tmp_path / "sales.csv", as_csv(rows)))


def test_availability_as_a_percentage(tmp_path, rows):
    rows = changed(rows, closed=None, availability=lambda row: 0.0 if row["closed"] else 0.85)
    signed = changed(rows, availability=lambda row: f"{row['availability']:.0%}")
    bare = changed(rows, availability=lambda row: round(100 * row["availability"]))
    expected = fit(rows)
    for percent in (False, True):
        assert_same(fit(signed, availability_percent=percent), expected)
    path = save(tmp_path / "sales.csv", as_csv(bare).replace("availability", "Availability (%)"))
    for data in (bare, path):
        assert "--availability-percent" in by_market(fit(data), "message")["NA"]
        assert_same(fit(data, availability_percent=True), expected)
