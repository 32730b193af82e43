import numpy as np
import pyarrow as pa
import pytest

from fastdemand._input.side_tables.indexed import Indexed
from fastdemand._input.side_tables.itineraries import Itineraries
from fastdemand._input.side_tables.rates import Rates
from fastdemand._input.side_tables.reading import side_reader


def test_a_few_rows_weigh_the_same_however_large_the_table_is():
    def rows_among(n_markets):
        markets = pa.array([f"M{number:05}" for number in range(n_markets)]).dictionary_encode()
        indexed = Indexed(pa.table({"market": markets, "leg": range(n_markets)}), ["market"])
        return indexed.rows_of(pa.table({"market": ["M00007", "M00003"]}))

    few, many = rows_among(10), rows_among(10_000)
    assert many.to_pydict() == {"market": ["M00003", "M00007"], "leg": [3, 7]}
    assert many.nbytes == few.nbytes


def test_a_rate_is_the_latest_by_its_day():
    rows = {"currency": ["usd", "USD", "EUR"], "date": ["1970-01-11", "1970-01-21", None]}
    rates = Rates(pa.table(rows | {"rate": [0.8, 0.9, 1]}), side_reader({}))
    found = rates.of(pa.array([*5 * ["USD"], "EUR", None]), np.array([0, 10, 19, 20, np.nan, 0, 0]))
    assert found == pytest.approx([0.8, 0.8, 0.8, 0.9, 0.9, 1, np.nan], nan_ok=True)


def test_a_market_flies_the_legs_of_all_its_flights():
    rows = {"market": ["A", "A", "A"], "flight": [1, 1, 2], "leg": ["x", "y", "x"]}
    reader = side_reader({"market": ["od"], "product": ["flight", "class"]})
    paths = Itineraries(pa.table(rows | {"day_offset": [0, 1, 0]}), reader)
    flown = paths.flown_by(pa.table({"od": ["B", "A"]}))
    assert [list(each) for each in flown] == [[0, 0, 2], [0, 1], [0, 1]]
    flown = paths.flown_by(pa.table({"od": ["A", "A"], "flight": [2, 1]}))
    assert [list(each) for each in flown] == [[0, 1, 3], [0, 0, 1], [0, 0, 1]]
