"""Files to damage, and what must hold of reading one whatever its bytes are."""

import warnings
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fastdemand as fd
from fastdemand._batches.read_runs import read_runs
from fastdemand._input.history import open_history
from fastdemand._input.options import InputOptions
from fastdemand._input.sources import parquet
from fastdemand._input.sources.sheets import delimited, first_pass
from tests.support import rows as small
from tests.support.parquet import WRITERS, by_arrow, read_coded, required, values_in

ROWS = small.history(days=3)
PAGES = {"compression": "none", "data_page_size": 1, "write_batch_size": 20}


def parquet_seeds(file):
    table = small.table(small.changed(ROWS, sales=lambda row: row["sales"] or None))
    writers = [
        *(WRITERS[name] for name in ("snappy", "zstd", "polars", "duckdb")),
        by_arrow(store_schema=False, write_statistics=False, row_group_size=30, **PAGES),
        by_arrow(store_schema=False, use_dictionary=["market", "product"], **PAGES),
        by_arrow(data_page_version="2.0", write_page_checksum=True, **PAGES),
        by_arrow(data_page_version="2.0", write_statistics=False, **PAGES),
        lambda table, file: pq.write_table(required(table), file, **PAGES),
    ]
    for write in writers:
        write(table, file)
        yield file.read_bytes()


def csv_seeds(file):
    plain = small.as_csv(ROWS[:12])
    noted = small.as_csv(small.changed(ROWS[:12], note=lambda row: 'a "b",\nc'))
    european = small.as_csv(ROWS[-12:], delimiter=";").replace(".", ",").replace("2026-01-", "1/")
    yield from (plain.encode(), noted.encode("utf-8-sig"), plain.encode("utf-16"))
    yield f"Sales\r\n\r\n{european}Total;;;;1.234;;\n".encode("cp1252")
    yield pa.compress(plain.encode(), "gzip", asbytes=True)
    yield small.zipped({"a.csv": plain})


def read_parquet(file):
    """It is refused in a plain error, or we read what Arrow reads."""
    # Either size of piece, chosen by the content so that a failure can be repeated.
    piece_rows = 11 if sum(file.read_bytes()) % 2 else len(ROWS)
    with (
        patch.multiple(parquet, LEAST_CODED_ROWS=0, LEAST_PIECE_ROWS=piece_rows),
        suppress(fd.InputError),
    ):
        history = _read(file)
        names = history.reader.roles.columns()
        slabs = read_coded(history.units, names, runs=["market", "departure"])
        try:
            theirs = pq.ParquetFile(file).read(names, use_threads=False)
            theirs.validate(full=True)
            # Some writers store text as bare bytes, and we read those as text.
            fields = [
                each.with_type(pa.string()) if each.type == pa.binary() else each
                for each in theirs.schema
            ]
            expected = theirs.cast(pa.schema(fields)).to_pydict()
        except (OSError, ValueError, OverflowError, pa.ArrowException):
            # Arrow also checks fields that no value depends on.
            return
        for name in names:
            np.testing.assert_equal(values_in(slabs, name), expected[name], name)


def read_csv(file):
    """It is refused in a plain error, or the tasks find as many rows as the first pass did."""
    with (
        patch.object(delimited, "BLOCK_BYTES", 400),
        patch.object(first_pass, "HELD_ROWS", 0),
        suppress(fd.InputError),
    ):
        history = _read(file)
        found = sum(map(len, history.reader.read(history.units)))
        assert found == sum(unit.rows for unit in history.units)


def _read(file):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.FastdemandWarning)
        history = open_history(file, None, InputOptions())
    list(read_runs(history.reader, history.units))
    return history


TARGETS = {"parquet": (parquet_seeds, read_parquet), "csv": (csv_seeds, read_csv)}
