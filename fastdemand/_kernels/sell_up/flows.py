"""Who moves where in each state.

A *flow* carries the customers of one closed product to an open one: the cheapest at or above their
fare, with ties shared equally. An open product that takes flows is a *receiver*, and its own demand
is listed as its first flow.
"""

import math
from typing import NamedTuple

from fastdemand._kernels.borrowing.records import Selling
from fastdemand._kernels.borrowing.states import Collapsed, row_width
from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, helper, inlined, step
from fastdemand._kernels.compiler.lanes import (
    LANES,
    bits,
    keep_loops_short,
    load_part,
    size_of,
)
from fastdemand._kernels.compiler.scratch import (
    Scratch,
    codes,
    empty,
    words,
)
from fastdemand._kernels.markets.grid import (
    Grid,
)
from fastdemand._kernels.maths.lane_vectors import copy
from fastdemand._kernels.maths.signed import signed
from fastdemand._kernels.sell_up.curve import height_of

MOST_FLOWS = 20_000_000
_ANY_LADDER = -1


class Ladders(NamedTuple):
    """One market's part of `Selling`."""

    prices: Floats
    fares: Floats
    ladder: Ints
    alone: Flags
    reference_fares: Floats
    lowest_fare: float
    curvature: Floats
    withdrawn_move: bool


class Flows(NamedTuple):
    origin: Ints
    period: Ints
    # The rise in height, and its derivative in the curvature.
    gap: Floats
    gap_slope: Floats
    # The share of the origin's customers who try this way is `weight` plus `tilt` times the share
    # who would change flights.
    weight: Floats
    tilt: Floats
    survival: Floats


class Receivers(NamedTuple):
    state: Ints
    product: Ints
    # Where its flows start, with one more entry for the end.
    first: Ints


class Network(NamedTuple):
    flows: Flows
    receivers: Receivers
    # States by products: 1 where a product is open and sells its own demand alone.
    is_plain: Floats
    # The numbers of flows and of receivers.
    counts: Ints


class _Order(NamedTuple):
    """Products by rising fare. Those of one fare are a level."""

    product: Ints
    fare: Floats
    # For each place, where its level starts and stops.
    first: Ints
    stop: Ints
    # Periods by places: each fare's height, and its derivative in the curvature.
    height: Floats
    height_slope: Floats


@helper
def ladders_of(selling: Selling, grid: Grid, number: int) -> Ladders:
    products = slice(grid.product_offsets[number], grid.product_offsets[number + 1])
    prices = selling.prices[grid.cell_offsets[number] : grid.cell_offsets[number + 1]]
    fares, alone = selling.fares[products], selling.alone[products]
    is_priced = _prices_move(prices, fares)
    for is_alone in alone:
        is_priced |= is_alone
    return Ladders(
        prices=prices[: len(prices) if is_priced else 0],
        fares=fares,
        ladder=selling.ladder[products],
        alone=alone,
        reference_fares=selling.reference_fares[grid.series_offsets[number] :],
        lowest_fare=selling.lowest_fare[number],
        curvature=selling.curvature[grid.period_offsets[number] :],
        withdrawn_move=selling.withdrawn_move,
    )


@step
def _prices_move(prices: Floats, fares: Floats) -> bool:
    """A price that is missing or not above 0 stands for the usual fare."""
    keep_loops_short()
    moves = 0
    for start in range(0, len(fares) if len(prices) else 0, LANES):
        usual = load_part(fares, start, math.nan)
        for first in range(start, len(prices), len(fares)):
            price = load_part(prices, first, math.nan)
            moves |= bits((price > 0.0) & (size_of(price - usual) > 1e-9 * usual))
    return moves != 0


@inlined
def most_flows(data: Collapsed, is_sell_up: bool) -> int:
    per_state = data.n_products * (data.n_products + 2) // 2 + 1
    return min(len(data.states.period) * per_state, MOST_FLOWS) * is_sell_up


@inlined
def new_network(data: Collapsed, is_sell_up: bool, scratch: Scratch) -> Network:
    room, n_states = most_flows(data, is_sell_up), len(data.states.period) * is_sell_up
    n_receivers = n_states * data.n_products + 1
    return Network(
        flows=Flows(
            origin=words(scratch, room),
            period=words(scratch, room),
            gap=empty(scratch, room),
            gap_slope=empty(scratch, room),
            weight=empty(scratch, room),
            tilt=empty(scratch, room),
            survival=empty(scratch, room),
        ),
        receivers=Receivers(
            state=words(scratch, n_receivers),
            product=words(scratch, n_receivers),
            first=words(scratch, n_receivers),
        ),
        is_plain=empty(scratch, n_states, row_width(data.n_products)),
        counts=codes(scratch, 2),
    )


@step
def _sort(ladders: Ladders, window: int, order: _Order) -> bool:
    """By insertion, since the order seldom changes. Says whether any fares tie."""
    size = len(order.product)
    for place in range(size):
        product = order.product[place]
        fare = ladders.fares[product]
        if len(ladders.prices) and 0.0 < ladders.prices[window * size + product] < math.inf:
            fare = ladders.prices[window * size + product]
        # A product with no fare has no demand, and can stand anywhere.
        fare, into = fare if fare > 0.0 else 0.0, place
        while into and order.fare[into - 1] > fare:
            order.fare[into], order.product[into] = order.fare[into - 1], order.product[into - 1]
            into -= 1
        order.fare[into], order.product[into] = fare, product
    first, tied = 0, False
    for place in range(1, size + 1):
        if place == size or order.fare[place] > order.fare[first] * (1.0 + 1e-9):
            order.first[first:place].fill(first)
            order.stop[first:place].fill(place)
            first, tied = place, tied or place > first + 1
    return tied


