"""Collapsing a market's windows to its distinct states.

Products are open from a window's start and close in turn, so a window is a few *segments*, each in
one state. Rows of products are padded with zeros to leave room for the responses.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing.records import RESPONSES
from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    Lanes,
    bits,
    keep_loops_short,
    load_part,
    spread,
    store,
    total,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, codes, empty, words
from fastdemand._kernels.markets.grid import (
    NOT_OFFERED,
    Market,
)
from fastdemand._kernels.markets.segments import segment_end
from fastdemand._kernels.maths.lane_vectors import add_to, padded
from fastdemand._kernels.maths.signed import signed

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# A time before the window starts: whatever is offered is open.
_ALL_OPEN = -0.5


class States(NamedTuple):
    period: Ints
    # A window that was in this state, whose prices are the state's.
    window: Ints
    # The state with every offered product open, against which demand is counted.
    ideal: Ints
    is_open: Floats
    is_offered: Floats
    # In windows that never left the state.
    sales: Floats


class Segments(NamedTuple):
    """In the order of their windows."""

    window: Ints
    departure: Ints
    state: Ints
    # In the units of `duration`.
    length: Floats


class Mixed(NamedTuple):
    """The windows of several segments: those from `first` up to `stop`, and a row of sales."""

    first: Ints
    stop: Ints
    sales: Floats


class Collapsed(NamedTuple):
    states: States
    segments: Segments
    mixed: Mixed
    window_sales: Floats
    n_products: int
    n_periods: int
    n_departures: int


class _Table(NamedTuple):
    """Open addressing. A slot holds a state's number plus one, and `used[0]` their number."""

    slots: Ints
    stamps: Ints
    shift: int
    used: Ints


@inlined
def row_width(n_products: int) -> int:
    return padded(n_products + RESPONSES)


@step
def most_segments(market: Market) -> int:
    availability, partial = market.availability, spread(0.0)
    for start in range(0, availability.size, LANES):
        share = load_part(availability, start, 0.0)
        partial += where(share * share < share, 1.0, 0.0)
    return len(availability) + int(total(partial))


@step
def room_to_collapse(market: Market, n_segments: int) -> int:
    n_windows, n_products = market.sales.shape
    n_mixed = min(n_segments - n_windows, n_windows) * (row_width(n_products) + 2)
    return (n_segments + n_windows + LANES) * (3 * row_width(n_products) + 16) + n_mixed + 256


@inlined
def _shares(market: Market, window: int, start: int) -> Lanes:
    share = load_part(market.availability[window], start, NOT_OFFERED)
    return where((share == 0.0) & (load_part(market.sales[window], start, 0.0) > 0.0), 1.0, share)


@inlined
def _mixed_in(stamp: np.uint64, value: np.uint64) -> np.uint64:
    return (stamp ^ (stamp >> np.uint64(32)) ^ value) * _GOLDEN


@inlined
def _find_state(
    market: Market, window: int, time: float, stamp: np.uint64, table: _Table, states: States
) -> tuple[int, bool]:
    """The state at a time in a window, added if it is new; and whether anything closes later."""
    closing, n_products = 0, market.sales.shape[1]
    for start in range(0, n_products, LANES):
        share = _shares(market, window, start)
        pattern = bits(share > time) | bits(share == NOT_OFFERED) << LANES
        stamp = _mixed_in(stamp, np.uint64(pattern + 1))
        closing |= bits((share > time) & (share < 1.0))
    slot = stamp >> np.uint64(table.shift)
    while table.slots[slot] and table.stamps[table.slots[slot]] != stamp:
        slot = (slot + np.uint64(1)) & np.uint64(len(table.slots) - 1)
    if not table.slots[slot]:
        state = signed(table.used[0])
        table.used[0] = table.slots[slot] = state + 1
        table.stamps[state + 1] = stamp
        states.period[state], states.window[state] = market.window_period[window], window
        states.ideal[state] = state
        for start in range(0, states.sales.shape[1], LANES):
            share = _shares(market, window, start) if start < n_products else spread(NOT_OFFERED)
            store(states.is_open[state], start, where(share > time, 1.0, 0.0))
            store(states.is_offered[state], start, where(share > NOT_OFFERED, 1.0, 0.0))
            store(states.sales[state], start, 0.0)
    return signed(table.slots[slot]) - 1, closing != 0


