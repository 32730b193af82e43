"""Small raw extracts, and comparisons of the histories that they give."""

import warnings
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fastdemand as fd
from fastdemand._base.arrays import decoded

DEPARTURE = date(2026, 3, 20)
FARES = {"Y": 400.0, "B": 200.0, "M": 100.0}
_KEYS = ("market", "departure", "period", "flight", "product", "class")


def day(days_before):
    return DEPARTURE - timedelta(days_before)


def moment(days_before):
    """Days are counted back from the end of the day of departure."""
    return datetime(2026, 3, 21) - timedelta(days_before)


def row(product, time, **values):
    return {"market": "A", "departure": DEPARTURE, "product": product, "time": time, **values}


def readings(days, **classes):
    """Each class has a pair of bookings and seats for each day, or None if it was not read."""
    return [
        row(name, day(before), booked=pair[0], seats=pair[1], price=FARES[name])
        for name, pairs in classes.items()
        for before, pair in zip(days, pairs, strict=True)
        if pair is not None
    ]


def prepared(output=None, **arguments):
    """Lists of rows become tables."""
    tables = {
        name: pa.Table.from_pylist(value)
        for name, value in arguments.items()
        if isinstance(value, list) and isinstance(value[0], dict)
    }
    return fd.prepare(output, **arguments | tables)


def with_warnings(**arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        history = prepared(**arguments)
    return history, [str(each.message) for each in caught]


def column(history, name, product):
    """One product's values, by period."""
    return {
        each["period"]: each[name] for each in history.to_pylist() if each["product"] == product
    }


def stored(folder):
    return pq.read_table(folder)


def assert_same_history(history, expected, columns=None):
    keys = [(name, "ascending") for name in _KEYS if name in expected.column_names]
    history, expected = (decoded(each).sort_by(keys) for each in (history, expected))
    assert len(history) == len(expected)
    for name in columns or expected.column_names:
        if pa.types.is_floating(history[name].type):
            np.testing.assert_allclose(history[name], expected[name], 0, 1e-9, err_msg=name)
        else:
            assert history[name].to_pylist() == expected[name].to_pylist(), name
