"""Small networks on disk, and comparing results."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._results.result import TABLE_NAMES
from fastdemand._simulation import airline

MODEL = fd.PrimaryDemand(market_share=0.5)
FRESH_RETAIL = {
    "market": ["store_id", "second_category_id"],
    "departure": "dt",
    "period": "hour",
    "product": "product_id",
    "sales": "hourly_sale",
    "closed": "hourly_stockout",
}


def history(markets=40, seed=1, **sizes):
    sizes = {"departures": 6, "periods": 3, "classes": 4} | sizes
    return decoded(airline.simulate(range(markets), seed, **sizes).history)


def shuffled(table):
    return table.take(np.random.default_rng(0).permutation(len(table)))


def write_files(table, folder, files, **options):
    """Cut into files of equal length, wherever that falls."""
    folder.mkdir(parents=True, exist_ok=True)
    step = -(-len(table) // files)
    for number in range(files):
        pq.write_table(table.slice(number * step, step), folder / f"{number}.parquet", **options)
    return folder


def assert_same(found, expected):
    for name in TABLE_NAMES:
        ours, theirs = getattr(found, name), getattr(expected, name)
        assert (ours is None) == (theirs is None), name
        if ours is None:
            continue
        assert ours.schema == theirs.schema
        for column in ours.schema:
            if pa.types.is_floating(column.type):
                np.testing.assert_allclose(ours[column.name], theirs[column.name], 1e-9, 1e-12)
            else:
                assert ours[column.name].equals(theirs[column.name]), (name, column.name)


def files_under(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def assert_tidy(output):
    """Each result's folder holds what its manifest names, and nothing else."""
    for folder in filter(lambda path: path.is_dir(), output.iterdir()):
        tables = fd.read(folder, tables=()).manifest["files"]
        named = [f"{table}/{file}" for table, files in tables.items() for file in files]
        assert files_under(folder) == sorted([*named, "_SUCCESS", "_manifest.json"])
        assert {path.name for path in folder.iterdir() if path.is_dir()} == set(tables)
