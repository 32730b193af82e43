"""Dated histories that are always open, with one product and a known mean for each departure."""

import numpy as np
import pandas as pd

import fastdemand as fd


def history(first, last, mean, markets=30, step="D", shock=0.0, seed=0):
    """`mean(dates, market)` is a departure's. `shock` is the variance of a Gamma factor on it."""
    rng, dates = np.random.default_rng(seed), pd.date_range(first, last, freq=step)
    parts = []
    for market in range(markets):
        shocks = rng.gamma(1 / shock, shock, len(dates)) if shock else np.ones(len(dates))
        sales = rng.poisson(mean(dates, market) * shocks)
        parts.append(pd.DataFrame({"market": f"M{market}", "departure": dates, "sales": sales}))
    rows = pd.concat(parts, ignore_index=True)
    return rows.assign(departure=rows.departure.dt.date, availability=1.0)


def forecast(result, since=None, until=None, **options):
    dates = {"since": since, "until": until} if until else {}
    table = fd.forecast(result, by="departure", **dates, **options).to_pandas()
    return table.assign(departure=pd.to_datetime(table.departure))


def error(table, mean):
    """The mean absolute error of a forecast, as a share of the true means."""
    true = np.concatenate(
        [
            mean(pd.DatetimeIndex(own.departure), int(name[1:])) + np.zeros(len(own))
            for name, own in table.groupby("market", sort=False)
        ]
    )
    return np.abs(table["mean"] - true).sum(skipna=False) / true.sum()


def season(dates, peak=200, size=0.4):
    return 1 + size * np.cos(2 * np.pi * (dates.dayofyear.to_numpy() - peak) / 365.25)


def near(dates, days, before=0, after=0):
    gaps = (dates.to_numpy()[:, None] - pd.to_datetime(days).to_numpy()) / np.timedelta64(1, "D")
    return ((gaps >= -before) & (gaps <= after)).any(axis=1)
