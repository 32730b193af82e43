"""Logit customers who fill known booking limits, seen only in snapshots."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

SHARE = 0.5
_SHOCK_SHAPE = 12.0
# By days before departure, the share of customers who have come.
CURVES = {
    "late": ([63, 49, 35, 21, 7, 0], [0, 0.11, 0.27, 0.49, 0.8, 1]),
    "airline": ([63, 42, 21, 14, 7, 3, 0], [0, 0.26, 0.58, 0.7, 0.82, 0.96, 1]),
}


class Trial(NamedTuple):
    snapshots: pa.Table
    # The long table with the true shares of time open, and each market's true demand.
    history: pa.Table
    demand: np.ndarray


def seats_left(control, limits, booked):
    """By flight and class, dearest first."""
    if control == "separate":
        return np.maximum(limits - np.pad(limits[1:], (0, 1)) - booked, 0)
    if control == "cabin":
        return np.repeat(limits[0] - booked.sum(axis=1, keepdims=True), len(limits), axis=1)
    if control == "threshold":
        return np.maximum(limits - booked.sum(axis=1, keepdims=True), 0)
    this_and_cheaper = booked[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.maximum(np.minimum.accumulate(limits - this_and_cheaper, axis=1), 0)


def trial(
    control,
    days,
    *,
    curve="late",
    markets=20,
    departures=52,
    classes=4,
    mean=100,
    load=1.2,
    shown=999,
    seed=0,
):
    """`mean` is the demand of a departure, and `load` that over its seats."""
    random, flights = np.random.default_rng(seed), markets * departures
    weights = np.exp(np.linspace(0, 1.2, classes) + 0.2 * random.normal(size=(markets, classes)))
    weights = np.repeat(weights / weights.sum(axis=1, keepdims=True), departures, axis=0)
    weights *= SHARE / (1 - SHARE)
    limits = np.round(mean / load * np.linspace(1, 0.45, classes)).astype(int)
    days, (known_days, come) = np.array(days), CURVES[curve]
    shocks = random.gamma(_SHOCK_SHAPE, 1 / _SHOCK_SHAPE, flights)
    booked, wanted = np.zeros((flights, classes), int), np.zeros(flights)
    on_hand, seats, open_time = [booked.copy()], [seats_left(control, limits, booked)], []
    for share in np.diff(np.interp(-days, np.negative(known_days), come)):
        clock, opened = np.zeros(flights), np.zeros((flights, classes))
        while (clock < 1).any():
            is_open = seats_left(control, limits, booked) > 0
            arrival = clock + random.exponential(SHARE / (mean * share * shocks))
            opened += is_open * (np.minimum(arrival, 1) - np.minimum(clock, 1))[:, None]
            clock = arrival
            utility = np.log(weights) + random.gumbel(size=weights.shape)
            to_beat = np.where(clock < 1, random.gumbel(size=flights), np.inf)
            wanted += utility.max(axis=1) > to_beat
            utility[~is_open] = -np.inf
            buyers = np.flatnonzero(utility.max(axis=1) > to_beat)
            booked[buyers, utility[buyers].argmax(axis=1)] += 1
        on_hand.append(booked.copy())
        seats.append(seats_left(control, limits, booked))
        open_time.append(np.minimum(opened.round(12), 1))

    def table(time, days, **values):
        day, flight, rank = np.indices((len(days), flights, classes)).reshape(3, -1)
        keys = {"market": flight // departures, "departure": flight % departures, "product": rank}
        columns = {name: np.ravel(each) for name, each in values.items()}
        return pa.table(keys | {time: days[day], "price": 100.0 * (classes - rank)} | columns)

    return Trial(
        snapshots=table("time", days, booked=on_hand, seats=np.minimum(seats, shown)),
        history=table("period", days[1:], sales=np.diff(on_hand, axis=0), availability=open_time),
        demand=wanted.reshape(markets, departures).sum(axis=1),
    )
