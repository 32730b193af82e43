"""Logit customers under nested limits, in plain NumPy. With a tiny share, they are independent."""

import numpy as np
import pyarrow as pa

from fastdemand._simulation.sample import Sample

_FARES = np.array([500.0, 420, 350, 290, 230, 180, 140, 100])


def simulate(markets, share, *, shock_sd=0.3, party=1, size=1.0, seed=0):
    """Busy departures close most, and each class has its own booking curve.

    A market of `size` 1 has a demand of about 1,300, over 52 departures.
    """
    rng, shape = np.random.default_rng(seed), (markets, 52, 10, 8)
    weights = np.exp(np.linspace(0, 1.5, 8) + 0.5 * rng.standard_normal((markets, 1, 8)))
    weights *= share / (1 - share) / weights.sum(axis=2, keepdims=True)
    shocks = rng.gamma(shock_sd**-2, shock_sd**2, (markets, 52, 1))
    sales, is_open = np.zeros((2, *shape))
    demand = np.zeros(markets)
    for period in range(10):
        sold = sales.sum(axis=(2, 3))[..., None]
        is_open[:, :, period] = sold < size * np.linspace(25, 4, 8)
        liked = weights * np.exp(np.linspace(0.1, -0.1, 8) * (period - 5))
        arrivals = size * shocks * 2.5 / share
        rates, unconstrained = (
            arrivals * offer / (1 + offer.sum(axis=2, keepdims=True))
            for offer in (liked * is_open[:, :, period], liked)
        )
        sales[:, :, period] = party * rng.poisson(rates / party)
        demand += party * rng.poisson((unconstrained - rates).sum(axis=(1, 2)).clip(0) / party)
    keys = dict(zip(("market", "departure", "period", "product"), np.indices(shape), strict=True))
    columns = keys | {"sales": sales, "availability": is_open, "price": _FARES[keys["product"]]}
    sold = sales.sum(axis=(1, 2, 3))
    truth = {"market": range(markets), "sales": sold, "demand": sold + demand, "lost_sales": demand}
    return Sample(pa.table({name: each.ravel() for name, each in columns.items()}), pa.table(truth))
