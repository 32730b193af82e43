"""What opening each product adds to a departure's sales, revenue and variance, dearest first."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step

# A difference of two totals is rounding error if it is below this share of them.
_NEGLIGIBLE = 1e-9


class ToCome(NamedTuple):
    """Each departure's products by cabin, and then by falling fare."""

    offsets: Ints
    # For each departure: the periods to come, or -1 without a forecast; the factor on its demand,
    # and that factor's variance over its square.
    periods: Ints
    multiplier: Floats
    variation: Floats
    # For each departure, the share that has passed of its first period to come.
    passed: Floats
    # For each row: its first series to come, and its path, numbered from 0 in its market.
    series: Ints
    path: Ints
    cabin: Ints
    fare: Floats
    mean: Floats
    variance: Floats
    nested_variance: Floats


class Offered(NamedTuple):
    """For each series, a usual departure's totals in its cabin with it and dearer ones open."""

    sales: Floats
    revenue: Floats
    # The share of the fare adjustment to make. At 0 the totals are not read.
    strength: float


class Added(NamedTuple):
    """For each row. The variance is that of the sales of the product's own path."""

    sales: Floats
    net_fare: Floats
    variance: Floats


@step
def _total(values: Floats, first: int, count: int, passed: float) -> float:
    """Less the share `passed` of the first value."""
    total = 0.0
    for place in range(first, first + count):
        total += values[place] * (1.0 - passed * (place == first))
    return total


@step
def _adjust(come: ToCome, departure: int, offered: Offered, by_path: Floats, out: Added) -> None:
    """Products with equal fares open together."""
    first, stop = come.offsets[departure], come.offsets[departure + 1]
    periods, scale = come.periods[departure], come.multiplier[departure]
    for row in range(first, stop):
        by_path[come.path[row]] += come.mean[row]
    sales_before = revenue_before = own = paths = 0.0
    for row in range(first, stop):
        own, paths = own + come.mean[row], paths + by_path[come.path[row]]
        fare = come.fare[row]
        ends_cabin = row + 1 == stop or come.cabin[row + 1] != come.cabin[row]
        if not ends_cabin and come.fare[row + 1] == fare:
            continue
        sales = scale * _total(offered.sales, come.series[row], periods, come.passed[departure])
        revenue = scale * _total(offered.revenue, come.series[row], periods, come.passed[departure])
        added = max(sales - sales_before, 0.0)
        bought_down, discount = fare * added - (revenue - revenue_before), 0.0
        if math.isnan(bought_down):
            discount = math.nan
        elif bought_down > _NEGLIGIBLE * revenue:
            discount = bought_down / max(added, _NEGLIGIBLE * sales)
        for member in range(first, row + 1):
            # Those who buy up come from each path in proportion to its demand.
            if added > own and paths > 0.0:
                change = (added - own) * by_path[come.path[member]] / paths
            else:
                change = (added - own) * come.mean[member] / own if own > 0.0 else 0.0
            out.sales[member] = come.mean[member] + offered.strength * change
            out.net_fare[member] = fare - offered.strength * discount
        first, sales_before, revenue_before, own, paths = row + 1, sales, revenue, 0.0, 0.0
        if ends_cabin:
            sales_before = revenue_before = 0.0


@step
def _add_variances(come: ToCome, departure: int, means: Floats, sales: Floats, out: Added) -> None:
    """`means` and `sales` gather, by path, the demand and the sales of the products so far."""
    first, stop = come.offsets[departure], come.offsets[departure + 1]
    demand, variation = _total(come.mean, first, stop - first, 0.0), come.variation[departure]
    noise = come.nested_variance[stop - 1] - variation * demand * demand
    noise_a_sale = max(noise / demand, 0.0) if demand > 0.0 else 0.0
    demand_before = variance_before = 0.0
    for row in range(first, stop):
        path, mean, added = come.path[row], come.mean[row], out.sales[row]
        # Of its covariance with the dearer products, only that with its own path's counts.
        shared = come.nested_variance[row] - variance_before - come.variance[row]
        own_path = means[path] / demand_before if demand_before > 0.0 else 1.0
        # Sales that move between products take their noise, and their part of the shock, along.
        squares = added * (added + 2.0 * sales[path]) - mean * (mean + 2.0 * means[path])
        moved = noise_a_sale * (added - mean) + variation * squares
        out.variance[row] = come.variance[row] + shared * own_path + moved
        means[path] += mean
        sales[path] += added
        demand_before, variance_before = demand_before + mean, come.nested_variance[row]


@kernel
def open_in_turn(come: ToCome, offered: Offered, out: Added) -> None:
    """`out` starts with each product's demand and fare, which hold where nobody buys down."""
    means, sales = np.empty(len(come.path)), np.empty(len(come.path))
    for departure in range(len(come.periods)):
        size = come.offsets[departure + 1] - come.offsets[departure]
        if come.periods[departure] < 0:
            continue
        if offered.strength > 0.0:
            means[:size].fill(0.0)
            _adjust(come, departure, offered, means, out)
        means[:size].fill(0.0)
        sales[:size].fill(0.0)
        _add_variances(come, departure, means, sales, out)
