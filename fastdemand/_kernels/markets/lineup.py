"""Products that come and go: which are offered together, and which are still offered."""

import numpy as np

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel, step
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, Market, market_of, part_of

# A product that nothing replaced may miss fewer departures than this, and still be offered.
_RETIRING_ABSENCE = 3


@step
def _count_offered(availability: Floats) -> int:
    count = 0
    for share in availability:
        count += share != NOT_OFFERED
    return count


@step
def _share_fullest_windows(market: Market, shares: Floats) -> None:
    most = n_fullest = 0
    for availability in market.availability:
        count = _count_offered(availability)
        if count == len(shares):
            shares.fill(1.0)
            return
        if count > most:
            shares.fill(0.0)
            most, n_fullest = count, 0
        if count == most:
            n_fullest += 1
            for product in range(len(shares)):
                shares[product] += availability[product] != NOT_OFFERED
    for product in range(len(shares)):
        shares[product] /= n_fullest


@kernel
def offered_together(grid: Grid, shares: Floats) -> None:
    """The share of its market's fullest windows that offer each product.

    The fullest are those that offer most products. Where any offers all, every share is 1. So
    `shares @ weights` is the weight of a full offer, in which a renamed product counts once.
    """
    shares.fill(0.0)
    for number in range(len(grid.cell_offsets) - 1):
        _share_fullest_windows(
            market_of(grid, number), part_of(shares, grid.product_offsets, number)
        )


@step
def _ends_with_everything(market: Market) -> bool:
    for window in range(len(market.availability) - 1, -1, -1):
        if market.window_departure[window] < market.n_departures - 1:
            break
        if _count_offered(market.availability[window]) == market.availability.shape[1]:
            return True
    return False


@step
def _trace_absence(market: Market, product: int, record: Ints) -> None:
    """Its first and last departures, its longest absence between them, and its absence since.

    A departure that has not yet reached a period in which the product is offered is no absence.
    """
    n_windows, earliest = len(market.availability), market.n_periods
    for window in range(n_windows):
        if market.availability[window, product] != NOT_OFFERED:
            earliest = min(earliest, market.window_period[window])
    first = last = -1
    longest = absence = 0
    for window in range(n_windows):
        departure = market.window_departure[window]
        ends = window + 1 == n_windows or market.window_departure[window + 1] != departure
        if market.availability[window, product] != NOT_OFFERED:
            longest = max(longest, absence) if first >= 0 else 0
            first, last, absence = first if first >= 0 else departure, departure, 0
        elif ends and last < departure and market.window_period[window] >= earliest:
            absence += 1
    record[0], record[1], record[2], record[3] = first, last, longest, absence


@kernel
def still_offered(grid: Grid, flags: Flags) -> None:
    """False for a product that has been absent from the latest departures for longer than ever."""
    flags.fill(True)
    for number in range(len(grid.cell_offsets) - 1):
        market = market_of(grid, number)
        if _ends_with_everything(market):
            continue
        records, newest = np.empty((market.sales.shape[1], 4), np.int64), 0
        for product in range(len(records)):
            _trace_absence(market, product, records[product])
            newest = max(newest, records[product, 0])
        for product in range(len(records)):
            _, last, longest, absence = records[product]
            retired = absence > longest and (absence >= _RETIRING_ABSENCE or newest > last)
            flags[grid.product_offsets[number] + product] = not retired
