"""The order in time of departures and periods that are written as text."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._data.keys import plain_order
from fastdemand._data.options import InputOptions

_NUMBER = re.compile(r"((?:^-)?\d+(?:\.\d+)?)")


def time_order(labels: pa.Array, options: InputOptions) -> np.ndarray:
    """Numbers within text order as numbers: DCP2 comes before DCP10."""
    if not pa.types.is_string(labels.type):
        return plain_order(labels)
    keys = [_natural_key(text) for text in labels.to_pylist()]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)


def _natural_key(text: str | None) -> tuple[bool, list[str | float], str]:
    pieces = _NUMBER.split(text or "")
    mixed = [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
    return text is None, mixed, text or ""


def text_dates(labels: pa.Array, options: InputOptions) -> pa.Array:
    """Text as dates, null where it is not one."""
    day = pc.utf8_slice_codeunits(labels, 0, 10)
    return pc.strptime(day, "%Y-%m-%d", "s", error_is_null=True).cast(pa.date32())
