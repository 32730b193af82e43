"""One hub: its cities, markets, legs, demand and controls."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fastdemand._simulation.hub import booking
from fastdemand._simulation.hub.booking import NO_LEG, Controls, HubDemand
from fastdemand._simulation.travel.booking import Books
from fastdemand._simulation.travel.markets import SimulatedNetwork, draw_network, fill_books
from fastdemand._simulation.travel.options import SELLING_DAYS, HubSettings

SPOKES = 10
MARKETS = SPOKES * (SPOKES + 1)
_HUB = SPOKES
# A local market beside a connecting one.
_LOCAL_SIZE, _CONNECTING_FARE = 3.0, 1.5
# The sd of the log of a departure's shock, from each of its sources.
_NETWORK_SD, _CITY_SD, _MARKET_SD, _KIND_SD = 0.1, 0.15, 0.15, 0.15
# The airline's doubt about a leg's demand to come, as a share of it.
_FORECAST_SD = 0.25


class Hub(NamedTuple):
    network: SimulatedNetwork
    demand: HubDemand
    controls: Controls
    seed: int


def draw_hub(markets: range, seed: int, settings: HubSettings) -> Hub:
    """`markets` are the first of one hub's. Fewer than all of them make a smaller hub."""
    network = draw_network(markets, seed, settings)
    random = np.random.default_rng([seed, markets.start])
    cities = _city_pairs()[: len(markets)]
    is_local = (cities == _HUB).any(axis=1)
    size = (
        np.where(is_local, _LOCAL_SIZE, 1.0) * MARKETS / (MARKETS + 2 * SPOKES * (_LOCAL_SIZE - 1))
    )
    drawn = network.markets._replace(
        fares=np.round(network.markets.fares * np.where(is_local, 1.0, _CONNECTING_FARE)[:, None]),
        parties=network.markets.parties * size[:, None, None],
    )
    source, parties = np.arange(len(markets)), drawn.parties
    if settings.hidden:
        # Each local market gets a twin, as large as the hidden share of its leg requires.
        local = np.flatnonzero(is_local)
        on_leg = (cities[local, None] == cities) & (cities != _HUB)
        seen = np.einsum("lm,mdk->ldk", on_leg.any(axis=2), parties)
        parties = np.concatenate([parties, seen * settings.hidden / (1 - settings.hidden)])
        source = np.concatenate([source, local])
    calendar = drawn.calendar[source]
    demand = HubDemand(
        fares=drawn.fares[source],
        premium=drawn.premium[source],
        parties=parties,
        shocks=calendar[..., None] * _shocks(random, cities[source], settings.departures),
        legs=_legs(cities[source], settings.flights),
    )
    controls = _controls(random, network, demand, settings)
    return Hub(network._replace(markets=drawn), demand, controls, int(random.integers(2**32)))


def sell(hub: Hub, *, with_events: bool = False) -> Books:
    """Replace `hub.controls` first to see what other limits or bid prices earn."""
    rules = hub.network.rules
    return fill_books(
        hub.network,
        lambda books: booking.sell(rules, hub.demand, hub.controls, books, hub.seed),
        with_events=with_events,
    )


def _city_pairs() -> np.ndarray:
    """Origins and destinations, with each spoke's markets after those of the spokes before it."""
    pairs = [
        pair
        for spoke in range(SPOKES)
        for other in (_HUB, *range(spoke))
        for pair in ((spoke, other), (other, spoke))
    ]
    return np.array(pairs)


def _legs(cities: np.ndarray, flights: int) -> np.ndarray:
    """Legs are numbered by spoke, then inbound or outbound, then flight."""
    routes = 2 * cities + np.array([0, 1])
    legs = routes[:, None] * flights + np.arange(flights)[:, None]
    return np.where(cities[:, None] == _HUB, NO_LEG, legs)


def _shocks(random: np.random.Generator, cities: np.ndarray, departures: int) -> np.ndarray:
    """Markets by departures by kinds of traveller, with a mean of 1."""

    def lognormal(sd: float, *shape: int) -> np.ndarray:
        return np.exp(sd * random.standard_normal(shape) - sd * sd / 2)

    shared = lognormal(_CITY_SD, SPOKES + 1, departures)[cities].prod(axis=1)
    busy = lognormal(_NETWORK_SD, departures) * shared * lognormal(_MARKET_SD, *shared.shape)
    return busy[..., None] * lognormal(_KIND_SD, *shared.shape, 2)


def _controls(
    random: np.random.Generator, network: SimulatedNetwork, demand: HubDemand, settings: HubSettings
) -> Controls:
    """Set from mean demand, as by an airline that cannot foresee a departure's shock."""
    flies = (demand.legs[..., None] == np.arange(demand.legs.max() + 1)).any(axis=(1, 2))
    seats = demand.parties.sum(axis=2) * settings.party_size / settings.flights
    to_come = flies.T @ seats[:, ::-1].cumsum(axis=1)[:, ::-1]
    load = settings.load * np.exp(0.1 * random.standard_normal(len(to_come)))
    capacity = np.ceil(to_come[:, 0] / load).astype(np.int64)
    protected = np.zeros((len(capacity), settings.periods, settings.classes))
    bid_prices = np.zeros((len(capacity), SELLING_DAYS, capacity.max() + 1))
    if settings.control == "limits":
        shares = network.markets.protected_seats[0] / network.markets.capacity[0]
        protected += np.einsum("l,t,j->ltj", capacity, network.rules.protection_scale, shares)
    else:
        # A seat is worth the leg's mean fare, times the chance that demand will reach it.
        fare_per_leg = demand.fares.mean(axis=1) / (demand.legs[:, 0] != NO_LEG).sum(axis=1)
        mean_fare = fare_per_leg @ flies / np.maximum(flies.sum(axis=0), 1)
        sd = np.sqrt((_FORECAST_SD * to_come) ** 2 + settings.party_size * to_come)
        surplus = to_come[..., None] - np.arange(capacity.max() + 1) + 0.5
        bid_prices += mean_fare[:, None, None] * ndtr(surplus / np.maximum(sd, 1e-9)[..., None])
    values = np.repeat(demand.fares[:, None], settings.periods, axis=1)
    return Controls(capacity=capacity, protected=protected, bid_prices=bid_prices, values=values)
