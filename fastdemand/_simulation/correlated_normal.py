"""Normal demand with a shock that lasts through a departure and is shared between products."""

import math

import numpy as np

from fastdemand._base.arrays import to_arrow
from fastdemand._errors import SettingsError
from fastdemand._simulation.normal_demand import NormalDesign, draw
from fastdemand._simulation.sample import Sample


def simulate(
    markets: range,
    seed: int,
    *,
    departures: int = 104,
    periods: int = 6,
    products: int = 3,
    censored: float = 0.3,
    shock_share: float = 0.5,
    correlation: float = 0.6,
) -> Sample:
    """`censored` is the share of rows that sell out, `shock_share` the shock's part of variance."""
    if not (0.0 <= shock_share <= 1.0 and 0.0 <= correlation <= 1.0):
        raise SettingsError("Give a shock_share and a correlation from 0 to 1.")
    shares = float(censored), float(shock_share), float(correlation)
    (history, truth), sd = draw(
        markets, seed, NormalDesign(departures, periods, products, *shares, common_sd=True)
    )
    parameters = {
        "shock_sd": sd * math.sqrt(shock_share),
        "error_sd": sd * math.sqrt(1.0 - shock_share),
        "correlation": np.full(len(markets), float(correlation)),
    }
    for name, values in parameters.items():
        truth = truth.append_column(name, to_arrow(values))
    return Sample(history, truth)
