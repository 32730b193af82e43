"""Numeric columns as kernels take them."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import raw_values, read_only, to_arrow, to_floats
from fastdemand._base.text import converted_chunks, is_text
from fastdemand._input.spelling.numbers import UNREADABLE, parse_numbers


def floats_of(column: pa.ChunkedArray) -> np.ndarray:
    """A read-only float64 array, with NaN for null.

    A column that may hold something other than numbers stays text up to here, so that the
    message of its market can quote it.
    """
    if is_text(column.type):
        column = converted_chunks(column, _parsed, pa.float64())
    if column.num_chunks == 1 and column.type == pa.float64() and not column.null_count:
        return raw_values(column.chunk(0))
    return read_only(to_floats(column))


def unreadable_rows(column: pa.ChunkedArray) -> np.ndarray:
    """The rows that hold text that is not a number."""
    return np.flatnonzero(floats_of(column) == UNREADABLE if is_text(column.type) else [])


def availability_from(status: str | None, values: np.ndarray, sales: np.ndarray) -> np.ndarray:
    """Each row's availability, given the role and the values of the status column."""
    if status == "closed":
        return read_only(1.0 - values)
    if status == "capacity":
        # No capacity means no limit. A row with no room was closed, whatever its sales say.
        availability = 1.0 - ((sales >= values) | (values == 0.0))
        availability[(values < 0.0) | (values == np.inf)] = np.nan
        return read_only(availability)
    return values if status else read_only(np.ones(len(sales)))


def _parsed(texts: pa.Array) -> pa.Array:
    return to_arrow(parse_numbers(texts))
