"""Preparing a year of snapshots: 100 million rows, from Parquet to Parquet."""

from datetime import date, timedelta
from pathlib import Path

import duckdb
import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from benchmarks.conftest import seconds
from benchmarks.networks import THREADS
from benchmarks.test_processes import usage_of
from fastdemand._base.arrays import decoded, to_arrow
from fastdemand._simulation.travel import raw
from tests.support.processes import FASTDEMAND

# 11 readings of 8 classes. The year is one simulated fortnight, repeated.
MARKETS, DATES, SIMULATED_DATES = 3125, 364, 14
FIRST = date(2026, 1, 1)
_KEPT = Path(__file__).parents[1] / ".benchmarks" / "snapshots"
LAYOUTS = {"departure": "a file for each departure date", "time": "a file for each night"}


def repeated(fortnight, column, day):
    """The rows of the whole year that have this day in a column of dates."""
    days = {name: fortnight[name].cast("int32").to_numpy() for name in LAYOUTS}
    shifts = (day - date(1970, 1, 1)).days - days[column]
    rows = np.flatnonzero((shifts % SIMULATED_DATES == 0) & (shifts >= 0) & (shifts < DATES))
    table = fortnight.take(rows)
    for name, values in days.items():
        moved = to_arrow((values + shifts)[rows].astype(np.int32)).cast("date32")
        table = table.set_column(table.column_names.index(name), name, moved)
    return decoded(table)


def year_of_snapshots(column):
    """Kept between runs."""
    folder = _KEPT / column
    if not (folder / "_SUCCESS").exists():
        folder.mkdir(parents=True, exist_ok=True)
        sample = raw.snapshots(range(MARKETS), 0, departures=SIMULATED_DATES, sales=400.0)
        fortnight = sample.tables["snapshots"]
        day = pc.min(fortnight[column]).as_py()
        while day < FIRST + timedelta(DATES):
            pq.write_table(repeated(fortnight, column, day), folder / f"{day}.parquet")
            day += timedelta(1)
        (folder / "_SUCCESS").touch()
    return folder


def difference_in_duckdb(source, output):
    with duckdb.connect(config={"threads": THREADS}) as connection:
        connection.execute(f"""
            COPY (
                SELECT * EXCLUDE (booked), booked - lag(booked, 1, 0) OVER (
                    PARTITION BY market, departure, product ORDER BY time
                ) AS sales
                FROM '{source}/*.parquet'
            ) TO '{output}'
        """)


@pytest.fixture(scope="module", params=LAYOUTS)
def first_run(request, tmp_path_factory):
    """The column that splits the input, and what a new process used to prepare it all."""
    source, output = year_of_snapshots(request.param), tmp_path_factory.mktemp("history")
    flags = ["--snapshots", source, "--workers", str(THREADS), "--json"]
    return request.param, output, usage_of([*FASTDEMAND, "prepare", output, *flags])


def test_against_duckdb(benchmark, record, first_run, tmp_path):
    column, _, used = first_run
    arguments = year_of_snapshots(column), tmp_path / "sales.parquet"
    theirs = benchmark.pedantic(seconds, (lambda: difference_in_duckdb(*arguments),), rounds=1)
    name = f"Preparing snapshots in {LAYOUTS[column]}, over DuckDB differencing them"
    ours = used.job_seconds
    record(name, ours / theirs, at_most=1.5, seconds=ours, baseline_seconds=theirs)


def test_memory(benchmark, record, first_run):
    column, _, used = first_run
    peak = benchmark.pedantic(lambda: used.peak_bytes, rounds=1)
    name = f"Peak memory of preparing {LAYOUTS[column]}, over 2 GB"
    record(name, peak / 2e9, at_most=1, bytes=peak, baseline_bytes=2e9)


@pytest.mark.parametrize("first_run", ["departure"], indirect=True)
def test_one_more_date(benchmark, record, first_run):
    column, output, used = first_run
    files = sorted(year_of_snapshots(column).glob("*.parquet"))

    def prepare(count):
        return fd.prepare(output, snapshots=files[:count], workers=THREADS)

    def without_the_last():
        prepare(DATES - 1)

    summary = benchmark.pedantic(lambda: prepare(DATES), setup=without_the_last, rounds=3)
    assert summary.prepared_dates == 1
    ours, whole = benchmark.stats.stats.min, used.job_seconds
    name = "Preparing one more departure date, over the whole year"
    record(name, ours / whole, at_most=0.05, seconds=ours, baseline_seconds=whole)
