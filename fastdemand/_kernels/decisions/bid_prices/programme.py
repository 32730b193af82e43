"""The dynamic programme of one leg: Lee and Hersh (1993), with lumps of demand.

With V(x) the value of x seats, the bid price of seat x is b(x) = V(x) - V(x - 1). Going back in
time, V(x) grows at the rate G(b(x)), where G(b) = Σ mean × max(0, net fare - b).

Parties and shocks make demand vary more than a Poisson count. So requests come in lumps, in which
each seat is followed by another with the chance `more`. Part of a lump may be refused.
"""

import math

from fastdemand._kernels.compiler.jit import Floats, inlined, step
from fastdemand._kernels.decisions.bid_prices.network import Requests


@step
def one_request(requests: Requests, count: int, bid: Floats, gain: Floats, taken: Floats) -> None:
    """Go back over a period in which at most one seat is asked for. This is exact.

    `taken` gets the chance of a sale with each number of seats left.
    """
    gain.fill(0.0)
    taken.fill(0.0)
    for request in range(count):
        fare, chance = requests.net_fare[request], requests.mean[request]
        for seat in range(len(bid)):
            gain[seat] += chance * max(fare - bid[seat], 0.0)
            taken[seat] += chance * (fare >= bid[seat])
    for seat in range(len(bid)):
        bid[seat] += gain[seat] - (gain[seat - 1] if seat else 0.0)


@step
def tabulate(requests: Requests, count: int, most: float, table: Floats) -> float:
    """Row k gets the demand and revenue of the fares in bin k and above. Gives bins per unit fare.

    Only the dearest `most` requests are kept: a flood of others would only cost time.
    """
    top, n_bins = 0.0, len(table) - 1
    for request in range(count):
        top = max(top, requests.net_fare[request])
    per_fare = (n_bins - 0.5) / top if count else 0.0
    table.fill(0.0)
    for request in range(count):
        fare, mean = requests.net_fare[request], requests.mean[request]
        row = int(fare * per_fare)
        table[row, 0] += mean
        table[row, 1] += mean * fare
    demand = revenue = 0.0
    for row in range(n_bins - 1, -1, -1):
        own = table[row, 0]
        kept = 1.0 if demand + own <= most else max(most - demand, 0.0) / max(own, 1e-300)
        demand, revenue = demand + kept * own, revenue + kept * table[row, 1]
        table[row, 0], table[row, 1] = demand, revenue
    return per_fare


@inlined
def _bin(table: Floats, per_fare: float, bid: float) -> int:
    return int(min(max(bid * per_fare, 0.0), len(table) - 2.0))


@inlined
def _gain(table: Floats, per_fare: float, bid: float) -> float:
    """G(bid). The fares of one bin are taken or refused together."""
    row = _bin(table, per_fare, bid)
    return max(table[row, 1] - bid * table[row, 0], table[row + 1, 1] - bid * table[row + 1, 0])


@inlined
def demand_above(table: Floats, per_fare: float, bid: float) -> float:
    row = _bin(table, per_fare, bid)
    is_taken = table[row, 1] - table[row + 1, 1] >= bid * (table[row, 0] - table[row + 1, 0])
    return table[row + 1 - is_taken, 0]


@step
def slices_needed(table: Floats, per_fare: float, bid: Floats, more: float) -> int:
    """So that each takes half a request, or at most one large lump."""
    lumps = table[_bin(table, per_fare, bid[-1]), 0] * (1.0 - more)
    return max(math.ceil(lumps * (2.0 - more)), 1)


@step
def go_back(
    table: Floats,
    per_fare: float,
    more: float,
    share: float,
    slices: int,
    bid: Floats,
    trial: Floats,
) -> None:
    """Over a `share` of the period, by Heun's method: Euler's loses a Poisson count's variance."""
    length = share * (1.0 - more) / slices
    for _ in range(slices):
        growth = 0.0
        for seat in range(len(bid)):
            before, growth = growth, _gain(table, per_fare, bid[seat]) + more * growth
            trial[seat] = bid[seat] + length * (growth - before)
        growth = 0.0
        for seat in range(len(bid)):
            before, growth = growth, _gain(table, per_fare, trial[seat]) + more * growth
            bid[seat] = 0.5 * (bid[seat] + trial[seat] + length * (growth - before))


@step
def sell(taken: Floats, length: float, more: float, slices: int, left: Floats) -> None:
    """Move `left`, the chance of each number of seats left from 0, on by some slices."""
    for _ in range(slices):
        reaching = from_above = 0.0
        for seat in range(len(taken), 0, -1):
            reaching = left[seat] + more * reaching
            sold = length * (1.0 - more) * taken[seat - 1] * reaching
            left[seat] += from_above - sold
            from_above = sold
        left[0] += from_above


@step
def likely_prices(left: Floats, bid: Floats, weight: float, prices: Floats) -> float:
    """Move `prices` by `weight` towards the mean bid price in each of as many equal chances.

    Gives the chance that a seat is left.
    """
    has_seat = max(1.0 - left[0], 1e-9)
    size = has_seat / len(prices)
    seat, unused = len(bid), left[len(bid)]
    for case in range(len(prices)):
        total, wanted = 0.0, size
        while unused < wanted and seat > 1:
            total, wanted = total + unused * bid[seat - 1], wanted - unused
            seat -= 1
            unused = left[seat]
        total, unused = total + wanted * bid[seat - 1], unused - wanted
        prices[case] += weight * (total / size - prices[case])
    return has_seat
