"""Bid prices for 30 dates in a night that starts from the tickets of simulated hubs.

FASTDEMAND_BID_PRICE_LEGS sets the size. A hub has 20 legs and 110 markets.
"""

import os
import subprocess
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import fastdemand as fd
from benchmarks.conftest import seconds
from benchmarks.networks import KEPT, THREADS
from fastdemand._kernels.compiler.cache import source_digest
from fastdemand._simulation.hub import booking
from tests.support.processes import FASTDEMAND, environment

LEGS, DATES, SEATS = int(os.environ.get("FASTDEMAND_BID_PRICE_LEGS", 2000)), 30, 100
# 52 departures have left by then.
AS_OF = date(2026, 2, 21)
WINDOW = {"since": AS_OF + timedelta(1), "until": AS_OF + timedelta(DATES)}


def extract(legs):
    """Kept between runs, until the simulator changes."""
    folder = KEPT / f"hubs-{legs}-{source_digest(Path(booking.__file__))[:4]}"
    if not (folder / "_SUCCESS").exists():
        flags = f"--design hub --form tickets --markets {legs // 20 * 110} --as-of {AS_OF} "
        flags += f"--departures {52 + DATES} --sales {12 * (52 + DATES)} --load 1.2 --overwrite"
        command = [*FASTDEMAND, "simulate", folder, *flags.split()]
        subprocess.run(command, env=environment(), check=True)
        (folder / "_SUCCESS").touch()
    return folder


class Night:
    """The seconds of its bid prices, and of all the rest."""

    def __init__(self, legs, folder):
        source, self.history, self.result = extract(legs), folder / "history", folder / "result"
        self.paths = source / "itineraries"
        tables = {name: source / name for name in ("tickets", "availability", "itineraries")}
        how = {"workers": THREADS, "overwrite": True}
        on_sale = {"bookings": self.history, **WINDOW}
        seats = {"capacity": SEATS, "itineraries": self.paths, **on_sale}
        steps = [fd.ForecastStep(**on_sale), fd.ProtectStep(**seats), fd.BidPriceStep(**seats)]
        started, moments = time.perf_counter(), []

        def note(progress):
            if progress.stage.startswith("bid_prices"):
                moments.append(time.perf_counter())

        fd.prepare(self.history, **tables, as_of=AS_OF, **how)
        fd.run(self.history, self.result, steps=steps, progress=note, **how)
        self.bid_prices = moments[-1] - moments[0]
        self.rest = time.perf_counter() - started - self.bid_prices


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """A fifth of the legs, and all of them. The first turn warms the kernels."""
    sizes = 20, max(LEGS // 5, 20), LEGS
    return [Night(legs, tmp_path_factory.mktemp("bids")) for legs in sizes][1:]


def test_beside_the_rest_of_the_night(benchmark, record, nights):
    night = benchmark.pedantic(lambda: nights[1], rounds=1)
    name = f"Bid prices for {LEGS:,} legs and {DATES} dates, over the rest of the night"
    ours, rest = night.bid_prices, night.rest
    record(name, ours / rest, at_most=1, seconds=ours, baseline_seconds=rest)


def test_growth(benchmark, record, nights):
    small, large = benchmark.pedantic(lambda: [each.bid_prices for each in nights], rounds=1)
    name = f"Bid prices for {LEGS:,} legs over a fifth as many"
    record(name, large / small, at_most=6, seconds=large, baseline_seconds=small)


def linear_programmes(night):
    """For each date, the arguments of the programme that sells each class up to its mean demand."""
    result = fd.read(night.result)
    paths = pd.read_parquet(night.paths)[["market", "product", "leg", "price"]].astype(
        dict.fromkeys(["market", "product", "leg"], str)
    )
    left = result.limits.to_pandas().groupby(["departure", "leg"], observed=True).seats_left.first()
    for day, rows in result.forecasts.to_pandas().groupby("departure"):
        links = rows.reset_index(drop=True).reset_index().merge(paths, on=["market", "product"])
        seats, fares = left[day], links.groupby("index").price.first().reindex(range(len(rows)))
        places = seats.index.get_indexer(links.leg), links["index"]
        yield {
            "c": -fares.fillna(0),
            "A_ub": sparse.csr_array((np.ones(len(links)), places), (len(seats), len(rows))),
            "b_ub": seats.fillna(0),
            "bounds": np.column_stack([np.zeros(len(rows)), rows["mean"].fillna(0)]),
        }


def test_beside_highs(benchmark, record, nights):
    """HiGHS is given its matrices, has the credit of both cores, and gives one price a leg."""
    programmes = list(linear_programmes(nights[1]))

    def solve():
        assert all(optimize.linprog(**each, method="highs").success for each in programmes)

    theirs = benchmark.pedantic(seconds, (solve,), rounds=1) / THREADS
    name = "Those bid prices, over HiGHS solving each date's linear programme"
    record(
        name, nights[1].bid_prices / theirs, seconds=nights[1].bid_prices, baseline_seconds=theirs
    )
