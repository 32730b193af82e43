"""Looking through every part of the input for something small."""

from collections.abc import Callable, Iterator
from typing import Any

from fastdemand._engine.plan import Part, cut, joined
from fastdemand._input.history import History, Reader
from fastdemand._input.sources.base import PART_ROWS

# What to find in one part. It is pickled, so it is a module's function or a partial of one.
Look = Callable[[Reader, Part], Any]
# Gives what was found in each part.
Looker = Callable[[History, Look], Iterator[Any]]


def look_here(history: History, look: Look) -> Iterator[Any]:
    return (look(history.reader, joined(part)) for part in cut(history.units, PART_ROWS))
