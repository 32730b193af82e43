"""Whether products sell more while they are the lowest open than customers' usual choices explain.

No prices are read. The product below j is the one, among those open for less time, whose open time
on each departure is nearest to j's: in nested classes, the next fare down on the same flight. j is
the lowest for the share l of a window by which its open share a exceeds that product's.

The null hypothesis gives a cell the mean: rate of its product and period × shock of its departure ×
(a + allowance × l). The allowance is room for ordinary recapture. Given a series' sales, the part
made in windows with l > 0 is then binomial, and each product's excess has a likelihood ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, kernel, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    gather,
    keep_loops_short,
    load,
    load_part,
    prefetch,
    size_of,
    spread,
    store,
    total,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, cleared, codes, empty, new_scratch, zeros
from fastdemand._kernels.markets.grid import Grid, Market, market_of
from fastdemand._kernels.maths.lane_vectors import add_to, padded, ratio

# The shape of the Gamma prior of a departure's shock. It is weak, so busy ones raise no alarm.
SHOCK_SHAPE = 2.0
# Departures beyond this many are folded together to find the product below, which bounds the cost.
FOLDED_DEPARTURES = 32


class LowestOpenExcess(NamedTuple):
    """For each market. All start at 0."""

    # Sales in windows in which the product was the lowest, with their mean and variance.
    found: Floats
    expected: Floats
    variance: Floats
    # Over products that sold more than expected: by how much, and the log-likelihood ratio.
    excess: Floats
    evidence: Floats


class _Tables(NamedTuple):
    """Each has a padded column for each product."""

    # By window. The exposure is negated where the product was the lowest.
    shares: Floats
    exposure: Floats
    # By period.
    sales: Floats
    rates: Floats
    whole: Floats
    while_lowest: Floats
    # One row each: sales while lowest, squared sales, and the product below, or itself if none is.
    found: Floats
    squares: Floats
    below: Ints


@inlined
def _read_shares(market: Market, shares: Floats, folded: Floats, open_time: Floats) -> None:
    for start in range(0, len(open_time), LANES):
        time = spread(0.0)
        for window in range(len(shares)):
            availability, sales = market.availability[window], market.sales[window]
            # The next market's cells follow these.
            prefetch(availability, start + market.sales.size)
            prefetch(sales, start + market.sales.size)
            share = load_part(availability, start, 0.0)
            # A closed row with sales closed at some time in its window.
            share = where(share > 0.0, share, where(load_part(sales, start, 0.0) > 0.0, 0.5, 0.0))
            store(shares[np.uint64(window)], start, share)
            row = np.uint32(market.window_departure[window]) % FOLDED_DEPARTURES
            add_to(folded[row], start, share)
            time += share
        store(open_time, start, time)


@inlined
def _find_below(folded: Floats, open_time: Floats, distances: Floats, below: Ints) -> bool:
    """True if any product has one below it."""
    any_found = False
    for product in range(len(below)):
        below[product], own_time = product, open_time[product]
        if own_time == 0.0:
            continue
        for start in range(0, len(below), LANES):
            distance, times = spread(0.0), load(open_time, start)
            for row in range(len(folded)):
                distance += size_of(load(folded[row], start) - folded[row, product])
            store(distances, start, where((times < own_time) & (times > 0.0), distance, math.inf))
        nearest, least = product, math.inf
        for other in range(len(below)):
            nearest = other if distances[other] < least else nearest
            least = min(least, distances[other])
        below[product] = nearest
        any_found |= nearest != product
    return any_found


@inlined
def _fit_rates(market: Market, allowance: float, tables: _Tables) -> None:
    for start in range(0, len(tables.below), LANES):
        found, squares = spread(0.0), spread(0.0)
        for window in range(np.uint64(len(tables.shares))):
            shares, period = tables.shares[window], np.uint32(market.window_period[window])
            share, sales = load(shares, start), load_part(market.sales[window], start, 0.0)
            lowest = share - gather(shares, tables.below, start)
            exposure = where(lowest > 0.0, share + allowance * lowest, share)
            store(tables.exposure[window], start, where(lowest > 0.0, 0.0 - exposure, exposure))
            add_to(tables.sales[period], start, sales)
            add_to(tables.rates[period], start, exposure)
            found += where(lowest > 0.0, sales, 0.0)
            squares += sales * sales
        store(tables.found, start, found)
        store(tables.squares, start, squares)
    for start in range(0, tables.rates.size, LANES):
        store(tables.rates, start, ratio(load(tables.sales, start), load(tables.rates, start)))


@inlined
def _sum_exposure(market: Market, tables: _Tables, by_departure: Floats) -> None:
    """`by_departure` sums, in lanes, its sales and then those expected with no shock."""
    for start in range(0, len(tables.below), LANES):
        for window in range(np.uint64(len(tables.shares))):
            sums = by_departure[np.uint32(market.window_departure[window])]
            rates = load(tables.rates[np.uint32(market.window_period[window])], start)
            add_to(sums, 0, load_part(market.sales[window], start, 0.0))
            add_to(sums, LANES, rates * size_of(load(tables.exposure[window], start)))
    for departure in range(len(by_departure)):
        sums = by_departure[departure]
        sums[0] = (SHOCK_SHAPE + total(load(sums, 0))) / (SHOCK_SHAPE + total(load(sums, LANES)))
    for start in range(0, len(tables.below), LANES):
        for window in range(np.uint64(len(tables.shares))):
            shock = by_departure[np.uint32(market.window_departure[window]), 0]
            period = np.uint32(market.window_period[window])
            signed = shock * load(tables.exposure[window], start)
            add_to(tables.whole[period], start, size_of(signed))
            add_to(tables.while_lowest[period], start, where(signed < 0.0, size_of(signed), 0.0))


@inlined
def _weigh_evidence(
    tables: _Tables, by_product: Floats, out: LowestOpenExcess, number: int
) -> None:
    sold, expected, variance = by_product[0], by_product[1], by_product[2]
    for start in range(0, len(sold), LANES):
        for period in range(len(tables.sales)):
            sales = load(tables.sales[period], start)
            while_lowest = load(tables.while_lowest[period], start)
            chance = ratio(while_lowest, load(tables.whole[period], start))
            add_to(sold, start, sales)
            add_to(expected, start, sales * chance)
            add_to(variance, start, sales * chance * (1.0 - chance))
    for product in range(len(sold)):
        if not variance[product] > 0.0:
            continue
        # The usual size of a sale stands for one observation, which allows for parties and units.
        unit = tables.squares[product] / sold[product]
        found, mean = tables.found[product], expected[product]
        out.found[number] += found
        out.expected[number] += mean
        out.variance[number] += variance[product] * unit
        if found > mean:
            rest, evidence = sold[product] - found, found * math.log(found / mean)
            if rest > 0.0:
                evidence += rest * math.log(rest / (sold[product] - mean))
            out.excess[number] += found - mean
            out.evidence[number] += evidence / unit


@step
def _examine(
    market: Market, allowance: float, out: LowestOpenExcess, number: int, scratch: Scratch
) -> None:
    keep_loops_short()
    n_windows, width = len(market.sales), padded(market.sales.shape[1])
    shares, rows = empty(scratch, n_windows, width), zeros(scratch, 7, width)
    folded = zeros(scratch, min(market.n_departures, FOLDED_DEPARTURES), width)
    below = codes(scratch, width)
    _read_shares(market, shares, folded, rows[0])
    if not _find_below(folded, rows[0], rows[1], below):
        return
    tables = _Tables(
        shares=shares,
        exposure=empty(scratch, n_windows, width),
        sales=zeros(scratch, market.n_periods, width),
        rates=zeros(scratch, market.n_periods, width),
        whole=zeros(scratch, market.n_periods, width),
        while_lowest=zeros(scratch, market.n_periods, width),
        found=rows[2],
        squares=rows[3],
        below=below,
    )
    _fit_rates(market, allowance, tables)
    _sum_exposure(market, tables, zeros(scratch, market.n_departures, 2 * LANES))
    _weigh_evidence(tables, rows[4:], out, number)


@step
def _sells_alike(sales: Floats) -> bool:
    """As in a log of purchases, where each product must sell more when fewer are open."""
    first = 0.0
    for window in range(len(sales)):
        sold = 0.0
        for amount in sales[window]:
            sold += amount
        if window > 0 and sold != first:
            return False
        first = sold
    return True


@kernel
def examine_markets(grid: Grid, allowances: Floats, out: LowestOpenExcess) -> None:
    """A market whose allowance is NaN is passed over."""
    scratch = new_scratch()
    for number in range(len(allowances)):
        if math.isnan(allowances[number]):
            continue
        market = market_of(grid, number)
        n_windows, n_products = market.sales.shape
        if n_products > 1 and market.n_departures > 1 and not _sells_alike(market.sales):
            n_rows = 2 * n_windows + 4 * market.n_periods + FOLDED_DEPARTURES + 8
            scratch = cleared(
                scratch, n_rows * padded(n_products) + 2 * LANES * market.n_departures
            )
            _examine(market, allowances[number], out, number, scratch)
