"""Days since 1970, as floats with NaN for none, and as Arrow's dates."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def weekdays_of(days: np.ndarray) -> np.ndarray:
    """From 0 for Monday. 1 January 1970 was a Thursday."""
    return (days.astype(np.int64) + 3) % len(WEEKDAYS)


def as_dates(days: np.ndarray) -> pa.Array:
    return to_arrow(np.nan_to_num(days).astype(np.int32), ~np.isnan(days)).view(pa.date32())
