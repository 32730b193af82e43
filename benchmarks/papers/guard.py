"""How often the guard against sell-up marks markets, where it should and where it should not."""

import warnings
from itertools import product

import numpy as np
import pyarrow.compute as pc

import fastdemand as fd
from benchmarks.papers._table import show
from fastdemand._simulation import airline, censored_normal, correlated_normal, travellers
from tests.reference import nested_limits

MODELS = fd.PrimaryDemand(market_share=0.5), fd.CensoredNormal(), fd.CorrelatedNormal()
NETWORKS = {
    "plain": {},
    "full legs": {"load": 1.2},
    "rival, lognormal": {"rival": True, "willingness": "lognormal"},
    "advance purchase, seasons": {"advance_purchase": True, "seasons": 0.3, "weekdays": 0.2},
    "three flights": {"flights": 3},
    "classes reopen": {"reopen": True},
}


def examine(history, model):
    """Each market's demand, whether it is marked, and whether the run has a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.FastdemandWarning)
        result = fd.estimate(history, model)
    marked = pc.equal(result.markets["status"], "poor_fit").to_numpy()
    warned = any("lowest one open" in each for each in result.manifest["warnings"])
    return result.markets["demand"].to_numpy(), marked, warned


def caught(markets):
    rows, sums = [], np.zeros((len(MODELS), 2))
    for fares, name in product(("restricted", "families", "unrestricted"), NETWORKS):
        history, truth = travellers.simulate(
            range(markets), 1, fares=fares, sales=800, **NETWORKS[name]
        )
        row = [fares, name]
        for place, model in enumerate(MODELS):
            demand, marked, warned = examine(history.drop_columns("price"), model)
            wrong = demand > 1.5 * truth["demand"].to_numpy()
            wrong &= truth["sales"].to_numpy() > 500
            sums[place] += marked[wrong].sum(), wrong.sum()
            row.append(f"{marked[wrong].sum()} of {wrong.sum()}" + ("" if warned else ", silent"))
        rows.append(row)
    return [*rows, ["all", "%", *(100 * sums[:, 0] / sums[:, 1]).tolist()]]


def true_models(markets):
    """A name, a history, and the models that are true of it."""
    yield "airline", airline.simulate(range(markets), 1).history, MODELS[:1]
    for share, shock_sd, party, size in (
        *((0.2, 0.3, 1, 1), (0.5, 0.3, 1, 0.1), (0.5, 0.7, 1, 1)),
        *((0.5, 0.3, 3, 1), (0.5, 0.3, 1, 20), (0.9, 0.5, 1, 1)),
    ):
        sample = nested_limits.simulate(markets, share, shock_sd=shock_sd, party=party, size=size)
        name = f"logit: share {share}, shock {shock_sd}, party {party}, size {size}"
        yield name, sample.history, [fd.PrimaryDemand(market_share=share)]
    yield "independent", nested_limits.simulate(markets, 1e-3).history, MODELS[1:]
    for design, model in ((censored_normal, MODELS[1]), (correlated_normal, MODELS[2])):
        yield "normal", design.simulate(range(markets), 1).history, [model]


def main(quick):
    show(
        "Markets marked, of those with over 500 sales whose demand is over 50% too high",
        ["fares", "network", *(model._kind for model in MODELS)],
        caught(10 if quick else 200),
        1,
    )
    rows = []
    for name, history, models in true_models(20 if quick else 500):
        for model in models:
            _, marked, warned = examine(history, model)
            rows.append([name, model._kind, 100 * marked.mean(), "yes" if warned else "no"])
    show("Where the model is true", ["customers", "model", "marked %", "run warning"], rows, 1)
