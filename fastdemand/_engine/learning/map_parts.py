"""Calling a function on every part of the input, as Dask's `map_partitions` does."""

from collections.abc import Callable, Iterator
from typing import Any

from fastdemand._engine.plan import Part, cut, joined
from fastdemand._input.history import History, Reader
from fastdemand._input.sources.base import PART_ROWS

# What to find in one part. It is pickled, so it is a module's function or a partial of one.
PartFunction = Callable[[Reader, Part], Any]
# Gives what was found in each part.
MapParts = Callable[[History, PartFunction], Iterator[Any]]


def map_in_process(history: History, function: PartFunction) -> Iterator[Any]:
    return (function(history.reader, joined(part)) for part in cut(history.units, PART_ROWS))
