"""Whole jobs, Parquet to Parquet, in a warm process."""

from concurrent.futures import ThreadPoolExecutor

import pyarrow.parquet as pq
import pytest
from distributed import Client

import fastdemand as fd
from benchmarks import peers
from benchmarks.networks import (
    GIVEN_SHARE,
    LONG_TAILED,
    THREADS,
    UNIFORM,
    history_files,
    read_floor,
    simulated,
    travelling,
)
from fastdemand._engine.cluster import local_cluster

MARKETS, NETWORK, ROWS = 30_000, 300_000, 1155


@pytest.fixture(scope="module")
def client():
    with local_cluster(THREADS) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize(
    ("name", "markets", "sizes", "by", "model", "target"),
    [
        ("Share given", MARKETS, UNIFORM, "market", GIVEN_SHARE, 2),
        ("Share given, long-tailed network", NETWORK, LONG_TAILED, "market", GIVEN_SHARE, 2),
        (
            "`em` job",
            MARKETS,
            UNIFORM,
            "market",
            fd.PrimaryDemand(market_share=0.5, method="em"),
            4,
        ),
        ("censored-normal job", MARKETS, UNIFORM, "market", fd.CensoredNormal(), 3),
    ],
    ids=["uniform", "long-tailed", "em", "censored-normal"],
)
def test_against_the_read_floor(race, job, name, markets, sizes, by, model, target):
    source = simulated(markets, sizes, by)
    race(
        f"{name}, over the read floor",
        ours=job(source, model),
        baseline=lambda: read_floor(source),
        at_most=target,
        units=markets,
    )


def test_auto(race, job):
    source = travelling(NETWORK)
    race(
        "auto on 300,000 markets of travellers, learning included, over the read floor",
        ours=job(source, fd.Auto()),
        baseline=lambda: read_floor(source),
        at_most=5,
        units=NETWORK,
    )


def test_sell_up_under_a_given_prior(race, job, tmp_path_factory):
    source, earlier = travelling(MARKETS), tmp_path_factory.mktemp("prior")
    fd.run(source, earlier, fd.SellUp())
    race(
        "sell-up under a given prior, over the read floor",
        ours=job(source, fd.SellUp(prior=earlier / "sell-up")),
        baseline=lambda: read_floor(source),
        at_most=3,
        units=MARKETS,
    )


def test_against_pandas(race, job, tmp_path):
    source, sampled = simulated(MARKETS, UNIFORM), 300
    sample = tmp_path / "sample.parquet"
    pq.write_table(pq.read_table(history_files(source)[0]).slice(0, sampled * ROWS), sample)
    race(
        "Share given on one thread, against pandas groupby-apply around NumPy `em`",
        ours=job(source, workers=1),
        baseline=lambda: peers.pandas_job(sample, tmp_path / "pandas.parquet", 0.5),
        baseline_scale=MARKETS / sampled,
        at_least=100,
        units=MARKETS,
    )


def test_against_polars_and_numpy(race, job, tmp_path):
    source = simulated(MARKETS, UNIFORM)

    def one_file(file):
        peers.polars_job(file, tmp_path / file.name, 0.5, (77, 15))

    with ThreadPoolExecutor(THREADS) as pool:
        race(
            "Share given, against Polars feeding NumPy `mle` on all markets at once",
            ours=job(source),
            baseline=lambda: list(pool.map(one_file, history_files(source))),
            units=MARKETS,
        )


def test_two_threads_against_one(race, job):
    source = simulated(NETWORK, LONG_TAILED)
    race(
        "Two threads, against one",
        ours=job(source),
        baseline=job(source, workers=1),
        at_least=1.7,
        units=NETWORK,
    )


def test_a_cluster_against_threads(race, job, client):
    source = simulated(NETWORK, LONG_TAILED)
    race(
        "Cluster of two processes, over two threads",
        ours=job(source, client=client),
        baseline=job(source),
        at_most=1.3,
        units=NETWORK,
    )


def test_staging_against_dasks_shuffle(race, job, client):
    markets = 10_000
    source = simulated(markets, UNIFORM, "date")

    def shuffle():
        assert peers.dask_shuffle(source, client) == markets * ROWS

    race(
        "Whole job by date on that cluster, against Dask's shuffle alone",
        ours=job(source, client=client),
        baseline=shuffle,
        units=markets,
    )
