"""Numeric columns as kernels take them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import estimates_to_arrow, raw_values, read_only, to_arrow, to_floats
from fastdemand._base.text import TEXT, converted_chunks, is_text
from fastdemand._input.spelling.numbers import UNREADABLE, parse_numbers

# Sales reach a limit at this share of it, so that 9.3 in single precision equals 9.3 in double.
REACHED = 1.0 - 2.0**-23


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
        availability = 1.0 - ((sales >= values * REACHED) | (values == 0.0))
        availability[(values < 0.0) | (values == np.inf)] = np.nan
        return read_only(availability)
    return values if status else read_only(np.ones(len(sales)))


def seats_as_availability(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """1 where any seat is left, else 0. Text that is no number stays, for its market's message."""
    if not is_text(column.type):
        return pa.chunked_array([estimates_to_arrow(_any_left(to_floats(column)))])

    def spelled(texts: pa.Array) -> pa.Array:
        seats = parse_numbers(texts)
        flags = estimates_to_arrow(_any_left(seats)).cast(pa.string())
        return pc.if_else(to_arrow(seats == UNREADABLE), texts, flags)

    return converted_chunks(column, spelled, TEXT)


def as_written(halves: pa.ChunkedArray) -> pa.ChunkedArray:
    """Half-precision numbers as the shortest decimals that give them: 9.3, and not 9.297."""
    distinct, places = np.unique(to_floats(halves.cast(pa.float64())), return_inverse=True)
    decimals = distinct.astype(np.float16).astype(str).astype(np.float64)
    # Whole numbers are exact, but print with fewer digits.
    values = np.where(distinct == np.rint(distinct), distinct, decimals)[places]
    return pa.chunked_array([to_arrow(values, ~np.isnan(values))])


def _any_left(seats: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(seats), np.nan, seats > 0.0)


def _parsed(texts: pa.Array) -> pa.Array:
    return to_arrow(parse_numbers(texts))
