"""What the network teaches: the model, the share, party size and weekdays. No paper has these."""

import warnings
from datetime import timedelta

import numpy as np
import pyarrow.compute as pc

import fastdemand as fd
from benchmarks.papers._table import show
from benchmarks.papers.customers import CUSTOMERS, SIZES, logit, score
from fastdemand._simulation import travellers
from tests.reference import nested_limits

SHARES = {"logit": 0.5, "independent": 1e-3}


def chosen(kind, markets, sales, seed):
    if kind in SHARES:
        sample = nested_limits.simulate(markets, SHARES[kind], size=sales / 900, seed=seed)
    else:
        sample = travellers.simulate(range(markets), seed, fares=kind, sales=sales)
    return fd.estimate(sample.history).model._kind


def choices(markets, seeds):
    rows = []
    for kind in CUSTOMERS:
        picks = [[chosen(kind, markets, n, seed) for seed in range(seeds)] for n in SIZES.values()]
        rows.append([kind, *(each.count("sell-up") for each in picks)])
    show(f"Of {seeds} networks, those for which auto chose sell-up", ["customers", *SIZES], rows)


def shares(markets):
    rows = []
    for true in (0.2, 0.35, 0.6):
        for sales in SIZES.values():
            history, truth = logit(true, markets, sales)
            result = fd.estimate(history, fd.PrimaryDemand())
            share = result.manifest["market_share"]
            found = "{estimate:.2f} ({low:.2f} to {high:.2f})".format(**share)
            rows.append([true, sales, found, score(result.markets["demand"].to_numpy(), truth)])
    show("Logit customers", ["share", "sales", "learned", "error in demand, lost sales"], rows)


def parties(markets):
    """Forecasts after 4 of 10 periods. Nothing closes, so later sales are the demand to come."""
    rows = []
    for sales in (300, 3000):
        settings = {"party_size": 2.0, "load": 0.1, "departures": 100, "sales": sales}
        history = travellers.simulate(range(markets), 3, **settings).history
        last = sorted(set(history["departure"].to_pylist()))[69]
        later, early = pc.field("departure") > last, pc.field("period") <= 4
        sold = history["sales"].to_numpy().reshape(markets, 100, 10, -1)[:, :, 4:].sum(axis=(2, 3))
        plain, true = sold[:, :70].mean(axis=1, keepdims=True), sold[:, 70:]
        for model in (fd.SellUp(), fd.PrimaryDemand(), fd.PrimaryDemand(market_share=0.5)):
            result = fd.estimate(history.filter(~later), model)
            forecast = fd.forecast(result, history.filter(later & early), by="departure")
            low, mean, high = (
                forecast[name].to_numpy().reshape(true.shape) for name in ("low", "mean", "high")
            )
            held = np.mean((low <= true) & (true <= high))
            ratio = np.sqrt(np.nanmean((true - mean) ** 2) / np.mean((true - plain) ** 2))
            name = model._kind + ", share given" * bool(getattr(model, "market_share", None))
            rows.append([name, f"{true.mean():.0f}", f"{held:.1%}", f"{ratio:.3f}"])
    show("Parties of two", ["model", "to come", "90% intervals hold", "error over plain"], rows)


def weekdays(markets):
    rows = []
    for fares in ("unrestricted", "families", "restricted"):
        settings = {"fares": fares, "weekdays": 0.4, "departures": 182, "sales": 8 * 182}
        history = travellers.simulate(range(markets), 3, **settings).history
        first = pc.max(history["departure"]).as_py() + timedelta(1)
        dates = {"since": first, "until": first + timedelta(27)}
        forecast = fd.forecast(fd.estimate(history), by="departure", **dates)
        true = travellers.mean_demand(range(markets), 3, 210, **settings)
        true = true.filter(pc.field("departure") >= first)["demand"].to_numpy()
        rows.append([fares, f"{np.median(np.abs(forecast['mean'].to_numpy() / true - 1)):.1%}"])
    show("Dated forecasts for four weeks", ["fares", "median error of the mean"], rows)


def main(quick):
    warnings.simplefilter("ignore", fd.FastdemandWarning)
    markets = 30 if quick else 200
    shares(markets)
    parties(markets)
    weekdays(markets)
    choices(markets, 2 if quick else 20)
