"""A network of business and leisure travellers, who buy the cheapest fare that suits them.

They obey none of our models. The keywords of each function are the fields of `Settings`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._simulation.sample import Sample, departure_dates, market_names
from fastdemand._simulation.travel.markets import draw_network, sell
from fastdemand._simulation.travel.options import Settings
from fastdemand._simulation.travel.tables import long_table, truth_table

_POLLED_DEPARTURES, _POLLED_SALES = 364, 20_000.0


def simulate(markets: range, seed: int, *, with_demand: bool = False, **settings: Any) -> Sample:
    """`with_demand` adds `true_demand` to the history: the first choices of each row."""
    network = draw_network(markets, seed, Settings(**settings))
    books = sell(network)
    history = long_table(markets, network, books, with_demand=with_demand)
    return Sample(history, truth_table(markets, network, books))


def mean_demand(markets: range, seed: int, days: int, **settings: Any) -> pa.Table:
    """The `demand` to expect of each `market` and `departure`, for the first `days` dates.

    These may run past the history. Where some travellers cannot afford any fare, or prefer the
    rival, the share who want ours is counted in a long run of its own, to about 1%.
    """
    chosen = Settings(**settings)
    network = draw_network(markets, seed, chosen, days)
    wanting = np.ones(len(markets))
    if chosen.rival or chosen.advance_purchase or chosen.willingness == "lognormal":
        poll = replace(chosen, departures=_POLLED_DEPARTURES, sales=_POLLED_SALES, size_spread=0.0)
        for place in range(len(markets)):
            books = sell(draw_network(markets[place : place + 1], seed, poll))
            wanting[place] = books.demand.sum() / books.travellers[0]
    demand = (wanting * network.travellers)[:, None] * network.markets.calendar
    market, day = np.indices(demand.shape).reshape(2, -1)
    table = {
        "market": market_names(markets).take(to_arrow(market)),
        "departure": departure_dates(day),
        "demand": to_arrow(demand.ravel()),
    }
    return pa.table(table)
