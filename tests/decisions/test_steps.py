import shutil
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._cli.main import execute
from fastdemand._decisions.steps import portions
from fastdemand._engine.regrouping import layers
from fastdemand._simulation import travellers
from tests.support.networks import assert_tidy, write_files
from tests.support.processes import ROOT

MODEL = fd.PrimaryDemand(market_share=0.6)


@pytest.fixture(autouse=True)
def small_portions(monkeypatch, small_parts):
    monkeypatch.setattr(portions, "PORTION_ROWS", 40)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """Five local markets, and connections between their legs. The last market is new."""
    folder = tmp_path_factory.mktemp("network")
    table = decoded(travellers.simulate(range(14), 0, departures=12, periods=4, classes=3).history)
    names, days = (sorted(set(table[key].to_pylist())) for key in ("market", "departure"))
    on_sale = (pc.field("departure") >= days[-3]) & (pc.field("period") <= 2)
    paths = [(name, f"L{n % 5}", 0) for n, name in enumerate(names)]
    paths += [(name, f"L{(n + 2) % 5}", n % 2) for n, name in enumerate(names) if n >= 5]
    # One market is on no leg.
    paths = [each for each in paths if each[0] != names[7]]
    columns = dict(zip(("market", "leg", "day_offset"), zip(*paths, strict=True), strict=True))
    pq.write_table(pa.table(columns), folder / "itineraries.parquet")
    return SimpleNamespace(
        history=write_files(table.filter(pc.field("market") != names[-1]), folder / "history", 3),
        bookings=write_files(table.filter(on_sale).sort_by("departure"), folder / "bookings", 2),
        by_leg={
            "itineraries": folder / "itineraries.parquet",
            "capacity": pa.table({"leg": ["L0", "L1", "L2", "L3"], "capacity": [40, 50, 60, 70]}),
            "fare_adjustment": 1,
        },
        days=days,
    )


def assert_equal(found, expected):
    assert found.schema == expected.schema
    keys = [(each.name, "ascending") for each in found.schema if each.type != pa.float64()]
    found, expected = found.sort_by(keys), expected.sort_by(keys)
    for each in found.schema:
        if each.type == pa.float64():
            np.testing.assert_allclose(found[each.name], expected[each.name], 1e-9, 1e-9)
        else:
            assert found[each.name] == expected[each.name]


@pytest.mark.parametrize("file_format", ["parquet", "csv"])
@pytest.mark.parametrize("by_leg", [False, True])
@pytest.mark.parametrize("departures", ["undated", "on sale"])
def test_steps_write_what_the_functions_give(network, tmp_path, departures, by_leg, file_format):
    which = {
        "undated": {},
        "on sale": {"bookings": network.bookings, "since": network.days[-2]},
        "dated": {"since": "2028-03-01", "until": "2028-03-16"},
    }[departures]
    limits = (network.by_leg if by_leg else {"capacity": 12, "whole_seats": True}) | which
    steps = [fd.ForecastStep(level=0.8, **which), fd.ProtectStep(**limits)]
    fd.run(network.history, tmp_path, MODEL, steps=steps, format=file_format)
    result = fd.read(tmp_path)
    assert_equal(result.forecasts, fd.forecast(tmp_path, level=0.8, **which))
    assert_equal(result.limits, fd.protect(tmp_path, **limits))
    assert file_format == "csv" or len(result.manifest["files"]["limits"]) > 1
    assert_tidy(tmp_path)


def test_many_staged_files_are_merged_before_they_are_read(network, tmp_path, monkeypatch):
    monkeypatch.setattr(layers, "MOST_LAYERS", 2)
    monkeypatch.setattr(layers, "LEAST_PIECE_ROWS", 2)
    monkeypatch.setattr(portions, "PART_ROWS", 10)
    bookings = write_files(pq.read_table(network.bookings), tmp_path / "bookings", 5)
    limits, seen = network.by_leg | {"bookings": bookings}, []
    fd.run(
        network.history,
        tmp_path / "out",
        MODEL,
        steps=fd.ProtectStep(**limits),
        progress=seen.append,
    )
    assert {"limits: bookings-merge-0", "limits: loads-merge-0"} <= {each.stage for each in seen}
    assert_equal(fd.read(tmp_path / "out").limits, fd.protect(tmp_path / "out", **limits))
    assert_tidy(tmp_path / "out")


