"""Newman, Ferguson, Garrow and Jacobs (2014), section 5: Table 6 and the efficient frontier.

Table 6's true probabilities follow from Table 1 without its ranges of days. The paper's 77 real
offers are not published, so these are drawn: the table's lowest prices, plus a common rise of 0 to
100 and a room's own N(0, 15^2), with each room closed in 30% of the offers.
"""

import numpy as np
import pyarrow as pa
from scipy.spatial import ConvexHull

import fastdemand as fd
from benchmarks.papers._table import show
from fastdemand._simulation import hotel

N_OFFERS, ARRIVALS, PRICE_RANGE = 77, 40, 0.2
ROOMS = ("Suite1", "Suite2", "King1", "Queen1", "TwoDbl", "Special", "King4", "King3")
CONSTANTS = np.array([hotel.CONSTANTS[hotel.ROOMS.index(room)] for room in ROOMS])
CLOSED = [np.nan] * 5
PRICES = np.array(
    [
        [529, 429, 399, 359, 359, 359, 359, 329],
        [629, 529, 469, 429, 439, 429, 429, 399],
        [599, 499, 439, *CLOSED],
        [669, 569, 499, *CLOSED],
    ]
)
# For each row of PRICES: the percent who buy nothing, and then each room.
PUBLISHED = {
    "true": [
        [37.65, 8.59, 4.18, 7.93, 4.24, 5.39, 5.29, 16.56, 10.18],
        [68.99, 2.82, 1.37, 4.36, 2.33, 2.50, 2.91, 9.11, 5.60],
        [82.80, 5.67, 2.76, 8.77, *[0.0] * 5],
        [93.60, 1.93, 0.94, 3.54, *[0.0] * 5],
    ],
    "two-step": [
        [39.98, 8.19, 3.99, 7.72, 4.14, 5.10, 5.13, 16.03, 9.71],
        [70.02, 2.74, 1.34, 4.25, 2.28, 2.38, 2.82, 8.82, 5.34],
        [83.52, 5.44, 2.65, 8.40, *[0.0] * 5],
        [93.65, 1.92, 0.93, 3.50, *[0.0] * 5],
    ],
    "primary-demand": [[56.65, 4.60, 2.25, 6.22, 3.15, 3.79, 3.91, 12.14, 7.29]] * 2
    + [[81.26, 6.59, 3.22, 8.92, *[0.0] * 5]] * 2,
}


def true_chances(prices):
    """For offers by rooms. A closed room has no price."""
    utility = CONSTANTS + hotel.COEFFICIENTS["price"] * prices - hotel.NO_PURCHASE_UTILITY
    weights = np.nan_to_num(np.exp(utility))
    return weights / (1 + weights.sum(axis=1, keepdims=True))


def as_table(prices, **columns):
    window, room = np.indices(prices.shape).reshape(2, -1)
    columns = {"price": prices, "closed": np.isnan(prices), **columns}
    keys = {"departure": window, "product": np.array(ROOMS)[room]}
    return pa.table(keys | {name: values.ravel() for name, values in columns.items()})


def fitted_chances(result, prices):
    chances = fd.choice_probabilities(result, as_table(prices))["probability"]
    return chances.to_numpy().reshape(prices.shape)


def outcomes(chances, prices):
    return chances.sum(axis=1), np.nansum(chances * prices, axis=1)


def upper_hull(purchase, revenue):
    points = np.column_stack([np.append(purchase, [0, 1]), np.append(revenue, [0, -1e9])])
    return np.array(sorted(map(tuple, points[ConvexHull(points).vertices]))[:-1]).T


def frontier_of(result, **settings):
    table = fd.frontier(result, **settings)
    return [np.append(0, table[name]) for name in ("purchase_probability", "expected_revenue")]


def true_frontier_of(result, **settings):
    """What the offers on a fitted frontier would really earn."""
    rows = fd.frontier(result, detail=True, **settings).to_pylist()
    prices = np.full((rows[-1]["offer_set"], len(ROOMS)), np.nan)
    for row in rows:
        prices[row["offer_set"] - 1, ROOMS.index(row["product"])] = row["price"]
    return upper_hull(*outcomes(true_chances(prices), prices))


def show_table_6(results):
    measured = {"true": true_chances(PRICES)}
    measured |= {name: fitted_chances(result, PRICES) for name, result in results.items()}
    rows = []
    for offer, prices in enumerate(PRICES):
        rows.append(["price", "", *("closed" if np.isnan(p) else int(p) for p in prices)])
        for name, chances in measured.items():
            rows.append([f"{name}, published", *PUBLISHED[name][offer]])
            rows.append(["measured", 100 - 100 * chances[offer].sum(), *100 * chances[offer]])
    show("Table 6: percent of arriving customers", ["", "nothing", *ROOMS], rows, digits=2)


def show_frontiers(results, offers):
    two_step, levels = results["two-step"], np.arange(1, 7) / 10
    frontiers = {
        "primary-demand, mean prices": frontier_of(results["primary-demand"]),
        "two-step, mean prices": frontier_of(two_step),
        "two-step, the 77 offers": upper_hull(*outcomes(fitted_chances(two_step, offers), offers)),
        f"two-step, prices moved {PRICE_RANGE:.0%}": frontier_of(two_step, price_range=PRICE_RANGE),
        "true, the 77 offers": upper_hull(*outcomes(true_chances(offers), offers)),
        "true, the moved prices": true_frontier_of(two_step, price_range=PRICE_RANGE),
    }
    heights = [np.interp(levels, *points, right=np.nan) for points in frontiers.values()]
    rows = [[name, *each] for name, each in zip(frontiers, heights, strict=True)]
    rows.append(["gain from moving prices, %", *100 * (heights[3] / heights[2] - 1)])
    rows.append(["true gain, %", *100 * (heights[5] / heights[4] - 1)])
    rows = [[name, *(None if np.isnan(value) else value for value in row)] for name, *row in rows]
    rows.append(["published gain, %", *["about 10"] * len(levels)])
    title = "Figures 3 and 4: revenue for an arriving customer, by the chance of a sale"
    show(title, ["frontier", *(f"{level:.0%}" for level in levels)], rows, digits=1)


def main(quick):
    random = np.random.default_rng(1)
    rise = random.uniform(0, 100, (N_OFFERS, 1)) + random.normal(0, 15, (N_OFFERS, len(ROOMS)))
    all_open = np.round(PRICES[0] + rise)
    offers = np.where(random.random(rise.shape) < 0.3, np.nan, all_open)
    # Two months of booking days for each of 100 check-in dates.
    prices = offers[random.integers(N_OFFERS, size=600 if quick else 6000)]
    history = as_table(prices, sales=random.poisson(ARRIVALS * true_chances(prices)))
    share = true_chances(all_open).sum(axis=1).mean()
    results = {
        "two-step": fd.estimate(history, fd.TwoStep()),
        "primary-demand": fd.estimate(history, fd.PrimaryDemand(market_share=share, method="em")),
    }
    show_table_6(results)
    show_frontiers(results, offers)
