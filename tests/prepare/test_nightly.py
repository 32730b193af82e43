"""A night redoes only what changed, and gives what a first run would."""

import json
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._engine.regrouping import layers
from fastdemand._prepare.batch import plan
from fastdemand._simulation.travel import raw
from tests.support.extracts import assert_same_history, stored
from tests.support.rows import save

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
OPTIONS = {"reading_days": [63, 20, 7, 0], "as_of": "2026-02-01"}


@pytest.fixture(scope="module")
def tables():
    sample = raw.tickets(range(10), 1, departures=6, sales=80.0, classes=4, connecting=0.7)
    return {name: decoded(table) for name, table in sample.tables.items()}


def dump(folder, tables, seed, files=3):
    """Every file is written anew, with its rows in another order."""
    for name, table in tables.items():
        order = np.random.default_rng(seed).permutation(len(table))
        for number, rows in enumerate(np.array_split(order, files)):
            save(folder / name / f"{number}.parquet", table.take(rows))
    return {name: folder / name for name in tables}


def before(tables, day):
    tickets = tables["tickets"]
    return tables | {"tickets": tickets.filter(pc.field("departure") < day)}


def test_a_full_dump_redoes_only_the_dates_whose_rows_differ(tables, tmp_path):
    def night(tables, seed):
        summary = fd.prepare(tmp_path / "history", **dump(tmp_path, tables, seed), **OPTIONS)
        assert_same_history(stored(tmp_path / "history"), fd.prepare(**tables, **OPTIONS))
        return summary.prepared_dates

    assert night(before(tables, date(2026, 1, 6)), 0) >= 6
    assert night(tables, 1) == 1
    assert night(tables, 2) == 0
    tickets = tables["tickets"]
    quantity = tickets["quantity"].to_numpy().copy()
    quantity[0] += 1
    assert night(tables | {"tickets": with_column(tickets, "quantity", quantity)}, 3) == 1
    dearer = with_column(tables["itineraries"], "price", pc.add(tables["itineraries"]["price"], 1))
    assert night(tables | {"itineraries": dearer}, 4) >= 6


def test_a_task_never_holds_a_whole_dump_for_one_date_of_it(tables, tmp_path):
    fd.prepare(
        tmp_path / "history", **dump(tmp_path, before(tables, date(2026, 1, 6)), 0), **OPTIONS
    )
    seen = []
    fd.prepare(tmp_path / "history", **dump(tmp_path, tables, 1), **OPTIONS, progress=seen.append)
    assert "regroup" in {each.stage for each in seen}


def with_column(table, name, values):
    return table.set_column(table.column_names.index(name), name, pa.chunked_array([values]))


def test_a_later_sale_gives_its_fare_to_the_dates_that_were_prepared_before(tables, tmp_path):
    """The log has no fares, so a class's is guessed until it first sells."""
    tables = tables | {"itineraries": tables["itineraries"].drop_columns("price")}
    early, prices = before(tables, date(2026, 1, 3)), []
    paths = dump(tmp_path, early, 0)
    for _ in range(2):
        fd.prepare(tmp_path / "history", **paths, **OPTIONS)
        first = stored(tmp_path / "history").filter(pc.field("departure") == date(2026, 1, 1))
        prices.append(first["price"])
        later = tables["tickets"].filter(pc.field("departure") >= date(2026, 1, 3))
        save(tmp_path / "tickets" / "later.parquet", later)
    assert prices[0] != prices[1]
    assert_same_history(stored(tmp_path / "history"), fd.prepare(**tables, **OPTIONS))


def test_shards_of_a_hub_count_each_bad_row_of_a_shared_leg_once(tables, tmp_path, monkeypatch):
    """Every market also flies one leg of the first, on the next day. Regrouping has to merge."""
    paths, log = tables["itineraries"], tables["availability"]
    hub = paths.filter(pc.field("market") != paths["market"][0])
    hub = with_column(hub, "leg", [paths["leg"][0].as_py()] * len(hub))
    hub = with_column(hub, "day_offset", np.ones(len(hub), np.int32))
    strays = with_column(log[:7], "leg", ["elsewhere"] * 4 + [None] * 3)
    tables = tables | {
        "itineraries": pa.concat_tables([paths, hub]),
        "availability": pa.concat_tables([log, log[:50], strays]),
    }
    expected, seen = fd.prepare(**tables, **OPTIONS), []
    monkeypatch.setattr(plan, "TASK_ROWS", 120)
    monkeypatch.setattr(layers, "MOST_LAYERS", 3)
    monkeypatch.setattr(layers, "LEAST_PIECE_ROWS", 8)
    files = dump(tmp_path, tables, 0, files=5)
    summary = fd.prepare(tmp_path / "history", **files, **OPTIONS, progress=seen.append)
    assert "merge" in {each.stage for each in seen}
    assert len(list((tmp_path / "history").glob("date-*"))) > 2 * summary.dates
    assert_same_history(stored(tmp_path / "history"), expected)
    counts = summary.summary["counts"]
    assert counts == json.loads(expected.schema.metadata[b"fastdemand"])["summary"]["counts"]
    assert (counts["repeated_rows"], counts["unused_legs"], counts["unreadable_rows"]) == (50, 4, 3)
