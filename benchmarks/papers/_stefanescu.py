"""The design that both Stefanescu papers share: two products, and a fixed limit for each cell."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from scipy import stats

import fastdemand as fd
from tests.reference.correlated_normal import Estimate, as_table, draw

# Both papers stop at this change. `ml` keeps its default.
PAPER = fd.CorrelatedNormal(method="paper", tolerance=1e-3)
MODELS = {"paper": PAPER, "ml": fd.CorrelatedNormal()}
# The papers keep negative draws, which would be repaired to 0. So sales are raised by this much
# for the fit, and its means lowered again.
_LIFT = 100.0


def censored_history(rng, truth, samples, departures, censored):
    """Each sample is a market, in which every cell is censored with the chance `censored`."""
    demand = draw(rng, truth, samples * departures).reshape(samples, departures, *truth.mean.shape)
    sd = np.sqrt(np.diag(truth.shock_covariance) + truth.error_variance)
    limits = truth.mean + stats.norm.isf(censored) * sd
    return as_table(np.minimum(demand, limits) + _LIFT, demand >= limits)


def fit(history, model):
    result = fd.estimate(history, model)
    periods, place = result.periods, result.periods.column_names.index("mean")
    lowered = periods.set_column(place, "mean", pc.subtract(periods["mean"], _LIFT))
    return replace(result, periods=lowered)


def errors(rng, truth: Estimate, samples, departures, censored, power):
    """For each method, the bias and MSE of both means, both shocks, the correlation and the error.

    Spreads are sds with a `power` of 1, and variances with 2. A mean's figures are averages over
    periods. A correlation is left out where a shock's variance came out as 0.
    """
    sds = np.sqrt([*np.diag(truth.shock_covariance), truth.error_variance])
    correlation = truth.shock_covariance[0, 1] / (sds[0] * sds[1])
    found = {method: [] for method in MODELS}
    for start in range(0, samples, 100):
        size = min(100, samples - start)
        history = censored_history(rng, truth, size, departures, censored)
        for method, model in MODELS.items():
            result = fit(history, model)
            means = np.reshape(result.periods["mean"], (size, 2, -1)) - truth.mean.T
            shocks = np.reshape(result.products["shock_sd"], (size, 2)) ** power - sds[:2] ** power
            link = np.array(result.covariances["correlation"])[1::4] - correlation
            error = np.array(result.markets["error_sd"]) ** power - sds[2] ** power
            others = np.column_stack([shocks, link, error])
            found[method].append(
                [np.hstack([(means**order).mean(axis=2), others**order]) for order in (1, 2)]
            )
    return {method: np.nanmean(np.hstack(parts), axis=1) for method, parts in found.items()}


def add_rows(tables, cell, published, measured):
    """To the tables of bias and of MSE, a row for the paper and one for each method."""
    for source, figures in {"published": published, **measured}.items():
        for rows, values in zip(tables, figures, strict=True):
            rows.append([*cell, source, *values])
