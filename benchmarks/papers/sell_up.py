"""Sell-up on travellers, and its intervals on its own customers. No paper has these."""

import warnings
from itertools import product

import numpy as np
import pyarrow.compute as pc

import fastdemand as fd
from benchmarks.papers._table import show
from benchmarks.papers.customers import score
from fastdemand._simulation import travellers
from tests.reference.sell_up_customers import draw

SALES = (70, 500, 1500)
KINDS = {
    "": {},
    ", lognormal": {"willingness": "lognormal"},
    ", a rival": {"rival": True},
    ", two flights": {"flights": 2},
}


def on_travellers(markets, fares, sales, settings):
    history, truth = travellers.simulate(range(markets), 7, fares=fares, sales=sales, **settings)
    ladder = ["flight"] if "flights" in settings else []
    result = fd.estimate(
        history, fd.SellUp(ladder=ladder), columns={"product": [*ladder, "product"]}
    )
    return score(result.markets["demand"].to_numpy(), truth)


def on_its_own(markets, closes, mean, seeds):
    """Each seed is a network of its own, since a prior's error is shared by all of its markets."""
    covered, found, true = [], 0.0, 0.0
    for seed in range(10, 10 + seeds):
        drawn = draw(markets, closes=closes, mean=mean, frat5_sd=0.25, seed=seed)
        result = fd.estimate(drawn.history, fd.SellUp())
        periods = result.periods.filter(pc.field("product") == 0)
        error = np.abs(periods["frat5"].to_numpy() - drawn.frat5.ravel())
        covered.append(np.mean(error < 1.96 * periods["frat5_se"].to_numpy()))
        found += np.nansum(result.markets["lost_sales"].to_numpy())
        true += (drawn.demand - drawn.sales).sum()
    return f"{np.mean(covered):.1%}, {found / true - 1:+.0%}"


def main(quick):
    warnings.simplefilter("ignore", fd.FastdemandWarning)
    markets = 20 if quick else 300
    show(
        "Travellers: median error in a market's demand, error in the network's lost sales",
        ["fares", *(f"{sales:,} sales" for sales in SALES)],
        [
            [fares + kind, *(on_travellers(markets, fares, sales, KINDS[kind]) for sales in SALES)]
            for fares, kind in product(("unrestricted", "families", "restricted"), KINDS)
        ],
    )
    show(
        "Its own customers: 95% intervals that hold FRAT5, error in lost sales",
        ["classes close", "3 customers a departure", "20 customers a departure"],
        [
            [closes, *(on_its_own(markets, closes, mean, 1 if quick else 6) for mean in (3, 20))]
            for closes in ("at random", "between periods", "as seats sell")
        ],
    )
