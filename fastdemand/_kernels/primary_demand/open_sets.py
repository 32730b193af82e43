"""Collapsing a market's windows to its distinct open sets, which is all that the weights see."""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined
from fastdemand._kernels.compiler.lanes import (
    LANES,
    Lanes,
    bits,
    load,
    load_part,
    prefetch,
    spread,
    store,
    total,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, codes, empty, words, zeros
from fastdemand._kernels.markets.grid import NOT_OFFERED, Market
from fastdemand._kernels.markets.segments import segment_end
from fastdemand._kernels.maths.lane_vectors import add_to, padded, padded_rows, ratio
from fastdemand._kernels.primary_demand.survey import most_sets

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# The open share of the lanes past the last product.
_PADDING = -2.0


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
    product_sales: Floats


class Collapsed(NamedTuple):
    sets: OpenSets
    segments: Segments
    # The transpose of `sets.is_open`.
    open_in: Floats
    product_sales: Floats
    # Without padding.
    n_sets: int
    n_segments: int
    n_products: int
    n_departures: int
    n_periods: int


@inlined
def open_shares(availability: Floats, sales: Floats, start: int) -> Lanes:
    """`open_share` in lanes."""
    share = load_part(availability, start, _PADDING)
    return where((share == 0.0) & (load_part(sales, start, 0.0) > 0.0), 1.0, share)


@inlined
def _stamp(availability: Floats, sales: Floats, time: float) -> tuple[np.uint64, int]:
    """A hash that names the set at a time in a window, and whether anything closes later."""
    stamp, closing = np.uint64(0), 0
    for start in range(0, len(sales), LANES):
        share = open_shares(availability, sales, start)
        pattern = bits(share > time) | bits(share == NOT_OFFERED) << LANES
        stamp = (stamp ^ (stamp >> np.uint64(32)) ^ np.uint64(pattern + 1)) * _GOLDEN
        closing |= bits((share > time) & (share < 1.0))
    return stamp, closing


@inlined
def _start_set(sets: OpenSets, row: int, availability: Floats, sales: Floats, time: float) -> None:
    for start in range(0, len(sales), LANES):
        share = open_shares(availability, sales, start)
        store(sets.is_open[row], start, where(share > time, 1.0, 0.0))
        store(sets.is_closed[row], start, where((share > NOT_OFFERED) & (share <= time), 1.0, 0.0))
        store(sets.product_sales[row], start, 0.0)


@inlined
def _find_sets(
    market: Market, durations: Floats, sets: OpenSets, found: Segments, scratch: Scratch
) -> tuple[int, int]:
    slot_bits = 4
    while 1 << slot_bits < 2 * len(sets.sales):
        slot_bits += 1
    # An open-addressed table of set numbers, plus one.
    slots, stamps = codes(scratch, 1 << slot_bits), words(scratch, len(sets.sales) + 1)
    n_sets = segment = 0
    for window in range(len(durations)):
        availability, sales = market.availability[window], market.sales[window]
        time = 0.0
        while time < 1.0:
            stamp, closing = _stamp(availability, sales, time)
            end = segment_end(availability, sales, time) if closing else 1.0
            slot = stamp >> np.uint64(64 - slot_bits)
            while slots[slot] and stamps[slots[slot]] != stamp:
                slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
            if not slots[slot]:
                _start_set(sets, n_sets, availability, sales, time)
                n_sets += 1
                slots[slot], stamps[n_sets] = n_sets, stamp
            row, place, sums = np.uint32(slots[slot] - 1), np.uint32(segment), spread(0.0)
            for start in range(0, len(sales), LANES):
                # The next market's cells follow these, and load while this one is fitted.
                prefetch(sales, start + market.sales.size)
                prefetch(availability, start + market.sales.size)
                sold = load_part(sales, start, 0.0)
                if end - time < 1.0:
                    # Sales are spread evenly over the time a product was open.
                    sold *= (end - time) * load(sets.is_open[row], start)
                    sold = ratio(sold, open_shares(availability, sales, start))
                store(found.product_sales[place], start, sold)
                add_to(sets.product_sales[row], start, sold)
                sums += sold
            found.window[place], found.open_set[place] = window, row
            found.departure[place] = market.window_departure[window]
            found.period[place] = market.window_period[window]
            found.fraction[place], found.sales[place] = end - time, total(sums)
            found.length[place] = (end - time) * durations[window]
            segment += 1
            time = end
    return n_sets, segment


@inlined
def transpose(rows: Floats, columns: Floats) -> None:
    for column in range(len(columns)):
        for row in range(len(rows)):
            columns[column, row] = rows[row, column]


@inlined
def collapse(market: Market, durations: Floats, most_segments: int, scratch: Scratch) -> Collapsed:
    n_products, size = market.sales.shape[1], padded(most_segments)
    width, capacity = padded(n_products), most_sets(n_products, most_segments)
    is_open, is_closed = empty(scratch, capacity, width), empty(scratch, capacity, width)
    set_sales, sales = empty(scratch, capacity, width), zeros(scratch, capacity)
    keys, values = codes(scratch, 4, size), zeros(scratch, 3, size)
    segments = Segments(
        keys[0], keys[1], keys[2], keys[3], values[0], values[1], values[2],
        empty(scratch, size, width),
    )  # fmt: skip
    sets = OpenSets(is_open, is_closed, set_sales, sales)
    n_sets, n_segments = _find_sets(market, durations, sets, segments, scratch)

    n_rows, product_sales = padded_rows(n_sets), zeros(scratch, width)
    for row in range(n_rows):
        sums = spread(0.0)
        for start in range(0, width, LANES):
            if row >= n_sets:
                store(is_open[row], start, 0.0)
                store(is_closed[row], start, 0.0)
                store(set_sales[row], start, 0.0)
            sums += load(set_sales[row], start)
            add_to(product_sales, start, load(set_sales[row], start))
        sales[row] = total(sums)
    sets = OpenSets(
        is_open[:n_rows], is_closed[:n_rows], set_sales[:n_rows], sales[: padded(n_sets)]
    )
    open_in = zeros(scratch, padded_rows(n_products), padded(n_sets))
    transpose(sets.is_open, open_in)
    return Collapsed(
        sets, segments, open_in, product_sales,
        n_sets, n_segments, n_products, market.n_departures, market.n_periods,
    )  # fmt: skip
