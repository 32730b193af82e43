"""Markets as arrays of departures by periods by products, and the long table that holds them."""

import numpy as np
import pyarrow as pa


def draw(rng, weights, is_open, rates):
    """Sales of Poisson arrivals who choose by multinomial logit."""
    shares = is_open * weights / (1 + is_open @ weights)[..., None]
    return rng.poisson(np.asarray(rates)[..., None] * shares).astype(float)


def long_table(sales, availability, market="A", offered=True, **columns):
    """A two-dimensional `sales` is one departure. `columns` broadcast against it."""
    shape = (1,) * (3 - np.ndim(sales)) + np.shape(sales)
    departure, period, product = np.indices(shape)
    cells = {
        "market": market,
        "departure": departure,
        "period": period,
        "product": product,
        "sales": np.asarray(sales, float),
        "availability": np.asarray(availability, float),
        **columns,
    }
    kept = np.broadcast_to(offered, shape)
    return pa.table({name: np.broadcast_to(cell, shape)[kept] for name, cell in cells.items()})
