"""How the default model's fit grows with a market's products."""

import warnings

import numpy as np

import fastdemand as fd
from tests.support.tables import long_table

CLASSES = 8


def market(products):
    """Flights of eight classes, each of which closes a class part way through some windows."""
    rng, shape = np.random.default_rng(0), (1, 52, 10, products // CLASSES)
    availability = np.clip(rng.uniform(4, 10, (*shape, 1)) - np.arange(CLASSES), 0, 1)
    is_lowest = np.diff(availability, append=0.0) < 0
    sales = rng.poisson(availability * (0.05 + 0.5 * is_lowest))
    fares = np.tile(np.geomspace(400, 100, CLASSES), shape[-1])
    flat = (*shape[:3], products)
    return long_table(
        sales=sales.reshape(flat), availability=availability.reshape(flat), price=fares
    )


def test_ten_times_the_products(race):
    warnings.simplefilter("ignore", fd.FastdemandWarning)
    few, many = market(200), market(2000)
    assert fd.estimate(many, fd.SellUp()).markets["demand"].null_count == 0
    race(
        "sell-up on one market of 2,000 products, over one of 200",
        ours=lambda: fd.estimate(many, fd.SellUp()),
        baseline=lambda: fd.estimate(few, fd.SellUp()),
        at_most=15,
    )
