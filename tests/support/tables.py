"""Long tables from arrays."""

from datetime import date

import numpy as np
import pyarrow as pa

ROLES = ("market", "departure", "period", "product")


def long_table(first=None, **columns):
    """Each array broadcasts to markets by departures by periods by products. A row whose
    availability is NaN is left out. Departures are dates from `first`, if that is given.
    """
    arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    keys = dict(zip(ROLES, np.indices(arrays["sales"].shape), strict=True))
    if isinstance(first, date):
        keys["departure"] = np.datetime64(first) + keys["departure"]
    kept = ~np.isnan(arrays.get("availability", arrays["sales"]))
    return pa.table({name: each[kept] for name, each in (keys | arrays).items()})
