"""The default model on simulated hubs: errors in both losses, and how often their ranges hold."""

import warnings
from itertools import product

import numpy as np

import fastdemand as fd
from benchmarks.papers._table import show
from fastdemand._simulation import hub

# No constant of the estimate was chosen on these.
SEEDS = range(201, 205)
FARES, CONTROLS = ("restricted", "families", "unrestricted"), ("limits", "bid-prices")
TRAVELLERS = ({}, {"willingness": "lognormal"}, {"party_size": 2.0})


def designs():
    """Each kind of traveller meets each fare structure, number of flights and control."""
    for (row, fares), flights, (side, control) in product(
        enumerate(FARES), (1, 2, 3), enumerate(CONTROLS)
    ):
        kind = TRAVELLERS[(row + flights + side) % len(TRAVELLERS)]
        yield {"fares": fares, "flights": flights, "control": control, **kind}


def fitted(seed, markets, source, settings):
    if source == "snapshots":
        drawn = hub.snapshots(range(markets), seed, **settings)
        return drawn, fd.estimate(fd.prepare(**drawn.tables, reading_days=drawn.reading_days))
    drawn = hub.simulate(range(markets), seed, **settings)
    columns = {"product": ["flight", "product"]} if settings["flights"] > 1 else None
    legs = drawn.itineraries if source == "log" else None
    return drawn, fd.estimate(drawn.history, columns=columns, itineraries=legs)


def scores(drawn, result):
    totals, markets, truth = result.manifest["totals"], result.markets, drawn.truth
    true = {name: truth[name].to_numpy() for name in ("lost_sales", "lost_revenue", "demand")}
    revenue = drawn.history["sales"].to_numpy() @ drawn.history["price"].to_numpy()
    found = {
        "sales": totals["lost_sales"] / true["lost_sales"].sum() - 1,
        "revenue": (totals["lost_revenue"] - true["lost_revenue"].sum()) / revenue,
        "demand": np.nanmedian(np.abs(markets["demand"].to_numpy() / true["demand"] - 1)),
        "half": (totals["lost_sales_high"] - totals["lost_sales_low"]) / 2 / totals["lost_sales"],
    }
    for name in ("lost_sales", "lost_revenue"):
        low, high = (markets[f"{name}_{end}"].to_numpy() for end in ("low", "high"))
        found[f"market {name}"] = np.mean((low <= true[name]) & (true[name] <= high))
        found[f"network {name}"] = (
            totals[f"{name}_low"] <= true[name].sum() <= totals[f"{name}_high"]
        )
    return found


def mean(runs, name):
    return np.mean([each[name] for each in runs])


def summary(label, by_design):
    runs, errors = (
        [each for own in by_design for each in own],
        [mean(own, "sales") for own in by_design],
    )
    held = [
        " / ".join(
            f"{mean(runs, f'{scope} {name}'):.0%}" for name in ("lost_sales", "lost_revenue")
        )
        for scope in ("network", "market")
    ]
    half = np.median([each["half"] for each in runs])
    return [label, len(runs), f"{min(errors):+.0%} to {max(errors):+.0%}", *held, f"{half:.0%}"]


def main(quick):
    warnings.simplefilter("ignore", fd.FastdemandWarning)
    markets, seeds = (12, SEEDS[:1]) if quick else (110, SEEDS)
    every = list(designs())[: 2 if quick else None]
    # One for each fare structure and control.
    some = [every[place] for place in (0, 3, 7, 10, 14, 17) if place < len(every)]

    def played(chosen, source, **more):
        return [
            [scores(*fitted(seed, markets, source, each | more)) for seed in seeds]
            for each in chosen
        ]

    logged = played(every, "log")
    show(
        "Errors, as means over the seeds",
        ["fares", "flights", "control", "travellers", "lost sales", "lost revenue", "demand"],
        [
            [
                *list(each.values())[:3],
                "lognormal" if "willingness" in each else "parties of 2" * ("party_size" in each),
                f"{mean(runs, 'sales'):+.0%}",
                f"{100 * mean(runs, 'revenue'):+.1f}",
                f"{mean(runs, 'demand'):.1%}",
            ]
            for each, runs in zip(every, logged, strict=True)
        ],
    )
    show(
        "Ranges that hold the truth, for lost sales / lost revenue",
        ["history", "runs", "lost sales", "network", "markets", "half-width"],
        [
            summary("a log, with itineraries", logged),
            summary("a log, without itineraries", played(some, "no itineraries")),
            summary("a log, with half of the traffic hidden", played(some, "log", hidden=0.5)),
            summary("snapshots at each period's end", played(some, "snapshots")),
        ],
    )
