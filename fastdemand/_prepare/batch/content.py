"""Digests of rows that depend neither on their order nor on the files that hold them.

A digest is the sum of its rows' hashes. So those of several files add up, and a full dump that is
written anew each night shows which departure dates really changed.
"""

import base64

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, pooled_empty, raw_values, read_only
from fastdemand._base.keys import any_order, encode, has_null, key_hashes
from fastdemand._input.numbers import floats_of
from fastdemand._kernels.prepare.digests import mix_in, sum_by_code

_NULL = np.float64(np.nan).view(np.uint64)


def content_of(table: pa.Table) -> int:
    return int(_row_hashes(table).sum())


def content_by_day(table: pa.Table) -> dict[int, int]:
    codes, labels = encode(table.select(["day"]))
    sums = np.zeros(len(labels), np.uint64)
    sum_by_code(_row_hashes(table.drop_columns("day")), codes, sums)
    days = raw_values(one_array(labels["day"]))
    return {day: total for day, total in zip(days.tolist(), sums.tolist(), strict=True) if total}


def content_to_text(content: dict[int, int]) -> str:
    days, sums = np.array(list(content), "<i8"), np.array(list(content.values()), "<u8")
    return base64.b64encode(days.tobytes() + sums.tobytes()).decode()


def content_from_text(text: str) -> dict[int, int]:
    days, sums = np.frombuffer(base64.b64decode(text), "<i8").reshape(2, -1)
    return dict(zip(days.tolist(), sums.view("<u8").tolist(), strict=True))


def _row_hashes(table: pa.Table) -> np.ndarray:
    hashes, no_codes = pooled_empty(len(table), np.uint64), np.empty(0, np.int32)
    hashes.fill(0)
    for place, name in enumerate(sorted(table.column_names)):
        column = table[name]
        if column.null_count == len(column):
            continue
        if pa.types.is_floating(column.type) or _is_small_number(column.type):
            values, codes = floats_of(column).view(np.uint64), no_codes
        else:
            codes, labels = encode(table.select([name]), any_order)
            values = np.where(has_null(labels), _NULL, key_hashes(labels))
        mix_in(read_only(values), codes, _NULL, np.uint64(place), hashes)
    return hashes


def _is_small_number(kind: pa.DataType) -> bool:
    """Whether a float holds each of its values exactly."""
    return pa.types.is_boolean(kind) or (pa.types.is_integer(kind) and kind.bit_width < 64)
