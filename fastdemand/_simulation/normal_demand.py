"""Normal demand cut off at a limit that varies by row: the ground of both normal simulators."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import text_array, to_arrow
from fastdemand._errors import SettingsError
from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel
from fastdemand._simulation.sample import Sample, departure_dates, market_names, market_seeds

# Limits scatter by this many sds of demand, independently of it.
_LIMIT_SD = 0.5


class NormalDesign(NamedTuple):
    departures: int
    periods: int
    products: int
    # The share of rows that reach their limit.
    censored: float
    # The share of variance that is the departure's shock, and its correlation between products.
    shock_share: float
    correlation: float
    # Whether every series of a market has the same sd.
    common_sd: bool


class _Totals(NamedTuple):
    demand: Floats
    mean_total: Floats
    sd_total: Floats


@kernel
def _draw(
    seeds: Ints, design: NormalDesign, limit: float, sales: Floats, closed: Flags, totals: _Totals
) -> None:
    shape = design.periods, design.products
    mean, sd, shock = np.empty(shape), np.empty(shape), np.empty(design.products)
    shared, own = math.sqrt(design.correlation), math.sqrt(1.0 - design.correlation)
    lasting, passing = math.sqrt(design.shock_share), math.sqrt(1.0 - design.shock_share)
    row = 0
    for market in range(len(seeds)):
        np.random.seed(seeds[market])
        market_sd = 2.0 + 6.0 * np.random.random()
        for period in range(design.periods):
            for product in range(design.products):
                series = period, product
                sd[series] = market_sd * (1.0 if design.common_sd else 0.5 + np.random.random())
                # Four sds above 0, so that demand is almost never negative.
                mean[series] = sd[series] * (4.0 + 2.0 * np.random.random())
                totals.mean_total[market] += mean[series]
                totals.sd_total[market] += sd[series]
        for _ in range(design.departures):
            common = np.random.standard_normal()
            for product in range(design.products):
                shock[product] = shared * common + own * np.random.standard_normal()
            for period in range(design.periods):
                for product in range(design.products):
                    score = lasting * shock[product] + passing * np.random.standard_normal()
                    room = limit + _LIMIT_SD * np.random.standard_normal()
                    level, spread = mean[period, product], sd[period, product]
                    totals.demand[market] += max(level + spread * score, 0.0)
                    sales[row] = max(level + spread * min(score, room), 0.0)
                    closed[row] = score >= room
                    row += 1


def draw(markets: range, seed: int, design: NormalDesign) -> tuple[Sample, np.ndarray]:
    """A sample, and the mean sd of each market's series."""
    if min(design[:3]) < 1 or not 0.0 <= design.censored < 1.0:
        raise SettingsError(
            "Give at least 1 departure, period and product, and a censored share from 0 to below 1."
        )
    # Demand less its limit is normal too, which gives both the limit and the expected loss.
    unit, scatter = NormalDist(), math.hypot(1.0, _LIMIT_SD)
    score = -unit.inv_cdf(design.censored) if design.censored else 30.0
    loss = scatter * (unit.pdf(score) - score * design.censored)

    shape = len(markets), design.departures, design.periods, design.products
    sales, closed = np.empty(math.prod(shape)), np.empty(math.prod(shape), bool)
    totals = _Totals(*np.zeros((3, len(markets))))
    _draw(market_seeds(markets, seed), design, score * scatter, sales, closed, totals)

    market, departure, period, product = np.indices(shape, np.int32).reshape(4, -1)
    names = market_names(markets)
    products = text_array([f"P{number + 1:02}" for number in range(design.products)])
    history = {
        "market": names.take(to_arrow(market)),
        "departure": departure_dates(7 * departure),
        "period": to_arrow(period + 1),
        "product": products.take(to_arrow(product)),
        "sales": to_arrow(sales),
        "closed": to_arrow(closed),
    }
    sold = sales.reshape(len(markets), math.prod(shape[1:])).sum(axis=1)
    truth = {
        "market": names,
        "sales": to_arrow(sold),
        "demand": to_arrow(totals.demand),
        "lost_sales": to_arrow(totals.demand - sold),
        "expected_lost_sales_fraction": to_arrow(loss * totals.sd_total / totals.mean_total),
    }
    sd = totals.sd_total / (design.periods * design.products)
    return Sample(pa.table(history), pa.table(truth)), sd
