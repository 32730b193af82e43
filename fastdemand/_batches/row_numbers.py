"""Numeric columns for the packing kernel: as small codes, or else a value for each row."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import raw_values, read_only
from fastdemand._base.keys import any_order, checked_codes, recode_dictionaries
from fastdemand._batches.columns import CODED_NUMBERS
from fastdemand._batches.faults import MAX_SALES
from fastdemand._batches.runs import Runs
from fastdemand._input.numbers import availability_from, floats_of
from fastdemand._input.roles import Roles
from fastdemand._kernels.reading.packing import RowNumbers, count_open_without_sales

_NO_CODES = read_only(np.empty(0, np.uint16))
NO_NUMBERS = RowNumbers(_NO_CODES, read_only(np.empty(0)))


def row_numbers(column: pa.ChunkedArray) -> RowNumbers:
    if column.type != CODED_NUMBERS or not len(column):
        return RowNumbers(_NO_CODES, floats_of(column))
    if column.num_chunks == 1:
        codes, values = checked_codes(column.chunk(0)), column.chunk(0).dictionary
    else:
        codes, values = recode_dictionaries(column.chunks, any_order)
    numbers = RowNumbers(read_only(codes), raw_values(values))
    return numbers if codes.dtype == np.uint16 else RowNumbers(_NO_CODES, by_row(numbers))


def by_row(numbers: RowNumbers) -> np.ndarray:
    return read_only(numbers.values.take(numbers.codes)) if len(numbers.codes) else numbers.values


def sales_and_availability(runs: Runs, roles: Roles) -> tuple[RowNumbers, RowNumbers]:
    sales = row_numbers(runs.numbers("sales"))
    status = row_numbers(runs.numbers(roles.status)) if roles.status else sales
    if roles.status == "capacity":
        shares = availability_from(roles.status, by_row(status), by_row(sales))
        return sales, RowNumbers(_NO_CODES, shares)
    shares = availability_from(roles.status, status.values, status.values)
    return sales, RowNumbers(status.codes, shares)


def are_sound(sales: RowNumbers, availability: RowNumbers) -> bool:
    """Whether every row is plainly usable, judged where it can be from the distinct values."""
    # Comparisons with NaN are false, so a minimum and a maximum in range clear a whole column.
    if not 0.0 <= availability.values.min() <= availability.values.max() <= 1.0:
        return False
    if -MAX_SALES <= sales.values.min() <= sales.values.max() <= MAX_SALES:
        return True
    if (np.abs(sales.values) > MAX_SALES).any():
        return False
    return not count_open_without_sales(sales, availability, len(sales.codes) or len(sales.values))
