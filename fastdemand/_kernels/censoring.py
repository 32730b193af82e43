"""How the normal models read a cell, and what they can say of a series."""

from typing import NamedTuple

from fastdemand._kernels.jit import Floats, inlined

# One product in one period is fitted, or too thin to fit, or never varies, or was never on sale.
FITTED, THIN, CONSTANT, UNOFFERED = range(4)
MIN_EXACT = 2


class Rules(NamedTuple):
    """The settings that both normal models share."""

    closed_zero_censored: bool
    tolerance: float
    max_iterations: int


class Spread(NamedTuple):
    """What the bootstrap says of each market's lost-sales fraction."""

    fraction_se: Floats
    fraction_low: Floats
    fraction_high: Floats


@inlined
def is_exact(availability: float) -> bool:
    return availability == 1.0


@inlined
def is_censored(availability: float, sales: float, closed_zero_censored: bool) -> bool:
    """Whether sales are a lower bound. Any other offered cell that is not exact is unobserved."""
    informative = (availability > 0.0) | (sales > 0.0) | closed_zero_censored
    return (availability >= 0.0) & (availability < 1.0) & informative