@inlined
def _window_stamp(market: Market, prices: Floats, window: int) -> np.uint64:
    stamp = np.uint64(market.window_period[window] + 1) * _GOLDEN
    if len(prices):
        n_products = market.sales.shape[1]
        for cell in range(window * n_products, (window + 1) * n_products):
            stamp = _mixed_in(stamp, np.float64(prices[cell]).view(np.uint64))
    return stamp


@step
def _fill(
    market: Market, durations: Floats, prices: Floats, table: _Table, data: Collapsed
) -> tuple[int, int]:
    """Returns the numbers of segments and of mixed windows."""
    keep_loops_short()
    states, segments, n_segments, n_mixed = data.states, data.segments, 0, 0
    for window in range(len(durations)):
        stamp, first, time, state = _window_stamp(market, prices, window), n_segments, 0.0, 0
        sales = market.sales[window]
        while time < 1.0:
            known = table.used[0]
            state, closing = _find_state(market, window, time, stamp, table, states)
            if table.used[0] > known:
                # Where prices move, the ideal has prices of its own.
                ideal_stamp = ~stamp if len(prices) else stamp
                ideal = _find_state(market, window, _ALL_OPEN, ideal_stamp, table, states)[0]
                states.ideal[state] = ideal
            end = segment_end(market.availability[window], sales, time) if closing else 1.0
            segments.window[n_segments], segments.state[n_segments] = window, state
            segments.departure[n_segments] = market.window_departure[window]
            segments.length[n_segments] = (end - time) * durations[window]
            time = end
            n_segments += 1
        sums, row = spread(0.0), states.sales[state]
        if n_segments > first + 1:
            data.mixed.first[n_mixed], data.mixed.stop[n_mixed] = first, n_segments
            row, n_mixed = data.mixed.sales[n_mixed], n_mixed + 1
            row.fill(0.0)
        for start in range(0, len(sales), LANES):
            sold = load_part(sales, start, 0.0)
            sums += sold
            add_to(row, start, sold)
        data.window_sales[window] = total(sums)
    return n_segments, n_mixed


@step
def collapse(
    market: Market, durations: Floats, prices: Floats, n_segments: int, scratch: Scratch
) -> Collapsed:
    """`prices` has the market's cells, or none where they are each product's usual fare."""
    n_windows, n_products = market.sales.shape
    width, room = row_width(n_products), n_segments + n_windows
    slot_bits = 4
    while 1 << slot_bits < 2 * room:
        slot_bits += 1
    table = _Table(
        slots=codes(scratch, 1 << slot_bits),
        stamps=words(scratch, room + 1),
        shift=64 - slot_bits,
        used=codes(scratch, 1),
    )
    most_mixed = min(n_segments - n_windows, n_windows)
    keys, parts = codes(scratch, 3, room), codes(scratch, 3, n_segments)
    places = codes(scratch, 2, most_mixed)
    is_open, is_offered = empty(scratch, room, width), empty(scratch, room, width)
    sales, length = empty(scratch, room, width), empty(scratch, n_segments)
    mixed_sales, window_sales = empty(scratch, most_mixed, width), empty(scratch, n_windows)
    data = Collapsed(
        States(keys[0], keys[1], keys[2], is_open, is_offered, sales),
        Segments(parts[0], parts[1], parts[2], length),
        Mixed(places[0], places[1], mixed_sales),
        window_sales, n_products, market.n_periods, market.n_departures,
    )  # fmt: skip
    found, n_mixed = _fill(market, durations, prices, table, data)
    count = signed(table.used[0])
    return Collapsed(
        States(keys[0][:count], keys[1], keys[2], is_open[:count], is_offered, sales[:count]),
        Segments(parts[0], parts[1], parts[2][:found], length[:found]),
        Mixed(places[0], places[1], mixed_sales[:n_mixed]),
        window_sales, n_products, market.n_periods, market.n_departures,
    )  # fmt: skip