def test_the_summary_counts_the_rows_without_limits(network, tmp_path):
    summary = fd.run(network.history, tmp_path, MODEL, steps=fd.ProtectStep(**network.by_leg))
    # L4 has no capacity, and one market no leg.
    assert "4 of 16 rows of limits have no booking_limit" in str(summary)


def test_a_padded_market_finds_its_fare_and_a_mistyped_one_is_reported(network, tmp_path):
    products = fd.estimate(network.history, MODEL).products
    first, *rest = products["market"].to_pylist()
    fares = products.select(["product"]).append_column("fare", [[77.0] * len(products)])
    fares = fares.append_column("market", [[first.lower(), *(f" {each}" for each in rest)]])
    summary = fd.run(
        network.history, tmp_path, MODEL, steps=fd.ProtectStep(capacity=9, fares=fares)
    )
    assert f"match nothing, such as '{first.lower()}/" in " ".join(str(summary).split())
    assert fd.read(tmp_path).limits["fare"].to_pylist().count(77.0) == len(products) - 1


def test_a_retired_product_gets_no_limit(tmp_path):
    table = decoded(travellers.simulate(range(2), 0, departures=60, periods=4, classes=3).history)
    retired, days = table["product"][0], sorted(set(table["departure"].to_pylist()))
    table = table.filter((pc.field("product") != retired) | (pc.field("departure") < days[20]))
    fd.run(table, tmp_path, MODEL, steps=fd.ProtectStep(capacity=50))
    assert retired not in fd.read(tmp_path).limits["product"]
    assert_equal(fd.read(tmp_path).limits, fd.protect(tmp_path, capacity=50))


def test_the_example_job(network, tmp_path, monkeypatch):
    today = str(network.days[-2])
    shutil.copytree(network.history, tmp_path / "history")
    shutil.copytree(network.bookings, tmp_path / "bookings" / today)
    csv.write_csv(pq.read_table(network.by_leg["itineraries"]), tmp_path / "itineraries.csv")
    csv.write_csv(network.by_leg["capacity"], tmp_path / "capacity.csv")
    monkeypatch.setenv("DATA", str(tmp_path))
    assert execute(["run", "--job", str(ROOT / "jobs/limits.toml"), "--run-date", today]) == 0
    result = fd.read(tmp_path / "limits" / today)
    assert set(result.forecasts["departure"].to_pylist()) == set(network.days[-2:])
    tables = {name: network.by_leg[name] for name in ("itineraries", "capacity")}
    expected = fd.protect(
        result, bookings=network.bookings, since=today, whole_seats=True, **tables
    )
    assert_equal(result.limits, expected)


def test_a_run_without_steps_replaces_their_tables(network, tmp_path):
    fd.run(network.history, tmp_path, MODEL, steps=fd.ForecastStep())
    fd.run(network.history, tmp_path, MODEL, overwrite=True)
    assert fd.read(tmp_path).forecasts is None
    assert not list(tmp_path.rglob("forecasts"))


def test_a_stopped_step_commits_nothing_and_is_resumed(network, tmp_path):
    def stop(at):
        if at.stage == "limits: legs" and at.done == 1:
            raise fd.RunError("stopped")

    limits, stages = network.by_leg | {"bookings": network.bookings}, []
    run = {"data": network.history, "output": tmp_path, "model": MODEL, "workers": 1}
    with pytest.raises(fd.RunError, match="stopped"):
        fd.run(**run, steps=fd.ProtectStep(**limits), progress=stop)
    with pytest.raises(fd.InputError, match="not a finished result"):
        fd.read(tmp_path)
    with pytest.raises(fd.SettingsError, match="inputs of the limits changed"):
        fd.run(**run, steps=fd.ProtectStep(**limits | {"capacity": 9}), resume=True)
    fd.run(**run, steps=fd.ProtectStep(**limits), resume=True, progress=stages.append)
    assert {at.stage for at in stages} == {"limits: legs", "commit"}
    assert_equal(fd.read(tmp_path).limits, fd.protect(tmp_path, **limits))
    assert_tidy(tmp_path)


