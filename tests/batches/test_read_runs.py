"""Reading Parquet's own codes must give exactly the rows that Arrow gives."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._input.sources import parquet
from tests.support.networks import MODEL, assert_same, history, shuffled


def with_faults(table):
    columns = {name: table[name].to_pylist() for name in table.column_names}
    columns["availability"][5], columns["sales"][200], columns["sales"][300] = 1.5, -2, 10**18
    return pa.table(columns)


def with_nulls(table):
    columns = {name: table[name].to_pylist() for name in table.column_names}
    for row, name in enumerate(["market", "period", "price", "product"]):
        columns[name][100 * row] = None
    return pa.table(columns)


def with_status(name, values):
    return lambda table: table.set_column(5, name, [values(table["availability"].to_numpy())])


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        shuffled,
        with_faults,
        with_nulls,
        with_status("closed", lambda shares: shares < 1),
        with_status("closed", lambda shares: np.where(shares < 1, "Y", "N")),
        with_status("capacity", lambda shares: (shares * 3).astype(int)),
        lambda table: table.filter(table["availability"].to_numpy() > 0).drop_columns(
            "availability"
        ),
        lambda table: table.slice(0, 4).drop_columns(["market", "departure", "period"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*closed rows have sales")
@pytest.mark.parametrize("layout", ["file", "row groups", "hive"])
def test_results_equal_those_of_the_table_in_memory(tmp_path, monkeypatch, change, layout):
    monkeypatch.setattr(parquet, "LEAST_CODED_ROWS", 0)
    table = change(history(12))
    if layout == "hive" and "departure" in table.column_names:
        pq.write_to_dataset(table, tmp_path, ["departure"])
    else:
        pq.write_table(table, tmp_path / "a.parquet", 250 if layout == "row groups" else None)
    assert_same(fd.estimate(tmp_path, MODEL, detail=True), fd.estimate(table, MODEL, detail=True))
