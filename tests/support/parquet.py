"""Parquet files from many writers, and reading them back through their units."""

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.location import locate
from fastdemand._input.roles import KEY_ROLES, Roles
from fastdemand._input.sources.base import reading
from fastdemand._input.sources.coded import Coded
from fastdemand._input.sources.listing import list_files
from fastdemand._input.sources.parquet import ParquetSource
from fastdemand._input.sources.parquet.footer import read_footer

SMALL_PAGES = {"data_page_size": 1, "write_batch_size": 101}


def by_arrow(**options):
    return lambda table, file: pq.write_table(table, file, **options)


def required(table):
    return table.cast(
        pa.schema(each.with_nullable(table[each.name].null_count > 0) for each in table.schema)
    )


WRITERS = {
    "snappy": by_arrow(),
    "zstd": by_arrow(compression="zstd", **SMALL_PAGES),
    "gzip": by_arrow(compression="gzip", write_statistics=False),
    "lz4": by_arrow(compression="lz4"),
    "small pages": by_arrow(compression="none", row_group_size=1100, **SMALL_PAGES),
    "plain": by_arrow(use_dictionary=False, **SMALL_PAGES),
    "version 2": by_arrow(data_page_version="2.0", write_page_checksum=True, **SMALL_PAGES),
    "required": lambda table, file: pq.write_table(required(table), file),
    "polars": lambda table, file: pl.from_arrow(table).write_parquet(file, data_page_size=500),
    "duckdb": lambda table, file: duckdb.from_arrow(table).write_parquet(str(file)),
}


def patterned(distinct, rows):
    """Codes that repeat for stretches both long and short."""
    random = np.random.default_rng(distinct)
    lengths = random.choice([1, 1, 1, 2, 7, 8, 9, 40], rows)
    return np.repeat(random.integers(distinct, size=rows), lengths)[:rows]


def footer_of(file):
    return read_footer(*list_files(locate(file)))


def units_of(file, names, key_types=()):
    source = ParquetSource(list_files(locate(file)), [{}])
    source.settle(Roles(dict.fromkeys(KEY_ROLES, ()) | {"market": tuple(names)}, {}))
    return source.units(dict(key_types))


def read_coded(units, names, runs=()):
    slabs = []
    for unit in units:
        with reading(unit.origin):
            slabs += unit.read_coded(names, runs)
    return slabs


def values_in(slabs, name):
    columns = (slab[name] for slab in slabs)
    expanded = (c.values.take(c.row_codes()) if isinstance(c, Coded) else c for c in columns)
    return [value for column in expanded for value in column.to_pylist()]
