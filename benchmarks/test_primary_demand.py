"""The primary-demand kernels against vectorised NumPy in a loop over markets."""

import numpy as np
import pytest

import fastdemand as fd
from benchmarks.batches import packed
from fastdemand._simulation import airline
from tests.reference import primary_demand as reference

MARKETS, PEER_MARKETS = 2000, 400
DEPARTURES, PERIODS, CLASSES = 11, 7, 15


@pytest.fixture(scope="module")
def batch():
    """Markets the size of the paper's airline example."""
    table = airline.simulate(range(MARKETS), 0, DEPARTURES, PERIODS, CLASSES, 1).history
    return packed(table, fd.PrimaryDemand(market_share=airline.MARKET_SHARE))


def numpy_loop(batch, method, estimated):
    """Its windows are split beforehand, and it skips the markets that have no estimate."""
    shape = MARKETS, DEPARTURES * PERIODS, CLASSES
    cells = batch.grid.sales.reshape(shape), batch.grid.availability.reshape(shape)
    calls = []
    for market in np.flatnonzero(estimated[:PEER_MARKETS]):
        window, fraction, sales, is_open = reference.split_windows(*(c[market] for c in cells))
        keys = {"departure": window // PERIODS, "period": window % PERIODS, "lengths": fraction}
        calls.append((sales, is_open.astype(float), keys if method == "pooled" else {}))
    fit = getattr(reference, method)
    return lambda: [fit(z, is_open, airline.MARKET_SHARE, **keys) for z, is_open, keys in calls]


@pytest.mark.parametrize(("method", "target"), [("em", 50), ("mle", None), ("pooled", None)])
def test_kernel(race, batch, method, target):
    """Both stop at 1e-8. Ours also tests identifiability, and gives errors and fit statistics."""
    model = fd.PrimaryDemand(market_share=airline.MARKET_SHARE, method=method)
    demand = model._fit(batch, detail=False).markets["demand"]
    estimated = np.isfinite(demand)
    loop = numpy_loop(batch, method, estimated)
    theirs = [estimate.demand.sum() for estimate in loop()]
    np.testing.assert_allclose(theirs, demand[estimated][: len(theirs)], rtol=1e-5)
    race(
        f"primary-demand {method} kernel, against a NumPy loop over markets",
        ours=lambda: model._fit(batch, detail=False),
        baseline=loop,
        baseline_scale=MARKETS / PEER_MARKETS,
        at_least=target,
        units=MARKETS,
    )
