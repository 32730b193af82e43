"""What a prepared history records of itself."""

import shutil

import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._input.history import open_history
from fastdemand._input.options import InputOptions
from fastdemand._simulation.travel import raw
from tests.support.extracts import prepared, readings

pytestmark = pytest.mark.filterwarnings("error")
SETTINGS = {"departures": 3, "sales": 60.0, "periods": 4, "classes": 3, "connecting": 0.7}


def recorded(history):
    return open_history(history, None, InputOptions()).recorded


def rows(table):
    return sorted(map(tuple, map(dict.values, decoded(table).to_pylist())))


def test_itineraries_and_ladder_are_recorded_in_memory_and_on_disk(tmp_path):
    tables = raw.tickets(range(6), 1, flights=2, **SETTINGS).tables
    fd.prepare(tmp_path / "history", **tables)
    for history in (fd.prepare(**tables), tmp_path / "history"):
        record = recorded(history)
        assert (record.ladder, record.availability_from) == (("flight",), "log")
        legs = record.itineraries()
        assert legs.column_names == ["market", "flight", "product", "leg", "day_offset"]
        assert rows(legs) == rows(tables["itineraries"].drop_columns("price"))


def test_a_file_without_its_manifest_still_opens(tmp_path):
    fd.prepare(tmp_path / "history", **raw.tickets(range(3), 1, **SETTINGS).tables)
    copy = shutil.copy(min((tmp_path / "history").glob("date-*")), tmp_path)
    assert recorded(copy).availability_from == "log"
    assert recorded(copy).itineraries() is None


def test_snapshots_record_their_days():
    history = prepared(
        snapshots=readings([9, 4, 0], Y=[(0, 5), (1, 4), (3, 2)]), reading_days=[9, 0]
    )
    record = recorded(history)
    assert (record.availability_from, record.snapshot_days) == ("snapshots", (9, 4, 0))
    assert record.itineraries() is None
    assert recorded(history.to_pandas()).availability_from is None


def test_itineraries_beside_availability_by_market_are_only_recorded():
    settings = SETTINGS | {"flights": 2}
    legs = raw.tickets(range(4), 1, **settings).tables["itineraries"].drop_columns("price")
    by_market = raw.tickets(range(4), 1, log_by="market", **settings).tables
    snapshots = raw.snapshots(range(4), 1, **settings).tables
    for tables in (by_market, snapshots, snapshots | {"tickets": by_market["tickets"]}):
        history = fd.prepare(**tables, itineraries=legs)
        assert history.equals(fd.prepare(**tables))
        assert rows(recorded(history).itineraries()) == rows(legs)
