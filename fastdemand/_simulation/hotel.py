"""The hotel of Newman, Ferguson, Garrow and Jacobs (2014), section 4, one customer at a time.

A period is a number of days before check-in, and a departure is a check-in date.
"""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import text_array, to_arrow
from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._settings import require
from fastdemand._simulation.sample import Sample, departure_dates, market_names, market_seeds

# Table 1. The paper gives no prices: these are the first row of its Table 6.
ROOMS = ("King1", "King3", "King4", "Queen1", "Special", "Suite1", "Suite2", "TwoDbl")
CONSTANTS = (0.0, -0.9535, 0.0488, -1.3131, -1.0926, 2.3141, -0.124, -1.0738)
BASE_PRICES = (399.0, 329.0, 359.0, 359.0, 359.0, 529.0, 429.0, 359.0)
COEFFICIENTS = {"price": -0.01719, "price@1..": -0.00361, "price@14..": -0.00193}
NO_PURCHASE_UTILITY = -5.3
COMMON_PRICE_SD, OWN_PRICE_SD = 30.0, 15.0
CLOSING_DAYS, CLOSING_CHANCE = 21, 0.06
# For the closures of Table 5, which never close Suite1.
DEARER_ROOMS = ("Suite2", "King1", "Queen1")
NO_PURCHASE = -1


class Hotel(NamedTuple):
    arrival_rate: float
    constants: Floats
    base_prices: Floats
    # By days before check-in.
    price_slopes: Floats
    # Days by rooms: the chance that an open room closes.
    closing_chances: Floats
    closures_last: bool
    close_within_day: bool


@step
def _choose(appeal: Floats, open_until: Floats, moment: float) -> int:
    """A logit choice among the rooms open at a moment of the day. Not buying has an appeal of 1."""
    whole = 1.0
    for room in range(len(appeal)):
        whole += appeal[room] if moment < open_until[room] else 0.0
    draw = np.random.random() * whole - 1.0
    for room in range(len(appeal)):
        if draw >= 0.0 and moment < open_until[room]:
            draw -= appeal[room]
            if draw < 0.0:
                return room
    return NO_PURCHASE


@kernel
def _draw(
    hotel: Hotel, seeds: Ints, prices: Floats, availability: Floats, sales: Ints, demand: Ints
) -> None:
    """The first three outputs are markets by check-in dates by days, earliest first, by rooms."""
    _, n_dates, n_days, n_rooms = prices.shape
    appeal = np.empty(n_rooms)
    for market in range(len(seeds)):
        np.random.seed(seeds[market])
        for date in range(n_dates):
            for place in range(n_days):
                day, open_until = n_days - 1 - place, availability[market, date, place]
                common = COMMON_PRICE_SD * np.random.standard_normal()
                for room in range(n_rooms):
                    change = common + OWN_PRICE_SD * np.random.standard_normal()
                    price = np.floor(hotel.base_prices[room] + change + 0.5)
                    prices[market, date, place, room] = price
                    utility = hotel.constants[room] + hotel.price_slopes[day] * price
                    appeal[room] = math.exp(utility - NO_PURCHASE_UTILITY)
                    stays_closed = hotel.closures_last and place > 0
                    if stays_closed and availability[market, date, place - 1, room] < 1.0:
                        open_until[room] = 0.0
                    elif np.random.random() < hotel.closing_chances[day, room]:
                        open_until[room] = np.random.random() if hotel.close_within_day else 0.0
                    else:
                        open_until[room] = 1.0
                for _ in range(np.random.poisson(hotel.arrival_rate)):
                    room = _choose(appeal, open_until, -1.0)
                    if room != NO_PURCHASE:
                        demand[market] += 1
                        moment = np.random.random()
                        if moment >= open_until[room]:
                            room = _choose(appeal, open_until, moment)
                    if room != NO_PURCHASE:
                        sales[market, date, place, room] += 1


def _closing_chances(periods: int, closures: tuple[float, float] | None) -> Floats:
    if closures is None:
        return np.outer(np.arange(periods) < CLOSING_DAYS, np.full(len(ROOMS), CLOSING_CHANCE))
    chances = [0.0 if room == "Suite1" else closures[room not in DEARER_ROOMS] for room in ROOMS]
    return np.outer(np.ones(periods), chances)


def simulate(
    markets: range,
    seed: int,
    *,
    departures: int = 365,
    periods: int = 28,
    arrival_rate: float = 40.0,
    closures: tuple[float, float] | None = None,
    close_within_day: bool = False,
) -> Sample:
    """A hotel for each market.

    By default a room closes for good with a chance of 6% on each of the last 21 days. `closures`
    gives instead the chances that a dearer and a cheaper room is closed on any one day.
    `close_within_day` makes a room close at a random moment, not as the day starts.
    """
    require(departures > 0 and periods > 0, "Give at least 1 departure and 1 period.")
    require(0 < arrival_rate < 1e6, f"arrival_rate is {arrival_rate}. Give 0 to a million a day.")
    days = np.arange(periods)
    slopes = np.dot(list(COEFFICIENTS.values()), [days >= 0, days >= 1, days >= 14])
    hotel = Hotel(
        float(arrival_rate),
        np.array(CONSTANTS),
        np.array(BASE_PRICES),
        slopes,
        _closing_chances(periods, closures),
        closures is None,
        close_within_day,
    )
    shape = len(markets), departures, periods, len(ROOMS)
    prices, availability, sales = np.empty(shape), np.empty(shape), np.zeros(shape, np.int32)
    demand = np.zeros(len(markets), np.int64)
    _draw(hotel, market_seeds(markets, seed), prices, availability, sales, demand)

    market, date, place, room = np.indices(shape, np.int32).reshape(4, -1)
    names, sold = market_names(markets), sales.sum(axis=(1, 2, 3), dtype=np.int64)
    history = {
        "market": names.take(to_arrow(market)),
        "departure": departure_dates(date),
        "period": to_arrow(periods - 1 - place),
        "product": text_array(ROOMS).take(to_arrow(room)),
        "sales": to_arrow(sales.ravel()),
        "availability": to_arrow(availability.ravel()),
        "price": to_arrow(prices.ravel()),
    }
    parameters = {"no_purchase_utility": NO_PURCHASE_UTILITY, "arrival_rate": float(arrival_rate)}
    truth = {"sales": sold, "demand": demand, "lost_sales": demand - sold}
    truth |= {name: np.full(len(markets), value) for name, value in parameters.items()}
    columns = {name: to_arrow(values) for name, values in truth.items()}
    return Sample(pa.table(history), pa.table({"market": names, **columns}))
