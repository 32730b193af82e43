"""What goes into the kernels and what comes out.

A market's parameters are a constant for each product, then a coefficient for each term. A term is
a column, such as price, that counts in all periods or in a range of them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints

TWO_STEP, JOINT, EM = range(3)

# The verdict of step 1 on a parameter. The first two leave nothing in doubt, and the last two
# leave demand unknown. A TIED constant depends on the coefficient of an UNCOMPARED term.
ESTIMATED, FIXED, UNSOLD, ABSORBED, COLLINEAR, TIED, UNCOMPARED, SEPARATED = range(8)
# The outcome of step 2.
FOUND, NOT_REACHED, FLAT, EVERYONE_BUYS, ENDLESS_MARKET, SLICES_FULL = range(6)

CURVE_POINTS = 17


def _record(*names: str) -> np.dtype:
    return np.dtype([(name, np.float64) for name in names])


# The fields of MARKET that go to the output as they are.
MARKET_COLUMNS = (
    "log_likelihood",
    "conditional_log_likelihood",
    "no_purchase_utility",
    "no_purchase_utility_se",
    "no_purchase_utility_low",
    "no_purchase_utility_high",
    "arrival_rate",
    "arrival_rate_se",
    "market_share",
)
BOOTSTRAP_COLUMNS = (
    "demand_se",
    "lost_sales_fraction_se",
    "lost_sales_fraction_low",
    "lost_sales_fraction_high",
)
MARKET = _record(
    "outcome",
    "converged",
    "iterations",
    *MARKET_COLUMNS,
    *BOOTSTRAP_COLUMNS,
    "highest_price_slope",
    "idle_windows",
    "periods_without_rate",
    "failed_resamples",
)
PRODUCT = _record("demand", "spill", "recapture", "weight", "elasticity")
SERIES = _record("mean", "sd", "arrival_rate")
PARAMETER = _record("estimate", "se", "verdict")


class TwoStepOptions(NamedTuple):
    method: int
    constants: bool
    rate_by_period: bool
    tolerance: float
    max_iterations: int
    slice_length: float
    bootstrap: int


class TwoStepInputs(NamedTuple):
    # Columns by cells, and the length of each window.
    values: Floats
    durations: Floats
    # For each term: its column, whether that is the price, and whether it has a range of periods.
    term_column: Ints
    term_is_price: Flags
    term_has_range: Flags
    # Terms by periods: 1 where the term counts, else 0.
    term_counts: Floats
    # For each market: the share with everything open, or NaN, and the seed of its bootstrap.
    shares: Floats
    seeds: NDArray[np.uint64]


class TwoStepOutputs(NamedTuple):
    """All start as NaN. The first four are arrays of the records above."""

    markets: NDArray[Any]
    products: NDArray[Any]
    series: NDArray[Any]
    parameters: NDArray[Any]
    # Columns by products.
    means: Floats
    # Markets by (no-purchase utility, log-likelihood below the best) by CURVE_POINTS.
    curves: Floats
    # For each departure.
    departure_lost: Floats
    # Sales less demand in each cell; empty unless detail was asked for.
    substitute_demand: Floats
