"""A network of business and leisure travellers, who buy the cheapest fare that suits them.

They obey none of our models. The keywords of each function are the fields of `TravellerSettings`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._simulation.sample import Sample, class_names, departure_dates, market_names
from fastdemand._simulation.travel.markets import draw_network, sell
from fastdemand._simulation.travel.options import TravellerSettings
from fastdemand._simulation.travel.tables import flight_names, long_table, truth_table

Settings = TravellerSettings
_POLLED_DEPARTURES, _POLLED_SALES = 364, 40_000.0


def simulate(markets: range, seed: int, *, with_demand: bool = False, **settings: Any) -> Sample:
    """`with_demand` adds `true_demand` to the history: the first choices of each row."""
    chosen = TravellerSettings(**settings)
    network = draw_network(markets, seed, chosen)
    books = sell(network)
    products = class_names(chosen.classes)
    if chosen.flights > 1:
        products = [f"{path}-{name}" for path in flight_names(chosen.flights) for name in products]
    history = long_table(
        markets,
        network,
        books,
        period_names=np.arange(1, chosen.periods + 1),
        product_names=products,
        with_demand=with_demand,
    )
    return Sample(history, truth_table(markets, network, books))


def mean_demand(markets: range, seed: int, days: int, **settings: Any) -> pa.Table:
    """The `demand` to expect of each `market` and `departure`, for the first `days` dates.

    These may run past the history. Where some travellers cannot afford any fare, or prefer the
    rival, the share who want ours is counted in a year of its own, to about 2%.
    """
    chosen = TravellerSettings(**settings)
    network = draw_network(markets, seed, chosen, days)
    calendar = network.markets.calendar
    demand = network.travellers[:, None] * calendar
    if chosen.rival or chosen.advance_purchase or chosen.willingness == "lognormal":
        for place, market in enumerate(markets):
            demand[place] *= _share_wanting_ours(market, seed, chosen, calendar[place])
    owner, day = np.indices(demand.shape).reshape(2, -1)
    table = {
        "market": market_names(markets).take(to_arrow(owner)),
        "departure": departure_dates(day),
        "demand": to_arrow(demand.ravel()),
    }
    return pa.table(table)


def _share_wanting_ours(
    market: int, seed: int, settings: TravellerSettings, busy: np.ndarray
) -> np.ndarray:
    """It rises on busy dates, when the rival is closed."""
    poll = replace(settings, departures=_POLLED_DEPARTURES, sales=_POLLED_SALES, size_spread=0.0)
    network = draw_network(range(market, market + 1), seed, poll)
    books = sell(network)
    came, wanted = books.travellers[0], books.demand[0].sum(axis=(1, 2, 3))
    polled = np.log(network.markets.calendar[0])
    terms = np.column_stack([came, came * polled])
    weights = np.exp(-polled / 2)
    (usual, slope), *_ = np.linalg.lstsq(terms * weights[:, None], wanted * weights, rcond=1e-9)
    return np.clip(usual + slope * np.log(busy), 0.0, 1.0)