def test_steps_run_on_a_cluster(network, tmp_path):
    limits = network.by_leg | {"bookings": network.bookings}
    step = fd.ProtectStep(**limits)
    fd.run(network.history, tmp_path, MODEL, steps=step, cluster="local", workers=1)
    assert_equal(fd.read(tmp_path).limits, fd.protect(tmp_path, **limits))


@pytest.mark.parametrize(
    ("step", "problem"),
    [
        (lambda: "limits", "not a step"),
        (lambda: [fd.ForecastStep(), fd.ForecastStep()], "same table"),
        (lambda: fd.ForecastStep(by="leg"), "by is 'leg'"),
        (lambda: fd.ForecastStep(days=0), "days is 0"),
        (lambda: fd.ForecastStep(since="2028-01-01"), "both since and until"),
        (lambda: fd.ForecastStep(cumulative=True), "Add bookings"),
        (lambda: fd.ForecastStep(dayz=3), "no option 'dayz'"),
        (lambda: fd.ForecastStep(bookings="nowhere"), "nowhere"),
        (lambda: fd.ProtectStep(), "capacity is None"),
        (lambda: fd.ProtectStep(capacity=pa.table({"capacity": [1, 2]})), "more than one row"),
    ],
)
def test_a_wrong_step_stops_the_run_before_it_starts(network, tmp_path, step, problem):
    with pytest.raises(fd.FastdemandError, match=problem):
        fd.run(network.history, tmp_path / "out", MODEL, steps=step())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("departures", "legs", "file_format"),
    [
        ("undated", "next day", "csv"),
        ("on sale", "next day", "parquet"),
        ("dated", "next day", "parquet"),
        ("on sale", "same day", "csv"),
        ("on sale", None, "parquet"),
    ],
)
def test_the_step_writes_the_bid_prices_that_the_function_gives(
    network, tmp_path, departures, legs, file_format
):
    given = {
        "undated": {"every_period": True},
        "on sale": {"bookings": network.bookings, "since": network.days[-2], "explain": True},
        "dated": {"since": "2028-03-01", "until": "2028-03-09"},
    }[departures] | (network.by_leg if legs else {"capacity": 12})
    if legs == "same day":
        given["itineraries"] = pq.read_table(given["itineraries"]).drop_columns("day_offset")
    step = fd.BidPriceStep(by="product", **given)
    fd.run(network.history, tmp_path, MODEL, steps=[step], format=file_format)
    result = fd.read(tmp_path)
    assert pc.max(result.bid_prices["bid_price"]).as_py() > 0
    assert_equal(result.bid_prices, fd.bid_prices(tmp_path, **given))
    assert_equal(result.availability, fd.bid_prices(result, by="product", **given))


def test_bid_prices_are_a_command_and_a_section_of_a_job(network, tmp_path):
    paths, out = str(network.by_leg["itineraries"]), str(tmp_path / "out")
    (job := tmp_path / "job.toml").write_text(
        f"[bid_prices]\ncapacity = 9\nitineraries = '{paths}'"
    )
    assert execute(["run", str(network.history), out, "--job", str(job)]) == 0
    flags = ["--capacity", "9", "--itineraries", paths]
    assert execute(["bid-prices", out, str(tmp_path / "prices.parquet"), *flags]) == 0
    assert_equal(pq.read_table(tmp_path / "prices.parquet"), fd.read(out).bid_prices)
    assert fd.read(out).availability is None
