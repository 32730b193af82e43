"""Numeric columns for the packing kernel: as small codes, or else a value for each row."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import raw_values, read_only
from fastdemand._base.keys import joined_codes
from fastdemand._batches.faults import MAX_SALES
from fastdemand._batches.runs import Runs
from fastdemand._input.numbers import availability_from, floats_of
from fastdemand._input.roles import Roles
from fastdemand._kernels.reading.packing import RowNumbers

_CODED = pa.dictionary(pa.uint16(), pa.float64())
_NO_CODES = read_only(np.empty(0, np.uint16))
NO_NUMBERS = RowNumbers(_NO_CODES, read_only(np.empty(0)))


def row_numbers(column: pa.ChunkedArray) -> RowNumbers:
    if column.type == pa.bool_() and not column.null_count:
        codes = raw_values(column.combine_chunks().cast(pa.uint16()))
        return RowNumbers(codes, read_only(np.array([0.0, 1.0])))
    if column.type != _CODED or not column.num_chunks:
        return RowNumbers(_NO_CODES, floats_of(column))
    if column.num_chunks == 1:
        return RowNumbers(*map(raw_values, (column.chunk(0).indices, column.chunk(0).dictionary)))
    merged = pa.concat_arrays([each.dictionary for each in column.chunks]).dictionary_encode()
    if len(merged.dictionary) >= 1 << 16:
        return RowNumbers(_NO_CODES, floats_of(column))
    codes = joined_codes(column.chunks, raw_values(merged.indices).astype(np.uint16))
    return RowNumbers(read_only(codes), raw_values(merged.dictionary))


def sales_and_availability(runs: Runs, roles: Roles) -> tuple[RowNumbers, RowNumbers]:
    """If any value is bad, neither has codes, so that the rows at fault can be found."""
    sales = row_numbers(runs.numbers("sales"))
    status = row_numbers(runs.numbers(roles.status)) if roles.status else sales
    if roles.status != "capacity" and (len(sales.codes) or len(status.codes)):
        shares = availability_from(roles.status, status.values, status.values)
        in_range = 0.0 <= shares.min() <= shares.max() <= 1.0
        if in_range and -MAX_SALES <= sales.values.min() <= sales.values.max() <= MAX_SALES:
            return sales, RowNumbers(status.codes, shares)
    sold, given = (
        read_only(n.values[n.codes]) if len(n.codes) else n.values for n in (sales, status)
    )
    return RowNumbers(_NO_CODES, sold), RowNumbers(
        _NO_CODES, availability_from(roles.status, given, sold)
    )
