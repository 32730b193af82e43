"""A smoothed state, carried forward to some dates."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.calendar.kalman import (
    HORIZONS,
    LASTING,
    PASSING,
    SLOPE,
    bins_ahead,
    fill_basis,
    slope_gain,
)
from fastdemand._kernels.calendar.spans import WEEK, YEAR, weekday_of
from fastdemand._kernels.compiler.jit import Floats, Ints, kernel

# No trend moves a level by more than this factor.
_MOST_GROWTH = 4.0


class Trends(NamedTuple):
    """For each market, all that is known of its demand over time."""

    last: Floats
    spacing: Floats
    state: Floats
    weekdays: Floats
    # By horizon, the relative variance of the forecast's error, without a departure's own noise.
    drift: Floats


@kernel
def project(trends: Trends, markets: Ints, days: Floats, factor: Floats, variance: Floats) -> None:
    """Departures without a date, or of a market without one, are left alone."""
    basis = np.empty(trends.state.shape[1])
    for k in range(len(days)):
        m = markets[k]
        if m < 0 or math.isnan(days[k] + trends.last[m]):
            continue
        width = max(trends.spacing[m], WEEK)
        ahead = (days[k] - trends.last[m]) / width
        # A bin stands for its middle.
        ahead = (
            math.floor(ahead + 0.5)
            if width > WEEK
            else ahead + 0.5 - 0.5 * trends.spacing[m] / WEEK
        )
        fill_basis(ahead * width / YEAR, basis)
        ahead = max(ahead, 0.0)
        basis[PASSING] = LASTING**ahead
        growth = slope_gain(ahead * width / YEAR) * trends.state[m, SLOPE]
        log_mean = max(min(growth, math.log(_MOST_GROWTH)), -math.log(_MOST_GROWTH))
        for place in range(len(basis)):
            log_mean += basis[place] * trends.state[m, place]
        factor[k] = math.exp(log_mean) * trends.weekdays[m, weekday_of(days[k])]

        # Between horizons the variance is interpolated, and past the last it grows in proportion.
        after = 0
        while after < HORIZONS - 1 and bins_ahead(after, width) < ahead:
            after += 1
        far, before = bins_ahead(after, width), max(after - 1, 0)
        share = (far - ahead) / max(far - bins_ahead(before, width), 1)
        variance[k] = trends.drift[m, after] * max(ahead / far, 1.0)
        variance[k] -= max(share, 0.0) * (trends.drift[m, after] - trends.drift[m, before])
