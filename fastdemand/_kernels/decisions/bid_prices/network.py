"""The legs of one date, and the requests that each can expect in a period.

A *trip* is one path of a market on one departure, and a *link* is one leg of a trip.
"""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, step


class LadderArrays(NamedTuple):
    """Classes by periods, on a usual departure. A path's classes lie together."""

    mean: Floats
    # Adjusted for buying down.
    fare: Floats


class Trips(NamedTuple):
    # Its rows of the ladders, and the factor on their demand.
    first_class: Ints
    n_classes: Ints
    scale: Floats
    # Its first period to come, and the share of that which has passed.
    start: Ints
    passed: Floats
    # Its demand D has the variance party × D + variation × D².
    party: Floats
    variation: Floats
    link_offsets: Ints
    # For each link.
    trip: Ints
    leg: Ints


class Legs(NamedTuple):
    # Its links, as places in `link`.
    link_offsets: Ints
    link: Ints
    # Its first period to come.
    start: Ints
    # Its seats left, the last to be sold first. Each is worth this at departure.
    seat_offsets: Ints
    final_price: Floats


class Prospects(NamedTuple):
    """What a connection can expect of a leg. The first axes are the leg and the period."""

    # The chance that it has a seat. NaN where nothing is known of it.
    has_seat: Floats
    # Equally likely bid prices, given that it has one.
    prices: Floats


class Requests(NamedTuple):
    """The mean number of seats that are asked of a leg in one period, at each net fare."""

    net_fare: Floats
    mean: Floats


@step
def share_to_come(trips: Trips, trip: int, period: int) -> float:
    """The factor on a trip's ladder in this period."""
    if period < trips.start[trip]:
        return 0.0
    return trips.scale[trip] * (1.0 - trips.passed[trip] * (period == trips.start[trip]))


@step
def _other_legs(
    trips: Trips, link: int, period: int, prospects: Prospects, costs: Floats
) -> tuple[float, int, int]:
    """Fill `costs` with equally likely sums of the bid prices of the trip's other legs.

    Gives the chance that all have a seat, how many are known, and how many are not.
    """
    trip, size = trips.trip[link], len(costs)
    chance, known, unknown = 1.0, 0, 0
    costs.fill(0.0)
    for other in range(trips.link_offsets[trip], trips.link_offsets[trip + 1]):
        leg = trips.leg[other]
        if other == link:
            continue
        if math.isnan(prospects.has_seat[leg, period]):
            unknown += 1
            continue
        # Each further leg's prices are turned one place further round, so that they pair up nearly
        # as if they were independent.
        place = known % size
        for case in range(size):
            costs[case] += prospects.prices[leg, period, place]
            place = place + 1 if place + 1 < size else 0
        chance, known = chance * prospects.has_seat[leg, period], known + 1
    return chance, known, unknown


@step
def list_requests(
    ladders: LadderArrays,
    trips: Trips,
    links: Ints,
    period: int,
    prospects: Prospects,
    costs: Floats,
    demand: Floats,
    out: Requests,
) -> int:
    """A net fare is the fare less the other legs' bid prices. Gives how many there are.

    Legs of which nothing is known take equal shares of it. `demand` gets each link's total.
    """
    count = 0
    for place in range(len(links)):
        trip = trips.trip[links[place]]
        factor, demand[place] = share_to_come(trips, trip, period), 0.0
        if factor == 0.0:
            continue
        chance, known, unknown = _other_legs(trips, links[place], period, prospects, costs)
        cases = len(costs) if known else 1
        weight, share, first = chance / cases, 1.0 / (1 + unknown), trips.first_class[trip]
        for row in range(first, first + trips.n_classes[trip]):
            mean, fare = factor * ladders.mean[row, period], ladders.fare[row, period]
            if mean <= 0.0 or fare <= 0.0:
                continue
            for case in range(cases):
                out.net_fare[count], out.mean[count] = share * (fare - costs[case]), weight * mean
                count += fare > costs[case]
            demand[place] += mean
    return count
