"""One round of the legs: each is solved in turn, given the prospects of the others."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel, step
from fastdemand._kernels.decisions.bid_prices.network import (
    LadderArrays,
    Legs,
    Prospects,
    Requests,
    Trips,
    list_requests,
    share_to_come,
)
from fastdemand._kernels.decisions.bid_prices.programme import (
    demand_above,
    go_back,
    likely_prices,
    one_request,
    sell,
    slices_needed,
    tabulate,
)

# The bins of net fares, and the most parts of a period between which bid prices are kept.
_BINS, _PARTS = 64, 8
# How far a leg's prospects move towards those of its new policy.
_STEP = 0.7


class Policy(NamedTuple):
    """Of one leg. The first axis is the period, and the last the seat."""

    # At each end of each part of the period: the bid price, and the demand that it takes.
    bid: Floats
    taken: Floats
    # The one price to hold through the period.
    held: Floats
    # Its parts, or 0 if it has one request; the slices in each; and the lumps' size.
    parts: Ints
    slices: Ints
    more: Floats


class RoundBuffers(NamedTuple):
    requests: Requests
    table: Floats
    costs: Floats
    # By link: its demand in one period, and in all later ones.
    demand: Floats
    later: Floats
    # By seat.
    bid: Floats
    spare: Floats


class SolvedLegs(NamedTuple):
    # For each leg: where its bid prices start. They are by period, from its first, and by seat.
    offsets: Ints
    bid: Floats
    # For each seat, the chance that it is sold.
    sold: Floats


@step
def _lumpiness(trips: Trips, links: Ints, demand: Floats, later: Floats) -> float:
    """The chance of `more` at which a period adds the right variance to the demand to come."""
    mean = variance = 0.0
    for place in range(len(links)):
        trip, own = trips.trip[links[place]], demand[place]
        variance += own * (trips.party[trip] + trips.variation[trip] * (own + 2.0 * later[place]))
        mean, later[place] = mean + own, later[place] + own
    return (variance - mean) / (variance + mean) if variance > mean else 0.0


@step
def _has_single_requests(ladders: LadderArrays, trips: Trips, links: Ints) -> bool:
    for period in range(ladders.mean.shape[1]):
        total = 0.0
        for link in links:
            trip = trips.trip[link]
            for row in range(trips.n_classes[trip]):
                mean = ladders.mean[trips.first_class[trip] + row, period]
                total += share_to_come(trips, trip, period) * mean
        if total > 1.0 + 1e-6:
            return False
    return True


@step
def _go_backwards(
    ladders: LadderArrays,
    trips: Trips,
    links: Ints,
    start: int,
    is_single: bool,
    prospects: Prospects,
    bid: Floats,
    scratch: RoundBuffers,
    policy: Policy,
) -> None:
    """`bid` starts with the prices at departure."""
    requests, table, spare = scratch.requests, scratch.table, scratch.spare[: len(bid)]
    scratch.later[: len(links)].fill(0.0)
    for period in range(len(policy.more) - 1, start - 1, -1):
        count = list_requests(
            ladders, trips, links, period, prospects, scratch.costs, scratch.demand, requests
        )
        if is_single:
            for seat in range(len(bid)):
                policy.held[period, seat] = bid[seat]
            one_request(requests, count, bid, spare, policy.taken[period, 0, : len(bid)])
            policy.parts[period] = 0
            continue
        more = _lumpiness(trips, links, scratch.demand, scratch.later)
        per_fare = tabulate(requests, count, (4.0 * len(bid) + 50.0) / (1.0 - more), table)
        needed = slices_needed(table, per_fare, bid, more)
        slices = math.ceil(needed / _PARTS)
        parts = math.ceil(needed / slices)
        for end in range(parts, -1, -1):
            for seat in range(len(bid)):
                policy.bid[period, end, seat] = bid[seat]
                policy.taken[period, end, seat] = demand_above(table, per_fare, bid[seat])
            if end:
                go_back(table, per_fare, more, 1.0 / parts, slices, bid, spare)
        policy.parts[period], policy.slices[period], policy.more[period] = parts, slices, more


@step
def _sell_period(policy: Policy, period: int, left: Floats, met: Floats) -> None:
    """Move `left` on, and give `met` its mean over the period.

    A seat's held price is its mean over the moments at which it may be the next to sell. The
    price at one fixed moment would keep the last seats for demand that has gone by.
    """
    parts, slices, seats = policy.parts[period], policy.slices[period], len(left) - 1
    held = policy.held[period, :seats]
    if not parts:
        for seat in range(seats + 1):
            met[seat] = left[seat]
        sell(policy.taken[period, 0, :seats], 1.0, 0.0, 1, left)
        return
    met.fill(0.0)
    held.fill(0.0)
    for end in range(parts + 1):
        if end:
            taken = policy.taken[period, end, :seats]
            sell(taken, 1.0 / (parts * slices), policy.more[period], slices, left)
        weight = (1.0 if 0 < end < parts else 0.5) / parts
        met[0] += weight * left[0]
        for seat in range(seats):
            chance = weight * (max(left[seat + 1], 0.0) + 1e-9)
            met[seat + 1] += chance
            held[seat] += chance * policy.bid[period, end, seat]
    floor = 0.0
    for seat in range(seats - 1, -1, -1):
        floor = held[seat] = max(held[seat] / met[seat + 1], floor)


@step
def _go_forwards(
    policy: Policy, leg: int, start: int, left: Floats, met: Floats, prospects: Prospects
) -> None:
    """Sell under the policy, from all seats left, and note the prices met on the way."""
    seats, has_seat = len(left) - 1, prospects.has_seat[leg]
    left.fill(0.0)
    left[seats] = 1.0
    for now in range(start, len(has_seat)):
        _sell_period(policy, now, left, met)
        # Another leg of a trip may be in an earlier period. It then meets today's prices.
        for period in range(0 if now == start else now, now + 1):
            was, prices = has_seat[period], prospects.prices[leg, period]
            weight = 1.0 if math.isnan(was) else _STEP
            chance = likely_prices(met, policy.held[now, :seats], weight, prices)
            has_seat[period] = chance if weight == 1.0 else was + weight * (chance - was)


@kernel
def solve_legs(
    ladders: LadderArrays,
    trips: Trips,
    legs: Legs,
    chosen: Flags,
    takes_chances: bool,
    prospects: Prospects,
    out: SolvedLegs,
) -> None:
    """With `takes_chances`, a leg whose periods each expect at most one request has no more."""
    n_periods, n_cases = ladders.mean.shape[1], prospects.prices.shape[2]
    most_seats = most_links = most_classes = 0
    for leg in range(len(legs.start)):
        classes = 0
        for link in legs.link[legs.link_offsets[leg] : legs.link_offsets[leg + 1]]:
            classes += trips.n_classes[trips.trip[link]]
        most_seats = max(most_seats, legs.seat_offsets[leg + 1] - legs.seat_offsets[leg])
        most_links = max(most_links, legs.link_offsets[leg + 1] - legs.link_offsets[leg])
        most_classes = max(most_classes, classes)
    size = most_classes * n_cases + 1
    scratch = RoundBuffers(
        requests=Requests(np.empty(size), np.empty(size)),
        table=np.empty((_BINS + 1, 2)),
        costs=np.empty(n_cases),
        demand=np.empty(most_links),
        later=np.empty(most_links),
        bid=np.empty(most_seats + 1),
        spare=np.empty(most_seats + 1),
    )
    policy = Policy(
        bid=np.empty((n_periods, _PARTS + 1, most_seats)),
        taken=np.empty((n_periods, _PARTS + 1, most_seats)),
        held=np.empty((n_periods, most_seats)),
        parts=np.empty(n_periods, np.int64),
        slices=np.empty(n_periods, np.int64),
        more=np.empty(n_periods),
    )
    for leg in range(len(legs.start)):
        if not chosen[leg]:
            continue
        first, start = legs.seat_offsets[leg], legs.start[leg]
        seats = legs.seat_offsets[leg + 1] - first
        links = legs.link[legs.link_offsets[leg] : legs.link_offsets[leg + 1]]
        bid, left = scratch.bid[:seats], scratch.spare[: seats + 1]
        for seat in range(seats):
            bid[seat] = legs.final_price[first + seat]
        is_single = takes_chances and _has_single_requests(ladders, trips, links)
        _go_backwards(ladders, trips, links, start, is_single, prospects, bid, scratch, policy)
        _go_forwards(policy, leg, start, left, scratch.bid[: seats + 1], prospects)
        sold = 0.0
        for seat in range(seats):
            sold += left[seat]
            out.sold[first + seat] = sold
        for row in range((out.offsets[leg + 1] - out.offsets[leg]) // seats):
            for seat in range(seats):
                out.bid[out.offsets[leg] + row * seats + seat] = policy.held[start + row, seat]
