"""One round of the legs: each is solved in turn, given the prospects of the others."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel, step
from fastdemand._kernels.decisions.bid_prices.network import (
    Ladders,
    Legs,
    Prospects,
    Requests,
    Trips,
    list_requests,
    share_to_come,
)
from fastdemand._kernels.decisions.bid_prices.programme import (
    demand_above,
    half_period,
    likely_prices,
    one_request,
    sell,
    slices_needed,
    tabulate,
)

_BINS = 64
# How far a leg's prospects move towards those of its new policy.
_STEP = 0.7


class Policy(NamedTuple):
    """Of one leg, by period and then by seat."""

    # The bid price that the period's average request meets, and the demand that is then taken.
    bid: Floats
    taken: Floats
    # By period: the slices in half of it, or 0 if it has one request; and the lumps' size.
    slices: Ints
    more: Floats


class Scratch(NamedTuple):
    requests: Requests
    table: Floats
    costs: Floats
    # By link: its demand in one period, and in all later ones.
    demand: Floats
    later: Floats
    # By seat.
    bid: Floats
    spare: Floats


class Solved(NamedTuple):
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
def _has_single_requests(ladders: Ladders, trips: Trips, links: Ints) -> bool:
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
def _go_back(
    ladders: Ladders,
    trips: Trips,
    links: Ints,
    start: int,
    is_single: bool,
    prospects: Prospects,
    bid: Floats,
    scratch: Scratch,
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
                policy.bid[period, seat] = bid[seat]
            one_request(requests, count, bid, spare, policy.taken[period, : len(bid)])
            policy.slices[period] = 0
            continue
        more = _lumpiness(trips, links, scratch.demand, scratch.later)
        per_fare = tabulate(requests, count, (4.0 * len(bid) + 50.0) / (1.0 - more), table)
        slices = slices_needed(table, per_fare, bid, more)
        half_period(table, per_fare, more, slices, bid, spare)
        for seat in range(len(bid)):
            policy.bid[period, seat] = bid[seat]
            policy.taken[period, seat] = demand_above(table, per_fare, bid[seat])
        if period > start:
            half_period(table, per_fare, more, slices, bid, spare)
        policy.slices[period], policy.more[period] = slices, more


@step
def _go_forwards(policy: Policy, leg: int, start: int, left: Floats, prospects: Prospects) -> None:
    """Sell under the policy, from all seats left, and note the prices met on the way."""
    seats = len(left) - 1
    left.fill(0.0)
    left[seats] = 1.0
    for period in range(len(policy.more)):
        now, was = max(period, start), prospects.has_seat[leg, period]
        slices, taken = policy.slices[now], policy.taken[now, :seats]
        # Another leg of a trip may be in an earlier period. It then meets today's prices.
        is_selling = period >= start
        if is_selling and slices:
            sell(taken, 0.5 / slices, policy.more[now], slices, left)
        weight = 1.0 if math.isnan(was) else _STEP
        chance = likely_prices(left, policy.bid[now, :seats], weight, prospects.prices[leg, period])
        prospects.has_seat[leg, period] = chance if weight == 1.0 else was + weight * (chance - was)
        if is_selling and slices:
            sell(taken, 0.5 / slices, policy.more[now], slices, left)
        elif is_selling:
            sell(taken, 1.0, 0.0, 1, left)


@kernel
def solve_legs(
    ladders: Ladders,
    trips: Trips,
    legs: Legs,
    chosen: Flags,
    takes_chances: bool,
    prospects: Prospects,
    out: Solved,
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
    scratch = Scratch(
        requests=Requests(np.empty(size), np.empty(size)),
        table=np.empty((_BINS + 1, 2)),
        costs=np.empty(n_cases),
        demand=np.empty(most_links),
        later=np.empty(most_links),
        bid=np.empty(most_seats + 1),
        spare=np.empty(most_seats + 1),
    )
    policy = Policy(
        bid=np.empty((n_periods, most_seats)),
        taken=np.empty((n_periods, most_seats)),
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
        _go_back(ladders, trips, links, start, is_single, prospects, bid, scratch, policy)
        _go_forwards(policy, leg, start, left, prospects)
        sold = 0.0
        for seat in range(seats):
            sold += left[seat]
            out.sold[first + seat] = sold
        for row in range((out.offsets[leg + 1] - out.offsets[leg]) // seats):
            for seat in range(seats):
                out.bid[out.offsets[leg] + row * seats + seat] = policy.bid[start + row, seat]
