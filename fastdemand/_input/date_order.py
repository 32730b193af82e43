"""Settling, for a whole input, the order of day and month in keys that are held as text.

A task sees only some of the dates, perhaps none with a day above 12.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import pyarrow as pa

from fastdemand._base.arrays import text_array
from fastdemand._input.sources.base import Unit
from fastdemand._input.spelling.dates import ordering_days, readings

_UNCLEAR = re.compile(r"(?<!\d)\d\d?[-/.]\d\d?[-/.]\d\d")
_SAMPLED_ROWS = 100

Read = Callable[[list[Unit], list[str]], Iterator[pa.Table]]


def find_date_order(read: Read, units: list[Unit], text_keys: Sequence[str]) -> str | None:
    """None where no date needs an order, or none shows it and the dates sort alike either way."""
    # Dask's partitions are not computed for this. Each then shows the order itself, or asks.
    units = [unit for unit in units if unit.dependency is None]
    names = [
        name
        for name in text_keys
        if units and any(map(_UNCLEAR.search, _sample(read, units[0], name)))
    ]
    if not names:
        return None
    labels = text_array([])
    for table in read(units, names):
        seen = [chunk.dictionary for column in table.columns for chunk in column.chunks]
        labels = pa.concat_arrays([labels, *seen]).unique()
    first, *others = readings(labels, None)
    ordering_days(labels, None)
    return None if others else first


def _sample(read: Read, unit: Unit, name: str) -> list[str]:
    """From statistics where there are any, so that keys of other kinds cost no reading."""
    if bounds := unit.bounds(name):
        return list(bounds)
    first = islice(read([unit], [name]), 1)
    return [text for table in first for text in table[name][:_SAMPLED_ROWS].to_pylist() if text]
