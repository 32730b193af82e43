"""The normal models on their own simulated designs, with 30% of rows censored."""

from typing import get_args

import numpy as np

import fastdemand as fd
from benchmarks.papers._table import show
from fastdemand._settings import setting_types
from fastdemand._simulation import censored_normal, correlated_normal

DESIGNS = {fd.CensoredNormal: censored_normal, fd.CorrelatedNormal: correlated_normal}


def compare(design, models, markets):
    history, truth = design.simulate(range(markets), 1)
    true, rows = np.array(truth["lost_sales"]), []
    for model in models:
        lost = np.array(fd.estimate(history, model).markets["lost_sales"])
        bias, error = lost.sum() / true.sum() - 1, np.median(np.abs(lost / true - 1))
        rows.append([model._kind, model.method, f"{bias:+.1%}", f"{error:.1%}"])
    title = f"Lost sales on the {models[0]._kind} design, {markets} markets"
    show(title, ("model", "method", "bias", "median error of a market"), rows)


def coverage(model, departures, markets):
    history, truth = DESIGNS[model].simulate(range(markets), 1, departures=departures)
    fitted = fd.estimate(history, model(bootstrap=200, tolerance=1e-4)).markets
    low, high = (np.array(fitted[f"lost_sales_fraction_{end}"]) for end in ("low", "high"))
    true = np.array(truth["expected_lost_sales_fraction"])
    return [model._kind, departures, f"{np.mean((low <= true) & (true <= high)):.1%}"]


def main(quick: bool) -> None:
    markets = 3 if quick else 500
    methods = get_args(setting_types(fd.CensoredNormal)["method"])
    compare(censored_normal, [fd.CensoredNormal(method=method) for method in methods], markets)
    correlated = fd.CorrelatedNormal(), fd.CorrelatedNormal(method="paper"), fd.CensoredNormal()
    compare(correlated_normal, correlated, markets)
    rows = [coverage(model, departures, markets) for model in DESIGNS for departures in (50, 104)]
    title = f"95% intervals that hold the true lost-sales fraction, {markets} markets"
    show(title, ("model", "departures", "coverage"), rows)
