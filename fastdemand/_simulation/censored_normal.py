"""Independent normal demand for each product and period, each with its own mean and sd."""

from fastdemand._simulation.normal_demand import NormalDesign, draw
from fastdemand._simulation.sample import Sample


def simulate(
    markets: range,
    seed: int,
    *,
    departures: int = 52,
    periods: int = 4,
    products: int = 3,
    censored: float = 0.3,
) -> Sample:
    """`censored` is the share of rows that sell out."""
    design = NormalDesign(departures, periods, products, float(censored), 0.0, 0.0, common_sd=False)
    return draw(markets, seed, design)[0]
