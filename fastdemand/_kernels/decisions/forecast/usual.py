"""What a result says of a departure before any booking, and the bookings that revise it."""

from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, helper
from fastdemand._kernels.markets.grid import Grid, count_in


class Usual(NamedTuple):
    """Laid out as the grid is, for every market of the result."""

    product_offsets: Ints
    period_offsets: Ints
    series_offsets: Ints
    pair_offsets: Ints
    # For each series. The mean is NaN where it has no estimate; the noise is a variance.
    mean: Floats
    loading: Floats
    noise: Floats
    # The shock's covariance: for each pair of products or, if that is empty, each market.
    covariance: Floats
    variation: Floats


class Bookings(NamedTuple):
    grid: Grid
    # For each product and period of the grid, its place in its market of the result, or -1.
    product: Ints
    period: Ints


class Multipliers(NamedTuple):
    """For each departure, the mean and variance of the factor on all of its demand."""

    mean: Floats
    variance: Floats


@helper
def series_of(values: Floats, usual: Usual, market: int) -> Floats:
    """A market's share of a per-series array, by product and period."""
    shape = count_in(usual.product_offsets, market), count_in(usual.period_offsets, market)
    return values[usual.series_offsets[market] : usual.series_offsets[market + 1]].reshape(shape)
