"""Collapsing a market's windows to its distinct open sets, which is all that the weights see."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.grid import NOT_OFFERED, Market, open_share
from fastdemand._kernels.jit import Floats, Ints, helper, step
from fastdemand._kernels.lanes import add_scaled, dot, padded
from fastdemand._kernels.resampling import scramble
from fastdemand._kernels.segments import segment_end


class OpenSets(NamedTuple):
    """A row for each distinct pair of open and closed products. Others were not offered."""

    is_open: Floats
    is_closed: Floats
    product_sales: Floats
    sales: Floats


class Segments(NamedTuple):
    """Stretches of a window with one open set, in the order of their windows."""

    window: Ints
    departure: Ints
    period: Ints
    open_set: Ints
    # Of its window, and in the units of `duration`.
    fraction: Floats
    length: Floats
    sales: Floats


class Collapsed(NamedTuple):
    sets: OpenSets
    segments: Segments
    product_sales: Floats
    n_departures: int
    n_periods: int


@step
def most_segments(market: Market) -> int:
    count = len(market.window_period)
    for window in range(len(market.window_period)):
        for product in range(market.availability.shape[1]):
            share = market.availability[window, product]
            count += (share > 0.0) & (share < 1.0)
    return count


@helper
def product_stamps(n_products: int) -> Ints:
    """Random bits for each product when open and when not offered. Their sum names a set."""
    stamps = np.empty((2, n_products), np.uint64)
    for product in range(n_products):
        stamps[0, product] = scramble(np.uint64(2 * product + 1))
        stamps[1, product] = scramble(np.uint64(2 * product + 2))
    return stamps


@step
def _stamp(availability: Floats, sales: Floats, start: float, stamps: Ints) -> np.uint64:
    stamp = np.uint64(0)
    for product in range(len(sales)):
        share = open_share(availability[product], sales[product])
        stamp += stamps[0, product] if share > start else np.uint64(0)
        stamp += stamps[1, product] if share == NOT_OFFERED else np.uint64(0)
    return stamp


@step
def _start_set(sets: OpenSets, row: int, availability: Floats, sales: Floats, start: float) -> None:
    sets.is_open[row].fill(0.0)
    sets.is_closed[row].fill(0.0)
    sets.product_sales[row].fill(0.0)
    sets.sales[row] = 0.0
    for product in range(len(sales)):
        share = open_share(availability[product], sales[product])
        sets.is_open[row, product] = share > start
        sets.is_closed[row, product] = 0.0 <= share <= start


@step
def sales_in_segment(availability: float, sales: float, fraction: float) -> float:
    """For a product open in the segment: sales are spread evenly over its open time."""
    return sales * fraction / open_share(availability, sales) if sales > 0.0 else 0.0


@step
def _find_sets(
    market: Market, durations: Floats, stamps: Ints, slots: Ints, sets: OpenSets, found: Segments
) -> tuple[int, int]:
    """`slots` is an open-addressed table of (stamp, set number + 1), zeroed, a power of two long."""
    n_sets = n_segments = 0
    any_partial = len(found.window) > len(durations)
    mask = np.uint64(len(slots) - 1)
    for window in range(len(durations)):
        availability, sales = market.availability[window], market.sales[window]
        start = 0.0
        while start < 1.0:
            end = segment_end(availability, sales, start) if any_partial else 1.0
            stamp = _stamp(availability, sales, start, stamps)
            slot = stamp & mask
            while slots[slot, 1] and slots[slot, 0] != stamp:
                slot = (slot + np.uint64(1)) & mask
            if not slots[slot, 1]:
                _start_set(sets, n_sets, availability, sales, start)
                n_sets += 1
                slots[slot, 0], slots[slot, 1] = stamp, n_sets
            row = slots[slot, 1] - np.uint64(1)
            totals, sold = sets.product_sales[row], 0.0
            if end - start == 1.0:
                for product in range(len(sales)):
                    totals[product] += sales[product]
                    sold += sales[product]
            else:
                for product in range(len(sales)):
                    part = sales_in_segment(availability[product], sales[product], end - start)
                    totals[product] += part * sets.is_open[row, product]
                    sold += part * sets.is_open[row, product]
            sets.sales[row] += sold
            found.window[n_segments], found.open_set[n_segments] = window, row
            found.departure[n_segments] = market.window_departure[window]
            found.period[n_segments] = market.window_period[window]
            found.fraction[n_segments], found.sales[n_segments] = end - start, sold
            found.length[n_segments] = (end - start) * durations[window]
            n_segments += 1
            start = end
    return n_sets, n_segments


@helper
def _first_segments(codes: Ints, values: Floats, n: int) -> Segments:
    return Segments(
        codes[0, :n], codes[1, :n], codes[2, :n], codes[3, :n],
        values[0, :n], values[1, :n], values[2, :n],
    )  # fmt: skip


@helper
def _first_sets(matrices: Floats, sales: Floats, n: int) -> OpenSets:
    return OpenSets(matrices[0][:n], matrices[1][:n], matrices[2][:n], sales[:n])


@helper
def collapse(market: Market, durations: Floats, stamps: Ints, capacity: int) -> Collapsed:
    """`capacity` is `most_segments`."""
    width = padded(market.sales.shape[1])
    codes, values = np.empty((4, capacity), np.uint32), np.empty((4, capacity))
    matrices = np.empty((3, capacity, width))
    n_slots = 16
    while n_slots < 2 * capacity:
        n_slots *= 2
    n_sets, n_segments = _find_sets(
        market,
        durations,
        stamps,
        np.zeros((n_slots, 2), np.uint64),
        _first_sets(matrices, values[3], capacity),
        _first_segments(codes, values, capacity),
    )
    sets, product_sales = _first_sets(matrices, values[3], n_sets), np.zeros(width)
    for row in range(n_sets):
        add_scaled(product_sales, 1.0, sets.product_sales[row])
    segments = _first_segments(codes, values, n_segments)
    return Collapsed(sets, segments, product_sales, market.n_departures, market.n_periods)


@step
def weigh_sets(members: Floats, weights: Floats, totals: Floats) -> None:
    for row in range(len(members)):
        totals[row] = dot(members[row], weights)


@step
def total_of(values: Floats) -> float:
    total = 0.0
    for place in range(len(values)):
        total += values[place]
    return total
