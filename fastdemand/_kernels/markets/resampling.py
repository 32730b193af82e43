"""The bootstrap's shared parts: drawing departures again, and summarising the replicates."""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, step
from fastdemand._kernels.markets.grid import Market


@step
def scramble(bits: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def draw_departures(n_departures: int, seed: np.uint64, replicate: int) -> Ints:
    """How many times each departure is drawn. It depends on the seed and replicate alone."""
    copies = np.zeros(n_departures, np.int64)
    stream = scramble(seed + scramble(np.uint64(replicate + 1)))
    for draw in range(n_departures):
        bits = scramble(stream + np.uint64(draw) * np.uint64(0x9E3779B97F4A7C15))
        copies[bits % np.uint64(n_departures)] += 1
    return copies


@helper
def take_windows(cells: Floats, windows: Ints) -> Floats:
    taken = np.empty((len(windows), cells.shape[1]))
    for row in range(len(windows)):
        for product in range(cells.shape[1]):
            taken[row, product] = cells[windows[row], product]
    return taken


@helper
def resample(market: Market, copies: Ints) -> tuple[Market, Ints]:
    """The market with each departure repeated `copies` times, and the source of each window."""
    n_windows = len(market.window_departure)
    size = 0
    for window in range(n_windows):
        size += copies[market.window_departure[window]]
    source = np.empty(size, np.int64)
    departure, period = np.empty(size, np.int32), np.empty(size, np.int32)
    start = filled = drawn = 0
    while start < n_windows:
        stop = start
        while stop < n_windows and market.window_departure[stop] == market.window_departure[start]:
            stop += 1
        for _ in range(copies[market.window_departure[start]]):
            for window in range(start, stop):
                source[filled], departure[filled] = window, drawn
                period[filled] = market.window_period[window]
                filled += 1
            drawn += 1
        start = stop
    sales = take_windows(market.sales, source)
    availability = take_windows(market.availability, source)
    return Market(sales, availability, departure, period, drawn, market.n_periods), source


@step
def _usable(replicates: Floats) -> int:
    """The number of finite replicates, or 0 where fewer than half could be fitted."""
    count = 0
    for value in replicates:
        count += math.isfinite(value)
    return count if count >= 2 and 2 * count >= len(replicates) else 0


@step
def standard_error(replicates: Floats) -> float:
    """The standard deviation of the replicates. NaN marks a replicate that gave no estimate."""
    count = _usable(replicates)
    if count == 0:
        return math.nan
    mean = squares = 0.0
    for value in replicates:
        if math.isfinite(value):
            mean += value / count
    for value in replicates:
        if math.isfinite(value):
            squares += (value - mean) ** 2
    return math.sqrt(squares / (count - 1))


@step
def _quantile(ordered: Floats, probability: float) -> float:
    # Rank p(n + 1) keeps the coverage of the interval when replicates are few.
    rank = min(max(probability * (len(ordered) + 1) - 1.0, 0.0), len(ordered) - 1.0)
    below = min(int(rank), len(ordered) - 2)
    return ordered[below] + (rank - below) * (ordered[below + 1] - ordered[below])


@helper
def percentile_interval(replicates: Floats) -> tuple[float, float]:
    """The central 95% of the replicates."""
    count = _usable(replicates)
    if count == 0:
        return math.nan, math.nan
    ordered = np.empty(count)
    filled = 0
    for value in replicates:
        if math.isfinite(value):
            place = filled
            while place > 0 and ordered[place - 1] > value:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = value
            filled += 1
    return _quantile(ordered, 0.025), _quantile(ordered, 0.975)
