"""What the primary-demand kernels fill in. Whatever they leave untouched stays NaN."""

from typing import NamedTuple

from fastdemand._kernels.jit import Floats, Ints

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
    # One for each cell, or empty where no detail is wanted.
    demand: Floats
