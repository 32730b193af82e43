"""How the normal models read a cell, and what they can say of a series."""

from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, helper, inlined
from fastdemand._kernels.markets.resampling import percentile_interval, standard_error

# One product in one period is fitted, or too thin to fit, or never varies, or has no demand.
FITTED, THIN, CONSTANT, NO_DEMAND = range(4)
MIN_EXACT = 2


class Rules(NamedTuple):
    """The settings that both normal models share."""

    closed_zero_censored: bool
    tolerance: float
    max_iterations: int


class Spread(NamedTuple):
    """What the bootstrap says of each market, under the names of the output columns."""

    demand_se: Floats
    lost_sales_fraction_se: Floats
    lost_sales_fraction_low: Floats
    lost_sales_fraction_high: Floats


@helper
def record_spread(demands: Floats, fractions: Floats, spread: Spread, number: int) -> None:
    spread.demand_se[number] = standard_error(demands)
    spread.lost_sales_fraction_se[number] = standard_error(fractions)
    low, high = percentile_interval(fractions)
    spread.lost_sales_fraction_low[number], spread.lost_sales_fraction_high[number] = low, high


@inlined
def is_exact(availability: float) -> bool:
    return availability == 1.0


@inlined
def is_censored(availability: float, sales: float, closed_zero_censored: bool) -> bool:
    """Whether sales are a lower bound. Any other offered cell that is not exact is unobserved."""
    informative = (availability > 0.0) | (sales > 0.0) | closed_zero_censored
    return (availability >= 0.0) & (availability < 1.0) & informative
