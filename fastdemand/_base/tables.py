"""Putting keys beside columns, and taking values by row."""

import numpy as np
import pyarrow as pa

from fastdemand._errors import InputError


def values_at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """NaN where a row is -1."""
    return np.append(values, np.nan)[rows]


def keyed_table(keys: dict[str, pa.Array], columns: dict[str, pa.Array]) -> pa.Table:
    if clash := keys.keys() & columns.keys():
        raise InputError(
            f"The key column {min(clash)!r} has the name of an output column. "
            "Rename it in the history and fit again."
        )
    return pa.table(keys | columns)
