import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._simulation import hotel

MODEL = fd.TwoStep(attributes="price@14..")


@pytest.fixture(scope="module")
def history():
    """Two hotels, and a third that sold nothing."""
    rows = hotel.simulate(range(3), 1, departures=10).history
    sales = rows["sales"].to_numpy() * (rows["market"].to_numpy() != "M0000002")
    return rows.drop_columns("sales").append_column("sales", pa.array(sales))


@pytest.fixture(scope="module")
def stored(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("frontier")
    pq.write_table(history, folder / "history.parquet")
    fd.run(folder / "history.parquet", folder / "out", MODEL)
    return str(folder / "out")


def test_a_stored_result_gives_what_the_library_gives(history, stored, tmp_path, capsys):
    fares, output = pa.table({"product": ["King1"], "fare": [450.0]}), tmp_path / "sets.parquet"
    pq.write_table(fares, tmp_path / "fares.parquet")
    flags = ["--fares", str(tmp_path / "fares.parquet"), "--period", "20", "--price-range", "0.1"]
    assert execute(["frontier", stored, str(output), *flags, "--detail"]) == 0
    result = fd.estimate(history, MODEL)
    expected = fd.frontier(result, fares, period=20, price_range=0.1, detail=True)
    assert pq.read_table(output) == expected
    assert "no offer_set: 1." in capsys.readouterr().out
    assert fd.choice_probabilities(stored, history) == fd.choice_probabilities(result, history)


def test_csv_is_written_by_its_extension(stored, tmp_path):
    assert execute(["frontier", stored, str(tmp_path / "sets.csv"), "--period", "0"]) == 0
    assert pyarrow.csv.read_csv(tmp_path / "sets.csv")["product"][0].as_py() == "Suite1"


def test_the_fares_are_not_written_over(stored, tmp_path, capsys):
    fares = tmp_path / "fares.csv"
    fares.write_text("product,fare\nKing1,450\n")
    assert execute(["frontier", stored, str(fares), "--period", "0", "--fares", str(fares)]) == 2
    assert "also an input" in capsys.readouterr().err
    assert fares.read_text() == "product,fare\nKing1,450\n"


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("sets.csv", [], "Give the period"),
        ("sets.csv", ["--period", "0", "--price-range", "20"], "0.2 for 20%"),
        ("sets.txt", ["--period", "0"], ".parquet or .csv"),
    ],
)
def test_wrong_usage_is_explained_and_writes_nothing(stored, tmp_path, capsys, name, flags, words):
    assert execute(["frontier", stored, str(tmp_path / name), *flags]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
