"""Sales reconcile with the input, whatever the order of its rows and their split into files."""

import tempfile
from collections import Counter
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastdemand as fd
from fastdemand._prepare.batch import plan
from tests.support.extracts import DEPARTURE, assert_same_history, prepared, stored
from tests.support.rows import save

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
KEYS = ("market", "departure", "product")
series = st.tuples(
    st.sampled_from(["NA", "007", "é"]),
    st.sampled_from([DEPARTURE + timedelta(later) for later in (0, 1, 40)]),
    st.sampled_from("YBM"),
)
reading_days = st.lists(st.integers(0, 25), min_size=1, max_size=5)
times = st.integers(0, 120).map(lambda quarters: quarters / 4)


def as_rows(entries, *names):
    return [dict(zip((*KEYS, *names), (*keys, *rest), strict=True)) for keys, *rest in entries]


def totals(rows, amount):
    sums = Counter()
    for row in rows:
        sums[tuple(row[key] for key in KEYS)] += amount(row)
    return {
        keys: pytest.approx(total, abs=1e-9) for keys, total in sums.items() if abs(total) > 1e-9
    }


def from_scattered_files(data, days, **tables):
    """The history in memory, having checked that shuffled and split files give the same."""
    options = {"reading_days": days, "as_of": "2027-01-01"}
    history = prepared(**tables, **options)
    task_rows = data.draw(st.sampled_from([4, 1000]))
    with tempfile.TemporaryDirectory() as folder, patch.object(plan, "TASK_ROWS", task_rows):
        for name, rows in tables.items():
            shuffled, count = data.draw(st.permutations(rows)), data.draw(st.integers(1, 3))
            for part in range(min(count, len(rows))):
                table = pa.Table.from_pylist(shuffled[part::count])
                save(Path(folder, name, f"{part}.parquet"), table, row_group_size=7)
        fd.prepare(Path(folder, "out"), **{name: Path(folder, name) for name in tables}, **options)
        assert_same_history(stored(Path(folder, "out")), history)
    rows = history.to_pylist()
    assert all(0 <= row["availability"] <= 1 and row["duration"] > 0 for row in rows)
    return rows


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(series, times, st.integers(0, 30), st.integers(0, 3)),
        min_size=1,
        max_size=40,
        unique_by=lambda entry: entry[:2],
    ),
    reading_days,
    st.data(),
)
def test_sales_less_repairs_are_the_last_bookings_on_hand(entries, days, data):
    rows = as_rows(entries, "time", "booked", "seats")
    history = from_scattered_files(data, days, snapshots=rows)
    latest = {
        tuple(row[key] for key in KEYS): row for row in sorted(rows, key=lambda r: -r["time"])
    }
    net = totals(history, lambda row: row["sales"] - row["cancelled"])
    assert net == totals(latest.values(), lambda row: row["booked"])


@settings(max_examples=15)
@given(
    st.lists(st.tuples(series, times, st.integers(-1, 4)), min_size=1, max_size=30),
    st.lists(st.tuples(series, times, st.integers(0, 2)), min_size=1, max_size=20),
    reading_days,
    st.data(),
)
def test_sales_are_the_tickets_sold(sold, statuses, days, data):
    tickets, log = as_rows(sold, "time", "quantity"), as_rows(statuses, "time", "seats")
    history = from_scattered_files(data, days, tickets=tickets, availability=log)
    expected = totals(tickets, lambda row: max(row["quantity"], 0))
    assert totals(history, lambda row: row["sales"]) == expected


@settings(max_examples=15)
@given(
    st.lists(st.tuples(series, times, st.integers(1, 4)), min_size=1, max_size=30),
    st.lists(st.tuples(series, times, st.integers(0, 2)), min_size=1, max_size=20),
    reading_days,
)
def test_a_copy_of_a_market_gets_its_history_and_changes_none(sold, statuses, days):
    tables = {
        "tickets": as_rows(sold, "time", "quantity"),
        "availability": as_rows(statuses, "time", "seats"),
    }

    def copied(rows):
        return [row | {"market": f"copy of {row['market']}"} for row in rows]

    def history(tables):
        return prepared(**tables, reading_days=days, as_of="2027-01-01").to_pylist()

    alone = history(tables)
    together = history({name: rows + copied(rows) for name, rows in tables.items()})
    assert sorted(together, key=repr) == sorted(alone + copied(alone), key=repr)
