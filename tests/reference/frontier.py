"""The efficient frontier by trying every offer."""

import itertools

import numpy as np


def outcomes(weights, prices):
    """Purchase probability and expected revenue, for offers by products. Closed is weight 0."""
    chances = weights / (1 + weights.sum(axis=1, keepdims=True))
    return chances.sum(axis=1), (chances * prices).sum(axis=1)


def efficient_sets(weights, prices):
    """Talluri and van Ryzin's rule: from each set, go to that of the highest marginal revenue."""
    subsets = np.array(list(itertools.product([False, True], repeat=len(weights))))
    purchase, revenue = outcomes(subsets * weights, prices)
    path = [0]
    while True:
        more, gain = purchase - purchase[path[-1]], revenue - revenue[path[-1]]
        better = np.flatnonzero((more > 1e-13) & (gain > 1e-13))
        if not len(better):
            return subsets[path[1:]], purchase[path[1:]], revenue[path[1:]]
        path.append(better[np.argmax(gain[better] / more[better])])


def priced_offers(weights, fares, slope, price_range, levels):
    """The outcomes of every offer in which each product is closed or at one of some prices."""
    factors = [np.nan, *np.linspace(1 - price_range, 1 + price_range, levels)]
    prices = np.array(list(itertools.product(factors, repeat=len(weights)))) * fares
    moved = weights * np.exp(slope * (prices - fares))
    return outcomes(np.nan_to_num(moved), np.nan_to_num(prices))
