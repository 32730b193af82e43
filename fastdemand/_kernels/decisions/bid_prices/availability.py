"""The seats that bid prices leave open to each class of each trip."""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._kernels.decisions.bid_prices.network import Trips


class BidPriceArrays(NamedTuple):
    """For each leg: its first period, its seats left (-1 if it has no prices), and its prices."""

    start: Ints
    seats: Ints
    offsets: Ints
    bid: Floats


@step
def _price_of(trips: Trips, prices: BidPriceArrays, trip: int, period: int, sold: int) -> float:
    """Of the next seat once so many are sold: infinite if there is none, and NaN if unknown."""
    total = 0.0
    for leg in trips.leg[trips.link_offsets[trip] : trips.link_offsets[trip + 1]]:
        seats = prices.seats[leg]
        if seats < 0:
            return math.nan
        if sold >= seats:
            total = math.inf
            continue
        n_periods = (prices.offsets[leg + 1] - prices.offsets[leg]) // seats
        row = min(max(period - prices.start[leg], 0), n_periods - 1)
        total += prices.bid[prices.offsets[leg] + (row + 1) * seats - 1 - sold]
    return total


@kernel
def open_seats(
    trips: Trips,
    prices: BidPriceArrays,
    trip: Ints,
    period: Ints,
    fare: Floats,
    bid: Floats,
    seats: Floats,
) -> None:
    """For each request: the sum of its legs' bid prices, and how many seats its fare covers."""
    for row in range(len(trip)):
        bid[row] = _price_of(trips, prices, trip[row], period[row], 0)
        if math.isnan(bid[row] + fare[row]):
            seats[row] = math.nan
            continue
        low, high = 0, prices.seats[trips.leg[trips.link_offsets[trip[row]]]]
        while low < high:
            middle = (low + high) // 2
            if _price_of(trips, prices, trip[row], period[row], middle) <= fare[row]:
                low = middle + 1
            else:
                high = middle
        seats[row] = low