@inlined
def _height(ladders: Ladders, period: int, fare: float) -> tuple[float, float]:
    if len(ladders.curvature):
        return height_of(fare / ladders.lowest_fare, ladders.curvature[period])
    return fare / ladders.lowest_fare, 0.0


@step
def _measure(ladders: Ladders, period: int, order: _Order) -> None:
    heights, slopes = order.height[period], order.height_slope[period]
    for place in range(len(heights)):
        heights[place], slopes[place] = _height(ladders, period, order.fare[place])


@inlined
def _rise(
    order: _Order, period: int, start: tuple[float, float], place: int
) -> tuple[float, float]:
    return order.height[period, place] - start[0], order.height_slope[period, place] - start[1]


@inlined
def _add_flow(
    network: Network, origin: int, period: int, gap: tuple[float, float], weight: float, tilt: float
) -> None:
    flows, row = network.flows, network.counts[0]
    network.counts[0] += 1
    if row < len(flows.gap):
        flows.origin[row], flows.period[row] = origin, period
        flows.gap[row], flows.gap_slope[row] = gap
        flows.weight[row], flows.tilt[row] = weight, tilt


@inlined
def _add_route(
    data: Collapsed,
    ladders: Ladders,
    order: _Order,
    at: tuple[int, int],
    route: tuple[int, float, float],
    network: Network,
) -> None:
    """The flows to the product at a state and place, down to the next level with one open."""
    (state, place), (ladder, weight, tilt) = at, route
    is_open, period = data.states.is_open[state], signed(data.states.period[state])
    is_offered = data.states.is_offered[state]
    stop, sharing = signed(order.stop[place]), 0.0
    while stop:
        first, n_open = signed(order.first[stop - 1]), 0.0
        for other in order.product[first:stop]:
            n_open += is_open[other] * (ladder in (_ANY_LADDER, signed(ladders.ladder[other])))
        if sharing and n_open:
            return
        sharing = sharing or 1.0 / n_open
        for below in range(first, stop):
            origin = signed(order.product[below])
            moves = not is_open[origin] and (ladders.withdrawn_move or is_offered[origin] > 0.0)
            if moves and ladder in (_ANY_LADDER, signed(ladders.ladder[origin])):
                paid = order.height[period, below], order.height_slope[period, below]
                if ladders.alone[origin]:
                    reference = ladders.reference_fares[origin * data.n_periods + period]
                    paid = _height(ladders, period, min(reference, order.fare[below]))
                gap = _rise(order, period, paid, place)
                _add_flow(network, origin, period, gap, weight * sharing, tilt * sharing)
        stop = first


@step
def _connect(data: Collapsed, ladders: Ladders, order: _Order, network: Network) -> None:
    states, receivers, counts = data.states, network.receivers, network.counts
    several, tied, moving = False, False, len(ladders.prices) > 0
    for product in range(data.n_products):
        order.product[product] = product
        several |= ladders.ladder[product] != ladders.ladder[0]
    for state in range(len(states.period)):
        is_open, period = states.is_open[state], signed(states.period[state])
        if moving or state == 0:
            tied = _sort(ladders, signed(states.window[state]), order)
            for each in range(period, period + 1) if moving else range(data.n_periods):
                _measure(ladders, each, order)
        copy(is_open, network.is_plain[state])
        open_below = True
        for place in range(data.n_products):
            product = signed(order.product[place])
            sheltered, open_below = open_below, is_open[product] > 0.0
            priced = moving and ladders.alone[product] and states.ideal[state] != state
            if not open_below or (sheltered and not (tied or several or priced)):
                continue
            first, gap = counts[0], (0.0, 0.0)
            if priced:
                reference = ladders.reference_fares[product * data.n_periods + period]
                gap = _rise(order, period, _height(ladders, period, reference), place)
            _add_flow(network, product, period, gap, 1.0, 0.0)
            for turn in range(1 + several):
                route = (_ANY_LADDER, 1.0 - several, 1.0 * several)
                if turn:
                    route = (signed(ladders.ladder[product]), 1.0, -1.0)
                _add_route(data, ladders, order, (state, place), route, network)
            if counts[0] > len(network.flows.gap):
                return
            if counts[0] == first + 1 and abs(gap[0]) < 1e-12:
                counts[0] = first
            else:
                receivers.state[counts[1]], receivers.product[counts[1]] = state, product
                receivers.first[counts[1]], network.is_plain[state, product] = first, 0.0
                counts[1] += 1
    receivers.first[counts[1]] = counts[0]


@step
def connect(data: Collapsed, ladders: Ladders, network: Network, scratch: Scratch) -> bool:
    """False if there are too many flows to hold."""
    size = data.n_products
    order = _Order(
        product=codes(scratch, size),
        fare=empty(scratch, size),
        first=codes(scratch, size),
        stop=codes(scratch, size),
        height=empty(scratch, data.n_periods, size),
        height_slope=empty(scratch, data.n_periods, size),
    )
    _connect(data, ladders, order, network)
    return bool(network.counts[0] <= len(network.flows.gap))
