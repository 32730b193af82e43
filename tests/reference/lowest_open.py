"""The guard's test in plain NumPy, on one market's departures by periods by products."""

import numpy as np
from scipy.special import xlogy


def product_below(shares):
    by_departure = shares.sum(axis=1)
    time = by_departure.sum(axis=0)
    distances = np.abs(by_departure[:, :, None] - by_departure[:, None, :]).sum(axis=0)
    distances[(time >= time[:, None]) | (time == 0)] = np.inf
    return np.where(np.isinf(distances).all(axis=1), np.arange(len(time)), distances.argmin(axis=1))


def excess_and_evidence(sales, shares, allowance):
    lowest = np.maximum(shares - shares[..., product_below(shares)], 0)
    exposure = shares + allowance * lowest
    rates = sales.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-300)
    shocks = (2 + sales.sum(axis=(1, 2))) / (2 + (rates * exposure).sum(axis=(1, 2)))
    exposure = exposure * shocks[:, None, None]
    chance = (exposure * (lowest > 0)).sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-300)
    excess = evidence = 0.0
    for product, own in enumerate(np.moveaxis(sales, -1, 0)):
        sold, found = own.sum(), own[lowest[..., product] > 0].sum()
        expected = own.sum(axis=0) @ chance[:, product]
        if found > expected + 1e-9:
            rest = sold - found
            ratio = xlogy(found, found / expected) + xlogy(rest, rest / (sold - expected))
            excess += found - expected
            evidence += ratio * sold / (own**2).sum()
    return excess, evidence
