"""The same job on files as other tools and habits write them."""

import itertools
import os

import pytest

from benchmarks import layouts
from benchmarks.networks import history_files, read_floor, simulated

LAYOUTS = {
    "Written by PyArrow": (layouts.by_pyarrow, "market", 1.5),
    "Written by Polars": (layouts.by_polars, "market", 2),
    "Written by DuckDB": (layouts.by_duckdb, "market", 2),
    "Null sales on closed rows": (layouts.null_when_closed, "market", 2),
    "Sorted by class before period": (layouts.class_before_period, "market", 2),
    "By date, sorted": (layouts.by_pyarrow, "date", 3),
    "By date, rows in no order": (layouts.in_no_order, "date", 5),
}
RETAIL = {
    "market": "store_id",
    "departure": "dt",
    "period": "hour",
    "product": "product_id",
    "sales": "hourly_sale",
    "closed": "hourly_stockout",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(race, job, name):
    rewrite, by, target = LAYOUTS[name]
    source = layouts.usual(rewrite, by)
    race(
        f"{name}, over the read floor",
        ours=job(source),
        baseline=lambda: read_floor(source),
        at_most=target,
        units=layouts.MARKETS,
    )


def test_markets_of_an_airlines_shape(race, job):
    source = simulated(layouts.AIRLINE_MARKETS, layouts.AIRLINE_SHAPE)
    source = layouts.rewritten(source, layouts.by_pyarrow)
    race(
        "Markets of 365 departures, 16 periods and 20 classes, over the read floor",
        ours=job(source),
        baseline=lambda: read_floor(source),
        at_most=2,
    )


@pytest.mark.skipif("FASTDEMAND_REFERENCE_DATA" not in os.environ, reason="It needs that data.")
def test_retail(race, job):
    source = layouts.retail()
    race(
        "Real retail, 108 million rows, over the read floor",
        ours=job(source, columns=RETAIL),
        baseline=lambda: read_floor(source, list(RETAIL.values()), text=["dt"]),
        at_most=3,
    )


def test_a_night_that_adds_one_date(race, job, tmp_path_factory):
    files = history_files(layouts.quarter_by_date())
    whole = simulated(layouts.QUARTER_MARKETS, layouts.QUARTER_SHAPE)
    kept, nights = tmp_path_factory.mktemp("kept"), itertools.count()

    def night():
        """Each night one date leaves the window of 90, and the one that left before comes back."""
        left_out = -(next(nights) % 2)
        job([file for file in files if file != files[left_out]], history_cache=kept)()

    race(
        "A night that adds one date to kept history, over files of whole markets",
        ours=night,
        baseline=job(layouts.rewritten(whole, layouts.by_pyarrow)),
        at_most=1.5,
        units=layouts.QUARTER_MARKETS,
    )
