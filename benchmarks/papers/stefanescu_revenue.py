"""Stefanescu, "Multivariate Demand", Table 6: revenue from EMSR-b on multivariate forecasts.

Each sample fits 500 censored departures and then sells 100 more, request by request. Settings that
the paper leaves out:

- The capacity is 25 seats, three quarters of mean demand; 15 shows how much that choice matters.
- In the history, each cell has the fixed limit that censors the given share of it.
- Requests are the normal draws, rounded and raised to 0.
- A class that turned a request away is censored in that period.
- Bookings revise the forecast as each period ends. Within a period, the protection level moves in a
  straight line from its value with the period to come to its value with the period gone.

The paper has one sample. The intervals here are over many; every method meets the same requests.
"""

import numpy as np
import pyarrow as pa
from scipy import stats

import fastdemand as fd
from benchmarks.papers._stefanescu import MODELS, censored_history, fit
from benchmarks.papers._table import show
from tests.reference.correlated_normal import Estimate, as_table, draw

# Table 5: class A, and then class B.
TRUTH = Estimate(
    np.array([[3.75, 3.58, 3.40, 4.15, 3.97, 3.77], [1.88, 1.54, 1.69, 1.87, 2.10, 1.90]]).T,
    np.array([[5.19, 2.30], [2.30, 1.32]]),
    1.41,
)
FARES = np.array([300.0, 1500.0])
PUBLISHED = {0.6: 1.67, 0.7: 2.99, 0.8: 3.16, 0.9: 11.22}
CAPACITIES = 25, 15
DEPARTURES = 100


def draw_requests(rng, samples):
    """By sample, departure, period and turn: each request's time in the period, and its class."""
    demand = np.maximum(np.round(draw(rng, TRUTH, samples * DEPARTURES)), 0).astype(int)
    demand = demand.reshape(samples, DEPARTURES, *TRUTH.mean.shape)
    turn = np.arange(demand.sum(axis=3).max())
    # Class -1 fills the turns that no one takes.
    kind = np.select([turn < demand[..., :1], turn < demand.sum(axis=3, keepdims=True)], [0, 1], -1)
    time = rng.random(kind.shape)
    order = np.argsort(time, axis=3)
    return np.take_along_axis(time, order, 3), np.take_along_axis(kind, order, 3)


def protection(result, sales, closed):
    """Seats to keep for class B on each departure, after the periods in `sales`."""
    bookings = as_table(sales, closed) if sales.size else None
    fares = pa.table({"product": [0, 1], "fare": FARES})
    # The seats that are left cap the level in `sell`.
    table = fd.protect(result, fares, capacity=1000, bookings=bookings)
    return np.array(table["protection_level"])[::2].reshape(len(sales), -1)


def sell(result, requests, capacity):
    """Each sample's revenue."""
    times, kinds = requests
    sales = np.zeros((*times.shape[:3], 2))
    # A period that is closed with no sales has gone by and says nothing.
    closed, left = np.ones(sales.shape, bool), np.full(times.shape[:2], capacity)
    for period in range(times.shape[2]):
        first, last = (
            protection(result, sales[:, :, :stop], closed[:, :, :stop])
            for stop in (period, period + 1)
        )
        closed[:, :, period] = False
        for turn in range(times.shape[3]):
            time, kind = times[:, :, period, turn], kinds[:, :, period, turn]
            for product, kept in enumerate((first + time * (last - first), 0.0)):
                asked = kind == product
                sold = asked & (left > kept)
                sales[:, :, period, product] += sold
                closed[:, :, period, product] |= asked & ~sold
                left -= sold
    return sales.sum(axis=(1, 2)) @ FARES


def main(quick: bool) -> None:
    samples, rng = 3 if quick else 100, np.random.default_rng(1)
    rows = {capacity: [] for capacity in CAPACITIES}
    for censored, published in PUBLISHED.items():
        history = censored_history(rng, TRUTH, samples, 500, censored)
        results = [fit(history, model) for model in (fd.CensoredNormal(), *MODELS.values())]
        requests = draw_requests(rng, samples)
        for capacity in CAPACITIES:
            univariate, *others = (sell(result, requests, capacity) for result in results)
            row = [f"{censored:.0%}", published]
            for revenue in others:
                gains = 100 * (revenue / univariate - 1)
                low, high = stats.t.interval(0.95, samples - 1, gains.mean(), stats.sem(gains))
                row += [gains.mean(), f"{low:.2f} to {high:.2f}"]
            rows[capacity].append(row)
    header = "censored", "published", "paper", "95% interval", "ml", "95% interval"
    for capacity, table in rows.items():
        title = f"Table 6: % revenue gain over univariate forecasts, {capacity} seats"
        show(f"{title}, {samples} samples", header, table, digits=2)
