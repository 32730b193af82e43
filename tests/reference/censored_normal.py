"""The univariate methods for one series, written the obvious way. Each gives a mean and an sd."""

import numpy as np
from scipy import stats

OFFSETS = {"bracket-median": 0.5, "cryer": 0.0, "neter": 0.375}


def _in_order(sales, censored):
    """Ascending, with exact values before censored ones that tie with them."""
    order = np.lexsort((censored, sales))
    return sales[order], censored[order]


def normal_scores(sales, censored, positions="bracket-median"):
    sales, censored = _in_order(sales, censored)
    size, rank, ranks = len(sales), 0.0, []
    for place in np.flatnonzero(~censored):
        rank += (size + 1 - rank) / (size - place + 1)
        ranks.append(rank)
    offset = OFFSETS[positions]
    scores = stats.norm.ppf((np.array(ranks) - offset) / (size + 1 - 2 * offset))
    slope, intercept = np.polyfit(scores, sales[~censored], 1)
    return intercept, slope


def hazard(sales, censored):
    sales, censored = _in_order(sales, censored)
    cumulative = np.cumsum(~censored / np.arange(len(sales), 0, -1))[~censored]
    slope, intercept = np.polyfit(sales[~censored], stats.norm.ppf(1 - np.exp(-cumulative)), 1)
    return -intercept / slope, 1 / slope


def projection(sales, censored):
    demand = sales.astype(float)
    for _ in range(10_000):
        mean, sd = demand.mean(), demand.std()
        beyond = stats.norm.sf(sales[censored], mean, sd)
        demand[censored] = stats.norm.isf(beyond / 2, mean, sd)
        if abs(demand.mean() - mean) + abs(demand.std() - sd) < 1e-11 * sd:
            return mean, sd
    raise RuntimeError("no convergence")


def naive(sales, censored):
    return sales.mean(), sales.std()


def log_likelihood(sales, censored, mean, sd):
    exact = stats.norm.logpdf(sales[~censored], mean, sd).sum()
    return exact + stats.norm.logsf(sales[censored], mean, sd).sum()
