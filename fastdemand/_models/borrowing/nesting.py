"""Nested closures, and the demand that windows' totals are then fitted with.

Closures are *nested* if no class is closed while a cheaper one on its ladder is open. A window's
total then depends only on the cheapest open fare, and can be fitted as if every customer wanted the
lowest. That leaves the mix out of lost sales. It matters where cheap classes are seldom open, since
the mix there is a guess.
"""

import numpy as np

from fastdemand._base.arrays import ranges
from fastdemand._models.borrowing.observed import Observed

# Closures are nested if steps the wrong way are under this share of those the right way.
_MOST_GAPS = 0.05


def is_nested(seen: Observed) -> bool:
    fares, market, grid = seen.choices.fares, seen.market_of["product"], seen.grid
    if fares is None:
        return False
    order = np.lexsort((fares.usual, fares.ladder, market))
    is_step = (np.diff(market[order]) == 0) & (np.diff(fares.ladder[order]) == 0)
    lower, upper = order[:-1][is_step], order[1:][is_step]
    owner = market[lower]
    n_windows, width = np.diff(grid.window_offsets)[owner], np.diff(grid.product_offsets)[owner]
    rows = ranges(0 * n_windows, n_windows) * np.repeat(width, n_windows)
    first = grid.cell_offsets[owner] - grid.product_offsets[owner]
    below, above = (
        grid.availability[rows + np.repeat(first + each, n_windows)] for each in (lower, upper)
    )
    rise = (above - below)[(below >= 0.0) & (above >= 0.0)]
    return bool(-rise[rise < 0.0].sum() < _MOST_GAPS * rise[rise > 0.0].sum())


def lowest_fare_shares(seen: Observed) -> np.ndarray:
    """For each series. A flight has its share of the market's sales, on the lowest fare that it
    usually offers in the period.
    """
    fares, batch, market = seen.choices.fares, seen.batch, seen.market_of["product"]
    assert fares is not None
    size, product = batch.size("series"), seen.series_product
    facts = seen.described
    is_usual = 2 * facts.offered >= seen.period_windows[seen.series_period]
    # A product that is seldom offered comes after the others, and one never offered last.
    rank = np.nan_to_num(fares.usual, nan=1e15)[product] * np.select(
        [is_usual, facts.offered > 0], [1.0, 1e15], 1e30
    )
    flight = np.unique(
        market * (fares.ladder.max(initial=0) + 1) + fares.ladder, return_inverse=True
    )[1]
    sales = np.bincount(flight[product], facts.sales) + 1e-300
    # Each flight's periods are numbered as those of its first product.
    first = np.full(len(sales), size)
    np.minimum.at(first, flight[product], np.arange(size))
    place = first[flight[product]] + seen.series_period - batch.offsets("period")[market[product]]
    lowest = np.full(size, np.inf)
    np.minimum.at(lowest, place, rank)
    is_lowest = rank == lowest[place]
    shares = is_lowest * sales[flight[product]] / np.bincount(place, is_lowest, size)[place]
    return np.asarray(shares / np.bincount(seen.series_period, shares)[seen.series_period])
