"""What the primary-demand kernels fill in. Figures of markets and products start as NaN."""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined
from fastdemand._kernels.markets.grid import Grid

# Why a market has the status it has. FINE and SLOW markets have estimates.
(
    FINE,
    SLOW,
    NO_SALES,
    ALL_CLOSED,
    DISCONNECTED,
    LOWEST_FARE,
    EXTRAPOLATED,
    MOSTLY_CLOSED,
    SHARE_UNREACHABLE,
    TOO_MANY_SEGMENTS,
) = range(10)


class MarketOutputs(NamedTuple):
    cause: Ints
    iterations: Ints
    log_likelihood: Floats
    arrivals: Floats
    total_weight: Floats
    shock_shape: Floats
    # The share of the history in which no arrival rate can be had, and so no demand is counted.
    blind_share: Floats
    never_open: Ints


class ProductOutputs(NamedTuple):
    sales: Floats
    weight: Floats
    weight_se: Floats
    spill: Floats
    recapture: Floats
    predicted_sales: Floats


class Outputs(NamedTuple):
    markets: MarketOutputs
    products: ProductOutputs
    # One for each series.
    mean: Floats
    sd: Floats
    # One for each departure.
    departure_sales: Floats
    departure_lost: Floats
    # One for each cell, or empty where no detail is wanted.
    demand: Floats


@inlined
def outputs_of(out: Outputs, grid: Grid, market: int) -> Outputs:
    """One market's own part of each output. `markets` still holds every market."""
    own = slice(grid.product_offsets[market], grid.product_offsets[market + 1])
    series = slice(grid.series_offsets[market], grid.series_offsets[market + 1])
    cells = slice(grid.cell_offsets[market], grid.cell_offsets[market + 1])
    departures = slice(grid.departure_offsets[market], grid.departure_offsets[market + 1])
    every = out.products
    products = ProductOutputs(
        every.sales[own], every.weight[own], every.weight_se[own], every.spill[own],
        every.recapture[own], every.predicted_sales[own],
    )  # fmt: skip
    return Outputs(
        markets=out.markets,
        products=products,
        mean=out.mean[series],
        sd=out.sd[series],
        departure_sales=out.departure_sales[departures],
        departure_lost=out.departure_lost[departures],
        demand=out.demand[cells],
    )


@inlined
def withhold_demand(everything: Outputs, grid: Grid, market: int) -> None:
    """For a market whose demand is unknown or cannot be trusted. Its weights may stand."""
    out = outputs_of(everything, grid, market)
    out.markets.arrivals[market] = math.nan
    for values in (out.products.spill, out.products.recapture, out.mean, out.sd, out.demand):
        values.fill(math.nan)
