"""What every source of history offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from fastdemand._base.location import Location
from fastdemand._errors import InputError
from fastdemand._input.roles import Roles

# What one task holds at a time: large enough to hide Python, small enough to bound memory.
PART_ROWS = 2_000_000


@dataclass(frozen=True)
class InputFile:
    location: Location
    size: int
    modified: int
    # Values from hive folder names such as `departure=2026-01-31`, as text.
    partitions: dict[str, str | None] = field(default_factory=dict)


class Unit(ABC):
    """The smallest piece that can be read on its own. It is pickled to reach a worker."""

    # For messages: the file, never with credentials.
    origin: str
    # An estimate will do. It sizes parts and buckets.
    rows: int
    # A Dask collection that must be computed first, and its value given to `bound`.
    dependency: Any = None
    # The decimal mark of numbers that are written as text, where the source has worked it out.
    decimal: str | None = None

    @abstractmethod
    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        """These columns, in tables of about PART_ROWS rows at most, with text as dictionaries."""

    def bounds(self, column: str) -> tuple[Any, Any] | None:
        """Values that no non-null value of a key column lies outside, if known without reading."""
        return None

    def joined(self, following: Unit) -> Unit | None:
        """One unit that reads this and the next more cheaply than two would."""
        return None

    def bound(self, value: Any) -> Unit:
        """The unit to read, given the computed value of its dependency."""
        return self


class Source(ABC):
    files: list[InputFile]
    # What was left out or assumed in reading, as sentences for the user.
    notes: Sequence[str] = ()

    def names(self) -> list[str]:
        """The columns of any file."""
        return list(dict.fromkeys(name for each in self.schemas().values() for name in each.names))

    def settle(self, roles: Roles) -> None:  # noqa: B027
        """Learn which columns are read. Types are asked for only after this."""

    @abstractmethod
    def schemas(self) -> dict[str, pa.Schema]:
        """The columns of each file that has rows, by its name for messages."""

    @abstractmethod
    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        """Every row once, in a fixed order. Bounds are given only in the types of `key_types`."""


@contextmanager
def reading(origin: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read {origin}: {error}. Replace it, or move it out of the input."
        ) from None
