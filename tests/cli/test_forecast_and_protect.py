import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._simulation.correlated_normal import simulate

HISTORY = simulate(range(3), 0, departures=30).history
BOOKINGS = HISTORY.filter(pc.field("period") <= 2)
FARES = pa.table({"product": ["P01", "P02", "P03"], "fare": [900, 500, 200]})


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decisions")
    pq.write_table(HISTORY, folder / "history.parquet")
    pq.write_table(BOOKINGS.rename_columns({"sales": "pax"}), folder / "bookings.parquet")
    pq.write_table(FARES, folder / "fares.parquet")
    pq.write_table(pa.table({"market": ["M0000001"], "capacity": [400]}), folder / "seats.parquet")
    fd.run(folder / "history.parquet", folder / "out", fd.CorrelatedNormal())
    return folder, fd.estimate(HISTORY, fd.CorrelatedNormal())


@pytest.fixture
def result(stored, monkeypatch):
    monkeypatch.chdir(stored[0])
    return stored[1]


def test_forecast_writes_what_the_library_gives(result, capsys):
    line = "forecast out f.parquet --bookings bookings.parquet --column sales=pax --by departure"
    assert execute([*line.split(), "--level", "0.5", "--markets", "M0000002"]) == 0
    expected = fd.forecast(result, BOOKINGS, by="departure", level=0.5, markets="M0000002")
    assert pq.read_table("f.parquet") == expected
    assert capsys.readouterr().out == "Wrote 30 rows to f.parquet.\n"


def test_protect_writes_what_the_library_gives(result):
    line = "protect out p.parquet --fares fares.parquet --capacity 400 --bookings bookings.parquet"
    assert execute([*line.split(), "--column", "sales=pax"]) == 0
    assert pq.read_table("p.parquet") == fd.protect(result, FARES, capacity=400, bookings=BOOKINGS)


def test_protect_counts_the_rows_without_limits(result, capsys):
    line = "protect out p.csv --fares fares.parquet --capacity seats.parquet"
    assert execute(line.split()) == 0
    assert "Rows with no booking_limit: 6." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("forecast nowhere f.csv", "no folder"),
        ("forecast out f.txt", ".parquet or .csv"),
        ("forecast out bookings.parquet --bookings ./bookings.parquet", "also an input"),
        ("forecast out f.csv --bookings bookings.parquet", "--column sales="),
        ("protect out p.csv --capacity 100", "table of fares"),
        ("protect out p.csv --capacity nan --fares fares.parquet", "0 or more"),
    ],
)
def test_wrong_usage_is_explained(result, capsys, line, problem):
    assert execute(line.split()) == 2
    assert problem in capsys.readouterr().err
