"""The two-step model against xlogit, which fits step 1 alone."""

import pytest

import fastdemand as fd
from benchmarks.batches import packed
from fastdemand._simulation import hotel
from tests.reference.xlogit_peer import fit_xlogit, xlogit_arguments

MODEL = fd.TwoStep(attributes=("price@1..", "price@14.."))
HOTELS, SMALL_MARKETS, PEER_MARKETS = 24, 10_000, 20


@pytest.fixture(scope="module")
def one_hotel():
    """The paper's size: 365 check-in dates, 28 days and 8 rooms."""
    return hotel.simulate(range(1), seed=1).history


def test_fit_at_the_papers_size(race, one_hotel):
    """Each starts from its own arrays. Ours also finds demand, elasticities and the profile."""
    batch, arguments = packed(one_hotel, MODEL), xlogit_arguments(one_hotel)
    race(
        "two-step fit of the paper's hotel, against xlogit's step 1",
        ours=lambda: MODEL._fit(batch, detail=False),
        baseline=lambda: fit_xlogit(arguments),
    )


def test_a_batch_at_the_papers_size(race, one_hotel):
    """As in a job, where the hotels of a part share the cost of naming and explaining."""
    batch = packed(hotel.simulate(range(HOTELS), seed=1).history, MODEL)
    arguments = xlogit_arguments(one_hotel)
    race(
        f"two-step fit of {HOTELS} such hotels at once, against xlogit's step 1",
        ours=lambda: MODEL._fit(batch, detail=False),
        baseline=lambda: fit_xlogit(arguments),
        baseline_scale=HOTELS,
        units=HOTELS,
    )


def test_table_to_tables_at_the_papers_size(race, one_hotel):
    race(
        "two-step estimate of the paper's hotel from a table, against xlogit's step 1",
        ours=lambda: fd.estimate(one_hotel, MODEL),
        baseline=lambda: fit_xlogit(xlogit_arguments(one_hotel)),
    )


def test_a_network_of_small_priced_markets(race):
    history = hotel.simulate(range(SMALL_MARKETS), seed=1, departures=5, periods=16).history
    rows = history.num_rows // SMALL_MARKETS
    sample = [history.slice(market * rows, rows) for market in range(PEER_MARKETS)]
    race(
        f"two-step estimate of {SMALL_MARKETS:,} markets of {rows} rows, against xlogit's step 1",
        ours=lambda: fd.estimate(history, MODEL),
        baseline=lambda: [fit_xlogit(xlogit_arguments(each)) for each in sample],
        baseline_scale=SMALL_MARKETS / PEER_MARKETS,
        units=SMALL_MARKETS,
    )
