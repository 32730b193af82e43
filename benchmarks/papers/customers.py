"""Every model against every kind of customer, in thin and thick markets. No paper has these."""

import warnings
from functools import partial

import numpy as np

import fastdemand as fd
from benchmarks.papers._table import show
from fastdemand._simulation import travellers
from tests.reference import nested_limits

SIZES = {"Thin": 70, "Thick": 1500}
MODELS = {
    "auto": fd.Auto(),
    "sell-up": fd.SellUp(),
    "primary-demand": fd.PrimaryDemand(),
    "primary-demand, share 0.5": fd.PrimaryDemand(market_share=0.5),
    "two-step": fd.TwoStep(),
    "censored-normal": fd.CensoredNormal(),
    "correlated-normal": fd.CorrelatedNormal(),
}
# About what a market of `nested_limits` sells at size 1.
_PLAIN_SALES = 900


def logit(share, markets, sales):
    return nested_limits.simulate(markets, share, size=sales / _PLAIN_SALES, seed=2)


def travelling(fares, markets, sales):
    return travellers.simulate(range(markets), 2, fares=fares, sales=sales, size_spread=0.2)


CUSTOMERS = {
    "logit": partial(logit, 0.5),
    "independent": partial(logit, 1e-3),
    **{fares: partial(travelling, fares) for fares in ("restricted", "families", "unrestricted")},
}


def score(demand, truth):
    """The median error in a market's demand, and the error in the lost sales of those estimated."""
    known = np.isfinite(demand)
    if known.mean() < 0.5:
        return "none"
    sales, true = (truth[name].to_numpy()[known] for name in ("sales", "demand"))
    error = np.median(np.abs(demand[known] / true - 1))
    bias = (demand[known] - sales).sum() / (true - sales).sum() - 1
    text = f"{error:.0%}, {bias:+.0%}"
    return text if known.mean() >= 0.9 else f"{text} (of {known.mean():.0%})"


def column(history, truth):
    sales = truth["sales"].to_numpy()
    cells = {}
    for name, model in MODELS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fd.FastdemandWarning)
            result = fd.estimate(history, model)
        doubted = any("lowest one open" in each for each in result.manifest["warnings"])
        cells[name] = score(result.markets["demand"].to_numpy(), truth) + " !" * doubted
        if isinstance(model, fd.Auto):
            chosen = result.model._kind
    return cells | {
        "sales taken as demand": score(sales, truth),
        "auto chose": chosen,
        "mean sales": f"{sales.mean():,.0f}",
        "demand truly lost": f"{1 - sales.sum() / truth['demand'].to_numpy().sum():.0%}",
    }


def main(quick):
    for size, sales in SIZES.items():
        columns = [column(*draw(20 if quick else 300, sales)) for draw in CUSTOMERS.values()]
        show(
            f"{size} markets: median error in demand, error in lost sales, ! for a warning",
            ["", *CUSTOMERS],
            [[name, *(each[name] for each in columns)] for name in columns[0]],
        )
