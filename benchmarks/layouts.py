"""The same history as different tools and habits would write it."""

import os
import shutil
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.networks import KEPT, UNIFORM, history_files, simulated
from fastdemand._base.arrays import decoded

MARKETS = 20_000
AIRLINE_MARKETS, AIRLINE_SHAPE = 200, UNIFORM | {"departures": 365, "periods": 16, "classes": 20}
# 100 million rows: 90 dates, and the one that a night adds.
QUARTER_MARKETS, QUARTER_SHAPE = 10_500, UNIFORM | {"departures": 91}
RETAIL_COPIES, RETAIL_FILE_ROWS = 56, 240_000


def kept(name, write):
    """A folder that `write` fills once."""
    folder = KEPT / name
    if not (folder / "_SUCCESS").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        write(folder)
        (folder / "_SUCCESS").touch()
    return folder


def rewritten(source, rewrite):
    """Each file of a network, passed through `rewrite(table, target)`."""

    def write(folder):
        for file in history_files(source):
            target = folder / file.relative_to(source)
            target.parent.mkdir(exist_ok=True)
            rewrite(decoded(pq.ParquetFile(file).read()), target)

    return kept(f"{source.name}-{rewrite.__name__}", write)


def by_pyarrow(table, target):
    pq.write_table(table, target)


def by_polars(table, target):
    pl.from_arrow(table).write_parquet(target)


def by_duckdb(table, target):
    duckdb.from_arrow(table).write_parquet(str(target))


def null_when_closed(table, target):
    sales = pc.if_else(pc.equal(table["availability"], 0), None, table["sales"])
    pq.write_table(table.set_column(table.column_names.index("sales"), "sales", sales), target)


def class_before_period(table, target):
    keys = ("market", "departure", "product", "period")
    pl.from_arrow(table).sort(keys).write_parquet(target, use_pyarrow=True, compression="snappy")


def in_no_order(table, target):
    pq.write_table(table.take(np.random.default_rng(0).permutation(len(table))), target)


def usual(rewrite=None, by="market"):
    source = simulated(MARKETS, UNIFORM, by)
    return source if rewrite is None else rewritten(source, rewrite)


def retail():
    """FreshRetailNet's sample under new store numbers, cut into files wherever they fill."""

    def write(folder):
        sample = pq.read_table(Path(os.environ["FASTDEMAND_REFERENCE_DATA"]) / "freshretail")
        sample = sample.sort_by(
            [(n, "ascending") for n in ("store_id", "product_id", "dt", "hour")]
        )
        stores, place = sample["store_id"], sample.column_names.index("store_id")
        step = pc.max(stores).as_py() + 1
        rows = pa.concat_tables(
            sample.set_column(place, "store_id", pc.add(stores, copy * step))
            for copy in range(RETAIL_COPIES)
        )
        for number, first in enumerate(range(0, len(rows), RETAIL_FILE_ROWS)):
            pq.write_table(rows.slice(first, RETAIL_FILE_ROWS), folder / f"{number:04}.parquet")

    return kept(f"retail-{RETAIL_COPIES}", write)


def quarter_by_date():
    """One file for each date, written in one go as a nightly export is."""
    return rewritten(simulated(QUARTER_MARKETS, QUARTER_SHAPE, "date"), by_pyarrow)


def regions_by_date(regions):
    """That network once in each of several regions, as hard links that take no room."""
    source = quarter_by_date()

    def write(folder):
        for file in history_files(source):
            for region in range(regions):
                target = folder / file.parent.name / f"region={region}" / file.name
                target.parent.mkdir(parents=True)
                os.link(file, target)

    return kept(f"{source.name}-{regions}-regions", write)
